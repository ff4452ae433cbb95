"""Reads one stripe, judges it, and recovers it if it is damaged."""

from collections.abc import Sequence

from xxhash import xxh3_128
from zlib_ng.zlib_ng import crc32

from hamfile.format.index import Index
from hamfile.format.recovery import recover
from hamfile.report import Part
from hamfile.streams.buffers import StripeBuffer, clear, is_zero
from hamfile.streams.placement import Extent, Placement
from hamfile.streams.sources import Source
from hamfile.streams.stripes import Stripe
from hamfile.streams.sweep import Tick, sweep


class Loader:
    def __init__(self, tick: Tick) -> None:
        self._tick = tick
        self._buffer = StripeBuffer()
        #: The sectors of the stripe that was checked last, if they were to be held.
        self.sectors: memoryview | None = None

    def check(self, index: Index, extents: Sequence[Extent], hold: bool) -> list[Part]:
        """Read the data and the check sectors, and name those whose digests disagree."""
        self.sectors = self._buffer.view(index.geometry) if hold else None
        damage: list[Part] = []
        if not self._agrees(extents[:1], index.data_digest):
            damage.append("data")
        if not self._agrees(extents[1:], index.check_digest):
            damage.append("check")
        if self.sectors is not None:
            clear(self.sectors[index.geometry.length : index.geometry.padded_length])
        return damage

    def recover(
        self,
        stripe: Stripe,
        extents: Sequence[Extent],
        offers: Sequence[Placement],
        other_copies: list[bytes],
    ) -> None:
        """Correct the stripe that was checked last."""
        index = stripe.index
        view = self._buffer.view(index.geometry)
        if self.sectors is None:
            for extent in extents:
                sweep(extent.source, extent.offset, extent.size, len, into=view[extent.start :])
            clear(view[index.geometry.length : index.geometry.padded_length])
        sectors = self._buffer.sectors(index.geometry)
        stripe.sectors = view
        stripe.recovery = recover(index, view, sectors, stripe.copies + other_copies, offers)
        stripe.verified = stripe.recovery.verified

    def _agrees(self, extents: Sequence[Extent], expected: bytes) -> bool:
        digest, whole = xxh3_128(), True
        for source, offset, start, size in extents:
            into = None if self.sectors is None else self.sectors[start:]
            whole &= sweep(source, offset, size, digest.update, into=into, tick=self._tick)
        return whole and digest.digest() == expected


def indexes_are_intact(index: Index, copies: list[bytes], source: Source, origin: int) -> bool:
    geometry = index.geometry
    table = index.table_of(copies[0])
    if crc32(table) != index.table_crc or copies != index.copies(table):
        return False
    return not source.unreadable or all(
        source.is_readable(origin + at, origin + at + geometry.index_size)
        for at in geometry.index_offsets
    )


def padding_is_intact(index: Index, source: Source, origin: int) -> bool:
    geometry = index.geometry
    size = geometry.padded_length - geometry.length
    if geometry.sidecar or not size:
        return True
    padding = source.read(origin + geometry.index_size + geometry.length, size)
    return len(padding) == size and is_zero(padding)
