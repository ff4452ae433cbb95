"""The check lanes of data so small that calls take longer than XORs.

It is long division, many lanes to a step, in a buffer that keeps its views from one use to the
next. `CheckLanes` gives the same result for data of any size.
"""

from functools import lru_cache
from threading import get_ident

from hamfile.hamming.lanes import CHECK_LANES, DATA_LANES, FILE_CODE, LANES, bits, slices

LONGEST_LANE = 4096


class Divider:
    """Computes the check lanes of small data, in a buffer whose views are made only once."""

    def __init__(self, lane_size: int, sector_size: int) -> None:
        self._buffer = buffer = memoryview(bytearray(LANES * lane_size))
        self._bits, self._sector_size = bits(buffer), sector_size
        self._sectors = [buffer[each] for each in slices(len(buffer), sector_size)]
        self._end = DATA_LANES * lane_size
        self._steps, at = [], 0
        # The generator's square is the generator with its powers doubled. Dividing by that first
        # takes twice as many lanes to a step, and leaves the same remainder.
        for unit in (4 * lane_size, 2 * lane_size, lane_size):
            taps = [(CHECK_LANES - power) * unit for power in (*FILE_CODE.taps, 0)]
            while size := min(*taps, len(buffer) - CHECK_LANES * unit - at):
                feedback = bits(buffer[at : at + size])
                self._steps += [(bits(buffer[at + tap :][:size]), feedback) for tap in taps]
                at += size

    def load(self, data: memoryview) -> list[memoryview]:
        """Take all the data, and return its sectors, with the last one padded."""
        start = self._end + -len(data) // self._sector_size * self._sector_size
        self._bits.setall(0)
        self._buffer[start : start + len(data)] = data
        return self._sectors[start // self._sector_size : self._end // self._sector_size]

    def divide(self) -> tuple[bytes, list[memoryview]]:
        """Return the check lanes, and their sectors. That uses up the data."""
        for tap, feedback in self._steps:
            tap ^= feedback
        return bytes(self._buffer[self._end :]), self._sectors[self._end // self._sector_size :]


def divider(lane_size: int, sector_size: int) -> Divider:
    return _divider_of(get_ident(), lane_size, sector_size)


@lru_cache(maxsize=32)
def _divider_of(_thread: int, lane_size: int, sector_size: int) -> Divider:
    return Divider(lane_size, sector_size)
