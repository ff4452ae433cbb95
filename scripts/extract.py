#!/usr/bin/env python3
"""Extract a hamfile container with nothing but Python's standard library.

    python3 extract.py FILE.ham OUTPUT

This is a second decoder, written from docs/format.md, so that the data outlives the package.
It corrects one wrong bit in each codeword, and accepts a sector only if its CRC-32 agrees.
Worse damage, and bytes that were dropped or inserted, are refused: hamfile can often repair those.
"""

import mmap
import os
import struct
import sys
from collections.abc import Iterator
from typing import NamedTuple
from zlib import crc32

MAGIC = b"\x89HAM\r\n\x1a\n"
TAGS = (b"HEAD", b"MIDL", b"TAIL")
FIELDS = struct.Struct("<4sHBBIIII8sQQQ16s16s16s16s")  # bytes 16 to 135 of a header
SIDECAR, LAST = 1, 2
NEEDS_LEAN = 1  # a required flag

# column(i) = x^(71 - i) mod (x^8 + x^2 + x + 1)
COLUMNS = [1]
while len(COLUMNS) < 72:
    COLUMNS.insert(0, (COLUMNS[0] << 1) ^ (0x107 if COLUMNS[0] & 0x80 else 0))


class Refusal(Exception):
    """The original cannot be extracted exactly."""


