"""Follows the stripes through a stored file by their indexes, wherever damage has left them.

A container may hold other containers as data, or be joined to others. So an index is believed at
once only where its id and its offsets agree with where it was found.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.geometry import MIB
from hamfile.format.index import HEAD, MAGIC, MIN_HEADER, TAIL, Index, parse_header, which_copy
from hamfile.hamming.lanes import bits_apart
from hamfile.streams.search import (
    SEARCH_DISTANCE,
    IndexHit,
    SearchBudget,
    closing_index,
    find_indexes,
    read_hit,
)
from hamfile.streams.sources import Source

_TWO_USUAL_STRIPES = 80 * MIB


class Cursor:
    """A place between two stripes, from which reading can go on."""

    #: What the containers that were joined in front of this one add up to, decoded and stored.
    earlier_length = earlier_stored = 0

    def __init__(self, position: int = 0, number: int = 0, header: bytes = b"") -> None:
        #: Where the next stripe should begin, and its number.
        self.position, self.number = position, number
        #: The header of an earlier stripe of the same file, or nothing at the start of a file.
        self.header = header


class StripeLocation(NamedTuple):
    """Where one stripe lies, going by all the copies of its index."""

    #: Where it may begin: more than one place if bytes were dropped or inserted.
    origins: list[int]
    copies: list[bytes]
    end: int
    #: Another file's index that lies where the end of this one is missing.
    stranger: IndexHit | None = None
    #: Another index that claims the same place, where this one has no second copy.
    rival: Index | None = None


class EnclosedError(FormatError):
    """The container just read, of `length` bytes when decoded, lies within another."""

    def __init__(self, length: int = 0) -> None:
        super().__init__("it begins with a container that seems to be only a part of another")
        self.length = length


class Locator:
    def __init__(self, source: Source, cursor: Cursor) -> None:
        self.source = source
        self.cursor = cursor
        self.reference = parse_header(cursor.header) if cursor.header else None
        self._ahead: IndexHit | None = None
        #: The last index of the container before this one.
        self._previous: Index | None = None
        #: Where the file seemed to begin again, as it does if a twin was joined to it.
        self._twin: int | None = None
        self._searched = 0
        self.budget = SearchBudget()

    @property
    def start(self) -> int:
        """Where the present file's first byte would be, had nothing moved since."""
        return self.cursor.position - (
            self.cursor.number * self.reference.stride if self.reference else 0
        )

    def peek(self) -> IndexHit | None:
        """Find the next stripe that has an index left. Stripes before it may be lost."""
        if self._ahead is None:
            self._ahead = self._find_next(self.reference) if self.reference else self._find_first()
            if self._ahead and self.cursor.earlier_stored - self._ahead.start > SEARCH_DISTANCE:
                self._ahead = None
                raise FormatError(
                    f"more than {SEARCH_DISTANCE >> 20} MiB are missing from it, "
                    "which is past the limit"
                )
        return self._ahead

    def is_followed_in_place(self) -> bool:
        """Tell whether another container begins exactly here.

        On a device, anything else is what an older container has left.
        """
        position = self.cursor.position
        found = find_indexes(
            self.source, position, position + _TWO_USUAL_STRIPES, None, self.budget
        )
        return any(each.start == position for each in found)

    def advance(self, index: Index, end: int) -> None:
        """Move past the stripe of `index`, which ends at `end`."""
        cursor = self.cursor
        cursor.position = end
        if index.last:
            cursor.earlier_length += index.end
            cursor.earlier_stored += index.stored_end
            cursor.number, cursor.header, self.reference = 0, b"", None
            self._previous, self._twin = index, None
        else:
            cursor.number, cursor.header, self.reference = index.number + 1, index.header, index
        if self._ahead and (index.last or self._ahead.index.number <= index.number):
            self._ahead = None

    def skip(self, found: IndexHit) -> None:
        """Move past a stripe without reading its sectors."""
        self.advance(found.index, self.locate(found.index, found.origin).end)

    def locate(self, index: Index, origin: int) -> StripeLocation:
        """Read the stripe's indexes, and search for them if the last is not in its place."""
        geometry = index.geometry
        copies = [
            self.source.read(origin + at, geometry.index_size) for at in geometry.index_offsets
        ]
        origins = [origin]
        expected = self.start + index.stored_offset
        if expected != origin:
            origins.append(expected)
        if _resembles(copies[TAIL], index.header):
            return StripeLocation(origins, copies, origin + geometry.stored_size)
        return self._locate_displaced(index, origins, copies)

    def _locate_displaced(
        self, index: Index, origins: list[int], copies: list[bytes]
    ) -> StripeLocation:
        size, start = index.geometry.stored_size, origins[0] - index.stored_offset
        end, stranger, rival, alone = origins[0] + size, None, None, True
        for found in self._search(max(origins[0] + 1, self.cursor.position)):
            if index.last and found.start == end:
                stranger = None  # the next of several joined containers is in its place
                break
            ours = self._is_ours(found, index, index.number, start)
            if ours and found.index.number > index.number:
                following = self._follow(index, index.number + 1, start, found.position) or found
                end, stranger = following.start + index.stored_end, None
                origins = _with(origins, end - size)
                break
            if ours and found.index.header == index.header and found.copy != HEAD:
                copies[found.copy] = self.source.read(found.position, index.geometry.index_size)
                origins, end, alone = _with(origins[:3], found.origin), found.origin + size, False
                if found.copy == TAIL:
                    stranger = None
                    break
            elif found.origin == origins[0] and found.start == start and (ours or not index.number):
                rival = found.index if _contradicts(found.index, index) else rival
            elif index.last and found.position < end:
                stranger = found
        return StripeLocation(origins, copies, end, stranger, rival if alone else None)

    def _find_first(self) -> IndexHit | None:
        position = self.cursor.position
        refusals: list[FormatError] = []
        try:
            found = read_hit(self.source, position, HEAD)
            if found and found.start == position:
                return found
        except UnsupportedVersionError:
            raise
        except FormatError as error:
            refusals.append(error)
        refused_in_place = bool(refusals)
        best = None
        for found in self._search(position, refusals):
            if found.start == position:
                same_file = best and best.index.file_id == found.index.file_id
                return best if best and same_file and _precedes(best, found) else found
            # An outer container's later indexes reach back over whatever it holds.
            if best is None or (
                found.index.file_id != best.index.file_id and found.start < best.start
            ):
                best = found
        if refusals and (refused_in_place or best is None):
            raise refusals[0]
        previous = self._previous
        if (
            best
            and previous
            and best.index.file_id != previous.file_id
            and best.start <= position - previous.stored_end
        ):
            raise EnclosedError(previous.end)
        if best and not self._may_begin_displaced(best):
            raise FormatError(
                f"byte {position} is not the start of a container, and although one seems to "
                f"start at byte {best.start}, it may be only a part of what this file held"
            )
        return best

    def _may_begin_displaced(self, found: IndexHit) -> bool:
        """Tell a file whose head was cut or split from one that lies inside or after another."""
        position, previous = self.cursor.position, self._previous
        if found.start < position:
            if previous is None or previous.file_id != found.index.file_id:
                return True
            # What looks like a twin without its head may be the same file's bytes, repeated.
            near = position - found.start <= previous.geometry.index_size
            return near and which_copy(self.source.read(found.start, MIN_HEADER)) == HEAD
        header = found.index.header
        before = self.source.read(position, len(header))
        after = self.source.read(found.start, len(header))
        kept_before = _common_length(before, header)
        kept_after = _common_length(after[::-1], header[::-1])
        if kept_after < len(header) <= kept_before + kept_after:
            return True
        skipped = found.start - position
        return skipped < MIN_HEADER and MAGIC not in before[:skipped]

    def _find_next(self, reference: Index) -> IndexHit | None:
        cursor, start = self.cursor, self.start
        try:
            found = read_hit(self.source, cursor.position, HEAD)
        except FormatError:
            found = None
        if found and found.start == start and self._is_ours(found, reference, cursor.number, start):
            self._twin = None
            return found
        # If bytes were dropped from the index just passed, the next one begins that much sooner.
        position = cursor.position - reference.geometry.index_size
        return self._follow(reference, cursor.number, start, position)

    def _follow(self, reference: Index, number: int, start: int, position: int) -> IndexHit | None:
        """Scan for the first stripe from `number` on, of the file that should begin at `start`."""

        def ours(first: int, end: int | None) -> Iterator[IndexHit]:
            found = find_indexes(self.source, first, end, None, self.budget)
            return (each for each in found if self._is_ours(each, reference, number, start))

        best = next(ours(position, None), None)
        if best is None or best.start == start:
            return best
        # It may be a stray copy: prefer one nearby that is in its place, or of an earlier stripe.
        for found in ours(best.position + 1, best.position + 2 * reference.stride):
            if found.start == start:
                return best if _precedes(best, found) else found
            if _precedes(found, best):
                best = found
        return best

    def _is_ours(self, found: IndexHit, reference: Index, number: int, start: int) -> bool:
        """Tell whether `found` is of the same file, from stripe `number` on, and not its twin's."""
        index = found.index
        if _identity(index) != _identity(reference):
            return False
        passed = index.number < number or (index.number == 0 and found.copy == HEAD)
        if passed and self._twin is None and found.start > start + reference.stored_offset:
            self._twin = found.position
        return not passed and (
            self._twin is None
            or found.position < self._twin
            or found.start in (start, self.cursor.earlier_stored)
        )

    def _search(self, start: int, refusals: list[FormatError] | None = None) -> Iterator[IndexHit]:
        """Scan ahead. Searches that overlap share an allowance, which keeps the time linear."""
        allowance = 2 * SEARCH_DISTANCE + 4 * max(start, 0) - self._searched
        reached, end = start, start + min(SEARCH_DISTANCE, allowance)
        for found in find_indexes(self.source, start, end, refusals, self.budget):
            self._searched += found.position - reached
            reached = found.position
            yield found


