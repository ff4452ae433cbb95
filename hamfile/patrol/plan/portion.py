"""Which files a run of `--every` checks, so that the reading is spread evenly over the period.

The rule looks only at when each file was last read. So it makes up for a run that was missed or cut
short, and counts whatever any other command has read.
"""

from collections.abc import Sequence
from typing import NamedTuple

#: When a file was last read whole, and its path. The lowest has waited longest.
Turn = tuple[float, bytes]
#: A timer's runs are not exactly as far apart as they are meant to be.
_JITTER = 1.01


class Portion(NamedTuple):
    """The files of a tree that a run is to check: those up to the `last`, if there is one."""

    last: Turn | None
    #: When a file was read, if the history does not say.
    start: float

    def includes(self, read: float | None, path: bytes, now: float) -> bool:
        return self.last is not None and (time_of(read, self.start, now), path) <= self.last


def time_of(read: float | None, start: float, now: float) -> float:
    """Return when a file counts as last read. A time in the future was a clock's mistake."""
    moment = start if read is None else read
    return moment if moment <= now else 0


def length_of_round(period: float) -> float:
    """Return the time in which all is read: of 30 days, one is kept in hand for a late run."""
    return period * 29 / 30


def time_to_next_run(now: float, last: float | None, before: float) -> float:
    """Expect the shorter of the last two gaps, since one long gap is only a missed night."""
    return max(0, min(now - last, last - before)) if last else 0


def files_to_check(
    times: Sequence[float], sizes: Sequence[int], period: float, next_run: float, now: float
) -> int:
    """Return how many files to check now, of those last read at these rising `times`.

    The time since any file was read calls for that share of all the bytes, less those that have
    been read after it. One that cannot wait `next_run` seconds more calls for them all.
    """
    total = later = sum(sizes)
    owed, length = 0.0, length_of_round(period)
    for read, size in zip(times, sizes, strict=True):
        age, later = now - read, later - size
        is_urgent = age >= length or age + next_run > period * _JITTER
        owed = max(owed, (total if is_urgent else total * age / length) - later)
    for files, size in enumerate(sizes):
        if owed < size:  # a large file waits until its time has added up
            return files
        owed -= size
    return len(sizes)
