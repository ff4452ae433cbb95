"""Bytes that have been worked out, by their offset, in a temporary file if there are many."""

from bisect import bisect_left, insort

from hamfile.format.geometry import MIB
from hamfile.format.index import Bytes
from hamfile.report import Range
from hamfile.spare.losses import gaps
from hamfile.streams.spool import Spool

_MAX_IN_MEMORY = 8 * MIB


class Overlay:
    def __init__(self, folder: str) -> None:
        """`folder` takes what the temporary folder has no room for."""
        self._spool = Spool(_MAX_IN_MEMORY, folder)
        #: The start, end and place in the spool of each extent, in order. None overlap.
        self._extents: list[tuple[int, int, int]] = []

    def add(self, start: int, data: Bytes) -> None:
        """Keep those of the bytes that are not known yet."""
        for first, end in self.unknown(start, start + len(data)):
            insort(self._extents, (first, end, self._spool.size))
            self._spool.append(data[first - start : end - start])

    def unknown(self, start: int, end: int) -> list[Range]:
        return gaps([extent[:2] for extent in self._near(start, end)], start, end)

    def apply(self, view: memoryview, start: int) -> None:
        """Lay what is known over `view`, which begins at `start`."""
        for own_start, own_end, place in self._near(start, start + len(view)):
            first, end = max(own_start, start), min(own_end, start + len(view))
            if first < end:
                self._spool.read_into(view[first - start : end - start], place + first - own_start)

    def _near(self, start: int, end: int) -> list[tuple[int, int, int]]:
        extents = self._extents
        return extents[max(bisect_left(extents, (start,)) - 1, 0) : bisect_left(extents, (end,))]

    def close(self) -> None:
        self._spool.close()
