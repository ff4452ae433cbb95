"""The index: a header, then each sector's CRC. docs/format.md specifies every byte."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.crc import crc32
from hamfile.format.geometry import (
    CRC_SIZE,
    LEAN_RATIO,
    MAX_BLOCKS,
    MAX_SECTOR,
    MAX_STRIPE_SIZE,
    MIN_SECTOR,
    PAGE,
    Geometry,
)
from hamfile.format.metadata import Metadata, parse_metadata
from hamfile.hamming.lanes import bits

MAGIC = b"\x89HAM\r\n\x1a\n"
VERSION = 1
HEAD, MIDDLE, TAIL = range(3)
TAGS = (b"HEAD", b"MIDL", b"TAIL")
NO_DIGEST = bytes(16)

_PREAMBLE = struct.Struct("<8sHBB")
_CHECKSUM = struct.Struct("<I")
#: The required flag of a lean sidecar.
_NEEDS_LEAN = 1
_PREAMBLES = [_PREAMBLE.pack(MAGIC, VERSION, flags, 0) for flags in (0, _NEEDS_LEAN)]
_STARTS = [each + _CHECKSUM.pack(crc32(each)) + TAGS[HEAD] for each in _PREAMBLES]
TAG_START, TAG_END = 16, 20
_SHAPE = struct.Struct("<HBBII")
_FIELDS = struct.Struct("<II8sQQQ16s16s16s16s")
SHAPE_END = TAG_END + _SHAPE.size
_FIELDS_END = SHAPE_END + _FIELDS.size
MIN_HEADER = _FIELDS_END + _CHECKSUM.size
MAX_HEADER = 8192
_SIDECAR, _LAST, _LEAN = 1, 2, 4

Bytes = bytes | bytearray | memoryview


class Index(NamedTuple):
    """A parsed header. `header` is its head copy, exactly as stored."""

    header: bytes
    geometry: Geometry
    last: bool
    stripe_size: int
    table_crc: int
    file_id: bytes
    number: int
    offset: int
    stored_offset: int
    data_digest: bytes
    check_digest: bytes
    #: The digests of all of the original up to this stripe's start, and up to its end.
    digest_before: bytes
    digest_through: bytes
    metadata: Metadata

    @property
    def end(self) -> int:
        return self.offset + self.geometry.length

    @property
    def stored_end(self) -> int:
        return self.stored_offset + self.geometry.stored_size

    @property
    def stride(self) -> int:
        """The stored size of each of the file's stripes but the last."""
        return self.stored_offset // self.number if self.number else self.geometry.stored_size

    def table_of(self, copy: bytes) -> bytes:
        start = len(self.header)
        return copy[start : start + CRC_SIZE * self.geometry.sectors]

    def copies(self, table: bytes) -> list[bytes]:
        """Return the three copies as they are stored."""
        rest = (self.header[TAG_END:] + table).ljust(self.geometry.index_size - TAG_END, b"\0")
        return [self.header[:TAG_START] + tag + rest for tag in TAGS]

    def stored_pieces(
        self, copies: list[bytes], data: Sequence[Bytes], checks: memoryview
    ) -> list[Bytes]:
        """Return the whole stripe as it is stored, piece by piece."""
        geometry = self.geometry
        head, middle, tail = copies
        body = [] if geometry.sidecar else [*data, bytes(geometry.padded_length - geometry.length)]
        half = geometry.half_check_size
        return [head, *body, checks[:half], middle, checks[half:], tail]

    def sealed(self) -> "Index":
        """Return this index with `header` made from its other fields."""
        geometry, extensions = self.geometry, self.metadata.pack()
        shape = _SHAPE.pack(
            MIN_HEADER + len(extensions),
            _SIDECAR * geometry.sidecar | _LAST * self.last | _LEAN * geometry.lean,
            geometry.sector_size.bit_length() - 1,
            geometry.length,
            geometry.index_size,
        )
        body = shape + _FIELDS.pack(*self[3:-1]) + extensions
        return Index(_STARTS[geometry.lean] + body + _CHECKSUM.pack(crc32(body)), *self[1:])


def pack_table(crcs: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(crcs)}I", *crcs)


