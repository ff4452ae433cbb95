"""What a spare keeps among the facts of a history. Each can be worked out again if it is lost."""

import json
from collections.abc import Iterable
from typing import Any

from xxhash import xxh3_128_hexdigest

from hamfile.format.deletions import Deletion, pack_deletions, parse_deletions
from hamfile.store.history import History


def save_fact(history: History, name: str, value: object, basis: bytes = b"") -> None:
    """Store a value that holds for as long as `basis` does. Nothing is written if it is there."""
    text = json.dumps(value)
    if (sealed := f"{xxh3_128_hexdigest(basis + text.encode())} {text}") != history.text(name):
        history.set_facts(**{name: sealed})


def load_fact(history: History, name: str, basis: bytes = b"") -> Any:
    """Return None for a value that is absent, has rotted, or had another basis."""
    digest, _, text = history.text(name).partition(" ")
    return json.loads(text) if digest == xxh3_128_hexdigest(basis + text.encode()) else None


def container_name(key: str, size: int | None, mtime_ns: int, digest: str | None) -> str:
    """Return what the digest of a container's own bytes is filed under, wherever it moves."""
    return f"{size} {mtime_ns} {digest or key}"


def displaced_files(history: History) -> list[Deletion]:
    """Return the deleted files whose names were used again before any upkeep had listed them."""
    packed = load_fact(history, "spare_displaced")
    return parse_deletions(bytes.fromhex(packed)) if packed else []


def save_displaced_files(history: History, deletions: Iterable[Deletion]) -> None:
    save_fact(history, "spare_displaced", pack_deletions(deletions).hex())
