"""Writes and reads the containers in which a spare keeps everything."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress

from hamfile.disk.base import Attributes
from hamfile.disk.local import LocalFile
from hamfile.disk.output import NewFile
from hamfile.errors import FormatError, HamfileError, UnsupportedVersionError
from hamfile.format.geometry import MIB
from hamfile.format.index import Bytes
from hamfile.format.metadata import Metadata
from hamfile.spare.losses import gaps, joined
from hamfile.streams.locate import Cursor
from hamfile.streams.reader import Reader
from hamfile.streams.sources import Source
from hamfile.streams.stripe import Stripe
from hamfile.streams.writer import ContainerWriter

STRIPE_SIZE = 4 * MIB
_NO_METADATA = Metadata()


def store(
    path: str,
    content: Iterable[Bytes],
    owner: tuple[int, int] | None,
    metadata: Metadata = _NO_METADATA,
) -> bytes:
    """Write a private container durably, and return the digest of its content."""
    with NewFile(path, Attributes(0o600, owner=owner), overwrite=True) as file:
        writer = ContainerWriter(file, metadata, STRIPE_SIZE)
        for data in content:
            writer.write(memoryview(data))
        return writer.finish().digest_through


def load(paths: Sequence[str], most: int) -> bytearray:
    """Return the content of equal containers, which may each be damaged or absent.

    Raise `FormatError` if it is lost for good, and `OSError` if it may yet be read.
    """
    with ExitStack() as stack:
        copies = []
        for path in paths:
            with suppress(FileNotFoundError):
                copies.append(stack.enter_context(LocalFile(path, cached=True)))
        for copy in copies:
            try:
                return _unpack(copy, [each for each in copies if each is not copy], most)
            except UnsupportedVersionError:
                raise
            except FormatError:
                continue
    raise FormatError("every copy of it is lost")


def vouched_content(path: str, start: int, end: int) -> Iterator[tuple[int, memoryview]]:
    """Yield what can be vouched for of a container's content, from about `start` to `end`."""
    with suppress(HamfileError, OSError), LocalFile(path, cached=True) as container:
        cursor = _cursor_before(container, start)
        for stripe in Reader(container, hold=True, cursor=cursor):
            if isinstance(stripe, Stripe):
                yield from ((stripe.start + at, data) for at, data in vouched_data(stripe))
                if stripe.start + stripe.index.geometry.length >= end:
                    return


def vouched_data(stripe: Stripe, *, guessing: bool = False) -> Iterator[tuple[int, memoryview]]:
    """Yield the parts of a stripe's data that are right, each with its offset there.

    If `guessing`, so are the sectors in which a lean sidecar's CRC has named a flipped bit.
    """
    data, size = memoryview(stripe.data_pieces()[0]), stripe.index.geometry.sector_size
    lost = set(stripe.recovery.lost if stripe.recovery else ())
    if guessing and stripe.recovery:
        lost -= stripe.recovery.guessed
    if stripe.verified or lost:
        ranges = joined((sector * size, (sector + 1) * size) for sector in lost)
        yield from ((start, data[start:end]) for start, end in gaps(ranges, 0, len(data)))


def _cursor_before(container: Source, offset: int) -> Cursor | None:
    """Find a stripe by the first index alone: following the chain takes a seek for each."""
    first = Reader(container).first_index()
    if first is None or first.last:
        return None
    stripes = (container.size or 0) // first.stride
    number = min(offset // first.stripe_size, stripes - 2)  # the last may be twice the size
    return Cursor(number * first.stride, number, first.header) if number > first.number else None


def _unpack(container: Source, donors: list[LocalFile], most: int) -> bytearray:
    reader, content = Reader(container, hold=True, donors=donors), bytearray()
    first = reader.first_index()
    if first and max(first.geometry.length, first.stripe_size) > most:
        raise FormatError("it is too large")
    for stripe in reader:
        if not stripe.verified or len(content) > most:
            raise FormatError("it is beyond repair, or too large")
        for data in stripe.data_pieces():
            content += data
    return content
