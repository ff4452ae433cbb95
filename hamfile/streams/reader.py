"""The one reading path: decode, verify, repair and scrub differ only in what they do with it."""

from collections.abc import Container, Iterator, Sequence
from typing import TYPE_CHECKING

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.geometry import KIB, LEAN_RATIO, MIB
from hamfile.format.index import MAGIC, MIDDLE, Index
from hamfile.report import END_MISSING, add_message
from hamfile.streams.buffers import CHUNK, is_zero
from hamfile.streams.chunks import Background, Tick, no_tick
from hamfile.streams.damage import DamageTally
from hamfile.streams.loader import Loader, check_indexes
from hamfile.streams.locate import Cursor, EnclosedError, Locator, StripeLocation, find_last_index
from hamfile.streams.search import IndexHit
from hamfile.streams.sources import Source
from hamfile.streams.stripe import (
    Extent,
    Gap,
    Placement,
    Stripe,
    data_extent,
    own_extents,
    stored_extents,
)

if TYPE_CHECKING:
    from hamfile.streams.donor import Donor

_END_FROM_COPY = "its last index was lost, so only the copy vouches for how it ends"
_COPY_DISAGREES = "the copy disagrees with what is left of it there, and may be another version"
_MOSTLY_ABSENT = "far too little of it is there, so --salvage leaves out what is absent"
#: The original is believed to be at most this many times as long as the input, plus the slack.
_MOST_GROWTH, _SLACK = 16, 8 * MIB
#: A stripe takes some time however small it is, so a long row of lost small ones ends the reading.
_MAX_SMALL_LOSSES, _SMALL_STRIPE = 1000, 256 * KIB


