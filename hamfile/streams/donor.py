"""Another copy of a file, itself perhaps damaged, from which good sectors are taken."""

from hamfile.errors import FormatError
from hamfile.format.index import Index
from hamfile.streams.placement import Placement, data_extent, stored_extents
from hamfile.streams.sources import Source
from hamfile.streams.trail import Mark, Trail, Whereabouts


class Donor:
    """It may be the plain original, a container or a sidecar: the sectors' CRCs decide."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._trail: Trail | None = Trail(source, Mark())

    def next_index(self, mark: Mark) -> Index | None:
        """Return the first index at or after the stripe that `mark` expects."""
        wanted = (mark.earlier_length, mark.number)
        try:
            while self._trail and (found := self._trail.peek()):
                place = (self._trail.mark.earlier_length, found.index.number)
                if place >= wanted:
                    return found.index if place[0] == wanted[0] else None
                self._trail.advance(found.index, self._trail.locate(found.index, found.origin).end)
        except FormatError:
            pass
        self._trail = None
        return None

    def offer(
        self, index: Index, mark: Mark, total: int | None
    ) -> tuple[list[Placement], list[bytes]]:
        """Return where the stripe's sectors may lie in this copy, and its copies of the index."""
        source, geometry = self._source, index.geometry
        offset = mark.earlier_length + index.offset
        choices = [
            [data_extent(source, offset, geometry)],
            stored_extents(source, mark.earlier_stored + index.stored_offset, geometry),
        ]
        if total is not None and source.size not in (None, total):
            choices.append([data_extent(source, offset + (source.size or 0) - total, geometry)])
        copies = []
        own = self.next_index(mark)
        if own and own.data_digest == index.data_digest and (place := self._whereabouts()):
            choices += [stored_extents(source, origin, own.geometry) for origin in place.origins]
            copies = place.copies if own.header == index.header else []
        return [Placement(extents, displaced=False) for extents in choices], copies

    def _whereabouts(self) -> Whereabouts | None:
        found = self._trail.peek() if self._trail else None
        return self._trail.locate(found.index, found.origin) if self._trail and found else None
