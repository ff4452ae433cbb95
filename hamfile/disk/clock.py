"""Compares a file's times, which file systems keep more or less well."""

import os
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from hamfile.disk import system

_SECOND = 10**9
_COARSER_CLOCKS = (100, 10**3, 10**6, 10**7, _SECOND, 2 * _SECOND)
_LONGEST_TICK = 20 * 10**6  # of the kernel's clock for timestamps, with a margin
FAT_TICK = 10**7
_LOOKS_IN_A_FOLDER = 100


def is_same_mtime(recorded: int, found: int) -> bool:
    """Tell whether `found` is `recorded`, perhaps rounded by a copy to another file system."""
    # Windows sees the times of a share only to 100 ns, and may have been the one to record it.
    return recorded in (found, found - found % 100) or any(
        found % unit == 0 and abs(found - recorded) < unit for unit in _COARSER_CLOCKS
    )


def has_real_ctime(descriptor: int, near: Sequence[str]) -> bool:
    """Tell whether a file's ctime is more than its mtime again, as FAT and Samba give it.

    The two are also equal in any file that was simply written. Then its file system must be of a
    type that keeps a ctime, or show one in some file `near` by.
    """
    status = system.fstat(descriptor)
    if _has_two_times(status) or system.is_known_to_keep_ctimes(descriptor):
        return True
    if status.st_ctime_ns % FAT_TICK == 0:
        return False  # it may lie on FAT, in a pool whose other disks do keep one
    return any(_has_two_times(each) for path in near for each in _neighbours(path, status.st_dev))


def _has_two_times(status: os.stat_result) -> bool:
    return not is_same_mtime(status.st_mtime_ns, status.st_ctime_ns)


def _neighbours(path: str, device: int) -> Iterator[os.stat_result]:
    """Yield the status of some files in each folder above `path`, as far as the device reaches."""
    folder, name = os.path.split(system.realpath(path))
    while name:
        with suppress(OSError):
            if system.stat(folder).st_dev != device:
                return
            with system.list_entries(folder) as entries:
                for entry in islice(entries, _LOOKS_IN_A_FOLDER):
                    status = entry.stat(follow_symlinks=False)
                    if stat.S_ISREG(status.st_mode) and status.st_dev == device:
                        yield status
        folder, name = os.path.split(folder)


def wait_out_tick(time_ns: int) -> None:
    """Wait until an edit is sure to get a later time than this, or it would pass for rot."""
    tick = _LONGEST_TICK + (2 * _SECOND if time_ns % _SECOND == 0 else 0)
    remaining = time_ns + tick - time.time_ns()
    if 0 < remaining <= 2 * tick:
        time.sleep(remaining / _SECOND)
