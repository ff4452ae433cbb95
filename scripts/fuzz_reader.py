"""The atheris target behind scripts/fuzz.

Random bytes never pass a CRC, so an input is a recipe: which files to join, how to damage them,
and which header fields to forge under valid checksums.
"""

import io
import random
import re
import sys
import zlib
from contextlib import suppress

import atheris

with atheris.instrument_imports(include=["hamfile"]):
    import hamfile
    import hamfile.api.containers
    import hamfile.format.recovery
    from hamfile.format.index import (
        MAGIC,
        MIN_HEADER,
        TAG_END,
        TAG_START,
        header_size,
        parse_header,
    )
    from hamfile.format.metadata import Metadata
    from hamfile.streams.catalog import list_segments
    from hamfile.streams.reader import Reader
    from hamfile.streams.sources import PipeSource, SeekableSource, Source
    from hamfile.streams.stripe import Stripe
    from hamfile.streams.writer import ContainerWriter, write_sidecar

STRIPE_SIZE = 4096
METADATA = Metadata(b"name", 0o644, 1)


def source(content: bytes) -> Source:
    return SeekableSource(io.BytesIO(content))


def container_of(data: bytes) -> bytes:
    file = io.BytesIO()
    writer = ContainerWriter(file, METADATA, STRIPE_SIZE)
    writer.write(memoryview(data))
    writer.finish()
    return file.getvalue()


def sidecar_of(data: bytes, *, lean: bool = False) -> bytes:
    file = io.BytesIO()
    write_sidecar(source(data), file, METADATA, STRIPE_SIZE, lean=lean)
    return file.getvalue()


ORIGINALS = [random.Random(0).randbytes(size) for size in (0, 9, 700, 8192, 13000)]
ORIGINALS.append(b"before" + container_of(ORIGINALS[2]) + b"after")
# Two more versions of the longest, with its id. ORIGINALS[3] is a third.
ORIGINALS += [ORIGINALS[4][:-1] + b"?", ORIGINALS[4] + ORIGINALS[3]]
CONTAINERS = [container_of(data) for data in ORIGINALS]
SIDECARS = [sidecar_of(data) for data in ORIGINALS]
LEAN_SIDECARS = [sidecar_of(data, lean=True) for data in ORIGINALS]


def seal(stored: bytearray, start: int) -> None:
    """Make both CRCs of the header at `start` valid."""
    size = header_size(bytes(stored[start : start + TAG_END + 2]))
    for first, end in (start, start + TAG_START), (start + TAG_END, start + size):
        stored[end - 4 : end] = zlib.crc32(stored[first : end - 4]).to_bytes(4, "little")


def some_headers(stored: bytearray, recipe: atheris.FuzzedDataProvider) -> list[int]:
    """Return where a few neighbouring headers start."""
    starts = [match.start() for match in re.finditer(re.escape(MAGIC), stored)]
    first = recipe.ConsumeIntInRange(0, len(starts))
    return starts[first : first + recipe.ConsumeIntInRange(1, 9)]


def lose_indexes(stored: bytearray, recipe: atheris.FuzzedDataProvider) -> None:
    for start in some_headers(stored, recipe):
        stored[start : start + MIN_HEADER] = bytes(len(stored[start : start + MIN_HEADER]))


def forge(stored: bytearray, recipe: atheris.FuzzedDataProvider) -> None:
    """Write the same bytes into some neighbouring headers."""
    chosen = some_headers(stored, recipe)
    field = recipe.ConsumeIntInRange(len(MAGIC), 170)
    value = recipe.ConsumeBytes(recipe.ConsumeIntInRange(1, 16))
    for start in chosen:
        stored[start + field : start + field + len(value)] = value
        seal(stored, start)


def damage(stored: bytearray, recipe: atheris.FuzzedDataProvider) -> None:
    at, size = recipe.ConsumeIntInRange(0, len(stored)), recipe.ConsumeIntInRange(0, 8191)
    match recipe.ConsumeIntInRange(0, 4):
        case 0:
            stored[at : at + size] = bytes(size)
        case 1:
            del stored[at : at + size]
        case 2:
            stored[at:at] = random.Random(size).randbytes(size)
        case 3:
            stored[at : at + 1] = bytes(byte ^ size % 256 for byte in stored[at : at + 1])
        case _:
            origin = recipe.ConsumeIntInRange(0, len(stored))
            stored[at : at + size] = stored[origin : origin + size]


