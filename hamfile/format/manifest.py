"""A spare set's manifest: its members, and how they are cut into lanes. See docs/format.md."""

import re
import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.geometry import CRC_SIZE, KIB, MIB, MIN_SHARE, WHOLE, ceil_div, round_up
from hamfile.hamming.lanes import SPARE_CODE

MAGIC = b"\x89HAMSPAR"
VERSION = 1
ROWS = SPARE_CODE.rows
MAX_MANIFEST = 64 * MIB
MAX_LANES = ROWS * WHOLE // MIN_SHARE
MIN_LANE = 64
WINDOW = 512 * KIB

_PREAMBLE = struct.Struct("<8sI")
_HEADER = struct.Struct("<8sIIQII16s")
_RECORD = struct.Struct("<BQqIHHII16s")
_SIZE_IN_RECORD = struct.Struct(f"<xQ{_RECORD.size - 9}x")
_CRC = struct.Struct("<I")
_SECOND = 10**9
#: In paths that each lie between two NULs: a part that is empty, `.`, `..` or a store's name.
_UNSAFE_PART = re.compile(rb"[\0/](?:\.{0,2}|\.hamfile)[\0/]")
_IMPOSSIBLE = "its manifest gives sizes that are impossible or beyond the format's limits"


class Kind(IntEnum):
    """What a member of a spare set is."""

    FILE = 0
    CONTAINER = 1
    #: It changed while the set was built, so what the set holds is no version of it.
    SPOILED = 2


class Member(NamedTuple):
    """One file in a spare set, as it was when the set was built."""

    #: Below the root of the tree.
    path: bytes
    size: int
    mtime_ns: int
    #: Of the file's own bytes, even if it is a container.
    digest: bytes
    kind: int = Kind.FILE
    mode: int = 0o600
    #: The permissions that all the folders between it and the root have.
    folder_mode: int = 0o700
    owner: tuple[int, int] = (0, 0)


class Piece(NamedTuple):
    """What one member has in one window of one lane. Offsets are in the set."""

    member: int
    start: int
    end: int
    #: The place of its CRC in the table.
    slot: int


