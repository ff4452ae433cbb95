"""Finds the files that have gone unread for too long, going by the period that a store remembers.

A job that has stopped, one that never started and one that cannot keep up all end in such files.
"""

from typing import NamedTuple

from hamfile.store.history import History
from hamfile.store.periods import overdue_after
from hamfile.store.store import Store

_DAY = 86400
# A busy file's wait is the scrub's to judge, and a drill sets `protected` to 0.
_READINGS = """SELECT path, coalesce(checked, protected, visited, :set_up) AS read FROM files
    WHERE (status IN ('clean', 'protected', 'repaired') OR status = 'error' AND reason = 'overdue')
    AND waiting IS NULL AND (checked IS NOT NULL OR protected IS NOT 0)"""


class Arrears(NamedTuple):
    files: int
    #: The file that has waited longest, and when it becomes overdue, or became so.
    path: bytes
    deadline: float


def longest_wait(period: float) -> float:
    """Return how long a file may go unread, which is always past one missed night."""
    return max(overdue_after(period), period + 1.5 * _DAY if period >= _DAY else 0)


def arrears(history: History, store: Store, period: float, now: float) -> Arrears | None:
    """Count the overdue files. Return None if there is no file to be read."""
    wait, set_up = longest_wait(period), (store.set_up_ns() or 0) / 1e9
    query = f"SELECT total(read < :limit), path, min(read) FROM ({_READINGS})"
    values = {"set_up": set_up, "limit": now - wait}
    files, path, read = history.database.execute(query, values).fetchone()
    return None if read is None else Arrears(int(files), path, read + wait)
