"""Reads one stripe, judges it, and recovers it if it is damaged."""

from xxhash import xxh3_128

from hamfile.format.crc import crc32
from hamfile.format.geometry import Geometry
from hamfile.format.index import Index
from hamfile.hamming.lanes import bits
from hamfile.report import Part
from hamfile.streams.buffers import StripeBuffer, clear
from hamfile.streams.chunks import Background, Tick, no_tick, sweep_extents
from hamfile.streams.sources import Source
from hamfile.streams.stripe import Extent, Placement, Stripe


class Loader:
    """Reads, checks and recovers one stripe at a time.

    With `writing`, the caller may still be writing one stripe there while the next is loaded.
    """

    def __init__(self, tick: Tick, writing: Background | None) -> None:
        self._tick, self._writing = tick, writing
        self._buffer, self._spare = StripeBuffer(), StripeBuffer()
        self._suspect = False
        #: The sectors of the stripe that was checked last, if they were to be held.
        self.sectors: memoryview | None = None

    def check(self, index: Index, extents: list[Extent], hold: bool) -> list[Part]:
        """Read the data and the check sectors, and name those whose digests disagree."""
        self.sectors = None
        if self._writing and index.last:
            self._writing.wait()  # a last stripe may be twice the size, so it gets the memory
            self._spare = StripeBuffer()
        elif self._writing:
            self._buffer, self._spare = self._spare, self._buffer
        self.sectors = self._hold(index.geometry) if hold else None
        data, checks = xxh3_128(), xxh3_128()
        consumers = [data.update, checks.update, checks.update]
        data_whole, *checks_whole = sweep_extents(
            extents, consumers, self.sectors, self._tick, two_threads=self._writing is None
        )
        damage: list[Part] = []
        self._suspect = data.digest() != index.data_digest
        if self._suspect or not data_whole:
            damage.append("data")
        if not all(checks_whole) or checks.digest() != index.check_digest:
            damage.append("check")
        return damage

    def recover(
        self, stripe: Stripe, extents: list[Extent], offers: list[Placement], copies: list[bytes]
    ) -> None:
        """Correct the stripe that was checked last. `copies` are those of its index, in threes."""
        from hamfile.format.recovery import recover

        index = stripe.index
        if self.sectors is None:
            self.sectors = self._hold(index.geometry)
            sweep_extents(extents, [len] * 3, self.sectors, no_tick, self._writing is None)
        sectors = self._buffer.sectors(index.geometry)
        recovery = recover(index, self.sectors, sectors, copies, offers, suspect=self._suspect)
        stripe.sectors, stripe.recovery, stripe.verified = self.sectors, recovery, recovery.verified

    def _hold(self, geometry: Geometry) -> memoryview:
        sectors = self._buffer.view(geometry)
        clear(sectors[geometry.length : geometry.padded_length])
        return sectors


def check_indexes(stripe: Stripe, stored: Source, origins: list[int]) -> None:
    """Check what no digest covers: the copies of the index, and the last data sector's padding."""
    index, geometry, origin = stripe.index, stripe.index.geometry, origins[0]
    in_place = len(origins) == 1
    padding_size = 0 if geometry.sidecar else geometry.padded_length - geometry.length
    padding_start = origin + geometry.index_size + geometry.length
    padding = stored.read(padding_start, padding_size) if in_place and padding_size else b""
    extents = [(origin + at, geometry.index_size) for at in geometry.index_offsets]
    if padding:
        stripe.padding_bits = bits(padding).count()
        extents.append((padding_start, padding_size))
    table = index.table_of(stripe.copies[0])
    if not (
        in_place
        and padding == bytes(padding_size)
        and crc32(table) == index.table_crc
        and stripe.copies == index.copies(table)
        and all(stored.is_readable(start, start + size) for start, size in extents)
    ):
        stripe.damage.append("index")
