"""The changes that syncs have lately accepted, and those that they hold.

This is kept apart from the history, so that losing that forgets neither.
"""

from contextlib import suppress
from typing import NamedTuple

from xxhash import xxh3_128_hexdigest

from hamfile.store.store import Store

_NAME = "changes.json"
_CHANGES = b'"changes": '


class Accepted(NamedTuple):
    """An edit or a deletion, written down before it is accepted. The rest is of the old version."""

    time: float
    key: str
    digest: str | None
    size: int
    is_deletion: bool


class Hold(NamedTuple):
    #: The limit that was passed, as `--max-changes` gave it.
    max_changes: int | str | None
    #: For each file that is awaited: its digest, or its key if that is not known.
    awaited: frozenset[str]


class Ledger(NamedTuple):
    accepted: tuple[Accepted, ...] = ()
    hold: Hold | None = None


def read_ledger(store: Store) -> Ledger | None:
    """Return None if there is none, or it has rotted."""
    import json

    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = store.read(_NAME)
        changes = stored.partition(_CHANGES)[2].removesuffix(b"}\n")
        if stored == _with_digest(changes):
            fields = json.loads(changes)
            hold = fields["hold"]
            return Ledger(
                tuple(map(Accepted._make, fields["accepted"])),
                hold and Hold(hold["max_changes"], frozenset(hold["awaited"])),
            )
    return None


def write_ledger(store: Store, ledger: Ledger) -> None:
    import json

    accepted, hold = ledger
    held = hold and {"max_changes": hold.max_changes, "awaited": sorted(hold.awaited)}
    store.write(_NAME, _with_digest(json.dumps({"accepted": accepted, "hold": held}).encode()))


def _with_digest(changes: bytes) -> bytes:
    return b'{"digest": "%s", %s%s}\n' % (xxh3_128_hexdigest(changes).encode(), _CHANGES, changes)
