"""Rebuilds the lost bytes of a set's members, reading only the columns in which they lie."""

from collections.abc import Iterable, Iterator

from xxhash import xxh3_128

from hamfile.format.crc import crc32
from hamfile.format.geometry import MIB, PAGE, round_up
from hamfile.format.manifest import Manifest
from hamfile.report import Range
from hamfile.spare.check_lanes import add_stored_lanes, clock_in, new_register, solved
from hamfile.spare.losses import gaps, joined, stretches
from hamfile.spare.members import Locate, SpareCopy
from hamfile.spare.overlay import Overlay
from hamfile.spare.sets import SpareSet
from hamfile.spare.survivors import Survivors
from hamfile.streams.buffers import Scratch, clear
from hamfile.streams.chunks import Tick, no_tick

#: Writing and syncing a file takes about as long as reading so many bytes.
EFFORT_PER_FILE = MIB


def effort_to_rebuild(manifest: Manifest, numbers: Iterable[int]) -> int:
    """Estimate the bytes to be read for these members, plus `EFFORT_PER_FILE` for each.

    Every lane is read in the columns where they lie, and each member about three times.
    """
    sizes = [manifest.member(number).size for number in numbers]
    columns = min(sum(round_up(size, PAGE) for size in sizes), manifest.lane_size)
    return manifest.lanes * columns + 3 * sum(sizes) + EFFORT_PER_FILE * len(sizes)


class Rebuilder:
    """Solving some columns rebuilds all that they have lost, so one serves all of a set's files."""

    def __init__(
        self,
        spare: SpareSet,
        manifest: Manifest,
        locate: Locate,
        tick: Tick = no_tick,
        *,
        guessing: bool = False,
    ) -> None:
        self.manifest = manifest
        self._spare = spare
        self._survivors = Survivors(manifest, locate, tick, spare.parent, guessing=guessing)
        self._solved = Overlay(spare.parent)
        #: The columns that have been tried, and the windows in which every CRC was checked too.
        self._tried: list[Range] = []
        self._checked: set[int] = set()

    @property
    def has_guessed(self) -> bool:
        return self._survivors.has_guessed

    def read(self, view: memoryview, start: int) -> list[Range]:
        """Fill `view` with bytes of the set. Return the ranges that stay lost, which get zeros."""
        unsolved = []
        for first, end in joined(self._survivors.read(view, start)):
            for columns in self._columns_of(first, end):
                self._solve_narrowly(columns)
            for columns in self._columns_of(first, end):
                self.solve(self.manifest.window_at(columns.start))
            clear(part := view[first - start : end - start])
            self._solved.apply(part, first)
            unsolved += self._solved.unknown(first, end)
        return unsolved

    def solve(self, windows: range) -> None:
        """Solve the columns of some whole windows in one reading, unless that has been done."""
        if not self._checked.issuperset(starts := windows[:: self.manifest.window]):
            self._checked.update(starts)
            self._try(windows, trusting=False)

    def forget(self) -> None:
        """Free the room that has been taken by what is solved."""
        self._solved.close()
        self._solved, self._tried, self._checked = Overlay(self._spare.parent), [], set()

    def close(self) -> None:
        self._survivors.close()
        self._solved.close()

    def _columns_of(self, start: int, end: int) -> Iterator[range]:
        """Yield the columns of what is unsolved, in whole pages that serve its neighbours too."""
        for columns, _ in stretches(self._solved.unknown(start, end), self.manifest.lane_size):
            first = columns.start
            while first < columns.stop:
                window = self.manifest.window_at(first)
                stop = min(round_up(columns.stop, PAGE), window.stop)
                yield range(max(first - first % PAGE, window.start), stop)
                first = stop

    def _solve_narrowly(self, columns: range) -> None:
        window = self.manifest.window_at(columns.start)
        if 2 * len(columns) < len(window) and window.start not in self._checked:
            for start, end in gaps(self._tried, columns.start, columns.stop):
                self._tried = joined([*self._tried, (start, end)])
                self._try(range(start, end), trusting=True)

    def _try(self, columns: range, *, trusting: bool) -> None:
        """Solve what these columns have lost."""
        manifest, lost = self.manifest, []

        def fill(lane: memoryview, start: int) -> None:
            for first, end in self._survivors.read(lane, start, trusting=trusting):
                clear(lane[first - start : end - start])
                lost.append((first, end))

        syndromes = new_register(columns)
        clock_in(syndromes, manifest, columns, range(manifest.lanes), fill)
        lost += add_stored_lanes(self._spare, manifest, columns, syndromes)
        for start, data in solved(manifest, columns, syndromes, lost, trusting=trusting):
            self._solved.add(start, data)


class Rebuilt(SpareCopy):
    """A member as far as its set can rebuild it."""

    def __init__(self, rebuilder: Rebuilder, number: int) -> None:
        self._rebuilder, self._start = rebuilder, rebuilder.manifest.starts[number]
        self.member = rebuilder.manifest.member(number)
        self.size = self.member.size
        digest, lost = xxh3_128(), []
        with Scratch() as scratch:
            for piece in rebuilder.manifest.pieces(self._start, self._start + self.size):
                view = scratch[: piece.end - piece.start]
                unsolved = rebuilder.read(view, piece.start)
                if crc32(view) != rebuilder.manifest.crc(piece):
                    lost += unsolved or [(piece.start, piece.end)]
                digest.update(view)
        self.exact = digest.digest() == self.member.digest
        self.lost = joined((start - self._start, end - self._start) for start, end in lost)

    def _fill(self, view: memoryview, offset: int) -> int:
        view = view[: max(0, self.size - offset)]
        self._rebuilder.read(view, self._start + offset)
        return len(view)


def best_version(guessing: Rebuilder, wary: Rebuilder, number: int) -> Rebuilt:
    """Rebuild a member, and if a guess may have spoiled that, once more without any."""
    version = Rebuilt(guessing, number)
    if version.exact or not guessing.has_guessed:
        return version
    return min(
        Rebuilt(wary, number),
        version,
        key=lambda each: sum(end - start for start, end in each.lost),
    )
