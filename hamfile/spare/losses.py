"""What a set can rebuild, given which of its bytes are lost. No I/O."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from hamfile.format.manifest import MAX_LANES, ROWS, Manifest
from hamfile.hamming.blocks import eliminate
from hamfile.hamming.lanes import SPARE_CODE
from hamfile.report import Range, add_range

#: Any 64 neighbouring lanes can be rebuilt, but scattered ones reliably only up to this many.
SCATTERED = 48
#: A little past 64 lost lanes, some are still determined. Past this many it is not worth looking.
_HOPELESS = 2 * ROWS


def stretches(lost: Iterable[Range], lane_size: int) -> Iterator[tuple[range, tuple[int, ...]]]:
    """Yield each stretch of columns that has lost the same lanes throughout, with those lanes."""
    changes: defaultdict[int, list[int]] = defaultdict(list)
    for start, end in joined(lost):
        for lane in range(start // lane_size, (end - 1) // lane_size + 1):
            changes[max(start - lane * lane_size, 0)].append(lane)
            changes[min(end - lane * lane_size, lane_size)].append(lane)
    lanes: set[int] = set()
    previous = 0
    for column in sorted(changes):
        if lanes:
            yield range(previous, column), tuple(sorted(lanes))
        lanes.symmetric_difference_update(changes[column])
        previous = column


@lru_cache(maxsize=64)
def equations(data_lanes: int, lost: tuple[int, ...]) -> tuple[dict[int, int], list[int]]:
    """Return the planes that add up to each lane that is determined, and those that make zero."""
    if len(lost) > _HOPELESS:
        return {}, []
    columns = _columns()[-data_lanes - ROWS :]
    errors, zeros = eliminate([columns[lane] for lane in lost], ROWS)
    return {lost[place]: chosen for place, chosen in errors.items()}, zeros


def lanes_used(manifest: Manifest, lost_members: Iterable[int]) -> int:
    """Return how many lanes the worst column has lost."""
    found = stretches(ranges_of(manifest, lost_members), manifest.lane_size)
    return max((len(lanes) for _, lanes in found), default=0)


def beyond_reach(manifest: Manifest, lost_members: Sequence[int]) -> set[int]:
    """Return those of the lost members that cannot be rebuilt, even if all else is whole."""
    size, beyond = manifest.lane_size, set[int]()
    if can_rebuild_all(manifest, ranges_of(manifest, lost_members)):
        return beyond
    for columns, lanes in stretches(ranges_of(manifest, lost_members), size):
        for lane in set(lanes).difference(equations(manifest.lanes, lanes)[0]):
            pieces = manifest.pieces(lane * size + columns.start, lane * size + columns.stop)
            beyond.update(piece.member for piece in pieces)
    return beyond


def can_rebuild_all(manifest: Manifest, lost: Iterable[Range]) -> bool:
    """Tell whether nothing is beyond reach, far quicker than by finding out what is."""
    columns = _columns()[-manifest.lanes - ROWS :]
    found = []
    for _, lost_lanes in stretches(lost, manifest.lane_size):
        if len(lost_lanes) > ROWS:
            return False
        found.append(set(lost_lanes))
    # A long run has lost the same lanes in every stretch, so those are eliminated only once.
    common = set.intersection(*found) if found else set()
    basis: list[int] = []
    if not _extend_basis(basis, (columns[lane] for lane in common)):
        return False
    rest = {lane: _reduced(basis, columns[lane]) for lane in set().union(*found)}
    return all(_extend_basis([], (rest[lane] for lane in lanes - common)) for lanes in found)


def _extend_basis(basis: list[int], vectors: Iterable[int]) -> bool:
    """Add vectors to a basis, and tell whether all were independent."""
    for vector in vectors:
        if not (vector := _reduced(basis, vector)):
            return False
        basis.append(vector)
    return True


def _reduced(basis: list[int], vector: int) -> int:
    for each in basis:
        if (less := vector ^ each) < vector:
            vector = less
    return vector


def joined(ranges: Iterable[Range]) -> list[Range]:
    """Sort ranges, join those that touch, and drop those that are empty."""
    result: list[Range] = []
    for start, end in sorted(ranges):
        if start < end:
            add_range(result, start, end)
    return result


def within(ranges: Sequence[Range], start: int, end: int) -> list[Range]:
    """Return the parts of joined `ranges` that lie from `start` to `end`."""
    near = ranges[max(bisect_left(ranges, (start,)) - 1, 0) : bisect_left(ranges, (end,))]
    return [(max(first, start), min(last, end)) for first, last in near if last > start]


def gaps(ranges: Sequence[Range], start: int, end: int) -> list[Range]:
    """Return what joined `ranges` leave out from `start` to `end`."""
    edges = [start, *(edge for each in within(ranges, start, end) for edge in each), end]
    return joined(zip(edges[::2], edges[1::2], strict=True))


def ranges_of(manifest: Manifest, members: Iterable[int]) -> Iterator[Range]:
    return ((manifest.starts[number], manifest.starts[number + 1]) for number in members)


@lru_cache(maxsize=1)
def _columns() -> tuple[int, ...]:
    return SPARE_CODE.columns(MAX_LANES + ROWS)
