"""What a spare keeps among the facts of a history. Each can be worked out again if it is lost."""

from collections.abc import Iterable

from hamfile.format.deletions import Deletion, pack_deletions, parse_deletions
from hamfile.store.facts import load_fact, save_fact
from hamfile.store.history import History


def container_name(key: str, size: int | None, mtime_ns: int, digest: str | None) -> str:
    """Return what the digest of a container's own bytes is filed under, wherever it moves."""
    return f"{size} {mtime_ns} {digest or key}"


def displaced_files(history: History) -> list[Deletion]:
    """Return the deleted files whose names were used again before any upkeep had listed them."""
    packed = load_fact(history, "spare_displaced")
    return parse_deletions(bytes.fromhex(packed)) if packed else []


def save_displaced_files(history: History, deletions: Iterable[Deletion]) -> None:
    save_fact(history, "spare_displaced", pack_deletions(deletions).hex())
