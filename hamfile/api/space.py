"""The space that `protect` has taken or, in a dry run, would take."""

import os
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from hamfile.disk import system
from hamfile.disk.names import is_within, true_path
from hamfile.disk.space import SpaceCounter, disk_of, size_on_disk
from hamfile.errors import FAILURES
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.format.encoder import stored_size
from hamfile.format.geometry import DEFAULT_BURST, KIB, LEAN_ABOVE, round_up, stripe_size_for
from hamfile.format.metadata import Metadata
from hamfile.patrol.plan.lean import will_be_lean
from hamfile.report import Report
from hamfile.spare.estimate import FileTotals, fitting_percent, growth, size_of_new_set
from hamfile.store.store import STORE_NAME, Store, key_of
from hamfile.urls import is_url

if TYPE_CHECKING:
    from hamfile.patrol.policy import Policy

# As measured: a history without rows, a row without its path, and a sidecar's entry in its folder.
_EMPTY_HISTORY, _HISTORY_ROW, _FOLDER_ENTRY = 32 * KIB, 290, 64
_USUAL_PERCENT = 6


@dataclass(slots=True, kw_only=True)
class ProtectReport(Report):
    """The outcome of `protect`, and the space on the disk. In a dry run, that is an estimate."""

    #: What the store takes afterwards, with its spare. For a named file, what its sidecar takes.
    store_bytes: int = 0
    #: In a dry run, how much more that is than now. It is negative if space would be freed.
    needed_bytes: int = 0
    #: What the store's disk has free, or None for a URL.
    free_bytes: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(ProtectReport, **self.to_dict()), ()


class Space(NamedTuple):
    """The figures of a `ProtectReport`, for one disk."""

    #: One of the stores or sidecars there.
    path: str
    store_bytes: int
    needed_bytes: int
    free_bytes: int


class Fit(NamedTuple):
    """Settings with which a store would fit its disk, and leave space for its upkeep."""

    store: str
    percent: int
    #: Whether it would have to be a new, lean store.
    needs_lean: bool


def totals(disks: Sequence[Space]) -> dict[str, Any]:
    """Add up several disks. The free space is that of the one that is left with the least."""
    fullest = min(disks, key=lambda disk: disk.free_bytes - disk.needed_bytes, default=None)
    return {
        "store_bytes": sum(disk.store_bytes for disk in disks),
        "needed_bytes": sum(disk.needed_bytes for disk in disks),
        "free_bytes": fullest.free_bytes if fullest else None,
    }


class SpaceMeter:
    """Follows the reports of one `protect`, to learn which stores and sidecars it concerns."""

    def __init__(self, paths: Iterable[str], policy: "Policy") -> None:
        self._policy = policy
        local = [path for path in paths if not is_url(path)]
        self._folders = {true_path(path) for path in local if system.isdir(path)}
        self._estimates: dict[str, _StoreEstimate] = {}
        #: For each sidecar that is not counted with a store: the space that it is to take.
        self._sidecars: dict[str, int] = {}
        self._locate = lru_cache(maxsize=1024)(self._locate_folder)

    def add(self, report: Report) -> None:
        if not is_url(report.path):
            with suppress(*FAILURES):  # the run itself has said what is wrong with the file
                self._add(report)

    def disks(self) -> list[Space]:
        places = [(path, size_on_disk(path), size) for path, size in self._sidecars.items()]
        for path, estimate in self._estimates.items():
            if self._policy.dry_run or system.isdir(path):
                now = size_on_disk(path)
                places.append((path, now, now + estimate.growth() if self._policy.dry_run else now))
        disks: dict[int, Space] = {}
        for path, now, then in places:
            with suppress(OSError):
                disk = disk_of(path)
                first, total, needed, _ = disks.get(disk.device, (path, 0, 0, 0))
                disks[disk.device] = Space(first, total + then, needed + then - now, disk.free)
        return list(disks.values())

    def fits(self, new_stores: Container[str]) -> list[Fit]:
        """After a dry run, return what would fit. The `new_stores` could be made over again."""
        return [
            fit
            for path, estimate in self._estimates.items()
            if (fit := estimate.fit(is_new=path in new_stores or not system.isdir(path)))
        ]

    def _add(self, report: Report) -> None:
        if report.status == "error":
            return
        folder, name = os.path.split(report.path)
        real, store, named = self._locate(folder)
        path = os.path.join(real, name)
        if store and named:
            if store.path not in self._estimates:
                self._estimates[store.path] = _StoreEstimate(store, self._policy)
            if self._policy.dry_run:
                self._estimates[store.path].add(path, report)
            return
        tree_path = _below(store, path) if store else None
        usual = store.entry(key_of(tree_path)) if store and tree_path else path + SIDECAR_SUFFIX
        sidecar = os.path.abspath(report.sidecar or usual)
        if self._policy.dry_run and report.status == "protected":
            burst = self._policy.burst or (store.burst if store else None)
            size = _sidecar_size(path, tree_path, burst, lean=False)
            self._sidecars[sidecar] = round_up(size, disk_of(sidecar).block)
        elif size := size_on_disk(sidecar):
            self._sidecars[sidecar] = size

    def _locate_folder(self, folder: str) -> tuple[str, Store | None, bool]:
        """Return a folder's real path, its store, and whether it lies in one that was named."""
        real, elsewhere = true_path(folder or os.curdir), self._policy.store
        named = min((each for each in self._folders if is_within(real, each)), default=None)
        nearest = Store.find(real, None)
        if named is None:
            return real, Store.find(real, elsewhere) if elsewhere else nearest, False
        if nearest and not is_within(named, nearest.root):
            return real, nearest, True  # a store within the folder
        to_be = Store(system.realpath(elsewhere or os.path.join(named, STORE_NAME)), named)
        return real, Store.find(named, elsewhere) or to_be, True


