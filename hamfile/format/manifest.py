"""A spare set's manifest: its members, and how they are cut into lanes. See docs/format.md."""

import re
import struct
from array import array
from bisect import bisect_right
from collections.abc import Container, Iterable, Iterator
from enum import IntEnum
from itertools import accumulate, chain
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.crc import crc32_combine
from hamfile.format.geometry import CRC_SIZE, KIB, MIB, WHOLE, ceil_div, round_up
from hamfile.hamming.lanes import SPARE_CODE

MAGIC = b"\x89HAMSPAR"
#: The later one is written only where a set needs it. 2 stands for "too new" in the fixtures.
FIRST_VERSION, VERSION = 1, 3
ROWS = SPARE_CODE.rows
MAX_MANIFEST = 64 * MIB
MAX_LANES = 8192
_MAX_LANES_AT_FIRST = 6400
MIN_LANE = 64
WINDOW = 512 * KIB
WINDOWS_IN_BAND = 8

_PREAMBLE = struct.Struct("<8sI")
_HEADER = struct.Struct("<8sIIQII16s")
_RECORD = struct.Struct("<BQqIHHII16s")
_SIZE_IN_RECORD = struct.Struct(f"<xQ{_RECORD.size - 9}x")
_KIND_AND_DIGEST = struct.Struct(f"<B{_RECORD.size - 17}x16s")
_CRC = struct.Struct("<I")
_SECOND = 10**9
_DIGEST_SIZE = 16
RECORD_SIZE = _RECORD.size
#: In paths that each lie between two NULs: a part that is empty, `.`, `..` or a store's name.
_UNSAFE_PART = re.compile(rb"[\0/](?:\.{0,2}|\.hamfile)[\0/]")
_IMPOSSIBLE = "its manifest gives sizes that are impossible or beyond the format's limits"


class Kind(IntEnum):
    """What a member of a spare set is."""

    FILE = 0
    CONTAINER = 1
    #: It changed while the set was built, so what the set holds is no version of it.
    SPOILED = 2
    #: Zeros, in the place of a member that was lost.
    HOLE = 3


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


def lane_size_for(spare_size: int) -> int:
    return round_up(ceil_div(max(spare_size, 1), ROWS), MIN_LANE)


def pack_record(member: Member) -> bytes:
    """Return all that is stored of a member but its path."""
    _, size, mtime_ns, digest, kind, mode, folder_mode, owner = member
    return _RECORD.pack(kind, size, *divmod(mtime_ns, _SECOND), mode, folder_mode, *owner, digest)


def parse_record(packed: bytes | bytearray, offset: int, path: bytes) -> Member:
    kind, size, seconds, nanoseconds, mode, folder_mode, user, group, digest = _RECORD.unpack_from(
        packed, offset
    )
    mtime_ns = seconds * _SECOND + nanoseconds
    return Member(path, size, mtime_ns, digest, kind, mode, folder_mode, (user, group))


