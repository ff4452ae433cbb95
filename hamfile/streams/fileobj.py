"""File objects that encode as they are written and correct as they are read."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import Any, cast

from hamfile.errors import UncorrectableError
from hamfile.format.metadata import Metadata
from hamfile.report import Report, add_damage, add_range
from hamfile.streams.catalog import Catalog
from hamfile.streams.damage import DamageTally
from hamfile.streams.reader import Reader
from hamfile.streams.sources import Source, Writable
from hamfile.streams.stripe import Gap, Stripe
from hamfile.streams.writer import ContainerWriter


class _Original(io.RawIOBase):
    """The original, one verified stripe at a time. `resources` are closed with it."""

    def __init__(self, source: Source, resources: ExitStack) -> None:
        self._resources = resources
        self._source = source
        self._position = 0
        #: By where each stripe starts, since a seek may bring one back.
        self.damage: dict[int, Report] = {}
        self._reader = Reader(source, hold=True)
        try:
            self._reader.first_index()
        except BaseException:
            self.close()
            raise
        self._stripes: Iterator[Stripe | Gap] | None = iter(self._reader)
        self._stripe: Stripe | Gap | None = None
        self._start = self._end = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._source.size is not None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += self._catalog.length()
        elif whence == os.SEEK_CUR:
            offset += self._position
        if offset < 0:
            raise OSError(22, "cannot seek to before the start")
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        if not self._start <= self._position < self._end and not self._load():
            return 0
        stripe = self._stripe
        if not (isinstance(stripe, Stripe) and stripe.verified):
            raise UncorrectableError(self._reader.tally.report)
        view = memoryview(buffer).cast("B")
        data = memoryview(stripe.data_pieces()[0])[self._position - self._start :][: len(view)]
        view[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self.read(1 << 22), b""))

    def close(self) -> None:
        super().close()
        self._stripe = self._stripes = None
        self._resources.close()

    def _load(self) -> bool:
        """Make the stripe at the position the present one, and tell whether there is any."""
        if self._stripes and (self._position == self._end or not self.seekable()):
            return self._read_on()
        if not self.seekable():
            raise OSError("the container cannot be read any further after an error")
        cursor = self._catalog.cursor_for(self._position)
        if cursor is None:
            return False
        self._stripe = self._stripes = None  # let go of its memory first
        self._reader = Reader(self._source, hold=True, cursor=cursor)
        self._stripes, self._end = iter(self._reader), 0
        return self._read_on()

    def _read_on(self) -> bool:
        stripes, self._stripes = self._stripes, None  # stays None if reading fails
        assert stripes
        self._start = self._end
        for stripe in stripes:
            length = stripe.index.geometry.length if isinstance(stripe, Stripe) else stripe.length
            self._stripe, self._start, self._end = stripe, stripe.start, stripe.start + length
            if isinstance(stripe, Gap) or stripe.damage or not stripe.verified:
                self.damage[stripe.start] = _damage_in(stripe, length)
            if isinstance(stripe, Gap) and not length:
                self._end = 1 << 64  # the rest is lost, however long it was
            if self._position < self._end:
                break
        self._stripes = stripes
        return self._position < self._end

    @cached_property
    def _catalog(self) -> Catalog:
        return Catalog(self._source)


def _damage_in(stripe: Stripe | Gap, length: int) -> Report:
    tally = DamageTally()
    if isinstance(stripe, Gap):
        tally.lose_indexes(stripe.start, length, "")
    elif stripe.damage:
        tally.add(stripe)
    if not stripe.verified and tally.report.status != "uncorrectable":
        tally.lose(stripe.start, stripe.start + length, "")
    return tally.report


class ContainerReader(io.BufferedReader):
    """Gives out the original, and only verified bytes of it."""

    def __init__(self, source: Source, resources: ExitStack) -> None:
        original = _Original(source, resources)
        super().__init__(original)
        self._damage = original.damage

    @property
    def report(self) -> Report:
        """What was corrected, or found lost, in the stripes that have been read so far."""
        total = Report()
        for _, found in sorted(self._damage.items()):
            if total.status != "uncorrectable":
                total.status = "uncorrectable" if found.status == "uncorrectable" else "repaired"
            total.corrected_bits += found.corrected_bits
            total.repaired_sectors += found.repaired_sectors
            total.uncorrectable_blocks += found.uncorrectable_blocks
            for start, end in found.uncorrectable_ranges:
                add_range(total.uncorrectable_ranges, start, end)
            for part in found.damage:
                add_damage(total, part)
        return total


class ContainerTextReader(io.TextIOWrapper):
    """Text from a `ContainerReader`."""

    @property
    def report(self) -> Report:
        return cast(ContainerReader, self.buffer).report


class ContainerFile(io.BufferedIOBase):
    """Packs what is written to it. Only `close` completes the container.

    `resources` see the exception, if there is one, and so can discard the output.
    """

    def __init__(self, file: Writable, stripe_size: int, resources: ExitStack) -> None:
        self._resources = resources
        self._writer = ContainerWriter(file, Metadata(), stripe_size)
        self._position = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        if self.closed:
            raise ValueError("write to a closed file")
        view = as_bytes(data)
        try:
            self._writer.write(view)
        except BaseException as error:
            self.abandon(error)
            raise
        self._position += len(view)
        return len(view)

    def close(self) -> None:
        if not self.closed:
            super().close()
            with self._resources:
                self._writer.finish()

    def abandon(self, error: BaseException) -> None:
        """Close without completing the container."""
        super().close()
        self._resources.__exit__(type(error), error, error.__traceback__)

    def __exit__(self, error_type: object, error: BaseException | None, traceback: object) -> None:
        if error:
            self.abandon(error)
        self.close()

    def __del__(self) -> None:
        # Nobody said that the data is complete, and an exception may be why.
        if not self.closed:
            import warnings

            self.abandon(ResourceWarning())
            warnings.warn(
                "a container was never closed, so what was written to it is discarded; "
                "call close(), or write in `with hamfile.open(...) as file:`",
                stacklevel=2,
            )


class ContainerTextFile(io.TextIOWrapper):
    """Text on a `ContainerFile`, which it abandons under the same conditions."""

    def __exit__(self, error_type: object, error: BaseException | None, traceback: object) -> None:
        if error and isinstance(self.buffer, ContainerFile):
            self.buffer.abandon(error)
        self.close()

    def __del__(self) -> None:
        """Leave the container to its own finalizer, instead of closing it."""


def as_bytes(data: Any) -> memoryview:
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
