"""Writes that leave a hole for each page of zeros, so that a sparse file stays sparse."""

import os
import re
import stat
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from hamfile.disk import system
from hamfile.format.geometry import PAGE

_ZEROS = bytes(PAGE)
_WORD = 8
#: Whole ones, at the least.
_WORDS_IN_A_PAGE = PAGE // _WORD - 1


def write_sparsely(descriptor: int, data: Any) -> int:
    """Like `system.write`, on a descriptor that was not opened for appending."""
    view = memoryview(data).cast("B")
    if not _may_hold_a_page_of_zeros(view):
        return system.write(descriptor, view)
    status = system.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode) or os.lseek(descriptor, 0, os.SEEK_CUR) != status.st_size:
        return system.write(descriptor, view)  # what lies there need not be zeros
    done = 0
    for start, end in _runs_of_zeros(view, status.st_size):
        while done < start:
            done += system.write(descriptor, view[done:start])
        try:
            system.ftruncate(descriptor, status.st_size + end)
        except OSError:
            break  # this file system grows a file only by writes, or a write will say what is wrong
        done = os.lseek(descriptor, end - start, os.SEEK_CUR) - status.st_size
    return done + (system.write(descriptor, view[done:]) if done < len(view) else 0)


def write_all_at(descriptor: int, data: Any, offset: int, *, holes: bool) -> None:
    view, done = memoryview(data), 0
    # The last byte is always written, since the file may end there.
    skipped = _runs_of_zeros(view[:-1], offset) if holes and _may_hold_a_page_of_zeros(view) else ()
    for start, end in (*skipped, (len(view), len(view))):
        while done < start:
            done += system.pwrite(descriptor, view[done:start], offset + done)
        done = end


def _may_hold_a_page_of_zeros(view: memoryview) -> bool:
    """Tell from one word in each page whether a whole page may be zeros.

    Wherever such a page begins, it takes in one of those words.
    """
    words = view[: len(view) - len(view) % _WORD].cast("Q")
    return _ZEROS[:_WORD] in bytes(words[_WORDS_IN_A_PAGE - 1 :: _WORDS_IN_A_PAGE])


def _runs_of_zeros(view: memoryview, offset: int) -> Iterator[tuple[int, int]]:
    """Yield the spans that are whole pages of zeros, in a file where `view` lies at `offset`."""
    starts = range(-offset % PAGE, len(view), PAGE)
    # Most pages are ruled out by their first byte, and all of those are fetched in one step.
    for suspects in re.finditer(b"\0+", bytes(view[starts.start :: PAGE])):
        pages = starts[suspects.start() : suspects.end()]
        for empty, run in groupby(pages, lambda at: bytes(view[at : at + PAGE]) == _ZEROS):
            if empty:
                found = list(run)
                yield found[0], found[-1] + PAGE
