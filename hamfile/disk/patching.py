"""Rewrites the bad pages of a file in place, and nothing else."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.local import LocalFile, version_of
from hamfile.errors import BusyError
from hamfile.format.geometry import PAGE, round_up
from hamfile.format.index import Bytes
from hamfile.streams.buffers import CHUNK, Scratch
from hamfile.streams.sources import Source

_CHANGED = "it changed while it was being repaired"


class Patch(NamedTuple):
    """A run of pages, as they were found and as they should be.

    They are whole and aligned, because writing part of a page must first read its dead sector.
    """

    offset: int
    found: bytes
    right: bytes


def find_patches(source: Source, offset: int, pieces: Iterable[Bytes]) -> Iterator[Patch]:
    """Yield the runs of pages that do not yet hold `pieces`, which belong at `offset`."""
    start, filled = offset - offset % PAGE, offset % PAGE
    with Scratch() as right, Scratch() as found:
        source.read_into(right[:filled], start)
        for piece in pieces:
            rest = memoryview(piece)
            while part := rest[: CHUNK - filled]:
                right[filled : filled + len(part)] = part
                filled, rest = filled + len(part), rest[len(part) :]
                if filled == CHUNK:
                    yield from _differing_pages(source, start, right[:filled], found)
                    start, filled = start + CHUNK, 0
        yield from _differing_pages(source, start, right[:filled], found)


def _differing_pages(
    source: Source, start: int, right: memoryview, scratch: memoryview
) -> Iterator[Patch]:
    found = scratch[: source.read_into(scratch[: round_up(len(right), PAGE)], start)]

    def differs(at: int) -> bool:
        page = slice(at, min(at + PAGE, len(right)))
        return bytes(found[page]) != bytes(right[page]) or start + at in source.unreadable

    for bad, run in groupby(range(0, len(right), PAGE), differs):
        if bad:
            pages = list(run)
            span = slice(pages[0], pages[-1] + PAGE)
            was, wanted = bytes(found[span]), bytes(right[span])
            yield Patch(start + span.start, was, wanted + was[len(wanted) :])


class Patcher:
    """Writes to `file`, and stops as soon as anybody else does."""

    def __init__(self, file: LocalFile) -> None:
        self._file = file
        file.require_unchanged()
        self._xattrs = system.read_xattrs(file.descriptor)
        self._descriptor = _open_for_writing(file)
        self._wrote()  # opening a read-only file changes its ctime
        before, now = file.status, system.fstat(self._descriptor)
        touched = before.st_mtime_ns != now.st_mtime_ns and not file.is_device
        if touched or not os.path.samestat(before, now):
            self.close()
            raise BusyError

    def write(self, offset: int, data: bytes) -> None:
        self._require_ours()
        rest, size = memoryview(data), max(self._file.size, offset + len(data))
        try:
            while rest:
                rest = rest[system.pwrite(self._descriptor, rest, offset + len(data) - len(rest)) :]
        finally:
            self._wrote()
        if self._file.size != size:  # somebody's append waited for our write, and came right after
            raise BusyError(_CHANGED)
        self._file.unreadable.difference_update(range(offset, offset + len(data), PAGE))

    def truncate(self, size: int) -> None:
        self._require_ours()
        system.ftruncate(self._descriptor, size)
        self._wrote()

    def sync(self) -> None:
        """Flush the writes, which Windows's FAT driver and some shares date only now.

        That new mtime could also be another program's, so read the file back afterwards.
        """
        self._require_ours()
        system.sync_file(self._descriptor, with_times=False)
        before, now = self._file.latest, system.fstat(self._descriptor)
        is_dated = now.st_mtime_ns != before.st_mtime_ns
        if is_dated and (now.st_size, now.st_mode) == (before.st_size, before.st_mode):
            self._file.accept_write(now)
        system.evict(self._descriptor)

    def restore_attributes(self, mtime_ns: int) -> bool:
        """Put back the set-id bits and capabilities, and tell whether the mtime could be set."""
        self._require_ours()
        status, allowed = self._file.status, False
        system.add_xattrs(self._descriptor, self._xattrs)
        with suppress(PermissionError, OverflowError):  # only the owner may
            if system.fstat(self._descriptor).st_mode != status.st_mode:
                system.fchmod(self._descriptor, stat.S_IMODE(status.st_mode))
            system.set_times(self._descriptor, status.st_atime_ns, mtime_ns)
            allowed = True
        self._wrote()
        system.sync_file(self._descriptor)
        return allowed

    def close(self) -> None:
        system.close(self._descriptor)

    def _wrote(self) -> None:
        self._file.accept_write(system.fstat(self._descriptor))

    def _require_ours(self) -> None:
        if version_of(system.fstat(self._descriptor)) != self._file.version:
            raise BusyError(_CHANGED)


def _open_for_writing(file: LocalFile) -> int:
    mode = stat.S_IMODE(file.status.st_mode)
    if file.is_device:  # Linux then refuses one that is mounted
        return system.open_descriptor(file.path, os.O_WRONLY | os.O_EXCL)
    try:
        return system.open_descriptor(file.path, os.O_WRONLY)
    except PermissionError:
        if not system.owns(file.status) or mode & stat.S_IWUSR:
            raise
    system.fchmod(file.descriptor, mode | stat.S_IWUSR)
    try:
        return system.open_descriptor(file.path, os.O_WRONLY)
    finally:
        system.fchmod(file.descriptor, mode)