class _StoreEstimate:
    """Works out from a dry run's reports how much one store would grow."""

    def __init__(self, store: Store, policy: "Policy") -> None:
        self._store, self._policy, self._disk = store, policy, disk_of(store.path)
        self._sidecars = self._history = 0
        self._is_lean = will_be_lean(policy, is_lean=store.is_lean())
        #: Whether the sidecars that it has may become lean, or whole.
        self._converts = self._is_lean != store.may_have_lean_sidecars()
        #: The number of new entries in each folder of sidecars.
        self._entries: Counter[str] = Counter()
        self._new, self._names = FileTotals(), SpaceCounter()
        #: All its files, and what a new lean store would take for them without its spare.
        self._all, self._as_lean = FileTotals(), _EMPTY_HISTORY

    def add(self, path: str, report: Report) -> None:
        store, tree_path = self._store, _below(self._store, path)
        key = key_of(tree_path)
        is_new = not (report.moved_from or store.protection_of(key))
        if is_new or report.moved_from:
            self._entries[key[:2]] += 1
        is_first = report.reason == "forgotten" or self._names.is_first_name(system.stat(path))
        if is_first and report.reason != "forgotten":
            self._all = self._all.plus(FileTotals(1, system.stat(path).st_size, len(tree_path)))
            size = _sidecar_size(path, tree_path, self._policy.burst or store.burst, lean=True)
            self._as_lean += round_up(size, self._disk.block) + _HISTORY_ROW + len(tree_path)
        if report.reason == "forgotten":
            self._sidecars -= size_on_disk(store.entry(key))
        elif not is_first:
            pass  # it shares a sidecar that has been counted
        elif report.status == "protected" and not system.isfile(path + SIDECAR_SUFFIX):
            is_edit = not (is_new or self._converts) and report.reason is not None
            self._replace_sidecar(path, tree_path, lean=self._is_lean and not is_edit)
        elif is_new and report.reason == "already_protected":
            self._sidecars += self._disk.block  # the mark for a file that protects itself
        elif self._converts and system.isfile(store.entry(key)):
            self._replace_sidecar(path, tree_path, lean=self._is_lean)
        elif report.status != "protected":
            return
        if is_new and report.reason != "forgotten":
            self._history += _HISTORY_ROW + len(tree_path)
            if is_first:
                self._new = self._new.plus(FileTotals(1, system.stat(path).st_size, len(tree_path)))

    def _replace_sidecar(self, path: str, tree_path: bytes, *, lean: bool) -> None:
        size = _sidecar_size(path, tree_path, self._policy.burst or self._store.burst, lean=lean)
        self._sidecars += round_up(size, self._disk.block)
        self._sidecars -= size_on_disk(self._store.entry(key_of(tree_path)))

    def growth(self) -> int:
        store, disk = self._store, self._disk
        total = self._sidecars + self._history + self._spare_growth()
        if not system.isdir(store.sidecars):  # its settings, its .gitignore, and two folders
            total += _EMPTY_HISTORY + disk.block * (2 + 2 * disk.folders_take_blocks)
        for prefix, entries in self._entries.items():
            is_new = not system.isdir(os.path.join(store.sidecars, prefix))
            unit = disk.block if is_new and disk.folders_take_blocks else 1
            total += round_up(entries * _FOLDER_ENTRY, unit)
        return total

    def fit(self, *, is_new: bool) -> Fit | None:
        """Return a smaller spare or a lean store that would fit, unless what was asked for does."""
        store, (_, free, block, _) = self._store, self._disk
        asked = self._share() / 100
        left = free - max(0, self.growth() - self._spare_growth())
        if not asked and left >= 0:
            return None
        in_spare = size_on_disk(store.spare)
        if percent := fitting_percent(self._all, asked, left, in_spare, block):
            return Fit(store.path, percent, False) if percent < int(asked) else None
        if is_new and not self._is_lean:
            folders = min(self._all.number, 256) * block * self._disk.folders_take_blocks
            left = free + size_on_disk(store.path) - self._as_lean - folders
            if percent := fitting_percent(self._all, asked or _USUAL_PERCENT, left, 0, block):
                return Fit(store.path, percent, True)
        return None

    def _share(self) -> int:
        asked = self._policy.share
        return int(self._store.settings().get("spare", 0)) if asked is None else asked

    def _spare_growth(self) -> int:
        store, block = self._store, self._disk.block
        chosen = store.settings().get("spare", 0)
        share = self._share()
        if not share:
            return -size_on_disk(store.spare)
        if share == chosen and store.has_spare():
            return growth(_on_record(store), self._new, share, block) if self._new.number else 0
        files = self._new.plus(_on_record(store))
        return size_of_new_set(files, share, block) - size_on_disk(store.spare)


def _on_record(store: Store) -> FileTotals:
    from hamfile.store.stats import protected_files
    from hamfile.store.tree import open_trees

    with suppress(*FAILURES), ExitStack() as stack:
        return FileTotals(*protected_files(open_trees(store.root, store.path, stack)[0].history))
    return FileTotals()


def _below(store: Store, real_path: str) -> bytes:
    return system.to_tree_path(real_path.removeprefix(os.path.join(store.root, "")))


def _sidecar_size(path: str, tree_path: bytes | None, burst: int | None, *, lean: bool) -> int:
    metadata = Metadata(system.fsencode(os.path.basename(path)), 0, 0, tree_path)
    stripe_size = stripe_size_for(burst or DEFAULT_BURST)
    size = system.stat(path).st_size
    return stored_size(size, metadata, stripe_size, sidecar=True, lean=lean and size > LEAN_ABOVE)
