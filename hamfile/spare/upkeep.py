"""Brings a tree's spare up to date: covers new files, and renews and merges sets."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import lru_cache
from math import inf
from typing import NamedTuple

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.errors import HamfileError
from hamfile.format.geometry import WHOLE, ceil_div
from hamfile.format.manifest import (
    MAX_MANIFEST,
    Kind,
    Manifest,
    Member,
    is_safe,
    room_in_manifest,
)
from hamfile.progress import Stage
from hamfile.spare.build import build_set
from hamfile.spare.census import Census, Entry, State
from hamfile.spare.members import Place
from hamfile.spare.plan import FULL_MANIFEST, Plan, plan
from hamfile.spare.sets import SpareSet, clear_leftovers, list_sets
from hamfile.streams.chunks import Tick, no_tick, sweep
from hamfile.streams.reader import Reader


class Upkept(NamedTuple):
    #: The number of files that went into new sets.
    covered: int
    #: The files that were left out because they are not as recorded.
    differing: list[bytes]


def keep_up(
    folder: str,
    root: str,
    share: int,
    entries: Iterable[Entry],
    tick: Tick = no_tick,
    budget: float = inf,
) -> Upkept:
    """Put at most `budget` bytes of files into new sets. The caller keeps other writers away."""
    clear_leftovers(folder)
    with closing(Census(folder, entries)) as census:
        upkeep = _Upkeep(census, root, share, tick, budget)
        while not upkeep.verify(chosen := upkeep.plan()):
            census.count()
        covered, still_needed = upkeep.build(folder, chosen)
        for spare in [*census.ruined, *map(SpareSet, set(chosen.remove) - still_needed)]:
            spare.remove()
        return Upkept(covered, upkeep.differing)


def remove_all(folder: str) -> None:
    clear_leftovers(folder)
    for spare in list_sets(folder):
        spare.remove()
    with suppress(OSError):
        system.rmdir(folder)


class _Upkeep:
    def __init__(self, census: Census, root: str, share: int, tick: Tick, budget: float) -> None:
        self._census, self._root, self._share = census, root, share
        self._tick, self._budget = tick, budget
        self._folder_mode: Callable[[bytes], int] = lru_cache(maxsize=64)(self._read_folder_mode)
        self.differing: list[bytes] = []

    def plan(self) -> Plan:
        uncovered = None
        for entry, _ in self._files(Plan([], [])):
            uncovered = (uncovered or 0) + entry.size
        return plan(self._census.standings, uncovered, self._share, self._budget)

    def verify(self, chosen: Plan) -> bool:
        """Read the files first, and tell whether the plan stands.

        A set is read out of order, which gives no digests. And damage that nobody has noticed
        yet may need the very set that is about to go.
        """
        known = len(self.differing)
        total = sum(entry.size for entry, _ in self._unverified(chosen))
        with Stage("reading for the spare", total) as stage:
            for entry, home in self._unverified(chosen):
                verified = self._verified(entry, stage.ticking(self._tick))
                self._census.update(verified or entry._replace(state=State.UNDECIDED))
                if not verified:
                    self.differing.append(entry.path)
                    if home in chosen.remove:
                        break
        return len(self.differing) == known

    def build(self, folder: str, chosen: Plan) -> tuple[int, set[str | None]]:
        """Return the number of files covered, and the homes of those that could not be."""
        # A small set is enlarged to rebuild any one of its files, up to half the tree's spare.
        most = self._census.tree_size() * self._share // WHOLE // 2
        weight = largest = size = 0
        for entry, _ in self._files(chosen):
            weight, size = weight + _weight(entry), size + entry.size
            largest = max(largest, entry.size) if entry.size <= most else largest
        sets, files = ceil_div(weight, FULL_MANIFEST), self._files(chosen)
        covered, spoiled = 0, set[bytes]()
        with Stage("building the spare", size) as stage:
            for _ in range(sets):
                members = self._members(files, ceil_div(weight, sets))
                if manifest := Manifest.draft(members, self._share, largest):
                    build_set(folder, manifest, self._locate, stage.ticking(self._tick))
                    spoiled.update(each.path for each in manifest if each.kind == Kind.SPOILED)
                    covered += len(manifest)
        left = self._census.files(chosen.renew) if spoiled else ()
        return covered - len(spoiled), {home for entry, home in left if entry.path in spoiled}

    def _files(self, chosen: Plan) -> Iterator[tuple[Entry, str | None]]:
        """Yield the files for the new sets. The plan has kept those with a home within budget."""
        spent = 0
        for entry, home in self._census.files(chosen.renew):
            if home is None:
                fits = _weight(entry) < MAX_MANIFEST - 2 * FULL_MANIFEST and is_safe(entry.path)
                if not fits or spent + entry.size > self._budget:
                    continue
                spent += entry.size
            yield entry, home

    def _unverified(self, chosen: Plan) -> Iterator[tuple[Entry, str | None]]:
        for entry, home in self._files(chosen):
            if entry.state != State.VERIFIED or not entry.digest:
                yield entry, home

    def _verified(self, entry: Entry, tick: Tick) -> Entry | None:
        digest = xxh3_128()
        with (
            suppress(HamfileError, OSError),
            LocalFile(self._locate(entry).path, cached=True) as file,
        ):
            if file.size != entry.size or not sweep(file, file.size, digest.update, tick=tick):
                return None
            found = entry._replace(mtime_ns=file.attributes.mtime_ns or 0, digest=digest.digest())
            if entry.kind == Kind.CONTAINER:
                reader = Reader(file, tick=self._tick)
                well = (
                    all(stripe.verified for stripe in reader) and found.mtime_ns == entry.mtime_ns
                )
                well = well and reader.tally.report.status == "clean"
            else:
                well = found.digest == entry.digest
            return found._replace(state=State.VERIFIED) if well else None
        return None

    def _members(self, files: Iterator[tuple[Entry, str | None]], weight: int) -> Iterator[Member]:
        for entry, _ in files:
            member = Member(*entry[:5])
            # If it cannot be opened, the build will find it spoiled.
            with suppress(OSError), LocalFile(self._locate(entry).path, cached=True) as file:
                mode, owner = file.attributes.plain_mode or 0, file.attributes.owner or (0, 0)
                folder_mode = self._folder_mode(entry.path.rpartition(b"/")[0])
                member = Member(*entry[:5], mode, folder_mode, owner)
            yield member
            if (weight := weight - _weight(entry)) <= 0:
                return

    def _read_folder_mode(self, folder: bytes) -> int:
        if not folder:
            return 0o777
        mode = system.stat(system.join_tree_path(self._root, folder)).st_mode
        return mode & self._folder_mode(folder.rpartition(b"/")[0])

    def _locate(self, file: Entry | Member) -> Place:
        return Place(system.join_tree_path(self._root, file.path))


def _weight(entry: Entry) -> int:
    return room_in_manifest(len(entry.path), entry.size)