def unpack_table(table: bytes) -> tuple[int, ...]:
    return struct.unpack(f"<{len(table) // CRC_SIZE}I", table)


def which_copy(raw: bytes) -> int | None:
    tag = raw[TAG_START:TAG_END]
    return TAGS.index(tag) if tag in TAGS else None


def header_size(raw: bytes) -> int:
    """Return the size that a header claims, brought within the limits."""
    return min(max(int.from_bytes(raw[TAG_END : TAG_END + 2], "little"), MIN_HEADER), MAX_HEADER)


def parse_header(raw: bytes) -> Index | None:
    """Parse the header that `raw` starts with, or return None if it is damaged.

    Raises `FormatError` for one that is intact, but too new or beyond the limits.
    """
    return _parse_header(raw[: header_size(raw)]) if raw.startswith(MAGIC) else None


@lru_cache(maxsize=2)  # a small file's header is read several times in a row
def _parse_header(raw: bytes) -> Index | None:
    if len(raw) < TAG_START or not _checksum_agrees(raw, 0, TAG_START):
        return None
    _, version, required_flags, _ = _PREAMBLE.unpack_from(raw)
    if version != VERSION or required_flags & ~_NEEDS_LEAN:
        needs = f"format version {version}" if version != VERSION else f"flags {required_flags:#x}"
        raise UnsupportedVersionError(f"it needs a newer hamfile, one that reads {needs}")
    size = header_size(raw)
    if len(raw) < size or not _checksum_agrees(raw, TAG_END, size):
        return None
    metadata = parse_metadata(raw[_FIELDS_END : size - _CHECKSUM.size])
    geometry = claimed_geometry(raw)
    if geometry is not None and geometry.lean == bool(required_flags):
        header = raw[:TAG_START] + TAGS[HEAD] + raw[TAG_END:size]
        last = bool(raw[TAG_END + 2] & _LAST)
        index = Index._make(
            (header, geometry, last, *_FIELDS.unpack_from(raw, SHAPE_END), metadata)
        )
        if _is_consistent(index):
            return index
    raise FormatError("its index gives sizes that are impossible or beyond the format's limits")


def claimed_geometry(raw: bytes) -> Geometry | None:
    """Return the shape that a header claims, checksum aside, if it is within the limits."""
    if len(raw) < SHAPE_END:
        return None
    size, kind, sector_shift, length, index_size = _SHAPE.unpack_from(raw, TAG_END)
    if not (
        MIN_HEADER <= size <= MAX_HEADER
        and kind & ~_LAST in (0, _SIDECAR, _SIDECAR | _LEAN)
        and MIN_SECTOR <= 1 << sector_shift <= MAX_SECTOR
    ):
        return None
    sidecar, lean = bool(kind & _SIDECAR), bool(kind & _LEAN)
    geometry = Geometry(length, 1 << sector_shift, index_size, sidecar, lean)
    padding = index_size - size - CRC_SIZE * geometry.sectors
    return geometry if geometry.blocks <= MAX_BLOCKS and 0 <= padding < PAGE else None


def majority(copies: Sequence[bytes]) -> bytes:
    """Vote three copies bit by bit. One that is cut short counts as zeros from there."""
    size = max(map(len, copies))
    first, second, third = (bits(copy.ljust(size, b"\0")) for copy in copies)
    return (first & second | first & third | second & third).tobytes()


def _checksum_agrees(raw: bytes, start: int, end: int) -> bool:
    covered = end - _CHECKSUM.size
    return crc32(raw[start:covered]) == int.from_bytes(raw[covered:end], "little")


def _is_consistent(index: Index) -> bool:
    size, geometry = index.stripe_size, index.geometry
    if not 0 < size <= MAX_STRIPE_SIZE or size % PAGE or index.offset != index.number * size:
        return False
    if index.stored_offset != index.number * index.stride:
        return False
    added = size // (LEAN_RATIO if geometry.lean else 8)
    if index.number and index.stride < (added if geometry.sidecar else size + added):
        return False
    if index.last:
        return (size if index.number else 0) <= geometry.length < 2 * size
    return geometry.length == size and index.stride == geometry.stored_size
