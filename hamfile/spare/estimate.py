"""Estimates the space that a spare will take, without reading any file."""

from typing import NamedTuple

from hamfile.format.encoder import stored_size
from hamfile.format.geometry import MIB, WHOLE, round_up
from hamfile.format.manifest import MIN_LANE, ROWS, room_in_manifest
from hamfile.format.metadata import Metadata


class Files(NamedTuple):
    """Some files, added up."""

    number: int = 0
    size: int = 0
    #: The length of all their paths.
    paths: int = 0

    def plus(self, other: "Files") -> "Files":
        return Files(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def size_of_new_set(files: Files, share: int, block: int) -> int:
    """Return the space for a set of these files, on a disk with blocks of this size."""
    lanes = round_up(files.size * share // WHOLE + 1, ROWS * MIN_LANE)
    pieces = ROWS * WHOLE // share  # each lane ends within some member
    manifest = files.number * room_in_manifest(0, 0) + files.paths + 4 * pieces
    manifest += room_in_manifest(0, files.size)
    return _container(lanes, block) + 2 * _container(manifest, block)


def _container(size: int, block: int) -> int:
    return round_up(stored_size(size, Metadata(), 4 * MIB, sidecar=False), block)
