"""Rewrites the bad pages of a file in place, and nothing else."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.local import LocalFile, version_of
from hamfile.errors import BusyError
from hamfile.format.geometry import PAGE, round_up
from hamfile.format.index import Bytes
from hamfile.streams.buffers import CHUNK
from hamfile.streams.sources import Source


class Patch(NamedTuple):
    """Whole aligned pages, because writing part of a page must first read its dead sector."""

    offset: int
    found: bytes
    right: bytes


def find_patches(source: Source, offset: int, pieces: Iterable[Bytes]) -> Iterator[Patch]:
    """Yield the runs of pages that do not yet hold `pieces`, which belong at `offset`."""
    lead = offset % PAGE
    start = offset - lead
    right = bytearray(source.read(start, lead).ljust(lead, b"\0"))
    for piece in pieces:
        rest = memoryview(piece)
        while rest:
            taken = CHUNK - len(right)
            right += rest[:taken]
            rest = rest[taken:]
            if len(right) == CHUNK:
                yield from _differing_pages(source, start, bytes(right))
                start, right = start + CHUNK, bytearray()
    yield from _differing_pages(source, start, bytes(right))


def _differing_pages(source: Source, start: int, right: bytes) -> Iterator[Patch]:
    found = source.read(start, round_up(len(right), PAGE))
    right += found[len(right) :]
    if found == right and source.is_readable(start, start + len(right)):
        return
    first = None
    for at in range(0, len(right) + PAGE, PAGE):
        differs = found[at : at + PAGE] != right[at : at + PAGE] or (
            at < len(right) and start + at in source.unreadable
        )
        if differs and first is None:
            first = at
        elif not differs and first is not None:
            yield Patch(start + first, found[first:at], right[first:at])
            first = None


class Patcher:
    """Writes to `file`, and stops as soon as anybody else does."""

    def __init__(self, file: LocalFile) -> None:
        self._file = file
        file.require_unchanged()
        self._descriptor = _open_for_writing(file)
        self._wrote()  # opening a read-only file changes its ctime
        before, now = file.status, os.fstat(self._descriptor)
        if not os.path.samestat(before, now) or before.st_mtime_ns != now.st_mtime_ns:
            self.close()
            raise BusyError

    def write(self, offset: int, data: bytes) -> None:
        self._require_ours()
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.pwrite(self._descriptor, rest, offset + len(data) - len(rest)) :]
        finally:
            self._wrote()
        self._file.unreadable.difference_update(range(offset, offset + len(data), PAGE))

    def truncate(self, size: int) -> None:
        self._require_ours()
        os.ftruncate(self._descriptor, size)
        self._wrote()

    def sync(self) -> None:
        system.sync_file(self._descriptor)
        system.evict(self._descriptor)

    def restore_attributes(self, mtime_ns: int) -> None:
        """Set the mtime, and put back the set-id bits, which a write may have cleared."""
        self._require_ours()
        status = self._file.status
        with suppress(PermissionError, OverflowError):  # only the owner may
            if os.fstat(self._descriptor).st_mode != status.st_mode:
                os.fchmod(self._descriptor, stat.S_IMODE(status.st_mode))
            os.utime(self._descriptor, ns=(status.st_atime_ns, mtime_ns))
        self._wrote()
        system.sync_file(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)

    def _wrote(self) -> None:
        self._file.accept_write(os.fstat(self._descriptor))

    def _require_ours(self) -> None:
        if version_of(os.fstat(self._descriptor)) != self._file.version:
            raise BusyError("it changed while it was being repaired")


def _open_for_writing(file: LocalFile) -> int:
    mode = stat.S_IMODE(file.status.st_mode)
    try:
        return os.open(file.path, os.O_WRONLY)
    except PermissionError:
        if file.status.st_uid != os.geteuid() or mode & stat.S_IWUSR:
            raise
    os.fchmod(file.descriptor, mode | stat.S_IWUSR)
    try:
        return os.open(file.path, os.O_WRONLY)
    finally:
        os.fchmod(file.descriptor, mode)
