"""The three steps that mend one block, repeated until nothing changes."""

from collections.abc import Sequence

from bitarray import bitarray
from bitarray.util import count_xor
from zlib_ng.zlib_ng import crc32

from hamfile.format.checksums import SectorChecksums
from hamfile.hamming import blocks


class BlockMender:
    """Mends `block` in place. `numbers` are its sectors' numbers within the stripe.

    `bad` maps the place of each bad sector to its CRC. Nothing here proves the outcome right:
    that is for the stripe's digest.
    """

    def __init__(
        self,
        block: Sequence[bitarray],
        numbers: range,
        checksums: SectorChecksums,
        bad: dict[int, int],
    ) -> None:
        self._block = block
        self._numbers = numbers
        self._checksums = checksums
        self._bad = bad
        self._as_found = {place: block[place].copy() for place in bad}
        #: Places where a bit was flipped on the CRC's word.
        self._flipped: set[int] = set()
        #: Those among them whose codeword does not confirm the flip.
        self._guessed: set[int] = set()

    def mend(self) -> list[int]:
        """Return the numbers of the sectors that cannot be vouched for."""
        while True:
            # Where the code alone is enough, do not risk a CRC that is fooled.
            flips = {} if blocks.independent(self._block, self._bad) else self._flip_named_bits()
            planes = blocks.syndrome_planes(self._block)
            faulty = blocks.faulty_codewords(planes)
            self._guessed.update([place for place, bit in flips.items() if faulty[bit]])
            suspects = self._guessed.union(self._bad)
            if blocks.solve(self._block, planes, suspects) or not faulty.any():
                self._recheck(suspects)
                return self._numbers_of(set(self._bad))
            if self._guessed and blocks.solve(self._block, planes, self._bad):
                # CRCs are linear: a wrong guess may hide in the solved sectors without a trace.
                return self._numbers_of(suspects)
            unmended = len(self._bad)
            blocks.correct_singles(self._block, planes, suspects)
            self._recheck(suspects)
            if not flips and len(self._bad) >= unmended:
                return self._give_up()

    def changes(self) -> dict[int, int]:
        """Return the number of bits that changed in each sector that did."""
        block, numbers = self._block, self._numbers
        return {
            numbers[place]: changed
            for place, found in self._as_found.items()
            if (changed := count_xor(found, block[place]))
        }

    def _flip_named_bits(self) -> dict[int, int]:
        flips = {}
        flipped_bit, numbers = self._checksums.flipped_bit, self._numbers
        for place, crc in self._bad.items():
            bit = flipped_bit(numbers[place], crc)
            if bit is not None and place not in self._flipped:
                self._block[place].invert(bit)
                flips[place] = bit
        for place in flips:
            del self._bad[place]
        self._flipped.update(flips)
        return flips

    def _recheck(self, places: set[int]) -> None:
        crcs = {place: crc32(self._block[place]) for place in places}
        agrees, numbers = self._checksums.agrees, self._numbers
        self._bad = {place: crc for place, crc in crcs.items() if not agrees(numbers[place], crc)}

    def _give_up(self) -> list[int]:
        if self._checksums.table is not None:
            # These are wrong for certain, and the bytes as found are worth more than a failed try.
            for place in self._bad:
                self._block[place][:] = self._as_found[place]
        return self._numbers_of(self._flipped.union(self._bad))

    def _numbers_of(self, places: set[int]) -> list[int]:
        return [self._numbers[place] for place in places]
