"""The log: what happened to a tree's files, and when. It is a table of the history."""

import sqlite3
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from hamfile.report import DOUBTS, EDITS, SHORTFALLS, Report

EventType = Literal[
    "repaired",
    "lost",
    "missing",
    "added",
    "moved",
    "accepted",
    "deleted",
    "forgotten",
    "undone",
    "held",
    "pass",
    "spare",
]
#: Of each kind, so that a large rename does not push the repairs out.
MOST_EVENTS = 10_000
_LONGEST_MESSAGE = 500
#: The reason of an `accepted` event for a new file under a deleted name. The spare counts it as
#: an edit of that name, but readers are shown only that the file was added.
_NEW_FILE = "new_file"


class EventRow(NamedTuple):
    time: float
    event: EventType
    #: Below the root of the tree, and empty for the tree itself.
    path: bytes
    moved_from: bytes | None = None
    reason: str | None = None
    message: str = ""
    corrected_bits: int = 0
    repaired_sectors: int = 0
    read_errors: int = 0
    lost_bytes: int = 0


def kind_of(report: Report, was: str | None) -> EventType | None:
    """Return the event that a report amounts to, if any.

    A lasting state is logged when it begins.
    """
    status, reason = report.status, report.reason
    if reason is None and status in ("clean", "protected"):
        return None
    if status == "repaired" or reason == "salvaged":
        return "repaired"
    if is_accepted(report):
        return "accepted"
    if reason == "spare_damaged" or reason in SHORTFALLS:
        return "spare"
    if reason == "forgotten":
        return "forgotten"
    if status == was or reason in ("held", "moved"):
        return None
    if reason == "too_many_changes":
        return "held"
    lasting: dict[str, EventType] = {
        "uncorrectable": "lost",
        "missing": "missing",
        "deleted": "deleted",
    }
    return "undone" if reason == "undone" else lasting.get(status)


def is_accepted(report: Report) -> bool:
    """Tell whether a protected file has just been given a sidecar for other content."""
    return report.status == "protected" and report.reason in (*EDITS, *DOUBTS, "rot_accepted")


class Log:
    """Gathers events until `write` puts them in the history."""

    def __init__(self) -> None:
        self._pending: defaultdict[EventType, deque[EventRow]] = defaultdict(
            lambda: deque(maxlen=MOST_EVENTS)
        )
        self._returned: set[bytes] = set()

    def add(self, kind: EventType, path: bytes, **facts: Any) -> None:
        self._pending[kind].append(EventRow(time.time(), kind, path, **facts))

    def add_return(self, path: bytes) -> None:
        """Log that a deleted name has a file again, which may be another."""
        self._returned.add(path)
        self.add("added", path)

    def add_report(self, path: bytes, report: Report, was: str | None) -> None:
        if kind := kind_of(report, was):
            is_new = (
                kind == "accepted" and path in self._returned and report.reason != "rot_accepted"
            )
            self.add(
                kind,
                path,
                reason=_NEW_FILE if is_new else report.reason,
                message=report.message.encode(errors="backslashreplace").decode()[
                    :_LONGEST_MESSAGE
                ],
                corrected_bits=report.corrected_bits,
                repaired_sectors=report.repaired_sectors,
                read_errors=report.read_errors,
                lost_bytes=sum(end - start for start, end in report.uncorrectable_ranges),
            )

    def write(self, database: sqlite3.Connection) -> None:
        marks = ", ".join("?" * len(EventRow._fields))
        oldest = f"""SELECT rowid FROM events WHERE event = :kind
            ORDER BY rowid DESC LIMIT 1 OFFSET {MOST_EVENTS}"""
        while self._pending:
            kind, events = self._pending.popitem()
            database.executemany(f"INSERT INTO events VALUES ({marks})", events)
            database.execute(
                f"DELETE FROM events WHERE event = :kind AND rowid <= ({oldest})", {"kind": kind}
            )


def last_times(database: sqlite3.Connection, kind: EventType) -> dict[bytes, float]:
    """Return when each path last had an event of this kind."""
    query = "SELECT path, max(time) FROM events WHERE event = ? AND time < 1e18 GROUP BY path"
    return dict(database.execute(query, [kind]))


def count_rebuilds(database: sqlite3.Connection) -> tuple[int, int]:
    """Count the missing files that were rebuilt: those that had a record, and those that had none.

    Only the first are among the history's repairs. A repair of damage always has a reason.
    """
    query = "SELECT total(reason IS NULL), total(reason = 'restored') FROM events WHERE event = ?"
    recorded, unrecorded = database.execute(query, ["repaired"]).fetchone()
    return int(recorded), int(unrecorded)


def read_events(
    database: sqlite3.Connection, scope: bytes, since: float, kind: EventType | None = None
) -> Iterator[EventRow]:
    """Yield what happened at or below `scope`, newest first, following its files' earlier names."""
    names = {scope}
    query = """SELECT * FROM events WHERE time >= ? AND time < 1e18 AND typeof(path) = 'blob'
        AND typeof(event) || typeof(message) = 'texttext' AND typeof(moved_from) IN ('null', 'blob')
        AND max(corrected_bits, repaired_sectors, read_errors, lost_bytes) < 1e18
        AND typeof(reason) IN ('null', 'text') AND reason IS NOT ?
        AND event = coalesce(?, event) ORDER BY time DESC"""
    for event in map(EventRow._make, database.execute(query, [since, _NEW_FILE, kind])):
        paths = [event.path, event.moved_from] if event.moved_from else [event.path]
        if any(not scope or path in names or path.startswith(scope + b"/") for path in paths):
            names.update(paths[1:] if scope else ())
            yield event
