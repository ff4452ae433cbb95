"""Recovers one damaged stripe in memory. Its digest is the judge."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Protocol

from bitarray import bitarray
from xxhash import xxh3_128_digest

from hamfile.format.checksums import SectorChecksums
from hamfile.format.crc import crc32
from hamfile.format.encoder import start_checks
from hamfile.format.geometry import KIB, MIB, Geometry
from hamfile.format.index import Index, pack_table
from hamfile.hamming.lanes import CheckLanes, bits

_IN_CACHE = 256 * KIB

#: For each damaged block, its bad sectors' CRCs and its flipped bits, by their places.
_Harm = dict[int, tuple[dict[int, int], dict[int, int]]]


class Offer(Protocol):
    """Another place where a stripe's sectors may lie: displaced, or in another copy."""

    @property
    def displaced(self) -> bool:
        """Whether these are the same file's bytes, so that a sector here was only moved."""

    def fetch(self, start: int, size: int) -> bytearray:
        """Return these bytes of the stripe's sectors, with zeros for what is not there."""


class Recovery:
    """What `recover` corrected in a stripe, and what is lost."""

    def __init__(self, table: bytes | None) -> None:
        self.table = table
        #: Whether the data's digest agrees. Only then are the check sectors right, too.
        self.verified = False
        #: The number of bits corrected in each sector.
        self.corrected: Counter[int] = Counter()
        self.moved: set[int] = set()
        self.lost: list[int] = []
        #: Those of a lean stripe's lost sectors that are very likely right, by one flipped bit.
        self.guessed: set[int] = set()


def recover(
    index: Index,
    buffer: memoryview,
    sectors: Sequence[bitarray],
    copies: Sequence[bytes],
    offers: Sequence[Offer] = (),
    *,
    suspect: bool = True,
) -> Recovery:
    """Correct a stripe in place. `buffer` holds all its sectors, and `sectors` views each one.

    Data that is not `suspect` is tried against its digest first, which may save all the rest.
    """
    geometry = index.geometry
    checksums = SectorChecksums(index, copies)
    recovery = Recovery(table=checksums.table)
    data, checks = buffer[: geometry.length], buffer[geometry.padded_length :]
    recovery.verified = not suspect and xxh3_128_digest(data) == index.data_digest
    if not recovery.verified:
        crcs = list(map(crc32, sectors)) if offers else []
        for offer in offers:
            _take_from(offer, sectors, checksums, crcs, recovery)
        correct = _correct_lone_bits if geometry.lean else _correct
        correct(index, buffer, sectors, checksums, recovery)
        # No digest covers the padding, and a false correction there would spoil the check sectors.
        if padding := buffer[geometry.length : geometry.padded_length]:
            bits(padding).setall(0)
        if not (recovery.verified or recovery.lost):
            recovery.lost = list(range(geometry.data_sectors))
    if recovery.verified and checks and xxh3_128_digest(checks) != index.check_digest:
        _recompute_checks(index, buffer, sectors, recovery)
    if recovery.verified and recovery.table is None:
        recovery.table = pack_table(list(map(crc32, sectors)))
    return recovery


