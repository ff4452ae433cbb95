"""The undo record: the pages that a repair changes in the user's file, as they were before."""

import os
import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.local import LocalFile
from hamfile.disk.output import NewFile, as_private_as
from hamfile.disk.patching import Patch
from hamfile.disk.undo_state import (
    CRC_SIZE,
    HEADER_SIZE,
    MAGIC,
    START,
    STATE_OFFSET,
    SUMMARY,
    VERSION,
    UndoState,
    read_state,
    with_crc,
)
from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.geometry import MIB, PAGE
from hamfile.streams.sources import write_all

_ENTRY = struct.Struct("<QI")
_ATOMIC_WRITE = 512
#: Follows the entries, if they are known to hold nobody's edit.
_ROT = b"ROT ONLY"
_MOST_KEPT = 10


class UndoSummary(NamedTuple):
    """The file before and after the repair."""

    old_size: int
    new_size: int
    old_mtime_ns: int
    new_mtime_ns: int
    new_digest: bytes


class UndoWriter:
    """Collects patches under a temporary name. Nothing counts until `commit`."""

    def __init__(self, path: str, private_as: Attributes) -> None:
        attributes = as_private_as(private_as)
        owner_may_write = None if attributes.mode is None else attributes.mode | 0o600
        self._file = NewFile(path, attributes._replace(mode=owner_may_write), overwrite=True)
        self._entries = 0
        os.lseek(self._file.descriptor, HEADER_SIZE, os.SEEK_SET)

    def add(self, offset: int, old: bytes) -> None:
        if old:
            write_all(self._file, [with_crc(_ENTRY.pack(offset, len(old)) + old)])
            self._entries += 1

    def commit(self, summary: UndoSummary, *, only_rot: bool) -> None:
        """Make the record durable, with the earlier ones that may hold an edit behind it."""
        if only_rot:
            write_all(self._file, [_ROT])
        kept = _worth_keeping(self._file.path, summary.new_digest)
        for number, record in enumerate(read_records(self._file.path) if kept else ()):
            if number in kept:
                write_all(self._file, record.stored_pieces())
        mtimes = [mtime.to_bytes(12, "little", signed=True) for mtime in summary[2:4]]
        fields = SUMMARY.pack(*summary[:2], *mtimes, summary.new_digest, self._entries)
        start = with_crc(MAGIC + VERSION.to_bytes(4, "little")) + UndoState.REPAIRING.value
        os.lseek(self._file.descriptor, 0, os.SEEK_SET)
        write_all(self._file, [start + with_crc(fields)])
        self._file.commit()

    def close(self) -> None:
        self._file.discard()


class UndoRecord:
    """A stored record, checked from end to end before anything is taken from it."""

    def __init__(self, path: str, start: int = 0) -> None:
        self._path, self._start = path, start
        self._file = system.open_file(path, "rb")
        self._offsets, self._sizes, self._positions = array("Q"), array("Q"), array("Q")
        try:
            self._file.seek(start)
            self.summary = self._check()
            self.end = self._file.tell()
            self.only_rot = self._file.read(len(_ROT)) == _ROT
            self.end += len(_ROT) if self.only_rot else 0
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        for offset, size, position in zip(self._offsets, self._sizes, self._positions, strict=True):
            yield offset, system.pread(self._file.fileno(), size, position)

    def explains(self, patch: Patch) -> bool:
        """Tell whether each sector of the patch is still as it was, or else already repaired."""
        if self.old_bytes(patch.offset, len(patch.found)) == patch.found:
            return True
        for page in range(0, len(patch.found), PAGE):
            found, old = patch.found[page : page + PAGE], self.old_bytes(patch.offset + page)
            right = patch.right[page : page + PAGE]
            for at in range(0, 0 if found == old else len(found), _ATOMIC_WRITE):
                sector = slice(at, at + _ATOMIC_WRITE)
                if not (
                    old[sector].startswith(found[sector]) or right[sector].startswith(found[sector])
                ):
                    return False
        return True

    def stored_pieces(self) -> Iterator[bytes]:
        for at in range(self._start, self.end, MIB):
            yield system.pread(self._file.fileno(), min(MIB, self.end - at), at)

    def close(self) -> None:
        self._file.close()

    def old_bytes(self, offset: int, size: int = PAGE) -> bytes:
        """Return what was at `offset`, as far as one entry goes. Nothing, if it was left alone."""
        entry = bisect_right(self._offsets, offset) - 1
        if entry < 0 or (skip := offset - self._offsets[entry]) >= self._sizes[entry]:
            return b""
        size = min(size, self._sizes[entry] - skip)
        return system.pread(self._file.fileno(), size, self._positions[entry] + skip)

    def _check(self) -> UndoSummary:
        header = self._file.read(HEADER_SIZE)
        start = self._unsealed(header[:STATE_OFFSET], STATE_OFFSET - CRC_SIZE)
        if start != MAGIC + VERSION.to_bytes(4, "little"):
            raise UnsupportedVersionError(f"the undo record {self._path} needs a newer hamfile")
        fields = self._unsealed(header[START.size :], SUMMARY.size)
        old_size, new_size, *mtimes, digest, entries = SUMMARY.unpack(fields)
        for _ in range(entries):
            start = self._file.read(_ENTRY.size)
            offset, size = _ENTRY.unpack(start.ljust(_ENTRY.size))
            self._positions.append(self._file.tell())
            self._unsealed(start + self._file.read(min(size, MIB) + CRC_SIZE), _ENTRY.size + size)
            self._offsets.append(offset)
            self._sizes.append(size)
        old_mtime, new_mtime = (int.from_bytes(mtime, "little", signed=True) for mtime in mtimes)
        return UndoSummary(old_size, new_size, old_mtime, new_mtime, digest)

    def _unsealed(self, sealed: bytes, size: int) -> bytes:
        if len(sealed) != size + CRC_SIZE or with_crc(sealed[:size]) != sealed:
            raise FormatError(f"the undo record {self._path} is damaged; it cannot be used")
        return sealed[:size]


def read_records(path: str) -> Iterator[UndoRecord]:
    """Yield the records in a file, the newest first, as far as they are sound."""
    start = 0
    with suppress(FileNotFoundError, FormatError):
        while True:
            with closing(UndoRecord(path, start)) as record:
                yield record
            start = record.end


def _worth_keeping(path: str, digest: bytes) -> list[int]:
    """Return the numbers of the records that are to outlast another repair.

    Where a program can put the ctime back, even what passed for rot may have been an edit.
    """
    undone = read_state(path, digest) == UndoState.UNDONE
    records = [
        (record.only_rot, number)
        for number, record in enumerate(read_records(path))
        if record.summary.new_digest == digest
        and not (undone and number == 0)
        and (system.CTIME_CAN_BE_SET or not record.only_rot)
    ]
    return [number for _, number in sorted(records)[: _MOST_KEPT - 1]]


def bring_to_front(path: str, place: int) -> None:
    """Make an earlier record the one that the next undo applies."""
    with LocalFile(path, cached=True) as old, NewFile(path, old.attributes, overwrite=True) as file:
        for first in (True, False):
            for number, record in enumerate(read_records(path)):
                if (number == place) == first:
                    write_all(file, record.stored_pieces())
        system.pwrite(file.descriptor, UndoState.REPAIRED.value, STATE_OFFSET)
