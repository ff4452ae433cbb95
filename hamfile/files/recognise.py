"""Knows hamfile's own files by their content, whatever their names."""

from contextlib import nullcontext, suppress
from typing import Literal

from hamfile.disk import undo_state
from hamfile.disk.local import LocalFile
from hamfile.disk.open import open_stored
from hamfile.errors import FormatError, UncorrectableError, UnsupportedVersionError
from hamfile.files.paths import CONTAINER_SUFFIX, SIDECAR_SUFFIX, UNDO_SUFFIX, has_suffix
from hamfile.format.geometry import KIB
from hamfile.format.index import MAGIC, MAX_HEADER, TAIL, Index, parse_header
from hamfile.streams.locate import Cursor, Locator
from hamfile.streams.reader import Reader
from hamfile.streams.search import find_indexes
from hamfile.streams.sources import Source

FileType = Literal["container", "sidecar", "undo record"]

_LONGEST_USUAL_INDEX = 80 * KIB
_USUAL_HEADER = 512


def recognise(path: str, opened: Source | None = None) -> FileType | None:
    """Look at the start of a file and, if that is not enough, at its end.

    Only a file with one of our suffixes is searched further, for an index that survives. Without
    the suffix, a container must have both its ends in place: a piece of one is a plain file.
    """
    with nullcontext(opened) if opened else open_stored(path, cached=True) as file:
        start = file.read(0, MAX_HEADER)
        if start.startswith(undo_state.MAGIC):
            return "undo record" if has_suffix(path, UNDO_SUFFIX) else None
        named_sidecar = has_suffix(path, SIDECAR_SUFFIX)
        named = named_sidecar or has_suffix(path, CONTAINER_SUFFIX)
        try:
            index = parse_header(start)
            if index is None and (named or _ends_with_own_index(file)):
                found = Locator(file, Cursor()).peek()
                index = found.index if found else None
            if index and index.geometry.sidecar:
                return "sidecar"
            if index and (named or _is_whole(file)):
                return "container"
        except FormatError as error:
            named |= isinstance(error, UnsupportedVersionError)
        if named and start.startswith(MAGIC):
            return "sidecar" if named_sidecar else "container"
    return None


def last_index(path: str) -> Index | None:
    """Return the last index of a container or sidecar, if there is one to be had."""
    from hamfile.streams.catalog import last_segment

    with suppress(OSError, FormatError, UncorrectableError), open_stored(path, cached=True) as file:
        return last_segment(file).last
    return None


def last_index_of_sidecar(path: str) -> Index | None:
    """Return `last_index`. Most sidecars have one stripe, and then only the header is read."""
    with suppress(OSError, FormatError), LocalFile(path, cached=True) as file:
        header = bytearray(_USUAL_HEADER)
        file.read_into(memoryview(header), 0)
        index = parse_header(bytes(header))
        if index and index.last and index.geometry.sidecar and not index.number:
            return index
    return last_index(path)


def _ends_with_own_index(file: Source) -> bool:
    assert file.size is not None
    start = max(0, file.size - _LONGEST_USUAL_INDEX)
    end = file.read(start, file.size - start).rstrip(b"\0")
    # Two copies of the index come before the last, which so takes up at most a third.
    return end.find(MAGIC, 0 if start else len(end) * 2 // 3) >= 0 and any(
        found.copy == TAIL and found.start <= 0 for found in find_indexes(file, start, file.size)
    )


def _is_whole(file: Source) -> bool:
    reader = Reader(file, only=())
    for _ in reader:
        pass
    report, cursor = reader.tally.report, reader.cursor
    in_place = cursor.earlier_stored == cursor.position <= (file.size or 0)
    return in_place and report.size is not None and "trailing" not in report.damage