def _take_from(
    offer: Offer,
    sectors: Sequence[bitarray],
    checksums: SectorChecksums,
    crcs: list[int],
    recovery: Recovery,
) -> None:
    """Replace bad sectors with offered ones that are good, or only one bit away from it."""
    size = sectors[0].nbytes if sectors else 1
    for run in _runs(checksums.disagreeing(crcs), MIB // size):
        offered = memoryview(offer.fetch(run.start * size, len(run) * size))
        for place, number in enumerate(run):
            candidate = bits(offered[place * size : (place + 1) * size])
            crc = crc32(candidate)
            if checksums.agrees(number, crc) or checksums.flipped_bit(number, crc) is not None:
                if offer.displaced:
                    recovery.moved.add(number)
                else:
                    recovery.corrected[number] += (sectors[number] ^ candidate).count()
                sectors[number][:] = candidate
                crcs[number] = crc


def _runs(numbers: Sequence[int], longest: int) -> Iterator[range]:
    first = 0
    for after in range(1, len(numbers) + 1):
        if (
            after == len(numbers)
            or numbers[after] > numbers[after - 1] + 1
            or after - first == longest
        ):
            yield range(numbers[first], numbers[after - 1] + 1)
            first = after


def _correct(
    index: Index,
    buffer: memoryview,
    sectors: Sequence[bitarray],
    checksums: SectorChecksums,
    recovery: Recovery,
) -> None:
    geometry, data = index.geometry, buffer[: index.geometry.length]
    syndromes, doubtful = _Syndromes(geometry, buffer), []
    harm = _first_round(geometry, sectors, checksums, syndromes)
    # Most rot is lone bits, which the CRCs have named. Then the code has nothing to add.
    if not syndromes.begun and xxh3_128_digest(data) == index.data_digest:
        recovery.verified = True
        for block, (_, flipped) in harm.items():
            recovery.corrected.update(map(geometry.sectors_of_block(block).__getitem__, flipped))
    else:
        doubtful = _repair_blocks(geometry, sectors, checksums, harm, syndromes.finish(), recovery)
        recovery.verified = xxh3_128_digest(data) == index.data_digest
    if not recovery.verified:
        recovery.lost = sorted(each for each in doubtful if each < geometry.data_sectors)


def _correct_lone_bits(
    index: Index,
    buffer: memoryview,
    sectors: Sequence[bitarray],
    checksums: SectorChecksums,
    recovery: Recovery,
) -> None:
    """Flip each bit that a CRC names, which is all that can be done without check sectors."""
    crcs = list(map(crc32, sectors))
    named = {each: checksums.flipped_bit(each, crcs[each]) for each in checksums.disagreeing(crcs)}
    worse = {number for number, bit in named.items() if bit is None}
    flipped = set()
    for number, bit in named.items():
        # One ruined sector in 131,072 passes for a flipped bit, and a long run has many.
        if bit is not None and not (number - 1 in worse and number + 1 in worse):
            is_blank = not sectors[number].any()
            if not (worse and is_blank):
                sectors[number].invert(bit)
                flipped.add(number)
    recovery.corrected.update(flipped)
    recovery.verified = xxh3_128_digest(buffer[: index.geometry.length]) == index.data_digest
    if not recovery.verified:
        recovery.lost, recovery.guessed = list(named), flipped if worse else set()


class _Syndromes:
    """The syndromes of a stripe's blocks.

    They are worked out only once they are needed, and from then on while the data is in cache.
    """

    def __init__(self, geometry: Geometry, buffer: memoryview) -> None:
        self._geometry, self._buffer = geometry, buffer
        self._checks: CheckLanes | None = None
        self._done = 0

    @property
    def begun(self) -> bool:
        return self._checks is not None

    def catch_up(self, sector: int) -> memoryview:
        """Take in the data sectors before this one."""
        end = min(sector * self._geometry.sector_size, self._geometry.padded_length)
        self._checks = self._checks or start_checks(self._geometry)
        self._checks.feed(self._buffer[self._done : end])
        self._done = end
        return self._checks.result

    def finish(self) -> memoryview:
        planes = bits(result := self.catch_up(self._geometry.data_sectors))
        planes ^= bits(self._buffer[self._geometry.padded_length :])
        return result


def _first_round(
    geometry: Geometry,
    sectors: Sequence[bitarray],
    checksums: SectorChecksums,
    syndromes: _Syndromes,
) -> _Harm:
    """Find the bad sectors and do step 1, for all blocks at once and a few lanes at a time."""
    harm: _Harm = defaultdict(lambda: ({}, {}))
    blocks, imagined, needs_code = geometry.blocks, geometry.imagined_sectors, False
    step = max(1, _IN_CACHE // (geometry.lane_size or 1)) * (blocks or 1)
    for start in range(-(imagined % (blocks or 1)), geometry.sectors, step):
        first = max(start, 0)
        crcs = list(map(crc32, sectors[first : start + step]))
        for number in checksums.disagreeing(crcs, first):
            crc = crcs[number - first]
            bad, flipped = harm[(number + imagined) % blocks]
            if (bit := checksums.flipped_bit(number, crc)) is None:
                bad[number // blocks], needs_code = crc, True
            else:
                sectors[number].invert(bit)
                flipped[number // blocks] = bit
        if needs_code:
            syndromes.catch_up(start + step)
    return harm


def _repair_blocks(
    geometry: Geometry,
    sectors: Sequence[bitarray],
    checksums: SectorChecksums,
    harm: _Harm,
    syndromes: memoryview,
    recovery: Recovery,
) -> list[int]:
    """Return the sectors that cannot be vouched for."""
    from hamfile.format.block_repair import BlockRepairer

    doubtful, size = [], geometry.sector_size
    changes: dict[int, int] = {}
    for block, (bad, flipped) in harm.items():
        numbers = geometry.sectors_of_block(block)
        repairer = BlockRepairer(
            sectors[numbers.start :: numbers.step], numbers, checksums, bad, flipped
        )
        starts = range(block * size, len(syndromes), geometry.lane_size)
        doubtful += repairer.repair([bits(syndromes[at : at + size]) for at in starts])
        changes |= repairer.changes()
    recovery.corrected.update(changes)
    return doubtful


def _recompute_checks(
    index: Index, buffer: memoryview, sectors: Sequence[bitarray], recovery: Recovery
) -> None:
    geometry = index.geometry
    checks = start_checks(geometry)
    checks.feed(buffer[: geometry.padded_length])
    size = geometry.sector_size
    for place, number in enumerate(range(geometry.data_sectors, geometry.sectors)):
        right = bits(checks.result[place * size : (place + 1) * size])
        if changed := (sectors[number] ^ right).count():
            recovery.corrected[number] = changed
            sectors[number][:] = right