def room_in_manifest(path_size: int, size: int) -> int:
    """Return about how many bytes a member adds to a manifest."""
    return _RECORD.size + path_size + 1 + CRC_SIZE * (1 + size // WINDOW)


def is_safe(path: bytes) -> bool:
    return not _UNSAFE_PART.search(b"\0" + path + b"\0")


class Manifest:
    """The members and the layout of one spare set.

    It stays packed, and unpacks a member when asked: there may be 200,000 of them.
    """

    def __init__(self, packed: bytearray) -> None:
        if len(packed) < _PREAMBLE.size or not packed.startswith(MAGIC):
            raise FormatError("it is not the manifest of a spare set")
        if (version := _PREAMBLE.unpack_from(packed)[1]) != VERSION:
            raise UnsupportedVersionError(
                f"it needs a newer hamfile, one that reads spare sets of version {version}"
            )
        if not _HEADER.size <= len(packed) <= MAX_MANIFEST:
            raise FormatError(_IMPOSSIBLE)
        self.packed = packed
        self.share: int
        self.lane_size: int
        self.window: int
        self._count: int
        self.share, self.lane_size, self.window, self._count = _HEADER.unpack_from(packed)[2:6]
        self._table = _HEADER.size + self._count * _RECORD.size
        if self._table > len(packed) or self.lane_size < MIN_LANE or not 0 < self.window <= MIB:
            raise FormatError(_IMPOSSIBLE)
        records = _SIZE_IN_RECORD.iter_unpack(memoryview(packed)[_HEADER.size : self._table])
        try:
            #: Where each member starts in the set, and where the last one ends.
            self.starts = array("Q", accumulate((size for (size,) in records), initial=0))
        except OverflowError:
            raise FormatError(_IMPOSSIBLE) from None
        self.size = self.starts[-1]
        self.lanes = max(1, ceil_div(self.size, self.lane_size))
        self._windows = ceil_div(self.lane_size, self.window)
        paths = self._table + CRC_SIZE * (self._count + self.lanes * self._windows)
        if self.lanes > MAX_LANES or paths >= len(packed):
            raise FormatError(_IMPOSSIBLE)
        if packed[paths] or packed[-1] or packed.count(0, paths) != self._count + 1:
            raise FormatError("its manifest does not have one path for each member")
        if _UNSAFE_PART.search(packed, paths):
            raise FormatError("its manifest has a path that leads out of the tree")
        self._paths = array("I", (nul.end() for nul in re.compile(b"\0").finditer(packed, paths)))

    @classmethod
    def draft(
        cls, members: Iterable[Member], share: int, at_least: int = 0, window: int = WINDOW
    ) -> "Manifest":
        """Lay out a set with `at_least` so many bytes of spare. Its checksums are still zeros."""
        packed, paths, count, total = bytearray(_HEADER.size), bytearray(1), 0, 0
        for path, size, mtime_ns, digest, kind, mode, folder_mode, owner in members:
            seconds, nanoseconds = divmod(mtime_ns, _SECOND)
            packed += _RECORD.pack(
                kind, size, seconds, nanoseconds, mode, folder_mode, *owner, digest
            )
            paths += path + b"\0"
            count, total = count + 1, total + size
        spare = max(ceil_div(total * share, WHOLE), at_least, 1)
        lane_size = round_up(ceil_div(spare, ROWS), MIN_LANE)
        cells = max(1, ceil_div(total, lane_size)) * ceil_div(lane_size, window)
        _HEADER.pack_into(packed, 0, MAGIC, VERSION, share, lane_size, window, count, b"")
        packed += bytes(CRC_SIZE * (count + cells))
        packed += paths
        return cls(packed)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Member]:
        return map(self.member, range(self._count))

    def member(self, number: int) -> Member:
        kind, size, seconds, nanoseconds, mode, folder_mode, user, group, digest = (
            _RECORD.unpack_from(self.packed, _HEADER.size + number * _RECORD.size)
        )
        path = bytes(self.packed[self._paths[number] : self._paths[number + 1] - 1])
        mtime_ns = seconds * _SECOND + nanoseconds
        return Member(path, size, mtime_ns, digest, kind, mode, folder_mode, (user, group))

    def spoil(self, number: int) -> None:
        self.packed[_HEADER.size + number * _RECORD.size] = Kind.SPOILED

    @property
    def check_digest(self) -> bytes:
        """The digest of the check lanes, as they are stored."""
        return bytes(self.packed[_HEADER.size - 16 : _HEADER.size])

    @check_digest.setter
    def check_digest(self, digest: bytes) -> None:
        self.packed[_HEADER.size - 16 : _HEADER.size] = digest

    def crc(self, piece: Piece) -> int:
        crc: int = _CRC.unpack_from(self.packed, self._table + CRC_SIZE * piece.slot)[0]
        return crc

    def set_crc(self, piece: Piece, crc: int) -> None:
        _CRC.pack_into(self.packed, self._table + CRC_SIZE * piece.slot, crc)

    def window_at(self, column: int) -> range:
        """Return the columns of the window that holds this one."""
        first = column - column % self.window
        return range(first, min(first + self.window, self.lane_size))

    def pieces(self, start: int, end: int) -> Iterator[Piece]:
        """Yield, in order and whole, the pieces that have any of these bytes of the set."""
        starts, end = self.starts, min(end, self.size)
        while start < end:
            member = bisect_right(starts, start) - 1
            lane, column = divmod(start, self.lane_size)
            window, base = self.window_at(column), start - column
            piece = Piece(
                member,
                max(starts[member], base + window.start),
                min(starts[member + 1], base + window.stop),
                member + lane * self._windows + column // self.window,
            )
            yield piece
            start = piece.end
