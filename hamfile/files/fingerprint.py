"""Tells how much of a file a sidecar describes, by its sectors' CRCs alone."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk.local import LocalFile
from hamfile.errors import FAILURES
from hamfile.format.checksums import SectorChecksums
from hamfile.format.crc import crc32
from hamfile.format.geometry import CRC_SIZE
from hamfile.format.index import unpack_table
from hamfile.streams.reader import Reader
from hamfile.streams.sources import Source
from hamfile.streams.stripe import Stripe

#: So many sectors of each stripe are enough to tell a file from an unrelated one.
SAMPLES = 32


class Sector(NamedTuple):
    offset: int
    #: Its bytes in the file, and with their padding.
    length: int
    size: int

    def crc_in(self, data: Source) -> int:
        return crc32(data.read(self.offset, self.length).ljust(self.size, b"\0"))


def sample(sidecar: str, count: int | None) -> Iterator[list[tuple[Sector, int]]]:
    """Yield for each stripe about `count` sectors, evenly spread, or all, with their CRCs."""
    with suppress(*FAILURES), LocalFile(sidecar, cached=True) as file:
        for stripe in Reader(file, Source(), only=()):
            if isinstance(stripe, Stripe):
                yield _spread(stripe, count)


def _spread(stripe: Stripe, count: int | None) -> list[tuple[Sector, int]]:
    index, geometry, size = stripe.index, stripe.index.geometry, stripe.index.geometry.sector_size
    table = SectorChecksums(index, stripe.copies).table or index.table_of(stripe.copies[0])
    crcs = unpack_table(table.ljust(CRC_SIZE * geometry.sectors))
    step = max(1, geometry.data_sectors // count) if count else 1
    return [
        (Sector(index.offset + at * size, min(size, geometry.length - at * size), size), crcs[at])
        for at in range(step // 2, geometry.data_sectors, step)
    ]


def share_in_common(sidecar: str, data: Source, count: int | None = None) -> float:
    """Return the share of a file's sectors, or of a sample, that fit a sidecar's CRCs.

    Sectors of zeros are left out, if there are others: unrelated files have those in common.
    """
    agreeing, compared = [0, 0], [0, 0]
    for sectors in sample(sidecar, count):
        for sector, crc in sectors:
            blank = crc == crc32(bytes(sector.size))
            compared[blank] += 1
            agreeing[blank] += sector.crc_in(data) == crc
    return agreeing[0] / compared[0] if compared[0] else agreeing[1] / max(compared[1], 1)
