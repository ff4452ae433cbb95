"""Reads what is left of a set's members, repaired where they can be."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from io import BytesIO

from hamfile.disk.local import LocalFile
from hamfile.errors import HamfileError
from hamfile.format.crc import crc32
from hamfile.format.geometry import PAGE
from hamfile.format.manifest import Kind, Manifest, Piece
from hamfile.hamming.lanes import bits
from hamfile.memory import allocate
from hamfile.report import Range
from hamfile.spare.containers import vouched_data
from hamfile.spare.losses import gaps, joined, within
from hamfile.spare.members import Locate, Members, OpenMember
from hamfile.spare.overlay import Overlay
from hamfile.streams.buffers import clear
from hamfile.streams.chunks import Tick
from hamfile.streams.reader import Reader
from hamfile.streams.sources import SeekableSource
from hamfile.streams.stripe import Stripe

_COMPARED_AT_ONCE = 4 * PAGE


class Survivors:
    """Offsets are in the set. Nothing is written to a member: corrections are kept aside.

    If `guessing`, a flipped bit that a lean sidecar's CRC names is mended even where no digest can
    confirm that. One ruined sector in 131,072 passes for such a bit, and then fools every CRC.
    """

    def __init__(
        self, manifest: Manifest, locate: Locate, tick: Tick, folder: str, *, guessing: bool = False
    ) -> None:
        self._guessing, self.has_guessed = guessing, False
        self._manifest, self._tick = manifest, tick
        self._members = Members(manifest, locate)
        self._corrections = Overlay(folder)
        #: For each member that was found damaged, the ranges that its own check data vouches for.
        self._vouched: dict[int, list[Range]] = {}
        self._piece = allocate(manifest.window)

    def read(self, view: memoryview, start: int, *, trusting: bool = False) -> list[Range]:
        """Fill `view`, and return the ranges that are lost, where it holds anything.

        A CRC needs the whole of its piece read. `trusting` does without, where a member looks well.
        """
        lost = []
        for piece in self._manifest.pieces(start, start + len(view)):
            first, end = max(piece.start, start), min(piece.end, start + len(view))
            part = view[first - start : end - start]
            if self._manifest.is_hole(piece.member):
                clear(part)
                continue
            opened = self._members.open(piece.member)
            if len(part) == piece.end - piece.start:
                lost += self._read_checked(opened, piece, part)
            elif not (trusting and self._read_unchecked(opened, part, first)):
                whole = self._piece[: piece.end - piece.start]
                lost += within(self._read_checked(opened, piece, whole), first, end)
                part[:] = whole[first - piece.start : end - piece.start]
        self._tick(len(view))
        return lost

    def close(self) -> None:
        self._members.close()
        self._corrections.close()

    def _read_unchecked(self, opened: OpenMember, view: memoryview, start: int) -> bool:
        if (vouched := self._vouched.get(opened.number)) is None:
            return opened.looks_unchanged() and opened.read(view, start)
        opened.read(view, start)
        self._corrections.apply(view, start)
        return not gaps(vouched, start, start + len(view))

    def _read_checked(self, opened: OpenMember, piece: Piece, view: memoryview) -> list[Range]:
        opened.read(view, piece.start)
        if crc32(view) == self._manifest.crc(piece):
            return []
        if opened.number not in self._vouched:
            self._vouched[opened.number] = joined(self._heal(opened))
        self._corrections.apply(view, piece.start)
        if crc32(view) == self._manifest.crc(piece):
            return []
        # With nothing lost, it is right but is not what was read when the set was built.
        return gaps(self._vouched[opened.number], piece.start, piece.end) or [piece[1:3]]

    def _heal(self, opened: OpenMember) -> Iterator[Range]:
        """Note a member's corrections, and yield the ranges that are right once they are made."""
        member, sidecar = opened.member, opened.place.sidecar
        found = opened.file or SeekableSource(BytesIO())
        if member.size - (found.size or 0) > max(member.size // 8, PAGE):
            return  # more is gone than its check data could stand for
        with suppress(HamfileError, OSError), ExitStack() as stack:
            if member.kind == Kind.CONTAINER:
                reader = Reader(found, hold=True, tick=self._tick)
            elif sidecar:
                stored = stack.enter_context(LocalFile(sidecar, cached=True))
                reader = Reader(stored, found, hold=True, tick=self._tick)
                last = (first := reader.first_index()) and reader.last_index(first)
                if last and last.digest_through != member.digest:
                    return
            else:
                return
            for stripe in reader:
                if not isinstance(stripe, Stripe):
                    continue
                if self._guessing and stripe.recovery and stripe.recovery.guessed:
                    self.has_guessed = True
                for offset, data in _file_bytes(stripe, self._guessing):
                    data = data[: max(0, member.size - offset)]
                    self._note_differences(opened, opened.start + offset, data)
                    yield opened.start + offset, opened.start + offset + len(data)

    def _note_differences(self, opened: OpenMember, start: int, right: memoryview) -> None:
        for at in range(0, len(right), _COMPARED_AT_ONCE):
            part = right[at : at + _COMPARED_AT_ONCE]
            found = memoryview(bytearray(len(part)))
            if not opened.read(found, start + at) or bits(found) != bits(part):
                self._corrections.add(start + at, part)


def _file_bytes(stripe: Stripe, guessing: bool) -> Iterator[tuple[int, memoryview]]:
    """Yield what a stripe vouches for in the protected file, or in the container itself."""
    geometry = stripe.index.geometry
    if geometry.sidecar or not stripe.verified:
        start = stripe.start if geometry.sidecar else stripe.stored_start + geometry.index_size
        yield from ((start + at, data) for at, data in vouched_data(stripe, guessing=guessing))
        return
    start = stripe.stored_start
    for data in stripe.stored_pieces():
        yield start, memoryview(data)
        start += len(data)