class Header(NamedTuple):
    tag: bytes
    header_size: int
    kind: int
    sector_shift: int
    length: int
    index_size: int
    stripe_size: int
    table_crc: int
    id: bytes
    number: int
    offset: int
    stored_offset: int
    data_digest: bytes
    check_digest: bytes
    digest_before: bytes
    digest_through: bytes

    @property
    def sector_size(self) -> int:
        return 1 << self.sector_shift

    @property
    def data_sectors(self) -> int:
        return -(-self.length // self.sector_size)

    @property
    def blocks(self) -> int:
        return -(-self.data_sectors // 64)

    @property
    def table_size(self) -> int:
        return 4 * (self.data_sectors + 8 * self.blocks)

    @property
    def copies(self) -> tuple[int, int, int]:
        """Where the three copies of the index lie in the stripe."""
        data = 0 if self.kind & SIDECAR else self.data_sectors * self.sector_size
        step = self.index_size + 4 * self.blocks * self.sector_size
        return 0, data + step, data + 2 * step


def read(file: mmap.mmap, at: int, size: int) -> bytes:
    """Read `size` bytes, of which any that are missing count as zeros."""
    return file[at : at + size].ljust(size, b"\0")


def number(raw: bytes) -> int:
    return int.from_bytes(raw, "little")


def header_at(file: mmap.mmap, at: int) -> Header | None:
    """Return the header at `at`, or None if it is damaged. Refuse one that is too new."""
    raw = read(file, at, 8192)
    if raw[:8] != MAGIC or crc32(raw[:12]) != number(raw[12:16]):
        return None
    if (number(raw[8:10]), raw[10]) == (1, NEEDS_LEAN):
        raise Refusal("it is a lean sidecar, which holds no data")
    if number(raw[8:10]) != 1 or raw[10]:
        raise Refusal(f"too new: version {number(raw[8:10])}, required flags {raw[10]:#x}")
    header = Header(*FIELDS.unpack_from(raw, 16))
    end = header.header_size - 4
    if not 136 <= end <= 8188 or crc32(raw[20:end]) != number(raw[end : end + 4]):
        return None
    field = 136
    while field < end:
        kind, size = struct.unpack_from("<HH", raw, field)
        if kind >= 0x8000:
            raise Refusal(f"too new: extension field {kind:#x}")
        field += 4 + size
    if not (
        field == end
        and header.kind <= SIDECAR | LAST
        and 3 <= header.sector_shift <= 12
        and header.blocks <= 4096
        and 0 <= header.index_size - header.header_size - header.table_size < 4096
    ):
        raise Refusal(f"the header at byte {at} breaks the format's limits")
    return header


def find_header(file: mmap.mmap, start: int) -> Header:
    """Return any intact header of the stripe that begins at `start`."""
    if header := header_at(file, start):
        return header
    reason = "it is not a container, or it is too damaged for this script"
    at = start
    while (at := file.find(MAGIC, at + 1)) >= 0:
        try:
            header = header_at(file, at)
        except Refusal as refusal:  # it may belong to a container that is held as data
            reason = f"a later one is refused ({refusal})"
            continue
        if header and (header.tag, at - start) in zip(TAGS, header.copies, strict=True):
            return header
    raise Refusal(f"no usable header for a stripe at byte {start}: {reason}")


def sector_crcs(file: mmap.mmap, start: int, header: Header) -> list[int]:
    """Return the sectors' CRCs from an intact copy of the index, or from the copies' majority."""
    size = header.table_size
    a, b, c = (number(read(file, start + at + header.header_size, size)) for at in header.copies)
    for candidate in (a, b, c, a & b | a & c | b & c):
        table = candidate.to_bytes(size, "little")
        if crc32(table) == header.table_crc:
            return [crc for (crc,) in struct.iter_unpack("<I", table)]
    raise Refusal(f"every copy of the sector CRCs is damaged in the stripe at byte {start}")


def read_sector(file: mmap.mmap, start: int, header: Header, sector: int) -> bytes:
    if sector < 0:  # imagined
        return bytes(header.sector_size)
    at = start + header.index_size + sector * header.sector_size
    if sector >= header.data_sectors + 4 * header.blocks:
        at += header.index_size  # the MIDL copy
    return read(file, at, header.sector_size)


def correct_sector(file: mmap.mmap, start: int, header: Header, sector: int) -> bytes:
    """Flip those bits of the sector that their codewords' syndromes name.

    Each sector is one long integer, so all the block's codewords are handled at once.
    """
    imagined = 64 * header.blocks - header.data_sectors
    lane, block = divmod(sector + imagined, header.blocks)
    lanes = [
        number(read_sector(file, start, header, i * header.blocks + block - imagined))
        for i in range(72)
    ]
    named = (1 << 8 * header.sector_size) - 1
    for bit in range(8):
        syndrome = 0
        for column, bits in zip(COLUMNS, lanes, strict=True):
            if column >> bit & 1:
                syndrome ^= bits
        named &= syndrome if COLUMNS[lane] >> bit & 1 else ~syndrome
    return (lanes[lane] ^ named).to_bytes(header.sector_size, "little")


def stripe_data(file: mmap.mmap, start: int, header: Header) -> Iterator[bytes]:
    for sector, crc in enumerate(sector_crcs(file, start, header)[: header.data_sectors]):
        done = sector * header.sector_size
        data = read_sector(file, start, header, sector)
        if crc32(data) != crc:
            data = correct_sector(file, start, header, sector)
        if crc32(data) != crc:
            at = start + header.index_size + done
            raise Refusal(f"the sector at byte {at} is too damaged for this script")
        yield data[: header.length - done]


def follows(header: Header, previous: Header | None) -> bool:
    if previous is None or previous.kind & LAST:
        return header.number == 0 and header.digest_before == bytes(16)
    expected = (previous.id, previous.number + 1, previous.digest_through)
    return (header.id, header.number, header.digest_before) == expected


def may_be_container(file: mmap.mmap, at: int) -> bool:
    """Do the bytes from `at` hold the magic, or are they its first few bytes?"""
    return at < len(file) and (MAGIC.startswith(file[at : at + 8]) or file.find(MAGIC, at) >= 0)


def original(file: mmap.mmap) -> Iterator[bytes]:
    """Yield the original of every container in the file, in order."""
    start = 0
    previous: Header | None = None
    while previous is None or not previous.kind & LAST or may_be_container(file, start):
        if start >= len(file):
            raise Refusal("it is cut short: the last stripe is missing")
        header = find_header(file, start)
        if header.kind & SIDECAR:
            raise Refusal("it is a sidecar, which holds no data")
        if not follows(header, previous):
            raise Refusal(f"the stripe at byte {start} is out of order, or from another file")
        yield from stripe_data(file, start, header)
        start += header.copies[2] + header.index_size
        previous = header
    if any(file[at : at + 65536].strip(b"\0") for at in range(start, len(file), 65536)):
        print(f"warning: ignored {len(file) - start} bytes after the container", file=sys.stderr)


def extract(source: str, target: str) -> None:
    with open(source, "rb") as stream:
        if os.fstat(stream.fileno()).st_size == 0:
            raise Refusal("it is empty, or not a regular file")
        file = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with file:
        output = open(target, "xb")  # noqa: SIM115 (a failure to close must remove it too)
        try:
            with output:
                output.writelines(original(file))
        except BaseException:
            os.remove(target)
            raise


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit("usage: extract.py FILE.ham OUTPUT")
    try:
        extract(sys.argv[1], sys.argv[2])
    except (Refusal, OSError) as error:
        sys.exit(f"cannot extract {sys.argv[1]}: {error}")


if __name__ == "__main__":
    main()
