"""Another copy of a file, itself perhaps damaged, from which good sectors and indexes are taken."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from hamfile.errors import FormatError
from hamfile.format.encoder import start_checks
from hamfile.format.index import MAGIC, Index
from hamfile.streams.buffers import CHUNK, is_zero
from hamfile.streams.locate import Cursor, Locator, find_last_index
from hamfile.streams.sources import Source
from hamfile.streams.stripe import Placement, Stripe, data_extent, own_extents, stored_extents


class Donor:
    """Another copy of a file, which offers its sectors and indexes.

    It may be the plain original, a container or a sidecar: the sectors' CRCs decide.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._locator = Locator(source, Cursor())
        self._has_indexes = True

    def next_index(self, cursor: Cursor) -> Index | None:
        """Return the first index at or after the stripe that `cursor` expects."""
        with suppress(FormatError):
            while self._has_indexes and (found := self._locator.peek()):
                earlier = self._locator.cursor.earlier_length
                if (earlier, found.index.number) >= (cursor.earlier_length, cursor.number):
                    return found.index if earlier == cursor.earlier_length else None
                self._locator.skip(found)
        self._has_indexes = False
        return None

    def offer(
        self, index: Index, cursor: Cursor, total: int | None
    ) -> tuple[list[Placement], list[bytes]]:
        """Return where the stripe's sectors may lie in this copy, and its copies of the index."""
        source, geometry = self._source, index.geometry
        offset = cursor.earlier_length + index.offset
        choices = [
            [data_extent(source, offset, geometry)],
            stored_extents(source, cursor.earlier_stored + index.stored_offset, geometry),
        ]
        if total is not None and source.size not in (None, total):
            choices.append([data_extent(source, offset + (source.size or 0) - total, geometry)])
        copies = []
        own = self.next_index(cursor)
        if own and own.data_digest == index.data_digest and (found := self._locator.peek()):
            place = self._locator.locate(own, found.origin)
            choices += [stored_extents(source, origin, own.geometry) for origin in place.origins]
            copies = place.copies if own.header == index.header else []
        return [Placement(extents, displaced=False) for extents in choices], copies

    def fits(self, stripe: Stripe, stored: Source, origin: int, data: Source | None) -> bool:
        """Tell whether a stripe that was read by this copy's index agrees with what is left of it.

        Another version can have the same id, and at the end of a file no later index shows that.
        """
        index, geometry = stripe.index, stripe.index.geometry
        last, extents = self._last, own_extents(index, stored, origin, data)
        if data:
            if index.last and (data.size or 0) > index.end:
                return False
            as_long = last is not None and data.size == last.end
        else:
            end = origin - index.stored_offset + last.stored_end if last else None
            as_long = end is not None and (
                stored.size == end or stored.read(end, len(MAGIC)) == MAGIC
            )
            extents[0] = extents[0]._replace(size=geometry.padded_length)
        assert stripe.sectors is not None
        left, checks = Placement(extents, displaced=False), stripe.sectors[geometry.padded_length :]
        same_data = as_long and "data" not in stripe.damage and not stripe.padding_bits
        # Check sectors of zeros vouch for nothing: they may have been wiped.
        same_checks = "check" not in stripe.damage and not is_zero(checks)
        return (
            same_data
            or same_checks
            or all(_is_remnant(found, right) for found, right in _sector_pairs(stripe, left))
            or (as_long and not data and _is_overwritten(stripe, left))
        )

    @cached_property
    def _last(self) -> Index | None:
        found = self._locator.peek()
        return find_last_index(self._source, found.index) if found else None


def _sector_pairs(stripe: Stripe, left: Placement) -> Iterator[tuple[bytes, bytes]]:
    """Yield each sector as it was found, and as it was corrected."""
    assert stripe.sectors is not None
    size = stripe.index.geometry.sector_size
    for start in range(0, len(stripe.sectors), CHUNK):
        right = bytes(stripe.sectors[start : start + CHUNK])
        found = bytes(left.fetch(start, len(right)))
        for at in range(0, len(right), size):
            yield found[at : at + size], right[at : at + size]


def _is_remnant(found: bytes, right: bytes) -> bool:
    """Tell whether a sector is right, but for a part at either end that is gone or zeroed."""
    return right.startswith(found.rstrip(b"\0")) or right.endswith(found.lstrip(b"\0"))


def _is_overwritten(stripe: Stripe, left: Placement) -> bool:
    """Tell whether nothing is left, of any version: no sector fits the copy, or its own parity."""
    geometry = stripe.index.geometry
    size, checks = geometry.sector_size, start_checks(geometry)
    for number, (found, right) in enumerate(_sector_pairs(stripe, left)):
        parity = None
        if number < geometry.data_sectors:
            checks.feed(memoryview(found))
        else:
            parity = checks.result[(number - geometry.data_sectors) * size :][:size]
        if found in (right, parity) and found != found[:1] * size:  # a fill agrees by chance
            return False
    return True