class Reader:
    """Yields the stripes of `stored`, corrected, and keeps the score in `tally`.

    `stored` is one or more containers, or else a sidecar whose file is `data`. With `hold`, clean
    stripes come with their bytes too. Stripes that are not in `only` are passed over unread.
    """

    def __init__(
        self,
        stored: Source,
        data: Source | None = None,
        *,
        hold: bool = False,
        only: Container[int] | None = None,
        donors: Sequence[Source] = (),
        cursor: Cursor | None = None,
        tally: DamageTally | None = None,
        tick: Tick = no_tick,
        writing: Background | None = None,
    ) -> None:
        self.cursor = cursor or Cursor()
        self.tally = tally or DamageTally()
        self._stored, self._data = stored, data
        self._hold = hold or stored.size is None
        self._only = only
        self._donors: list[Donor] = []
        if donors:
            from hamfile.streams import donor

            self._donors = list(map(donor.Donor, donors))
        self._locator = Locator(stored, self.cursor)
        self._loader = Loader(tick, writing)
        self._last_index: Index | None = None
        self._sought_last = False
        self._other_input = sum(source.size or 0 for source in (data, *donors) if source)
        self._claimed = self._small_losses = 0

    def first_index(self) -> Index | None:
        """Return an index of the file, before reading it. None if it has lost them all."""
        if self._locator.reference:
            return self._locator.reference
        found = self._locator.peek()
        if found is None and not self._stored.read(0, len(MAGIC)):
            raise FormatError("it is empty")
        if found is None and not _begins_like_magic(self._stored.read(0, len(MAGIC))):
            raise FormatError(f"it is not a hamfile {'sidecar' if self._data else 'container'}")
        if found and found.index.geometry.sidecar != bool(self._data):
            raise FormatError(
                "it is a container, not a sidecar"
                if self._data
                else "it is a sidecar, which holds no data; use verify or repair on its file"
            )
        return found.index if found else None

    def last_index(self, first: Index) -> Index | None:
        """Return the index that gives the length and digest of the whole, if it survives."""
        if not self._sought_last:
            self._last_index, self._sought_last = find_last_index(self._stored, first), True
        return self._last_index

    def __iter__(self) -> Iterator[Stripe | Gap]:
        if self.cursor.earlier_stored == 0 and self.first_index() is None:
            yield self._lose_rest("no copy of its index is left")
            return
        doubtful_from = None
        while self._locator.reference or self.cursor.earlier_stored == 0 or self._another_follows():
            index, origin, sole_witness = self._next_stripe()
            if index is None:
                yield self._lose_rest(END_MISSING)
                return
            if self._locator.reference is None:
                in_place = origin - index.stored_offset == self.cursor.position
                doubtful_from = None if in_place else self.cursor.earlier_length
            if index.number > self.cursor.number:
                yield self._lose_until(index)
            if not self._believes(index, index.geometry.length, _MOST_GROWTH):
                yield self._lose_fragment(index, origin)
                return
            stripe, place = self._load(index, origin, always=sole_witness is not None)
            if place.rival:
                stripe, place = self._settle(stripe, place.rival, origin)
            if sole_witness:
                if not sole_witness.fits(stripe, self._stored, origin, self._data):
                    yield self._lose_rest(f"{END_MISSING}; {_COPY_DISAGREES}")
                    return
                self.tally.end_from_copy = True
                add_message(self.tally.report, _END_FROM_COPY)
            self._pass(stripe, place, origin)
            self.tally.note_digest(stripe)
            yield stripe
            stranger = place.stranger
            if stranger and not _holds(stripe, stranger, origin):
                yield self._lose_rest(
                    f"it is cut short, and another container may start at byte {stranger.start}"
                )
                return
            if self._small_losses > _MAX_SMALL_LOSSES:
                yield self._lose_rest(
                    f"{_MAX_SMALL_LOSSES:,} in a row are lost, which is the limit"
                )
                return
            stripe.sectors = None  # so that its memory can go before a larger stripe's is taken
        if not self._read_remainder():
            cause = "what follows it seems to be another container, beyond repair"
            if doubtful_from is not None:  # with neither end in place, it may be an inner one
                self.tally.lose(doubtful_from, self.cursor.earlier_length, cause)
            yield self._lose_rest(cause)

    def _another_follows(self) -> bool:
        if self._data or (self._stored.size or self.cursor.position + 1) <= self.cursor.position:
            return False
        if self._stored.is_device and not self._locator.is_followed_in_place():
            return False
        try:
            found = self._locator.peek()
        except UnsupportedVersionError:
            raise
        except FormatError as error:
            end = self.cursor.earlier_length
            suspect = error.length if isinstance(error, EnclosedError) else 0
            self.tally.lose(end - suspect, end, str(error))
            return False
        return found is not None and not found.index.geometry.sidecar

    def _next_stripe(self) -> tuple[Index | None, int, "Donor | None"]:
        """Return the next index and its place, and its donor if the file has no index left."""
        found = self._locator.peek()
        index, origin = (found.index, found.origin) if found else (None, 0)
        ours, lender = index or self._locator.reference, None
        for donor in self._donors:
            if index and index.number == self.cursor.number:
                break
            other = donor.next_index(self.cursor)
            if other and ours and other.file_id == ours.file_id:
                earlier = index is None or other.number < index.number
                if earlier and (found is None or _may_lead_to(other, found.index)):
                    index, origin, lender = other, self._locator.start + other.stored_offset, donor
        return index, origin, None if found else lender

    def _pass(self, stripe: Stripe, place: StripeLocation, origin: int) -> None:
        """Count the stripe's damage, and move past it."""
        index, geometry = stripe.index, stripe.index.geometry
        if stripe.damage:
            self.tally.add(stripe)
        self.tally.stored_displaced |= place.origins != [stripe.stored_start]
        self._check_lineage(stripe)
        if stripe.verified:
            self._locator.budget.restore(geometry.stored_size)
        small_loss = not stripe.verified and geometry.length < _SMALL_STRIPE
        self._small_losses = self._small_losses + 1 if small_loss else 0
        self._stored.forget(min(place.end, origin + geometry.stored_size) - geometry.index_size)
        self._locator.advance(index, place.end)

    def _believes(self, index: Index, length: int, growth: int) -> bool:
        """Tell whether the input is large enough for `length` more bytes of the original."""
        needed = (self._claimed + length - _SLACK) // growth
        needed -= self._other_input
        if index.geometry.lean:  # it counts for as much as a whole sidecar would
            needed //= LEAN_RATIO // 8
        if needed > (self._stored.size or self.cursor.position) and not self._stored.read(
            needed, 1
        ):
            return False
        self._claimed += length
        return True

    def _load(
        self, index: Index, origin: int, always: bool = False
    ) -> tuple[Stripe, StripeLocation]:
        cursor = self.cursor
        stored_start = cursor.earlier_stored + index.stored_offset
        wanted = always or self._only is None or stored_start in self._only
        extents = own_extents(index, self._stored, origin, self._data)
        # The sectors come first: a pipe can only go back to what it has already passed.
        damage = self._loader.check(index, extents, self._hold) if wanted else []
        place = self._locator.locate(index, origin)
        if not wanted and not self._data and (place.stranger or place.rival):
            # Only the data can tell whose index that is, and so where the file goes on.
            wanted, damage = True, self._loader.check(index, extents, self._hold)
        stripe = Stripe(index, cursor.earlier_length + index.offset, stored_start, place.copies)
        if wanted:
            stripe.sectors, stripe.damage = self._loader.sectors, damage
            check_indexes(stripe, self._stored, place.origins)
            if stripe.damage:
                # Damage comes in company, and holding the next stripe saves reading it twice.
                self._hold = True
                self._recover(stripe, extents, place)
        return stripe, place

    def _settle(self, first: Stripe, rival: Index, origin: int) -> tuple[Stripe, StripeLocation]:
        """Choose between two files that claim this place.

        One is believed only if its digest agrees and the other's does not.
        """
        second, place = self._load(rival, origin)
        if second.verified and not first.verified:
            return second, place
        stripe, place = self._load(first.index, origin)
        if stripe.verified == second.verified and stripe.recovery:
            stripe.verified = stripe.recovery.verified = False
            stripe.recovery.lost = list(range(first.index.geometry.data_sectors))
            add_message(self.tally.report, "its indexes belong to two different files")
        return stripe, place

    def _recover(self, stripe: Stripe, extents: list[Extent], place: StripeLocation) -> None:
        index, geometry = stripe.index, stripe.index.geometry
        offers = [
            Placement(stored_extents(self._stored, origin, geometry), displaced=True)
            for origin in place.origins[1:]
        ]
        if offers or place.rival:
            self._stored.keep()
        last = self.last_index(index) if self._data or self._donors else None
        if self._data and last and (shift := (self._data.size or 0) - last.end):
            offers.append(
                Placement([data_extent(self._data, index.offset + shift, geometry)], True)
            )
        copies = list(stripe.copies)
        for donor in self._donors:
            placements, its_copies = donor.offer(index, self.cursor, last.end if last else None)
            offers += placements
            copies += its_copies
        self._loader.recover(stripe, extents, offers, copies)
        assert stripe.recovery
        if self._data and any(each < geometry.data_sectors for each in stripe.recovery.moved):
            self.tally.data_displaced = True

    def _check_lineage(self, stripe: Stripe) -> None:
        """Give up a stripe that belongs to another version of the file.

        Two versions of a file can share an id, but not the chain of their digests.
        """
        previous, index = self._locator.reference, stripe.index
        if previous is None:
            self.tally.mixed = False
        elif previous.number + 1 == index.number:
            self.tally.mixed |= previous.digest_through != index.digest_before
        if self.tally.mixed and index.number:
            stripe.verified = False
            self.tally.lose(
                self.cursor.earlier_length + index.stripe_size,
                stripe.start + index.geometry.length,
                "it mixes stripes from different versions of the file",
                index.geometry.blocks,
            )

    def _lose_until(self, index: Index) -> Gap:
        """Give up the stripes between the cursor and `index`."""
        cursor, size, stride = self.cursor, index.stripe_size, index.stride
        count = index.number - cursor.number
        start, length = cursor.earlier_length + cursor.number * size, count * size
        self.tally.gaps = True
        self.tally.lose_indexes(start, length, "a stripe has lost all its indexes")
        found = self._locator.peek()
        position = cursor.position if cursor.number or not found else found.start
        index_size = (stride - size - size // 8) // 3
        in_container = ((position + each * stride + index_size, size) for each in range(count))
        extents = [(start, length)] if self._data else in_container
        stored_extent = (position, count * stride)
        # Half the allowance, so that no gap can use up what the stripes behind it need.
        if found and not self._believes(index, length, _MOST_GROWTH // 2):
            add_message(self.tally.report, f"{_MOSTLY_ABSENT}, and later bytes come sooner")
            stored_extent = (cursor.position, max(0, found.origin - cursor.position))
            extents = [self._data_from(start, length) if self._data else stored_extent]
        return Gap(start, length, self._data or self._stored, extents, self._stored, stored_extent)

    def _lose_fragment(self, index: Index, origin: int) -> Gap:
        """Give up everything from a stripe on that is nearly all absent, without holding it."""
        cursor, geometry = self.cursor, index.geometry
        start = cursor.earlier_length + index.offset
        self.tally.gaps = True
        self.tally.lose_indexes(start, geometry.length, f"{END_MISSING}; {_MOSTLY_ABSENT}")
        end = cursor.position
        while chunk := self._stored.read(end, CHUNK):
            end += len(chunk)
        first = max(cursor.position, origin + geometry.index_size)
        extent = self._data_from(start, geometry.length) if self._data else (first, end - first)
        rest = (cursor.position, end - cursor.position)
        return Gap(start, geometry.length, self._data or self._stored, [extent], self._stored, rest)

    def _data_from(self, start: int, length: int) -> tuple[int, int]:
        """Return as much of that extent as the protected file has."""
        assert self._data
        return start, min(length, (self._data.size or 0) - start)

    def _lose_rest(self, cause: str) -> Gap:
        """Give up everything from the cursor on."""
        cursor, reference = self.cursor, self._locator.reference
        start = cursor.earlier_length + (cursor.number * reference.stripe_size if reference else 0)
        found = max(0, (self._data.size or 0) - start) if self._data else 0
        # A stripe that is not the last is followed by at least as much again.
        at_least = max(found, reference.stripe_size if reference else 0)
        self.tally.lose_indexes(start, at_least, cause)
        rest = (cursor.position, max(0, (self._stored.size or 0) - cursor.position))
        return Gap(start, found, self._data or self._stored, [(start, found)], self._stored, rest)

    def _read_remainder(self) -> bool:
        """Look at what follows the last stripe, and tell whether the file really ends there."""
        report, stored, end = self.tally.report, self._stored, self.cursor.position
        position, zeros = end, True
        if stored.is_device:
            report.size = self.cursor.earlier_length
            return True
        while position != stored.size and (chunk := stored.read(position, CHUNK + len(MAGIC))):
            if not self._data and (
                MAGIC in chunk or (position == end and _begins_like_magic(chunk))
            ):
                return False
            zeros = zeros and is_zero(chunk)
            position += min(len(chunk), CHUNK)
            stored.forget(position)
        report.size = self.cursor.earlier_length
        if not zeros:
            self.tally.note("trailing", f"{position - end} bytes follow the end of the stored file")
        if self._data and (self._data.size or 0) > report.size:
            self.tally.note("data", "the file is longer than it was")
        return True


def _begins_like_magic(data: bytes) -> bool:
    return MAGIC.startswith(data[: len(MAGIC)])


def _may_lead_to(index: Index, later: Index) -> bool:
    """Tell whether two indexes with one id can be of one version."""
    adjacent = index.number + 1 == later.number
    return not index.last and (not adjacent or index.digest_through == later.digest_before)


def _holds(stripe: Stripe, stranger: IndexHit, origin: int) -> bool:
    """Tell whether the stranger's index is a part of the stripe's own sectors."""
    geometry = stripe.index.geometry
    if geometry.sidecar or stripe.sectors is None:
        return True
    at = stranger.position - origin
    at -= geometry.index_size * (2 if at > geometry.index_offsets[MIDDLE] else 1)
    if stripe.recovery and not stripe.verified:
        sector = at // geometry.sector_size
        return sector < geometry.data_sectors and sector not in stripe.recovery.lost
    return at >= 0 and stripe.sectors[at : at + len(MAGIC)] == MAGIC
