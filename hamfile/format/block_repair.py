"""The three steps that repair one block, repeated until nothing changes."""

from collections.abc import Sequence

from bitarray import bitarray
from bitarray.util import count_xor

from hamfile.format.checksums import SectorChecksums
from hamfile.format.crc import crc32
from hamfile.hamming import blocks


class BlockRepairer:
    """Repairs `block` in place. `numbers` are its sectors' numbers within the stripe.

    Step 1 has run once: `flipped` has its bits, and `bad` the CRCs of the other bad sectors, by
    place. Nothing here proves the outcome right: that is for the stripe's digest.
    """

    def __init__(
        self,
        block: Sequence[bitarray],
        numbers: range,
        checksums: SectorChecksums,
        bad: dict[int, int],
        flipped: dict[int, int],
    ) -> None:
        self._block = block
        self._numbers = numbers
        self._checksums = checksums
        self._bad = bad
        #: The bit that was flipped at each place on the CRC's word, and those not yet confirmed.
        self._flipped = flipped
        self._fresh = flipped
        #: The places where the flipped bit's codeword does not confirm the flip.
        self._guessed: set[int] = set()
        self._as_found: dict[int, bitarray] = {}

    def repair(self, planes: blocks.Planes) -> list[int]:
        """Go on from step 1, and return the numbers of the sectors that cannot be vouched for."""
        if blocks.independent(self._block, {*self._flipped, *self._bad}):
            self._guessed.update(self._flipped)  # the code alone is enough, so no CRC can fool it
        while True:
            faulty = blocks.faulty_codewords(planes)
            self._guessed.update([place for place, bit in self._fresh.items() if faulty[bit]])
            suspects = self._guessed.union(self._bad)
            self._remember(suspects)
            if blocks.solve(self._block, planes, suspects) or not faulty.any():
                self._recheck(suspects)
                return self._numbers_of(set(self._bad))
            if self._guessed and blocks.solve(self._block, planes, self._bad):
                # CRCs are linear: a wrong guess may hide in the solved sectors without a trace.
                return self._numbers_of(suspects)
            bad_before = len(self._bad)
            blocks.correct_singles(self._block, planes, suspects)
            self._recheck(suspects)
            if not self._fresh and len(self._bad) >= bad_before:
                if self._guessed.issuperset(self._flipped):
                    return self._give_up()
                self._guessed.update(self._flipped)  # a right flip may hide worse from the CRC
            self._flip_named_bits()
            planes = blocks.syndrome_planes(self._block)

    def changes(self) -> dict[int, int]:
        """Return the number of bits that changed in each sector that did."""
        changed = dict.fromkeys(self._flipped, 1)
        for place, found in self._as_found.items():
            changed[place] = count_xor(found, self._block[place])
        return {self._numbers[place]: count for place, count in changed.items() if count}

    def _flip_named_bits(self) -> None:
        """Flip each bit that a CRC names, which is step 1.

        Where the code alone is enough, do not risk a CRC that is fooled.
        """
        self._fresh = flips = {}
        if not blocks.independent(self._block, self._bad):
            flipped_bit, numbers = self._checksums.flipped_bit, self._numbers
            for place, crc in list(self._bad.items()):
                bit = flipped_bit(numbers[place], crc)
                if bit is not None and place not in self._flipped:
                    self._block[place].invert(bit)
                    flips[place] = bit
                    del self._bad[place]
        self._flipped.update(flips)

    def _remember(self, places: set[int]) -> None:
        for place in places.difference(self._as_found):
            found = self._as_found[place] = self._block[place].copy()
            if place in self._flipped:
                found.invert(self._flipped[place])

    def _recheck(self, places: set[int]) -> None:
        crcs = {place: crc32(self._block[place]) for place in places}
        agrees, numbers = self._checksums.agrees, self._numbers
        self._bad = {place: crc for place, crc in crcs.items() if not agrees(numbers[place], crc)}

    def _give_up(self) -> list[int]:
        if self._checksums.table is not None:
            # These are wrong for certain, and the bytes as found are worth more than a failed try.
            for place in self._bad:
                self._block[place][:] = self._as_found[place]
        return self._numbers_of({*self._flipped, *self._bad})

    def _numbers_of(self, places: set[int]) -> list[int]:
        return [self._numbers[place] for place in places]
