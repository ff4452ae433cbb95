"""What a history adds up to, for `status` and for the metrics."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hamfile.disk import system
from hamfile.report import PROBLEMS
from hamfile.store.history import History
from hamfile.store.overdue import arrears
from hamfile.store.store import Store

_DAY = 86400
#: The histogram of the time since each file's last check: label and upper bound.
AGES = (
    ("under 1 day", _DAY),
    ("1-7 days", 7 * _DAY),
    ("7-30 days", 30 * _DAY),
    ("30-90 days", 90 * _DAY),
    ("over 90 days", float("inf")),
)
NEVER = "never"
_PATROLLED = "files WHERE status NOT IN ('skipped', 'deleted')"
#: How long `status` recalls a repair that may have taken an edit back.
_RECALLED = 30 * _DAY


@dataclass
class Summary:
    files: int
    bytes: int
    statuses: dict[str, int]
    ages: dict[str, int]
    oldest_check: float | None
    last_scrub: float | None
    last_pass: float | None
    unprotected: int
    repairs: int
    corrected_bits: int
    repaired_sectors: int
    uncorrectable_blocks: int
    #: The deleted files whose sidecars are still kept, and the missing ones that a sync has held.
    deleted: int
    held: int
    #: The period that the store remembers from `--every`, in seconds.
    every: float | None = field(default=None, kw_only=True)
    #: The files that have gone unchecked for twice that, and when the first is or was overdue.
    overdue_files: int = field(default=0, kw_only=True)
    overdue_at: float | None = field(default=None, kw_only=True)
    #: The path of that first file.
    longest_unchecked: str | None = field(default=None, kw_only=True)


def summarise(history: History, store: Store | None) -> Summary:
    query, now = history.database.execute, time.time()
    within = ", ".join("total(checked > ?)" for _ in AGES)
    files, size, blocks, oldest, *recent = query(
        f"SELECT count(*), total(size), total(uncorrectable_blocks), min(checked + 0), {within} "
        f"FROM {_PATROLLED}",
        [now - bound for _, bound in AGES],
    ).fetchone()
    ages, younger = {}, 0
    for (label, _), count in zip(AGES, map(int, recent), strict=True):
        ages[label], younger = count - younger, count
    ages[NEVER] = files - younger
    statuses = query(
        f"""SELECT status, count(*) FROM (SELECT status FROM {_PATROLLED}
        UNION ALL SELECT status FROM others WHERE status IN {PROBLEMS}) GROUP BY status"""
    )
    names = ("unprotected", "repairs", "corrected_bits", "repaired_sectors")
    counts: dict[str, Any] = {name: int(history.fact(name) or 0) for name in names}
    summary = Summary(
        files=files,
        bytes=int(size) - history.size_of_other_names(),
        statuses=dict(statuses),
        ages=ages,
        oldest_check=oldest,
        last_scrub=history.fact("last_scrub"),
        last_pass=history.fact("last_pass"),
        uncorrectable_blocks=int(blocks),
        deleted=query("SELECT count(*) FROM files WHERE status = 'deleted'").fetchone()[0],
        held=query("SELECT count(*) FROM files WHERE reason = 'held'").fetchone()[0],
        **counts,
    )
    if store and (period := store.every()):
        summary.every = float(period)
        if late := arrears(history, store, period, now):
            summary.overdue_files, path, summary.overdue_at = late
            summary.longest_unchecked = system.fsdecode(path)
    return summary


def protected_files(history: History) -> tuple[int, int, int]:
    """Return their number, their size, and the length of their paths."""
    query = f"SELECT count(*), total(size), total(length(path)) FROM {_PATROLLED}"
    files, size, paths = history.database.execute(query).fetchone()
    return files, int(size) - history.size_of_other_names(), int(paths)


def visited_in_pass(history: History) -> int:
    query = f"SELECT count(*) FROM {_PATROLLED} AND visited >= ?"
    return int(history.database.execute(query, [history.fact("pass_started")]).fetchone()[0])


def combine(summaries: Sequence[Summary]) -> Summary:
    """Add up the summaries of an outer tree and those within it.

    The first gives the times of the scrubs, and the one that is soonest overdue the period.
    """
    total = replace(summaries[0])
    for each in summaries[1:]:
        for name, value in vars(each).items():
            if isinstance(value, dict):
                sums = Counter(getattr(total, name))
                sums.update(value)
                setattr(total, name, dict(sums))
            elif isinstance(value, int):
                setattr(total, name, getattr(total, name) + value)
    total.oldest_check = min(filter(None, (each.oldest_check for each in summaries)), default=None)
    if paced := [each for each in summaries if each.overdue_at is not None]:
        first = min(paced, key=lambda each: each.overdue_at or 0)
        total.every, total.overdue_at = first.every, first.overdue_at
        total.longest_unchecked = first.longest_unchecked
    return total


def notable_files(history: History) -> Iterator[dict[str, Any]]:
    """Yield the files that have a problem, the worst first, and then those that were repaired."""
    rank = " ".join(f"WHEN '{status}' THEN {place}" for place, status in enumerate(PROBLEMS))
    cursor = history.database.execute(
        f"""SELECT * FROM (
            SELECT CAST(path AS BLOB) AS path, status, message,
                CASE WHEN reverted > ? AND status NOT IN {PROBLEMS} THEN 'maybe_edit'
                    WHEN status IN {PROBLEMS} THEN CAST(reason AS TEXT) END AS reason,
                restorable IS 1 AS restorable,
                checked, repairs, corrected_bits, repaired_sectors, uncorrectable_blocks
            FROM {_PATROLLED} AND (repairs OR status IN {PROBLEMS})
            UNION ALL SELECT path, status, message, CAST(reason AS TEXT), 0, NULL, 0, 0, 0, 0
            FROM others WHERE status IN {PROBLEMS}
        ) ORDER BY CASE status {rank} ELSE {len(PROBLEMS)} END, repairs DESC, path""",
        [time.time() - _RECALLED],
    )
    names = [column[0] for column in cursor.description]
    for path, *rest in cursor:
        file = dict(zip(names, [system.fsdecode(path), *rest], strict=True))
        yield file | {"restorable": bool(file["restorable"])}
