"""Stripes and gaps, which the reader yields, and the extents where a stripe's sectors lie."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from hamfile.format.geometry import Geometry
from hamfile.format.index import Bytes, Index
from hamfile.report import Part
from hamfile.streams.buffers import CHUNK
from hamfile.streams.sources import Source

if TYPE_CHECKING:
    from hamfile.format.recovery import Recovery


class Stripe:
    """A stripe that has an index. Its bytes are valid only until the next is read."""

    def __init__(self, index: Index, start: int, stored_start: int, copies: list[bytes]) -> None:
        self.index = index
        #: Where it belongs in the original, and in the container or sidecar.
        self.start, self.stored_start = start, stored_start
        #: The three copies of the index, as found.
        self.copies = copies
        #: Its sectors, corrected. Those of a clean stripe are held only if the reader was asked to.
        self.sectors: memoryview | None = None
        self.verified = True
        self.damage: list[Part] = []
        self.recovery: Recovery | None = None
        #: The number of bits that were set in the padding of its last data sector.
        self.padding_bits = 0

    def data_pieces(self) -> list[Bytes]:
        assert self.sectors is not None
        return [self.sectors[: self.index.geometry.length]]

    def stored_pieces(self) -> list[Bytes]:
        assert self.sectors is not None
        geometry, right = self.index.geometry, self.damaged_copies()
        copies = [
            right.get(copy, found).ljust(geometry.index_size, b"\0")
            for copy, found in enumerate(self.copies)
        ]
        checks = self.sectors[geometry.padded_length :]
        return self.index.stored_pieces(copies, self.data_pieces(), checks)

    def damaged_copies(self) -> dict[int, bytes]:
        """Return what each copy of the index that is damaged should be, as far as that is known."""
        if self.recovery is None or self.recovery.table is None:
            return {}
        right = self.index.copies(self.recovery.table)
        return {copy: right[copy] for copy, found in enumerate(self.copies) if found != right[copy]}


class Gap(NamedTuple):
    """Stripes that have lost every copy of their index. Their bytes are as found, unverified."""

    start: int
    length: int
    data_source: Source
    data_extents: Iterable[tuple[int, int]]
    stored_source: Source
    stored_extent: tuple[int, int]
    verified: bool = False

    def data_pieces(self) -> Iterator[Bytes]:
        return _as_found(self.data_source, self.data_extents)

    def stored_pieces(self) -> Iterator[Bytes]:
        return _as_found(self.stored_source, [self.stored_extent])


def _as_found(source: Source, extents: Iterable[tuple[int, int]]) -> Iterator[Bytes]:
    for offset, size in extents:
        for at in range(0, size, CHUNK):
            wanted = min(CHUNK, size - at)
            yield source.read(offset + at, wanted).ljust(wanted, b"\0")


class Extent(NamedTuple):
    """Consecutive sectors of a stripe, at `offset` in `source`."""

    source: Source
    offset: int
    #: Its place among the stripe's sectors, in bytes.
    start: int
    size: int


class Placement(NamedTuple):
    """Some or all of a stripe's sectors, on offer to `recover`."""

    extents: list[Extent]
    displaced: bool

    def fetch(self, start: int, size: int) -> bytearray:
        fetched = bytearray(size)
        for extent in self.extents:
            first, end = max(start, extent.start), min(start + size, extent.start + extent.size)
            if first < end:
                part = memoryview(fetched)[first - start : end - start]
                found = extent.source.read(extent.offset + first - extent.start, len(part))
                part[: len(found)] = found
        return fetched


def data_extent(source: Source, offset: int, geometry: Geometry) -> Extent:
    return Extent(source, offset, 0, geometry.length)


def stored_extents(source: Source, origin: int, geometry: Geometry) -> list[Extent]:
    """Return all the sectors that a container or sidecar holds of the stripe at `origin`."""
    data = [] if geometry.sidecar else [data_extent(source, origin + geometry.index_size, geometry)]
    start, half = geometry.padded_length, geometry.half_check_size
    first, second = (origin + at for at in geometry.check_offsets)
    return [*data, Extent(source, first, start, half), Extent(source, second, start + half, half)]


def own_extents(index: Index, stored: Source, origin: int, data: Source | None) -> list[Extent]:
    """Return a stripe's data and then its check sectors, in a container or a file and sidecar."""
    beside = [data_extent(data, index.offset, index.geometry)] if data else []
    return beside + stored_extents(stored, origin, index.geometry)
