"""Scans one tree: lists its files, loads its records, and finds out why any file was not met."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, Protocol

from hamfile.disk import system
from hamfile.disk.litter import is_system_folder
from hamfile.disk.local import version_of
from hamfile.disk.names import is_absent, is_behind_link, relative, true_path
from hamfile.errors import HamfileError, explain
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.files.recognise import last_index_of_sidecar
from hamfile.files.sidecars import is_gone
from hamfile.format.manifest import is_safe
from hamfile.patrol.model import WELL, Absence, Findings, Pair, Record
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.exclusions import Exclusions
from hamfile.patrol.scan.listing import (
    File,
    Item,
    Placeholder,
    Skipped,
    Subtree,
    Unreadable,
    is_placeholder,
    link_of,
    list_folder,
    list_prefix,
    places_of,
)
from hamfile.patrol.scan.naming import find_paths
from hamfile.patrol.scan.patterns import as_seen_from_above, remembered_patterns
from hamfile.patrol.scan.snapshot import RECORD_COLUMNS, UNPROTECTED_COLUMNS, Snapshot, record_of
from hamfile.progress import tracked
from hamfile.report import Report, skipped
from hamfile.store import checkpoint
from hamfile.store.store import Protection, Store, key_of
from hamfile.store.tree import Tree


class Spare(Protocol):
    """What the patrol asks of a tree's spare, once the moves have been followed."""

    def paths(self) -> Iterator[bytes]:
        """Yield the paths that its files had when it took them in."""

    def complete_records(self, policy: Policy) -> None:
        """Put on record the files that only the spare knows of."""

    def deleted_at(self, pair: Pair) -> float | None:
        """Return when a file was deleted, if the spare has that on its own list."""

    def holds(self, pair: Pair) -> bool:
        """Tell whether it has a file's protected content."""

    def can_rebuild(self, pair: Pair) -> bool:
        """Tell whether it can bring back a file that is wholly lost."""