def find_last_index(source: Source, first: Index) -> Index | None:
    """Return the index that gives the length and digest of the whole, if any copy survives."""
    if last := (first if first.last else closing_index(source, first)):
        return last
    locator = Locator(source, Cursor())
    with suppress(FormatError):
        while found := locator.peek():
            if found.index.last:
                return found.index
            locator.skip(found)
    return None


def _identity(index: Index) -> tuple[bytes, int, int, bool, bool]:
    geometry = index.geometry
    return index.file_id, index.stripe_size, index.stride, geometry.sidecar, geometry.lean


def _contradicts(one: Index, other: Index) -> bool:
    return one.geometry.sidecar == other.geometry.sidecar and one.data_digest != other.data_digest


def _precedes(one: IndexHit, other: IndexHit) -> bool:
    return one.index.number < other.index.number


def _common_length(one: bytes, other: bytes) -> int:
    shorter = min(len(one), len(other))
    return next((at for at in range(shorter) if one[at] != other[at]), shorter)


def _with(origins: list[int], origin: int) -> list[int]:
    return origins if origin in origins else [*origins, origin]


def _resembles(copy: bytes, header: bytes) -> bool:
    """Tell whether `copy` is that header, as the last copy, give or take a few flipped bits."""
    if len(copy) < len(header) or which_copy(copy) not in (TAIL, None):
        return False
    return bits_apart(copy[: len(header)], header) <= 40
