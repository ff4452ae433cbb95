"""The three ways in which a draft comes by its data lanes: afresh, to extend, and to refresh."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator
from contextlib import suppress
from typing import NamedTuple

from hamfile.errors import FAILURES
from hamfile.format.crc import crc32
from hamfile.format.manifest import Kind, Manifest, Member, Piece
from hamfile.progress import Stage
from hamfile.spare.check_lanes import add_stored_lanes, clock_in, solved
from hamfile.spare.extract import write_partial
from hamfile.spare.members import Locate, Members
from hamfile.spare.originals import checksums_of
from hamfile.spare.pace import Pace
from hamfile.spare.sets import DAMAGED, SpareSet, list_sets
from hamfile.spare.survivors import Survivors
from hamfile.streams.buffers import clear
from hamfile.streams.chunks import Tick


class BaseLostError(Exception):
    """The set from which a draft was to be made is gone or damaged."""


class FileFacts(NamedTuple):
    """What a reading must know of the tree's files. They go by their digests."""

    locate: Locate
    #: Those that have only just been read for their sidecars.
    is_verified: Callable[[bytes], bool] = lambda _: False
    #: Those that are lost, and of which a copy is to be made.
    wanted: Container[bytes] = ()


class Base(NamedTuple):
    spare: SpareSet
    manifest: Manifest


class Reading:
    """Reads the files for a new set, and then makes sure that they were as on record."""

    def __init__(
        self, manifest: Manifest, files: FileFacts, tick: Tick, *, is_resumed: bool
    ) -> None:
        self.manifest, self._files, self._tick = manifest, files, tick
        self._members = Members(manifest, files.locate)
        #: The first member that is read. The base has those before it.
        self.first = 0
        #: The members that were not seen to stay as they are, if this run has read them all.
        self._disturbed: set[int] | None = None if is_resumed else set()
        self.spoiled: list[Member] = []

    def begin_band(self, register: memoryview, columns: range) -> int:
        """Return the first data lane that is still to be taken in."""
        return 0

    def expect(self, lanes: range, columns: range) -> None:
        """Ask the disk for these columns of the lanes that are to be filled next."""
        manifest, new = self.manifest, self.manifest.starts[self.first]
        self._members.expect(
            piece
            for start in (lane * manifest.lane_size for lane in lanes)
            for piece in manifest.pieces(max(start + columns.start, new), start + columns.stop)
        )

    def fill(self, lane: memoryview, start: int) -> None:
        manifest, new = self.manifest, self.manifest.starts[self.first]
        clear(lane[: max(0, new - start)])
        for piece in manifest.pieces(max(start, new), start + len(lane)):
            opened, view = self._members.open(piece.member), _part(lane, start, piece)
            is_whole = opened.read(view, piece.start)
            manifest.set_crc(piece, crc32(view))
            self._tick(len(view))
            if self._disturbed is not None and not (
                is_whole and opened.looks_unchanged() and opened.is_as_opened()
            ):
                self._disturbed.add(piece.member)

    def end_band(self, register: memoryview, columns: range) -> None:
        """Be given the check lanes once they are stored. They may be overwritten."""

    def confirm(self, folder: str, first: int, pace: Pace) -> int | None:
        """Spoil the members, from `first` on, for which other bytes were read than are on record.

        A set is read out of order, which gives no digest. So a file is read again, unless its CRCs
        add up to those of an earlier set. Return the member at which the time ran out, if it did.
        """
        manifest, doubtful = self.manifest, self._doubtful(folder, max(first, self.first))
        size = sum(manifest.starts[number + 1] - manifest.starts[number] for number in doubtful)
        with Stage("checking the spare", size) as stage:
            for number in doubtful:
                if number != doubtful[0] and not pace.has_time():
                    return number
                member = manifest.member(number)
                found = checksums_of(self._files.locate(member).path, stage.ticking(pace.tick))
                if found != (member.digest, manifest.whole_crc(number)):
                    self._spoil(number)
        return None

    def close(self) -> None:
        self._members.close()

    def _spoil(self, number: int) -> None:
        if (member := self.manifest.member(number)).kind != Kind.SPOILED:
            self.spoiled.append(member)
            self.manifest.spoil(number)

    def _doubtful(self, folder: str, first: int) -> list[int]:
        manifest, disturbed = self.manifest, self._disturbed
        by_digest: defaultdict[bytes, list[int]] = defaultdict(list)
        for number, digest in manifest.digests():
            is_undisturbed = disturbed is not None and number not in disturbed
            if (
                number >= first
                and digest
                and not (is_undisturbed and self._files.is_verified(digest))
            ):
                by_digest[digest].append(number)
        doubtful = []
        for spare in list_sets(folder) if by_digest else ():
            with suppress(*FAILURES):
                earlier = spare.read_manifest()
                for number, digest in earlier.digests():
                    if digest and (alike := by_digest.pop(digest, None)):
                        crc = earlier.whole_crc(number)
                        doubtful += [each for each in alike if manifest.whole_crc(each) != crc]
        return sorted(doubtful + [each for alike in by_digest.values() for each in alike])