class TreeScan:
    """One tree's part of a snapshot, and what else its scan has met."""

    def __init__(self, number: int, tree: Tree, snapshot: Snapshot, policy: Policy) -> None:
        self.number, self.tree, self.snapshot, self._policy = number, tree, snapshot, policy
        #: The patterns that were given for its scopes, relative to its root.
        self.patterns = [
            pattern
            for path, scope in tree.scopes.items()
            for pattern in as_seen_from_above(scope.exclude, path)
        ]
        remembered = remembered_patterns(tree.store) if tree.store and not policy.output else []
        self.exclusions = Exclusions([*remembered, *self.patterns])
        self.lasting_exclusions = self.exclusions if policy.protects else Exclusions(remembered)
        #: Places that could not be seen into. Their files need not be missing.
        self._unseen: set[bytes] = set()
        #: What is in a cloud: a hash of a file's size, mtime and inode, or else its place.
        self._away_places: set[bytes] = set()
        self._away_files: set[int] = set()
        #: The reports on folders, by their paths, that `status` is to show.
        self.folder_reports: dict[bytes, Report] = {}
        #: Folders with stores of their own.
        self.subtrees: set[bytes] = set()
        #: The scopes that are not there and never were, as the user wrote them.
        self.unknown: list[str] = []
        self.is_whole = b"" in tree.scopes
        self.has_spare = bool(tree.store and not tree.remote and tree.store.has_spare())
        self.spare: Spare | None = None
        #: Scans the rest of the tree and follows its moves, if that was put off.
        self.complete: Callable[[], None] = lambda: None
        #: Whether the store has a sidecar for any file that was looked up.
        self.has_sidecars = False
        #: Whether a protected file was pruned, or has left for another tree.
        self.has_shrunk = False
        #: Whether the spare is to bring back files for which there is no record here.
        self.awaits_files = False

    def scan_scopes(self, now: float) -> None:
        """Scan what the user named."""
        tree = self.tree
        for path in tree.scopes:
            self._add(self._list(path), asked=True)
        self._load_records(of_all=bool(tree.folders))
        for path, scope in tree.scopes.items():
            # Without the history, a record has its sidecar's path, which may be another.
            if (pair := self.get(key_of(path))) and pair.record and pair.path != path:
                self.update_record(pair._replace(path=path), path=path)
            if path and not (self._is_there(path) or tree.knows(path)):
                self.unknown.append(scope.shown)
            if scope.is_file and (pair := self.get(key_of(path))):
                self.annotate(pair, Findings(named=True))
        self.explain_absences()
        self._tidy(now)
        if tree.store and not tree.store.is_at_home() and self.has_missing_files():
            self._require_own_tree(tree.store)

    def scan_rest(self, now: float) -> None:
        """Scan the rest of the tree, which matters only for moves and links."""
        if not self.is_whole:
            self.is_whole = True
            self._add(self._list(b""), asked=False)
            if not self.tree.folders:
                self._load_records(of_all=True)
            self.explain_absences()
            self._tidy(now)

    def find_names(self, more: Iterable[bytes]) -> None:
        """Give records the paths that were lost with the history, by the files and `more` paths."""
        hints = {
            pair.key: pair.path or self._path_in_sidecar(pair)
            for pair in self.snapshot.absent(self.number)
            if pair.is_nameless and pair.record and pair.record.status in WELL
        }
        if not hints:
            return
        tree, met = self.tree, (pair.path for pair in self.snapshot.pairs(self.number))
        asked = (scope + b"/" for scope in tree.scopes)  # which may be gone
        for key, path in find_paths(hints, chain(met, asked, more)).items():
            if (pair := self.get(key)) and is_safe(path):
                self.update_record(pair._replace(path=path, asked=False, absence=None), path=path)
        self.explain_absences()
        known = {
            scope.shown for at, scope in tree.scopes.items() if self.unknown and tree.knows(at)
        }
        self.unknown = [shown for shown in self.unknown if shown not in known]

    def get(self, key: str) -> Pair | None:
        return self.snapshot.get((self.number, key))

    def unusual(self) -> Iterator[Pair]:
        return self.snapshot.unusual(self.number)

    def new_files(self) -> Iterator[Pair]:
        yield from self.snapshot.unrecorded(self.number)
        yield from (pair for pair in self.unusual() if pair.is_new)

    def is_asked_for(self, path: bytes) -> bool:
        return self.tree.scope_of(path) is not None and not self.exclusions.match(path)

    def has_missing_files(self) -> bool:
        return any(pair.asked and pair.absence is Absence.GONE for pair in self.unusual())

    def sidecar_of(self, pair: Pair) -> str | None:
        """Return where a pair's sidecar lies now, if it has one."""
        if pair.findings.sidecar:
            return pair.findings.sidecar
        if self.tree.store and pair.protection is Protection.STORE:
            return self.tree.store.entry(pair.key)
        is_here = pair.absence in (None, Absence.GONE) and not pair.is_parked
        if is_here and pair.protection is not Protection.CONTAINER and not self.tree.remote:
            beside = self.tree.address(pair.path) + SIDECAR_SUFFIX
            return beside if system.isfile(beside) else None
        return None

    def trusted_sidecar_of(self, pair: Pair) -> str | None:
        """Return `sidecar_of`, or for a file that has replaced another, any that it has brought."""
        if not pair.findings.replaced:
            return self.sidecar_of(pair)
        beside = self.tree.address(pair.path) + SIDECAR_SUFFIX
        return beside if pair.protection is Protection.STORE and system.isfile(beside) else None

    def note(self, report: Report) -> None:
        """Keep a report that needs no reading, to be told before the files have their turns."""
        self.snapshot.note(self.number, report)

    def note_on_folder(self, report: Report) -> None:
        """Keep a report on the whole tree, for `status` too."""
        report.path, self.folder_reports[b""] = self.tree.shown, report
        self.note(report)

    def annotate(self, pair: Pair, findings: Findings) -> None:
        merged = (new or old for new, old in zip(findings, pair.findings, strict=True))
        self.snapshot.put(pair._replace(findings=Findings._make(merged)))

    def update_record(self, pair: Pair, **columns: Any) -> None:
        """Change a record, in the history and in the snapshot."""
        assert pair.record
        with self.tree.tolerating_history_errors():
            self.tree.history.update(pair.key, **columns)
        fields = {name: columns[name] for name in columns if name in Record._fields}
        self.snapshot.put(pair._replace(record=pair.record._replace(**fields)))

    def drop_record(self, pair: Pair) -> None:
        with self.tree.tolerating_history_errors():
            self.tree.history.drop(pair.key)
        self.snapshot.put(pair._replace(record=None))

    def read_record(self, key: str, *, has_entry: bool) -> Record | None:
        """Return a record as the history has it now."""
        rows = self.tree.history.select(key, RECORD_COLUMNS)
        return record_of(has_entry, rows[0]) if rows else None

    def hide_sidecar_beside(self, path: bytes) -> None:
        """Give a sidecar no turn of its own. It is checked with its file, whatever is left."""
        pair = self.get(key_of(path + SIDECAR_SUFFIX.encode()))
        if pair and not (pair.record or self._policy.output):
            self.snapshot.put(pair._replace(seen=None))

    def _list(self, scope: bytes) -> Iterator[Item]:
        tree, store = self.tree, self.tree.store
        if tree.remote:
            return list_prefix(tree.address(scope), scope, self.exclusions)
        deep = bool(store or tree.folders)
        return list_folder(
            tree.root, scope, self.exclusions, store.path if store else None, deep=deep
        )

    def _add(self, items: Iterator[Item], *, asked: bool) -> None:
        def files() -> Iterator[File]:
            for item in items:
                if isinstance(item, File):
                    yield item
                else:
                    self._meet(item, asked)

        self.snapshot.add_files(self.number, files(), asked=asked)

    def _meet(self, item: Skipped | Unreadable | Placeholder | Subtree, asked: bool) -> None:
        if isinstance(item, Placeholder):
            if item.stamp:
                self._away_files.add(hash(item.stamp[:3]))
            else:
                self._away_places.add(item.path)
            if asked:
                self.note(skipped(self.tree.show(item.path), "not_on_disk"))
            return
        if isinstance(item, Subtree):
            self.subtrees.add(item.path)
            return
        report = Report(path=self.tree.show(item.path), status="skipped", message=item.cause)
        if isinstance(item, Unreadable):
            self._unseen.add(item.path)
            is_the_systems = any(map(is_system_folder, system.fsdecode(item.path).split("/")))
            if not is_the_systems or self.tree.knows(item.path):
                report.status, report.reason = "error", "unlistable"
                self.folder_reports |= {item.path: report} if asked else {}
        if asked:
            self.note(report)

    def _load_records(self, *, of_all: bool) -> None:
        tree, store, history = self.tree, self.tree.store, self.tree.history
        if store is None:
            return
        if of_all:
            inventory = history.take_inventory(store, RECORD_COLUMNS, tidy=tree.holds("protect"))
            inventory = tracked("reading the store", inventory, history.count_files())
        else:
            inventory = history.look_up(store, map(key_of, tree.scopes), RECORD_COLUMNS)
        empty: list[str] = []

        def watched() -> Iterator[tuple[bool, Any]]:
            for has_entry, row in inventory:
                yield has_entry, row
                if has_entry and row[1] == Protection.STORE:
                    self.has_sidecars = True
                    if not self._policy.protects:
                        break
                    if _is_empty(store.entry(row[0])):
                        empty.append(row[0])
            yield from inventory

        self.snapshot.add_records(self.number, watched())
        history.flush()
        if self._policy.visits and tree.scopes:
            self.snapshot.add_unprotected(self.number, history.others(UNPROTECTED_COLUMNS))
        for pair in filter(None, map(self.get, empty)):
            self.annotate(pair, Findings(has_empty_sidecar=True))

    def _path_in_sidecar(self, pair: Pair) -> bytes:
        last = (sidecar := self.sidecar_of(pair)) and last_index_of_sidecar(sidecar)
        return (last.metadata.tree_path or b"") if last else b""

    def _is_there(self, scope: bytes) -> bool:
        if self.tree.remote:
            return self.snapshot.has_file_within(self.number, scope)
        return not is_absent(self.tree.address(scope))

    def explain_absences(self) -> None:
        """Say why the walk did not meet each file on record, where it has been."""
        without_entry = []
        for pair in self.snapshot.unmet(self.number):
            asked = self.tree.scope_of(pair.path) is not None
            if (asked or self.is_whole) and (absence := self._absence_of(pair, asked)):
                is_shadow = absence is Absence.SHADOWED
                link = link_of(system.stat(self.tree.address(pair.path))) if is_shadow else None
                self.snapshot.put(pair := pair._replace(asked=asked, absence=absence, link=link))
            if (asked or self.is_whole) and pair.protection is None:
                without_entry.append(pair)
        self._drop_leftovers(without_entry)
        # A placeholder that has moved is followed by its content, once that is here again.
        for pair in self.snapshot.absent(self.number) if self._away_files else ():
            has_left = pair.absence is Absence.GONE and not pair.is_parked
            if has_left and pair.record and hash(pair.record.stamp[:3]) in self._away_files:
                self.snapshot.put(pair._replace(absence=Absence.IN_CLOUD))

    def _drop_leftovers(self, pairs: list[Pair]) -> None:
        """Drop the records that a run left when it ended just after pruning or moving a sidecar.

        With a spare, a file that was lost along with its sidecar can still come back. And a store
        that has lost its settings may only lack a disk.
        """
        if not pairs or (self.tree.store and self.tree.store.set_up_ns() is None):
            return
        if self.has_spare:
            lost = {pair.record.digest for pair in pairs if pair.record}
            kept = (each.record for each in self.snapshot.pairs(self.number) if each.protection)
            lost.difference_update(record.digest for record in kept if record and record.digest)
            pairs = [pair for pair in pairs if pair.record and pair.record.digest not in lost]
        for pair in pairs:
            self.drop_record(pair)

    def _absence_of(self, pair: Pair, asked: bool) -> Absence | None:
        """Return why a file was not met, or None if it is only out of this run's sight."""
        if self.lasting_exclusions.match(pair.path):
            return Absence.EXCLUDED
        if self.exclusions.match(pair.path):
            return None
        if self.tree.remote or pair.is_parked:
            return Absence.GONE
        places, path = places_of(pair.path), self.tree.address(pair.path)
        if not self._unseen.isdisjoint(places):
            return Absence.UNSEEN
        if not self._away_places.isdisjoint(places) or is_placeholder(path):
            return Absence.IN_CLOUD
        try:
            if is_gone(path) or is_behind_link(path):
                return Absence.GONE
        except OSError as error:
            cause = explain(error, path)
        else:
            if (real := true_path(path)) == path:
                return None if self.subtrees.isdisjoint(places) else Absence.SHADOWED
            other = self.get(key_of(system.to_tree_path(relative(real, self.tree.root))))
            if not (system.IGNORES_CASE and other and other.protection):
                return Absence.SHADOWED
            cause = "another protected file has its name but for case; rename one on another system"
        self._meet(Unreadable(pair.path, cause), asked)
        return Absence.UNSEEN

    def _tidy(self, now: float) -> None:
        """Hide the sidecars that lie beside their files, and drop useless checkpoints."""
        for pair in self.unusual():
            assert pair.record
            if pair.record.protection is Protection.BESIDE:
                self.hide_sidecar_beside(pair.path)
            # A large file that changes each day would otherwise start again first, and starve all.
            if pair.record.resume and pair.asked and not self._can_resume(pair, pair.record.resume):
                self.update_record(pair, resume=None, visited=now)

    def _can_resume(self, pair: Pair, stored: str) -> bool:
        if (scan := checkpoint.load(stored)) and pair.seen:
            if self.tree.remote:
                return scan.version.startswith(f"{pair.seen.size}:{pair.seen.mtime_ns}:")
            with suppress(OSError):
                return version_of(system.stat(self.tree.address(pair.path))) in scan.version
        return False

    def _require_own_tree(self, store: Store) -> None:
        """Refuse a tree that is not where its store says, unless its files' names show it."""
        files = entries = shared = 0
        for pair in self.snapshot.pairs(self.number):
            files, entries = files + bool(pair.seen), entries + bool(pair.protection)
            shared += bool(pair.seen and pair.protection)
        if 2 * shared <= min(files, entries):
            raise HamfileError(
                f"the store {store.path} protects another folder; if that has moved, "
                "run `hamfile protect NEW_PATH --store DIR` once"
            )


def _is_empty(path: str) -> bool:
    with suppress(OSError):
        return system.stat(path).st_size == 0
    return False
