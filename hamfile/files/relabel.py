"""Gives a sidecar its file's present name and mode, with no need to read or encode the file."""

from xxhash import xxh3_128_digest

from hamfile.disk.output import NewFile, as_private_as
from hamfile.errors import FormatError
from hamfile.files.file import OpenFile, metadata_of
from hamfile.format.crc import crc32
from hamfile.format.encoder import relabelled
from hamfile.format.index import MAX_HEADER, Index, parse_header
from hamfile.memory import allocate
from hamfile.streams.sources import Source, write_all


def relabel(file: OpenFile) -> None:
    """Write the sidecar anew, with the check sectors that it has.

    Raise `FormatError`, and leave it as it is, unless all that is copied is sound and in its place.
    """
    data, stored, paths = file.data, file.stored, file.paths
    assert data and paths.sidecar
    metadata = metadata_of(paths, data)
    old: Index | None = None
    new: Index | None = None
    with NewFile(paths.sidecar, as_private_as(data.attributes), overwrite=True) as output:
        while not (old and old.last):
            old, table, checks = _read_stripe(stored, old)
            new = relabelled(old, metadata, new)
            write_all(output, new.stored_pieces(new.copies(table), (), checks))
        file.require_unchanged()


def _read_stripe(stored: Source, previous: Index | None) -> tuple[Index, bytes, memoryview]:
    """Return the next stripe's index, its table of CRCs and its check sectors."""
    start = previous.stored_end if previous else 0
    index = parse_header(stored.read(start, MAX_HEADER))
    if index and index.stored_offset == start:
        geometry = index.geometry
        table, half = (
            index.table_of(stored.read(start, geometry.index_size)),
            geometry.half_check_size,
        )
        checks = allocate(2 * half)
        for part, offset in zip(
            (checks[:half], checks[half:]), geometry.check_offsets, strict=True
        ):
            stored.read_into(part, start + offset)
        if (crc32(table), xxh3_128_digest(checks)) == (index.table_crc, index.check_digest):
            return index, table, checks
    raise FormatError("its sidecar reads differently from one time to the next")