class Extension(Reading):
    """Goes on from the base's check lanes, which are the register as its members left it."""

    def __init__(
        self, manifest: Manifest, base: Base, files: FileFacts, tick: Tick, *, is_resumed: bool
    ) -> None:
        super().__init__(manifest, files, tick, is_resumed=is_resumed)
        self._base, self.first = base, len(base.manifest)

    def begin_band(self, register: memoryview, columns: range) -> int:
        spare, old = self._base
        # The base's last lane may be part full, and so share its step with new bytes.
        clock_in(register, self.manifest, columns, [old.lanes - 1], self.fill)
        lost = add_stored_lanes(spare, old, columns, register, self.manifest.lanes - old.lanes)
        if lost or not spare.has_own_lanes(old, columns.start // old.band_size):
            spare.mark(DAMAGED)
            raise BaseLostError
        self._tick(len(register))
        return old.lanes


class Refresh(Reading):
    """Reads the base's members where they lie, with zeros in the place of those that are lost.

    So the base's CRCs check each piece, and rot is healed on the way. And the new check lanes
    differ from the old by just what is lost, which is thus rebuilt without a second reading.
    """

    def __init__(self, manifest: Manifest, base: Base, files: FileFacts, tick: Tick) -> None:
        super().__init__(manifest, files, tick, is_resumed=True)
        self._base = base
        self._survivors = Survivors(base.manifest, files.locate, tick, base.spare.parent)

    def fill(self, lane: memoryview, start: int) -> None:
        for piece in self.manifest.pieces(start, start + len(lane)):
            view = _part(lane, start, piece)
            if self.manifest.is_hole(piece.member):
                clear(view)
            elif self._survivors.read(view, piece.start):
                clear(view)
                self.manifest.set_crc(piece, crc32(view))
                self._spoil(piece.member)

    def end_band(self, register: memoryview, columns: range) -> None:
        spare, old = self._base
        lost = list(self._newly_lost(columns))
        wanted = {
            each.member for each in lost if old.member(each.member).digest in self._files.wanted
        }
        if wanted:
            ranges = [(piece.start, piece.end) for piece in lost]
            ranges += add_stored_lanes(spare, old, columns, register)
            self._tick(len(register))
            for start, data in solved(old, columns, register, ranges):
                self._keep(memoryview(data), start, wanted)

    def confirm(self, folder: str, first: int, pace: Pace) -> int | None:
        return None

    def close(self) -> None:
        self._survivors.close()

    def _newly_lost(self, columns: range) -> Iterator[Piece]:
        new, old = self.manifest, self._base.manifest
        for start in range(0, new.size, new.lane_size):
            for piece in new.pieces(start + columns.start, start + columns.stop):
                was_hole, is_hole = old.is_hole(piece.member), new.is_hole(piece.member)
                if not was_hole and (is_hole or new.crc(piece) != old.crc(piece)):
                    yield piece

    def _keep(self, data: memoryview, start: int, wanted: Collection[int]) -> None:
        spare, old = self._base
        for piece in old.pieces(start, start + len(data)):
            if piece.member in wanted:
                first, end = max(piece.start, start), min(piece.end, start + len(data))
                offset = first - old.starts[piece.member]
                write_partial(spare, piece.member, data[first - start : end - start], offset)


def _part(lane: memoryview, start: int, piece: Piece) -> memoryview:
    return lane[piece.start - start : piece.end - start]
