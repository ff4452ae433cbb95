"""Where a stripe's sectors lie among the bytes of one or two sources."""

from typing import NamedTuple

from hamfile.format.geometry import Geometry
from hamfile.streams.sources import Source


class Extent(NamedTuple):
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


def check_extents(source: Source, origin: int, geometry: Geometry) -> list[Extent]:
    start, half = geometry.padded_length, geometry.half_check_size
    first, second = geometry.check_offsets
    return [
        Extent(source, origin + first, start, half),
        Extent(source, origin + second, start + half, half),
    ]


def stored_extents(source: Source, origin: int, geometry: Geometry) -> list[Extent]:
    """Return all the sectors that a container or sidecar holds of the stripe at `origin`."""
    checks = check_extents(source, origin, geometry)
    if geometry.sidecar:
        return checks
    return [data_extent(source, origin + geometry.index_size, geometry), *checks]
