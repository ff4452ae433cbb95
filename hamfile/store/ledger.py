"""The changes that syncs have lately accepted, and those that they hold.

This is kept apart from the history, so that losing that forgets neither.
"""

from typing import NamedTuple

from hamfile.store.store import Store

_NAME = "changes.json"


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

    try:
        fields = json.loads(store.read(_NAME))
        accepted = tuple(
            Accepted(float(time), str(key), digest and str(digest), int(size), bool(is_deletion))
            for time, key, digest, size, is_deletion in fields["accepted"]
        )
        if (hold := fields["hold"]) is None:
            return Ledger(accepted)
        most = hold["max_changes"]
        if not (most is None or isinstance(most, int)):
            most = f"{float(str(most).removesuffix('%'))}%"
        return Ledger(accepted, Hold(most, frozenset(map(str, hold["awaited"]))))
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None


def write_ledger(store: Store, ledger: Ledger) -> None:
    import json

    accepted, hold = ledger
    held = hold and {"max_changes": hold.max_changes, "awaited": sorted(hold.awaited)}
    store.write(_NAME, json.dumps({"accepted": accepted, "hold": held}).encode() + b"\n")
