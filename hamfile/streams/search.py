"""Finds copies of indexes among stored bytes."""

import re
from collections.abc import Iterator

from hamfile.errors import FormatError
from hamfile.format.geometry import KIB, MIB
from hamfile.format.index import (
    MAGIC,
    TAGS,
    TAIL,
    Index,
    claimed_geometry,
    header_size,
    majority,
    parse_header,
    which_copy,
)
from hamfile.streams.buffers import CHUNK
from hamfile.streams.sources import Source

#: How far to look for an index. The largest stripe, with its check sectors, is a little shorter.
SEARCH_DISTANCE = 1280 * MIB

_USUAL_HEADER = 1024
_FIRST_LOOK = 128 * KIB
_MAX_DAMAGED_HEADERS = 10_000
#: How much of a header a search looks at: up to the top byte of its stripe's length.
_SIGNATURE = 28
_ANY_STRIPE, _HUGE_STRIPE = b".", b"[^\\0]"


class SearchBudget:
    """How many more headers the searches of one file will parse. Good stripes restore it.

    Only a stripe of over 16 MiB can hold as many as `FULL` in its data. So once it has run out,
    the headers of all smaller stripes are passed over, and at `SPENT` nothing more is sought.
    """

    FULL, SPENT = 120_000, -20_000

    left: int = FULL

    def restore(self, good_bytes: int) -> None:
        self.left = min(self.left + good_bytes // 64, self.FULL)


class IndexHit:
    """One copy of an index, and where it was found."""

    def __init__(self, index: Index, copy: int, position: int) -> None:
        self.index, self.copy, self.position = index, copy, position

    @property
    def origin(self) -> int:
        """Where its stripe begins, going by this copy."""
        return self.position - self.index.geometry.index_offsets[self.copy]

    @property
    def start(self) -> int:
        """Where its container or sidecar begins, going by this copy."""
        return self.origin - self.index.stored_offset


def read_hit(source: Source, position: int, copy: int, seen: bytes = b"") -> IndexHit | None:
    """Read the header at `position`. If it is damaged, let its two fellows outvote the damage.

    `seen` is what has been read from there already: each uncached read costs a trip to the disk.
    """
    raw = seen or source.read(position, _USUAL_HEADER)
    size = header_size(raw)
    raw = raw[:size] if size <= len(raw) else source.read(position, size)
    if which_copy(raw) not in (copy, None):
        return None
    index = parse_header(raw)
    if index is None and (geometry := claimed_geometry(raw)):
        origin = position - geometry.index_offsets[copy]
        index = parse_header(
            majority([source.read(origin + at, len(raw)) for at in geometry.index_offsets])
        )
    return IndexHit(index, copy, position) if index else None


def find_indexes(
    source: Source,
    start: int,
    end: int | None,
    refusals: list[FormatError] | None = None,
    budget: SearchBudget | None = None,
) -> Iterator[IndexHit]:
    """Yield each header that begins in `[start, end)`. Some may be strangers', held as data.

    `refusals` is told of the first that is intact, but too new or beyond the limits.
    """
    budget = budget or SearchBudget()
    position, size, damaged = max(start, 0), _FIRST_LOOK, 0
    while (end is None or position < end) and budget.left > budget.SPENT:
        size = size if end is None else min(size, end - position)
        chunk = source.read(position, size + _SIGNATURE - 1)
        length = _ANY_STRIPE if budget.left > 0 else _HUGE_STRIPE
        pattern = b"(?s)%s(?=.{8}(%s).{7}%s)" % (re.escape(MAGIC), b"|".join(TAGS), length)
        for match in re.finditer(pattern, chunk) if MAGIC in chunk else ():
            budget.left -= 1
            found, at = None, match.start()
            seen = chunk[at : at + _USUAL_HEADER] if at + _USUAL_HEADER <= len(chunk) else b""
            try:
                found = read_hit(source, position + at, TAGS.index(match[1]), seen)
            except FormatError as error:
                if refusals is not None and not refusals:
                    refusals.append(error)
            if found:
                yield found
            elif (damaged := damaged + 1) > _MAX_DAMAGED_HEADERS:
                return
        if len(chunk) <= size:
            return
        position, size = position + size, CHUNK
        if position - start > SEARCH_DISTANCE:
            source.keep()
            source.forget(position - SEARCH_DISTANCE)


def closing_index(source: Source, first: Index) -> Index | None:
    """Return the last index of `first`'s file, if its third copy ends `source` and is in place."""
    assert source.size is not None
    # A last stripe holds less than two others do, so its index is seldom longer than this.
    for found in find_indexes(source, source.size - 3 * first.geometry.index_size, source.size):
        index = found.index
        closes = index.last and found.copy == TAIL and index.stored_end == source.size
        if closes and found.start == 0 and index.file_id == first.file_id:
            return index
    return None
