"""Estimates the space that a spare will take, without reading any file."""

from collections.abc import Sequence
from typing import NamedTuple

from hamfile.format.encoder import stored_size
from hamfile.format.geometry import MIB, PAGE, WHOLE, round_up
from hamfile.format.manifest import MIN_LANE, ROWS, lane_size_for, room_in_manifest
from hamfile.format.metadata import Metadata
from hamfile.spare.plan import RESIZED, Standing, room_to_wait, spare_size

#: The blocks that a draft and its folder take besides the set.
_SLACK = 6


class FileTotals(NamedTuple):
    """Some files, added up."""

    number: int = 0
    size: int = 0
    #: The length of all their paths.
    paths: int = 0

    def plus(self, other: "FileTotals") -> "FileTotals":
        return FileTotals(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def size_of_new_set(files: FileTotals, share: int, block: int) -> int:
    """Return the space for a set of these files, on a disk with blocks of this size."""
    lanes = round_up(files.size * share // WHOLE + 1, ROWS * MIN_LANE)
    pieces = ROWS * WHOLE // share  # each lane ends within some member
    manifest = files.number * room_in_manifest(0, 0) + files.paths + 4 * pieces
    manifest += room_in_manifest(0, files.size)
    return _container(lanes, block) + 2 * _container(manifest, block)


def size_of_successors(sets: Sequence[Standing], block: int) -> int:
    """Return the space to refresh or extend some sets. A draft has a third manifest."""
    return sum(
        _container(ROWS * each.lane_size, block) + 3 * _container(each.manifest_size, block)
        for each in sets
    )


def size_to_keep(sizes: Sequence[int], block: int) -> int:
    """Return the space to rebuild files into copies. Each is a plain file until it has its copy."""
    return sum(_container(size, block) for size in sizes) + max(sizes, default=0)


def fitting_percent(
    files: FileTotals, most: float, free: int, in_sets: int, block: int
) -> int | None:
    """Return the largest spare that can be built now, and leaves space for its own upkeep."""
    for percent in range(int(most), 0, -1):
        size = size_of_new_set(files, 100 * percent, block) + _SLACK * block
        if size <= free and 2 * size <= free + in_sets:
            return percent
    return None


def growth(old: FileTotals, new: FileTotals, share: int, block: int) -> int:
    """Return the space that new files add to a spare which is up to date with the `old`."""
    both = old.plus(new)
    then, now = (lane_size_for(spare_size(each.size, share)) for each in (old, both))
    if now > RESIZED * then:
        return size_of_new_set(both, share, block) - size_of_new_set(old, share, block)
    if new.number and new.size + PAGE * new.number <= room_to_wait(spare_size(both.size, share), 0):
        return new.number * _container(new.size // new.number, block)
    return 2 * (new.number * room_in_manifest(0, 0) + new.paths)


def _container(size: int, block: int) -> int:
    return round_up(stored_size(size, Metadata(), 4 * MIB, sidecar=False), block)
