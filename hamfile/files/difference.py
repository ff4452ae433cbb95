"""Measures how a file differs from what its sidecar describes, a stripe at a time."""

import re

from hamfile.disk.local import LocalFile
from hamfile.files.verdict import Shape
from hamfile.format.geometry import PAGE
from hamfile.hamming.lanes import CHECK_LANES, bits
from hamfile.quantities import count, size_in_words
from hamfile.streams.buffers import is_zero
from hamfile.streams.stripe import Gap, Stripe

#: More wrong bits than this in one sector are not lone ones.
_MOST_LONE_FLIPS = 32
#: After so many sectors have been compared bit by bit, the rest go by their counts.
_CLOSE_LOOKS = 256
#: Even dense rot leaves one sector with a lone flip for so many with more. A program does not.
_WORSE_FOR_EACH_FLIP = 64


class Difference:
    """How much of a file differs from what its sidecar describes, and in what way."""

    #: The bytes of the sectors that differ, up to the end of the file: in all, and by kind.
    changed: int = 0
    zeroed: int = 0
    unreadable: int = 0
    rewritten: int = 0
    #: The bytes of a last sector that was cut, and cannot be compared.
    unchecked: int = 0
    #: Of the other sectors: their flipped bits, and the runs of bytes that those lie in.
    flips: int = 0
    runs: int = 0
    looks: int = 0
    #: Whether the sidecar is too damaged to tell about some part.
    incomplete: bool = False
    #: Whether a lean sidecar marks sectors that may be rot, and only their old bytes could tell.
    uncompared: bool = False

    def __init__(self, size: int, old_size: int | None) -> None:
        #: The old size is None if the sidecar has lost its end.
        self.size, self.old_size = size, old_size

    def add(self, data: LocalFile, stripe: Stripe | Gap) -> None:
        if isinstance(stripe, Gap) or not (recovery := stripe.recovery):
            self.incomplete |= not stripe.verified
            return
        geometry, lost = stripe.index.geometry, set(recovery.lost) - recovery.guessed
        sectors = [
            sector
            for sector in sorted({*recovery.corrected, *recovery.moved, *lost})
            if sector < geometry.data_sectors
        ]
        # Sound check sectors would have made up for so few, and shown what they held.
        most = CHECK_LANES * geometry.blocks + _WORSE_FOR_EACH_FLIP * len(recovery.guessed)
        few = len(lost if geometry.lean else sectors) <= most
        right = stripe.data_pieces()[0]
        for sector in sectors:
            at = sector * geometry.sector_size
            start = stripe.start + at
            size = min(geometry.sector_size, geometry.length - at, data.size - start)
            flips = 0 if sector in recovery.moved else recovery.corrected[sector]
            if size <= 0:
                break
            if not data.is_readable(start, start + size):
                self.unreadable += size
            elif sector in lost and start + size == data.size < stripe.start + geometry.length:
                self.unchecked = size  # a CRC says nothing of the start of a sector
                continue
            elif 0 < flips <= _MOST_LONE_FLIPS and self.looks > _CLOSE_LOOKS:
                self.flips, self.runs = self.flips + flips, self.runs + flips
            elif self.rewritten:
                self.rewritten += size
            elif sector not in lost:
                if not self._compare(data, start, bytes(right[at : at + size])):
                    continue
            elif _is_in_zero_page(data, start):
                self.zeroed += size
            elif few and geometry.lean:
                self.uncompared = True
            elif few and "check" in stripe.damage:
                self.incomplete = True
            else:
                self.rewritten += size
            self.changed += size

    @property
    def growth(self) -> int:
        return 0 if self.old_size is None else self.size - self.old_size

    @property
    def is_most_of_it(self) -> bool:
        """Whether what it holds has too little in common with the sidecar's to be known by."""
        return self.shape is None and 2 * self.changed > min(self.size, self.old_size or 0)

    @property
    def shape(self) -> Shape | None:
        # At a high rate of errors, a few flips fall side by side.
        if self.rewritten or 5 * self.runs < 4 * self.flips:
            return None
        if self.incomplete:
            return "sidecar_damaged"
        if self.uncompared:
            return "not_compared"
        if self.growth > 0:
            return "grew_with_lone_bits" if self.flips and not self.zeroed else None
        if self.growth < 0:
            return "truncated"
        if self.zeroed:
            return "zeroed"
        return "lone_bits" if self.flips else "unreadable" if self.unreadable else "sidecar_damaged"

    def in_words(self, *, all_read: bool) -> str:
        if self.growth and not self.size:
            return "it is now empty"
        rest = f"{'about' if all_read else 'at least'} {size_in_words(self.changed)} changed"
        if self.flips and not (self.rewritten or self.zeroed or self.unreadable or self.uncompared):
            rest = f"{count(self.flips, 'bit')} {'differs' if self.flips == 1 else 'differ'}"
        elif self.zeroed and self.zeroed == self.changed:
            rest = f"{size_in_words(self.zeroed)} turned to zeros"
        elif self.unchecked == self.size:
            rest = "too little is left to compare"
        elif not self.changed:
            rest = "it cannot all be compared" if self.incomplete else "the rest is intact"
        if not self.growth:
            return f"{rest} in {size_in_words(self.size)}" if self.changed else rest
        change = "grew" if self.growth > 0 else "shrank"
        return f"it {change} by {size_in_words(abs(self.growth))}; {rest}"

    def _compare(self, data: LocalFile, start: int, right: bytes) -> bool:
        wrong = bits(data.read(start, len(right)).ljust(len(right), b"\0")) ^ bits(right)
        flips = wrong.count()
        self.looks += 1
        if flips > 1 and _is_in_zero_page(data, start):
            self.zeroed += len(right)
        elif flips > _MOST_LONE_FLIPS:
            self.rewritten += len(right)
        else:
            self.flips += flips
            self.runs += len(re.findall(rb"[^\0]+", wrong.tobytes())) if flips > 1 else flips
        return flips > 0


def _is_in_zero_page(data: LocalFile, offset: int) -> bool:
    return is_zero(data.read(offset - offset % PAGE, PAGE))
