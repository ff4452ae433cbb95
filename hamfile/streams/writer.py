"""Writes containers and sidecars, stripe by stripe, without ever seeking."""

from hamfile.format.encoder import Checks, Indexer
from hamfile.format.index import Index
from hamfile.format.metadata import Metadata
from hamfile.memory import allocate
from hamfile.streams.buffers import CHUNK
from hamfile.streams.chunks import Background, Tick, no_tick, read_chunks
from hamfile.streams.sources import Readable, Source, Writable, read_fully, write_all


class ContainerWriter:
    """Packs data of unknown length. It looks one stripe ahead, to know which one is the last.

    With `background`, each stripe is written there while the next is read and encoded.
    """

    def __init__(
        self,
        file: Writable,
        metadata: Metadata,
        stripe_size: int,
        background: Background | None = None,
    ) -> None:
        self._file = file
        self._indexer = Indexer(metadata, stripe_size, sidecar=False)
        self._background = background
        self._stripe_size = stripe_size
        self._waiting: list[memoryview] = []  # at most two stripes, the second still filling
        self._filled = 0
        self._being_written: memoryview | None = None
        self._spare: memoryview | None = None

    def write(self, data: memoryview) -> None:
        while data:
            space = self._space()[: len(data)]
            space[:] = data[: len(space)]
            data = data[len(space) :]
            self._advance(len(space))

    def copy_from(self, file: Readable, tick: Tick = no_tick) -> None:
        while True:
            space = self._space()[: 8 * CHUNK]
            count = read_fully(file, space)
            self._advance(count)
            tick(count)
            if count < len(space):
                return

    def finish(self) -> Index:
        """Write the last stripe. Until then, what was written does not pass for complete."""
        size = self._stripe_size
        last = self._emit([slot[: self._filled - n * size] for n, slot in enumerate(self._waiting)])
        if self._background:
            self._background.wait()
        return last

    def _space(self) -> memoryview:
        slot, start = divmod(self._filled, self._stripe_size)
        if slot == len(self._waiting):
            self._waiting.append(self._spare or allocate(self._stripe_size))
            self._spare = None
        return self._waiting[slot][start:]

    def _advance(self, count: int) -> None:
        self._filled += count
        if self._filled == 2 * self._stripe_size:
            slot = self._waiting.pop(0)
            self._emit([slot])
            self._filled -= self._stripe_size
            if self._background:
                self._spare, self._being_written = self._being_written, slot
            else:
                self._spare = slot

    def _emit(self, data: list[memoryview]) -> Index:
        checks = Checks(self._indexer.begin(self._filled))
        for piece in data:
            for at in range(0, len(piece), CHUNK):
                self._indexer.feed(chunk := piece[at : at + CHUNK])
                checks.feed(chunk)
        pieces = checks.stored_pieces(draft := self._indexer.finish(), data)
        if self._background:
            self._background.start(lambda: write_all(self._file, pieces))
        else:
            write_all(self._file, pieces)
        return draft


def sidecar_of(
    data: bytes, metadata: Metadata, stripe_size: int, *, lean: bool = False
) -> tuple[bytes, Index]:
    """Return what `write_sidecar` would write, for data that is too short for a second stripe."""
    indexer, view = Indexer(metadata, stripe_size, sidecar=True, lean=lean), memoryview(data)
    checks = Checks(indexer.begin(len(data)))
    indexer.feed(view)
    checks.feed(view)
    return b"".join(checks.stored_pieces(draft := indexer.finish())), draft


def write_sidecar(
    data: Source,
    file: Writable,
    metadata: Metadata,
    stripe_size: int,
    tick: Tick = no_tick,
    *,
    lean: bool = False,
) -> Index:
    """Return the draft of its last index. No stripe is held in memory."""
    indexer, start = Indexer(metadata, stripe_size, sidecar=True, lean=lean), 0
    while True:
        geometry = indexer.begin((data.size or 0) - start)
        checks = Checks(geometry)
        for chunk in read_chunks(data, start, start + geometry.length):
            indexer.feed(chunk)
            checks.feed(chunk)
            tick(len(chunk))
        pieces = checks.stored_pieces(draft := indexer.finish())
        write_all(file, pieces)
        if draft.last:
            return draft
        start = draft.end
