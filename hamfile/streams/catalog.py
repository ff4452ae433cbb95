"""Finds the containers and stripes in a stored file from their indexes alone."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from functools import cached_property
from itertools import islice

from hamfile.errors import FormatError, UncorrectableError
from hamfile.format.index import HEAD, Index
from hamfile.report import Report
from hamfile.streams.locate import Cursor, Locator, find_last_index
from hamfile.streams.reader import Reader
from hamfile.streams.search import closing_index, read_hit
from hamfile.streams.sources import Source
from hamfile.streams.stripe import Stripe


class Segment:
    """One container or sidecar: the whole file, unless several were joined."""

    def __init__(self, first: Index, last: Index | None) -> None:
        #: The last is None if its end is lost.
        self.first, self.last = first, last


class _Layout:
    def __init__(self, report: Report) -> None:
        #: The length of the original, and the losses that the indexes show.
        self.report = report
        #: Where each stripe ends in the original, and the place from which it is read.
        self.ends: list[int] = []
        self.cursors: list[Cursor] = []


class Catalog:
    """Describes a lone container or sidecar from two indexes. To seek, it reads every header.

    Only the whole chain of digests shows that two distant stripes are of one version.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._lone: Segment | None = None
        if found := Locator(source, Cursor()).peek():
            first = found.index
            if first.geometry.sidecar:  # sidecars are never joined
                self._lone = Segment(first, find_last_index(source, first))
            elif found.start == 0 and (last := closing_index(source, first)):
                self._lone = Segment(first, last)

    def segments(self) -> Iterator[Segment]:
        """Yield each in turn, reading no further than it takes. There may be millions."""
        if self._lone:
            yield self._lone
            return
        reader, segment = Reader(self._source, only=()), None
        for index in (stripe.index for stripe in reader if isinstance(stripe, Stripe)):
            if segment is None or segment.last:
                segment = Segment(index, None)
            if index.last:
                segment.last = index
                yield segment
        if segment is None or (segment.last and reader.tally.report.size is None):
            raise UncorrectableError(reader.tally.report)
        if not segment.last:
            yield segment

    def length(self) -> int:
        """Return the length of a container's original, or raise if its end is lost."""
        report = self._layout.report
        if report.size is None:
            raise UncorrectableError(report)
        return report.size

    def cursor_for(self, offset: int) -> Cursor | None:
        """Return the place from which to read the stripe at `offset`, or None past the end."""
        layout = self._layout
        if any(start <= offset < end for start, end in layout.report.uncorrectable_ranges):
            raise UncorrectableError(layout.report)
        if (at := bisect_right(layout.ends, offset)) < len(layout.ends):
            return copy(layout.cursors[at])
        self.length()
        return None

    @cached_property
    def _layout(self) -> _Layout:
        with suppress(FormatError):
            if self._lone and (layout := self._follow_headers(self._lone)):
                return layout
        return self._read_indexes()

    def _follow_headers(self, segment: Segment) -> _Layout | None:
        """Find the stripes by one small read each, or return None if anything is amiss."""
        layout, cursor = _Layout(Report()), Cursor()
        file_id, digest = segment.first.file_id, segment.first.digest_before
        while found := read_hit(self._source, cursor.position, HEAD):
            index = found.index
            if (found.start, index.file_id, index.digest_before) != (0, file_id, digest):
                break
            layout.ends.append(index.end)
            layout.cursors.append(cursor)
            if index.last:
                layout.report.size = index.end
                return layout if segment.last and index.header == segment.last.header else None
            cursor = Cursor(index.stored_end, index.number + 1, index.header)
            digest = index.digest_through
        return None

    def _read_indexes(self) -> _Layout:
        reader = Reader(self._source, only=())
        layout, cursor = _Layout(reader.tally.report), Cursor()
        for stripe in reader:
            if isinstance(stripe, Stripe):
                layout.ends.append(stripe.start + stripe.index.geometry.length)
                layout.cursors.append(cursor)
                cursor = copy(reader.cursor)
        return layout


def list_segments(source: Source, most: int | None = None) -> list[Segment]:
    """Return the segments, or the `most` that come first."""
    return list(islice(Catalog(source).segments(), most))


def last_segment(source: Source) -> Segment:
    return deque(Catalog(source).segments(), maxlen=1)[0]
