"""The space that files take on a disk, and what the disk has free."""

import os
import stat
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.format.geometry import PAGE, round_up


class Disk(NamedTuple):
    device: int
    free: int
    #: A file takes a whole number of these.
    block: int
    #: Whether a folder does too. Some file systems keep small folders among their own records.
    folders_take_blocks: bool


def disk_of(path: str) -> Disk:
    """Describe the disk that holds `path`, or would once it is made."""
    while not system.isdir(path) and os.path.dirname(path) != path:
        path = os.path.dirname(path)
    status, (free, largest_block) = system.stat(path), system.free_space(path)
    folder = _taken(status)
    # ZFS and NFS give the size of a large transfer, but store a small folder in less.
    block = min(largest_block, max(PAGE, folder & -folder))
    return Disk(status.st_dev, free, block, folder >= block)


def size_on_disk(path: str) -> int:
    """Return the space that a file or a whole folder takes, or 0 if it is not there."""
    return SpaceCounter().add(path)


class SpaceCounter:
    """Measures files and folders. A file counts under the first of its names."""

    def __init__(self) -> None:
        self._met: set[int] = set()
        #: How many names it has met of files that have several.
        self.links = 0

    def add(self, path: str, *, deep: bool = True) -> int:
        total = 0
        with suppress(OSError):  # a run may be removing it
            status = system.lstat(path)
            if stat.S_ISDIR(status.st_mode):
                total = _taken(status)
                names = system.listdir(path) if deep else []
                total += sum(self.add(os.path.join(path, name)) for name in names)
            elif self.is_first_name(status):
                total = _taken(status)
        return total

    def is_first_name(self, status: os.stat_result) -> bool:
        """Take note of a file, and tell whether it is new to this count."""
        if status.st_nlink < 2:
            return True
        self.links, known = self.links + 1, len(self._met)
        self._met.add(status.st_ino << 64 | status.st_dev)
        return len(self._met) > known


def _taken(status: os.stat_result) -> int:
    blocks: int | None = getattr(status, "st_blocks", None)
    if blocks is None:
        return round_up(status.st_size, PAGE)
    return 512 * blocks or (0 if stat.S_ISDIR(status.st_mode) else status.st_size)
