"""What the surviving copies of an index say about each sector."""

from collections.abc import Sequence
from functools import cache
from itertools import compress, count
from operator import ne

from hamfile.format.crc import crc32
from hamfile.format.geometry import CRC_SIZE
from hamfile.format.index import Index, majority, unpack_table

_CRC32_POLYNOMIAL = 0xEDB88320


class SectorChecksums:
    """Judges sectors by their CRCs. `copies` are the index as found, in threes."""

    def __init__(self, index: Index, copies: Sequence[bytes]) -> None:
        size = CRC_SIZE * index.geometry.sectors
        found = [index.table_of(copy).ljust(size, b"\0") for copy in copies]
        tables = [majority(found[at : at + 3]) for at in range(0, len(found), 3)] + found
        #: The stored table, if a copy or a vote gives it whole.
        self.table = next((table for table in tables if crc32(table) == index.table_crc), None)
        self._likeliest, *self._others = map(
            unpack_table, tables if self.table is None else [self.table]
        )
        self._sector_size = index.geometry.sector_size

    def agrees(self, sector: int, crc: int) -> bool:
        return crc == self._likeliest[sector] or crc in [crcs[sector] for crcs in self._others]

    def disagreeing(self, crcs: Sequence[int], first: int = 0) -> list[int]:
        """Return the sectors whose CRC is in no copy. `crcs` begin with that of sector `first`."""
        bad = compress(count(first), map(ne, crcs, self._likeliest[first : first + len(crcs)]))
        if self._others:
            return [each for each in bad if not self.agrees(each, crcs[each - first])]
        return list(bad)

    def flipped_bit(self, sector: int, crc: int) -> int | None:
        """Name the one bit whose flip would explain `crc`. Worse damage can pass for that."""
        return _bits_by_crc_change(self._sector_size).get(crc ^ self._likeliest[sector])


@cache
def _bits_by_crc_change(sector_size: int) -> dict[int, int]:
    """Map each change of a sector's CRC to the one bit that causes it.

    CRC-32 is linear: a flipped bit changes it by an amount that only its place decides.
    """
    places = {}
    change = _CRC32_POLYNOMIAL
    for bit in reversed(range(8 * sector_size)):
        places[change] = bit
        change = change >> 1 ^ _CRC32_POLYNOMIAL if change & 1 else change >> 1
    return places
