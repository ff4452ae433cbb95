"""Keeps worked-out values among the facts of a history, each with a digest against rot."""

import json
from typing import Any

from xxhash import xxh3_128_hexdigest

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