class Manifest:
    """The members and the layout of one spare set.

    It stays packed, and unpacks a member when asked: there may be 200,000 of them.
    """

    def __init__(self, packed: bytearray) -> None:
        if len(packed) < _PREAMBLE.size or not packed.startswith(MAGIC):
            raise FormatError("it is not the manifest of a spare set")
        if (version := _PREAMBLE.unpack_from(packed)[1]) not in (FIRST_VERSION, VERSION):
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
        is_first = version == FIRST_VERSION
        #: The number of columns whose check lanes are in one file.
        self.band_size = self.window * (self._windows if is_first else WINDOWS_IN_BAND)
        self._digests = self._table + CRC_SIZE * (self._count + self.lanes * self._windows)
        paths = self._digests + _DIGEST_SIZE * ((self.lane_size - 1) // self.band_size)
        if self.lanes > (_MAX_LANES_AT_FIRST if is_first else MAX_LANES) or paths >= len(packed):
            raise FormatError(_IMPOSSIBLE)
        if packed[paths] or packed[-1] or packed.count(0, paths) != self._count + 1:
            raise FormatError("its manifest does not have one path for each member")
        if _UNSAFE_PART.search(packed, paths):
            raise FormatError("its manifest has a path that leads out of the tree")
        self._paths = array("I", (nul.end() for nul in re.compile(b"\0").finditer(packed, paths)))

    @classmethod
    def draft(
        cls, members: Iterable[Member], share: int, lane_size: int = 0, window: int = WINDOW
    ) -> "Manifest":
        """Lay out a set whose checksums are still zeros. By default its lanes give the share."""
        packed, paths, count, total = bytearray(_HEADER.size), bytearray(1), 0, 0
        has_holes = False
        for member in members:
            has_holes |= member.kind == Kind.HOLE
            packed += pack_record(member)
            paths += member.path + b"\0"
            count, total = count + 1, total + member.size
        lane_size = lane_size or lane_size_for(ceil_div(total * share, WHOLE))
        lanes, windows = max(1, ceil_div(total, lane_size)), ceil_div(lane_size, window)
        bands = ceil_div(windows, WINDOWS_IN_BAND)
        is_plain = bands == 1 and lanes <= _MAX_LANES_AT_FIRST and not has_holes
        version = FIRST_VERSION if is_plain else VERSION
        _HEADER.pack_into(packed, 0, MAGIC, version, share, lane_size, window, count, b"")
        packed += bytes(CRC_SIZE * (count + lanes * windows) + _DIGEST_SIZE * (bands - 1))
        packed += paths
        return cls(packed)

    def extended(self, members: Iterable[Member]) -> "Manifest":
        """Lay out this set with more members at its end."""
        return self._with_members(chain(self, members))

    def with_holes(self, lost: Container[int]) -> "Manifest":
        """Lay out this set with holes in the place of some members."""
        return self._with_members(
            Member(b"-", each.size, 0, b"", Kind.HOLE, 0, 0) if number in lost else each
            for number, each in enumerate(self)
        )

    def _with_members(self, members: Iterable[Member]) -> "Manifest":
        """Return a layout whose first members lie as this set's do, and keep their CRCs."""
        other = Manifest.draft(members, self.share, self.lane_size, self.window)
        crcs = self.packed[self._table : self._digests]
        other.packed[other._table : other._table + len(crcs)] = crcs
        return other

    def begins_as(self, other: "Manifest") -> bool:
        """Tell whether its first members lie just as those of `other` do."""
        is_cut_alike = (self.lane_size, self.window) == (other.lane_size, other.window)
        return is_cut_alike and self.starts[: len(other.starts)] == other.starts

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Member]:
        return map(self.member, range(self._count))

    def member(self, number: int) -> Member:
        path = bytes(self.packed[self._paths[number] : self._paths[number + 1] - 1])
        return parse_record(self.packed, _HEADER.size + number * _RECORD.size, path)

    def digests(self) -> Iterator[tuple[int, bytes | None]]:
        """Yield the number and digest of each member but the holes. A spoiled one has None."""
        records = memoryview(self.packed)[_HEADER.size : self._table]
        for number, (kind, digest) in enumerate(_KIND_AND_DIGEST.iter_unpack(records)):
            if kind != Kind.HOLE:
                yield number, digest if kind < Kind.SPOILED else None

    def is_hole(self, number: int) -> bool:
        return self.packed[_HEADER.size + number * _RECORD.size] == Kind.HOLE

    def spoil(self, number: int) -> None:
        self.packed[_HEADER.size + number * _RECORD.size] = Kind.SPOILED

    @property
    def bands(self) -> range:
        """The numbers of the files that hold the check lanes."""
        return range(ceil_div(self.lane_size, self.band_size))

    def columns_of(self, band: int) -> range:
        return range(band * self.band_size, min((band + 1) * self.band_size, self.lane_size))

    def windows_in(self, columns: range) -> Iterator[range]:
        """Yield, whole, the windows that have any of these columns."""
        first = columns.start - columns.start % self.window
        return map(self.window_at, range(first, columns.stop, self.window))

    def check_digest(self, band: int) -> bytes:
        """Return the digest of a band's check lanes, as they are stored."""
        return bytes(self.packed[self._place_of_digest(band)])

    def set_check_digest(self, band: int, digest: bytes) -> None:
        self.packed[self._place_of_digest(band)] = digest

    def _place_of_digest(self, band: int) -> slice:
        end = self._digests + _DIGEST_SIZE * band if band else _HEADER.size
        return slice(end - _DIGEST_SIZE, end)

    def whole_crc(self, number: int) -> int:
        """Return the CRC-32 of all the bytes that went into the check lanes for a member."""
        crc = 0
        for piece in self.pieces(self.starts[number], self.starts[number + 1]):
            crc = crc32_combine(crc, self.crc(piece), piece.end - piece.start)
        return crc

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
