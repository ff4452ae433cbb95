"""Computes, reads and solves a set's check lanes for some of its columns.

They are held in a register: those columns of each of the 64 check lanes, joined.
"""

from collections.abc import Callable, Iterable, Iterator

from hamfile.format.manifest import ROWS, Manifest
from hamfile.hamming.blocks import add_planes
from hamfile.hamming.lanes import SPARE_CODE, bits, shift_in
from hamfile.memory import allocate
from hamfile.report import Range
from hamfile.spare.containers import vouched_content
from hamfile.spare.losses import SCATTERED, equations, gaps, joined, stretches
from hamfile.spare.sets import SpareSet
from hamfile.streams.buffers import clear

#: Fills a buffer with the bytes of the set from an offset on.
Fill = Callable[[memoryview, int], object]


def new_register(columns: range) -> memoryview:
    return allocate(ROWS * len(columns))


def clock_in(
    register: memoryview, manifest: Manifest, columns: range, lanes: Iterable[int], fill: Fill
) -> None:
    """Take in consecutive data lanes. After the set's last, the register has the check lanes."""
    width = len(columns)
    rows, lane = [bits(row) for row in _rows(register)], allocate(width)
    for number in lanes:
        start = number * manifest.lane_size + columns.start
        present = max(0, min(width, manifest.size - start))
        fill(lane[:present], start)
        clear(lane[present:])
        shift_in(rows, number - manifest.lanes, [bits(lane)], SPARE_CODE)


def as_stored(register: memoryview, manifest: Manifest, columns: range) -> Iterator[memoryview]:
    """Yield the check lanes of whole windows in the order in which they are stored."""
    for window in manifest.windows_in(columns):
        for row in _rows(register):
            yield row[window.start - columns.start : window.stop - columns.start]


def add_stored_lanes(
    spare: SpareSet, manifest: Manifest, columns: range, register: memoryview, lanes_to_go: int = 0
) -> list[Range]:
    """XOR the stored check lanes into a register that has so many data lanes still to take in.

    Return the ranges that are lost, as if the check lanes followed the data lanes in the set.
    """
    rows, lost = _rows(register), []
    for window in manifest.windows_in(columns):
        wanted = range(max(window.start, columns.start), min(window.stop, columns.stop))
        found: list[list[Range]] = [[] for _ in rows]
        for row, column, data in _stored_parts(spare, manifest, wanted):
            target = bits(rows[(row - lanes_to_go) % ROWS][column - columns.start :][: len(data)])
            target ^= bits(data)
            found[row].append((column, column + len(data)))
        for row, ranges in enumerate(found):
            place = (manifest.lanes + row) * manifest.lane_size
            missed = gaps(joined(ranges), wanted.start, wanted.stop)
            lost += [(place + start, place + end) for start, end in missed]
    return lost


def solved(
    manifest: Manifest,
    columns: range,
    syndromes: memoryview,
    lost: Iterable[Range],
    *,
    trusting: bool = False,
) -> Iterator[tuple[int, bytes]]:
    """Yield, with their offsets in the set, those of the lost bytes that the syndromes determine.

    If the other bytes were taken on trust, the equations that are left over must bear that out.
    """
    rows = _rows(syndromes)
    for stretch, lanes in stretches(lost, manifest.lane_size):
        planes = [bits(row[stretch.start - columns.start :][: len(stretch)]) for row in rows]
        errors, zeros = equations(manifest.lanes, lanes)
        wrong = (add_planes(planes, chosen).any() for chosen in zeros)
        if trusting and (len(lanes) > SCATTERED or any(wrong)):
            continue
        for lane, chosen in errors.items():
            if lane < manifest.lanes:
                yield (
                    lane * manifest.lane_size + stretch.start,
                    add_planes(planes, chosen).tobytes(),
                )


def _stored_parts(
    spare: SpareSet, manifest: Manifest, columns: range
) -> Iterator[tuple[int, int, memoryview]]:
    """Yield what is left of some columns of one window, each part with its row and column."""
    window, width = manifest.window_at(columns.start), len(columns)
    band, in_band = divmod(window.start, manifest.band_size)
    base = ROWS * in_band + columns.start - window.start
    starts = [base + row * len(window) for row in range(ROWS)]
    for offset, data in vouched_content(spare.lanes(band), starts[0], starts[-1] + width):
        for row, start in enumerate(starts):
            first, end = max(start, offset), min(start + width, offset + len(data))
            if first < end:
                yield row, columns.start + first - start, data[first - offset : end - offset]


def _rows(register: memoryview) -> list[memoryview]:
    width = len(register) // ROWS
    return [register[at : at + width] for at in range(0, len(register), width)]
