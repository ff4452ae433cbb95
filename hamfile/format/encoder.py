"""Turns a file's data, stripe by stripe, into check sectors and indexes.

The `Indexer` must see all the stripes in order. Their `Checks` can be worked out anywhere.
"""

from collections.abc import Sequence

from xxhash import xxh3_64_digest, xxh3_128, xxh3_128_digest

from hamfile.errors import FormatError
from hamfile.format.crc import crc32
from hamfile.format.geometry import MIB, Geometry, choose_geometry
from hamfile.format.index import MIN_HEADER, NO_DIGEST, Bytes, Index, pack_table
from hamfile.format.metadata import LEGEND, SHORT_LEGEND, Metadata
from hamfile.hamming import small
from hamfile.hamming.lanes import CheckLanes, slices


def start_checks(geometry: Geometry) -> CheckLanes:
    return CheckLanes(geometry.lane_size, geometry.imagined_sectors * geometry.sector_size)


def stored_size(
    size: int, metadata: Metadata, stripe_size: int, *, sidecar: bool, lean: bool = False
) -> int:
    """Return the size of the container or sidecar for so many bytes."""
    indexer = Indexer(metadata, stripe_size, sidecar=sidecar, lean=lean)
    before_last = max(0, size // stripe_size - 1)
    whole_stripes = before_last * indexer.begin(size).stored_size if before_last else 0
    return whole_stripes + indexer.begin(size - before_last * stripe_size).stored_size


class Indexer:
    """Lays out one container or sidecar. For each stripe: `begin`, `feed` its data, `finish`."""

    def __init__(
        self, metadata: Metadata, stripe_size: int, *, sidecar: bool, lean: bool = False
    ) -> None:
        self._metadata, self._stripe_size, self._sidecar = metadata, stripe_size, sidecar
        self._lean = lean
        self._previous: Index | None = None
        self._whole = self._stripe = xxh3_128()  # for the first stripe, they are one

    def begin(self, remaining: int) -> Geometry:
        """Start a stripe and return its shape, given how much data is known to remain.

        Unless the data ends sooner, `remaining` must be at least two stripes: the last takes
        the rest, so that it is never a short and weak one.
        """
        self._last = remaining < 2 * self._stripe_size
        length = remaining if self._last else self._stripe_size
        if self._previous is None:
            if not self._sidecar:
                legend = SHORT_LEGEND if length < MIB // 2 else LEGEND
                self._metadata = self._metadata._replace(legend=legend)
            self._extensions = self._metadata.pack()
        header_size = MIN_HEADER + len(self._extensions)
        self._geometry = choose_geometry(
            length, self._stripe_size, header_size, self._sidecar, self._lean
        )
        return self._geometry

    def feed(self, data: memoryview) -> None:
        self._whole.update(data)
        if self._stripe is not self._whole:
            self._stripe.update(data)

    def finish(self) -> Index:
        """Return a draft of the stripe's index, which `Checks` completes."""
        previous, data_digest = self._previous, self._stripe.digest()
        number = previous.number + 1 if previous else 0
        self._stripe = xxh3_128()
        self._previous = Index(
            header=b"",
            geometry=self._geometry,
            last=self._last,
            stripe_size=self._stripe_size,
            table_crc=0,
            file_id=previous.file_id if previous else self._file_id(data_digest),
            number=number,
            offset=number * self._stripe_size,
            stored_offset=previous.stored_end if previous else 0,
            data_digest=data_digest,
            check_digest=NO_DIGEST,
            digest_before=previous.digest_through if previous else NO_DIGEST,
            digest_through=self._whole.digest(),
            metadata=self._metadata,
        )
        return self._previous

    def _file_id(self, first_digest: bytes) -> bytes:
        return _derive_id(first_digest, self._stripe_size, self._geometry, self._extensions)


def relabelled(index: Index, metadata: Metadata, previous: Index | None) -> Index:
    """Return a sidecar's index with other metadata. `previous` is the last that this returned.

    Raise `FormatError` if its sectors are not of the size that would be chosen now.
    """
    extensions, stripe_size = metadata.pack(), index.stripe_size
    header_size = MIN_HEADER + len(extensions)
    old = index.geometry
    geometry = choose_geometry(old.length, stripe_size, header_size, sidecar=True, lean=old.lean)
    if geometry.sector_size != old.sector_size:
        raise FormatError("its sectors are of another size")
    own_id = _derive_id(index.data_digest, stripe_size, geometry, extensions)
    return index._replace(
        geometry=geometry,
        file_id=previous.file_id if previous else own_id,
        stored_offset=previous.stored_end if previous else 0,
        metadata=metadata,
    ).sealed()


def _derive_id(first_digest: bytes, stripe_size: int, shape: Geometry, extensions: bytes) -> bytes:
    options = stripe_size.to_bytes(4, "little") + bytes([shape.sidecar + shape.lean])
    return xxh3_64_digest(first_digest + options + extensions)


class Checks:
    """One stripe's check sectors, and the CRCs of all its sectors."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._lanes: CheckLanes | None = None
        self._checks: Bytes = b""
        self._crcs: list[int] = []
        self._chunk: memoryview | None = None

    def feed(self, data: memoryview) -> None:
        """Take the stripe's next bytes. Only its end may be a part of a sector."""
        geometry = self._geometry
        is_small = len(data) == geometry.length and geometry.lane_size <= small.LONGEST_LANE
        if is_small and not geometry.lean:
            divider = small.divider(geometry.lane_size, geometry.sector_size)
            self._crcs += map(crc32, divider.load(data))
            self._checks, sectors = divider.divide()
            self._crcs += map(crc32, sectors)
            return
        if padding := -len(data) % geometry.sector_size:
            data = memoryview(b"".join([data, bytes(padding)]))
        self._add_crcs(data)
        if not geometry.lean:
            self._lanes = self._lanes or start_checks(geometry)
            self._lanes.feed(data)

    def stored_pieces(self, draft: Index, data: Sequence[Bytes] = ()) -> list[Bytes]:
        """Return the stripe as it is stored. A container needs its `data` once more for that."""
        checks = self._lanes.result if self._lanes else memoryview(self._checks)
        if self._lanes:
            self._add_crcs(checks)
        table = pack_table(self._crcs)
        index = draft._replace(table_crc=crc32(table), check_digest=xxh3_128_digest(checks))
        index = index.sealed()
        return index.stored_pieces(index.copies(table), data, checks)

    def _add_crcs(self, data: memoryview) -> None:
        if data is not self._chunk:  # a view of a sector costs as much as its CRC
            cuts = slices(len(data), self._geometry.sector_size)
            self._chunk, self._sectors = data, list(map(data.__getitem__, cuts))
        self._crcs += map(crc32, self._sectors)
