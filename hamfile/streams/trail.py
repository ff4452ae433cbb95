"""Follows the stripes through a stored file by their indexes, wherever damage has left them.

A container may hold other containers as data, or be joined to others. So an index is believed at
once only where its id and its offsets agree with where it was found.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.index import HEAD, MAGIC, MIN_HEADER, TAIL, Index, parse_header
from hamfile.hamming.lanes import bits_apart
from hamfile.streams.scan import SEARCH_DISTANCE, Sighting, scan, sight
from hamfile.streams.sources import Source


@dataclass(eq=False, repr=False)
class Mark:
    """A place between two stripes, from which reading can go on."""

    #: Where the next stripe should begin, and its number.
    position: int = 0
    number: int = 0
    #: The header of an earlier stripe of the same file, or nothing at the start of a file.
    header: bytes = b""
    #: What the containers that were joined in front of this one add up to, decoded and stored.
    earlier_length: int = 0
    earlier_stored: int = 0


class Whereabouts(NamedTuple):
    """Where one stripe lies, going by all the copies of its index."""

    #: Where it may begin: more than one place if bytes were dropped or inserted.
    origins: list[int]
    copies: list[bytes]
    end: int
    #: Another file's index that lies where the end of this one is missing.
    stranger: Sighting | None = None


class Trail:
    def __init__(self, source: Source, mark: Mark) -> None:
        self.source = source
        self.mark = mark
        self.reference = parse_header(mark.header) if mark.header else None
        self._ahead: Sighting | None = None
        self._file_position = -SEARCH_DISTANCE
        self._searched = 0

    @property
    def start(self) -> int:
        """Where the present file's first byte would be, had nothing moved since."""
        return self.mark.position - (
            self.mark.number * self.reference.stride if self.reference else 0
        )

    def peek(self) -> Sighting | None:
        """Find the next stripe that has an index left. Stripes before it may be lost."""
        if self._ahead is None:
            self._ahead = self._find_next(self.reference) if self.reference else self._find_first()
            if self._ahead and self.mark.earlier_stored - self._ahead.start > SEARCH_DISTANCE:
                self._ahead = None
                raise FormatError(
                    f"more than {SEARCH_DISTANCE >> 20} MiB are missing from it, "
                    "which is past the limit"
                )
        return self._ahead

    def advance(self, index: Index, end: int) -> None:
        """Move past the stripe of `index`, which ends at `end`."""
        mark = self.mark
        if self.reference is None:
            self._file_position = mark.position
        mark.position = end
        if index.last:
            mark.earlier_length += index.end
            mark.earlier_stored += index.stored_end
            mark.number, mark.header, self.reference = 0, b"", None
        else:
            mark.number, mark.header, self.reference = index.number + 1, index.header, index
        if self._ahead and (index.last or self._ahead.index.number <= index.number):
            self._ahead = None

    def locate(self, index: Index, origin: int) -> Whereabouts:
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
            return Whereabouts(origins, copies, origin + geometry.stored_size)
        return self._locate_displaced(index, origins, copies)

    def _locate_displaced(
        self, index: Index, origins: list[int], copies: list[bytes]
    ) -> Whereabouts:
        size = index.geometry.stored_size
        end, stranger = origins[0] + size, None
        for found in self._search(max(origins[0] + 1, self.mark.position)):
            ours = found.index.file_id == index.file_id
            if index.last and found.start == end:
                return Whereabouts(origins, copies, end)  # the next of several joined containers
            if ours and found.index.number > index.number:
                end = found.start + index.stored_end
                return Whereabouts(_with(origins, end - size), copies, end)
            if ours and found.index.number == index.number and found.copy != HEAD:
                copies[found.copy] = self.source.read(found.position, index.geometry.index_size)
                origins, end = _with(origins[:3], found.origin), found.origin + size
                if found.copy == TAIL:
                    return Whereabouts(origins, copies, end)
            elif index.last and found.position < end:
                stranger = found
                if ours:
                    break
        return Whereabouts(origins, copies, end, stranger)

    def _find_first(self) -> Sighting | None:
        position = self.mark.position
        refusal = None
        try:
            found = sight(self.source, position, HEAD)
            if found and found.start == position:
                return found
        except UnsupportedVersionError:
            raise
        except FormatError as error:
            refusal = error
        best = None
        for found in self._search(position):
            if found.start == position:
                same_file = best and best.index.file_id == found.index.file_id
                return best if best and same_file and _precedes(best, found) else found
            # An outer container's later indexes reach back over whatever it holds.
            if best is None or (
                found.index.file_id != best.index.file_id and found.start <= best.position
            ):
                best = found
        if refusal:
            raise refusal
        if best and not self._may_begin_displaced(best):
            raise FormatError(
                f"byte {position} is not the start of a container, and although one seems to "
                f"start at byte {best.start}, it may be only a part of what this file held"
            )
        return best

    def _may_begin_displaced(self, found: Sighting) -> bool:
        """Tell a file whose head was cut or split from one that lies inside or after another."""
        position = self.mark.position
        if found.start < position:
            return found.start > self._file_position or self.mark.earlier_stored == 0
        header = found.index.header
        before = self.source.read(position, len(header))
        after = self.source.read(found.start, len(header))
        kept_before = _common_length(before, header)
        kept_after = _common_length(after[::-1], header[::-1])
        if kept_after < len(header) <= kept_before + kept_after:
            return True
        skipped = found.start - position
        return skipped < MIN_HEADER and MAGIC not in before[:skipped]

    def _find_next(self, reference: Index) -> Sighting | None:
        def is_ours(found: Sighting) -> bool:
            index = found.index
            return (
                index.file_id == reference.file_id
                and index.number >= self.mark.number
                and index.stripe_size == reference.stripe_size
                and index.stride == reference.stride
                and index.geometry.sidecar == reference.geometry.sidecar
            )

        try:
            found = sight(self.source, self.mark.position, HEAD)
        except FormatError:
            found = None
        if found and is_ours(found) and found.start == self.start:
            return found
        best = None
        for found in filter(is_ours, scan(self.source, self.mark.position, None)):
            if found.start == self.start:
                return best if best and _precedes(best, found) else found
            if best is None or _precedes(found, best):
                best = found
            elif found.position > best.position + 2 * reference.stride:
                break
        return best

    def _search(self, start: int) -> Iterator[Sighting]:
        """Scan ahead. Searches that overlap share an allowance, which keeps the time linear."""
        allowance = 2 * SEARCH_DISTANCE + 4 * max(start, 0) - self._searched
        reached = start
        for found in scan(self.source, start, start + min(SEARCH_DISTANCE, allowance)):
            self._searched += found.position - reached
            reached = found.position
            yield found


def _precedes(one: Sighting, other: Sighting) -> bool:
    return one.index.number < other.index.number


def _common_length(one: bytes, other: bytes) -> int:
    shorter = min(len(one), len(other))
    return next((at for at in range(shorter) if one[at] != other[at]), shorter)


def _with(origins: list[int], origin: int) -> list[int]:
    return origins if origin in origins else [*origins, origin]


def _resembles(copy: bytes, header: bytes) -> bool:
    """Tell whether `copy` is that header, give or take its tag and a few flipped bits."""
    if len(copy) < len(header):
        return False
    return bits_apart(copy[: len(header)], header) <= 40