def read(reader: Reader, original: bytes | None, copy: bytes | None = None) -> None:
    """Read to the end. If the `original` is given, all that is not reported lost must match it.

    An end that is said to rest on a copy alone must match that `copy`, if it is given.
    """
    tally, verified = reader.tally, []
    with suppress(hamfile.HamfileError):
        for stripe in reader:
            if isinstance(stripe, Stripe):
                stripe.stored_pieces()
                data = b"".join(stripe.data_pieces())
                if stripe.verified:
                    verified.append((stripe.start, data, tally.end_from_copy))
    if original is None:
        return
    lost = tally.report.uncorrectable_ranges
    for start, data, from_copy in verified:
        end = start + len(data)
        if not (tally.mixed and any(first <= start and end <= last for first, last in lost)):
            assert data == (copy if from_copy and copy is not None else original)[start:end]
    whole = copy if tally.end_from_copy and copy is not None else original
    assert tally.report.size in (None, len(whole))


def seek_about(stored: bytes, offset: int) -> None:
    with suppress(hamfile.HamfileError):
        list_segments(source(stored))
    with suppress(hamfile.HamfileError), hamfile.open(io.BytesIO(stored)) as file:
        for step in (offset, io.SEEK_SET), (0, io.SEEK_END), (0, io.SEEK_SET):
            with suppress(hamfile.UncorrectableError):
                file.seek(*step)
                file.read(5000)


def test_one_input(raw: bytes) -> None:
    headers = [bytearray(MAGIC + b"\1\0%c\0....HEAD" % is_lean + raw) for is_lean in (0, 1)]
    for header in headers:
        seal(header, 0)
    for candidate in raw, *map(bytes, headers):
        with suppress(hamfile.FormatError):
            parse_header(candidate)

    recipe = atheris.FuzzedDataProvider(raw)
    choice = recipe.ConsumeIntInRange(0, len(ORIGINALS) - 1)
    files = recipe.PickValueInList([CONTAINERS, SIDECARS, LEAN_SIDECARS])
    is_sidecar = files is not CONTAINERS
    relatives = SIDECARS + LEAN_SIDECARS if is_sidecar else CONTAINERS
    stored, data = bytearray(files[choice]), bytearray(ORIGINALS[choice])
    # With a second file or a forged header in play, other bytes may be the right answer.
    known = MAGIC not in data
    for _ in range(recipe.ConsumeIntInRange(0, 6)):
        match recipe.ConsumeIntInRange(0, 6):
            case 0 | 1:
                forge(stored, recipe)
                known = False
            case 2:
                stored += recipe.PickValueInList(relatives)
                known = False
            case 3 if is_sidecar:
                damage(data, recipe)
            case 4:
                lose_indexes(stored, recipe)
            case _:
                damage(stored, recipe)

    content, original = bytes(stored), ORIGINALS[choice] if known else None
    protected = source(bytes(data)) if is_sidecar else None
    lender = recipe.ConsumeIntInRange(0, len(ORIGINALS) - 1)
    like = recipe.PickValueInList(relatives[lender :: len(ORIGINALS)])
    donors = recipe.PickValueInList([[], [CONTAINERS[lender]], [like, ORIGINALS[lender]]])
    reader = Reader(source(content), protected, hold=True, donors=list(map(source, donors)))
    # A file that is intact, and as long as the copy's or longer, always speaks against another.
    speaks = is_sidecar and data == ORIGINALS[choice] and len(data) >= len(ORIGINALS[lender])
    read(reader, original, None if speaks else ORIGINALS[lender])
    read(Reader(PipeSource(io.BytesIO(content))), original)
    damaged_head = source(bytes(300) + CONTAINERS[choice][300:])
    read(Reader(damaged_head, hold=True, donors=[source(content)]), original)
    seek_about(content, recipe.ConsumeIntInRange(0, 20000))


if __name__ == "__main__":
    atheris.Setup(sys.argv, test_one_input)
    atheris.Fuzz()
