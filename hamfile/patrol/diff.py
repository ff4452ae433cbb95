"""Compares a tree with what its store protects. The lists live in SQLite, not in memory."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from hamfile.disk import system
from hamfile.disk.names import is_absent, is_behind_link, relative, true_path
from hamfile.errors import HamfileError, explain
from hamfile.files.paths import SIDECAR_SUFFIX, remove_if_there
from hamfile.files.sidecars import is_gone, remove_sidecar
from hamfile.patrol.options import Options
from hamfile.patrol.scan.exclusions import Exclusions, parse_patterns
from hamfile.patrol.scan.listing import (
    File,
    Item,
    Skipped,
    Subtree,
    Unreadable,
    link_of,
    list_folder,
    list_prefix,
    places_of,
)
from hamfile.report import Report
from hamfile.store.database import insert_all, new_table, pages
from hamfile.store.store import Protection, Store, key_of
from hamfile.store.tree import Tree

# What is not `asked` about lies outside the scopes, and matters only for moves and links.
# The columns after it are for those two to fill in; see `Known` and `Task`.
_FOUND = """(key TEXT PRIMARY KEY, path, size, mtime_ns, inode, ctime_ns, link, asked,
    sidecar, borrowed, replaced, accepted, disputed, vouched, witnessed, named, sibling)"""
# A file that the walk did not meet is `gone`, `excluded`, `unseen`, or `shadowed`: it was met under
# another spelling, or in an inner store.
_ABSENT = "(key TEXT PRIMARY KEY, path, kind, asked, state, link, moved_over)"
#: Every ext4 or NTFS disk has one, which only the system may list.
_SYSTEM_FOLDERS = (b"lost+found", b"System Volume Information")
EDITED = "(files.mtime_ns IS NOT found.mtime_ns OR files.size IS NOT found.size)"
CHANGED = f"({EDITED} OR files.inode IS NOT found.inode OR files.ctime_ns IS NOT found.ctime_ns)"
FOUND_FILES = "found LEFT JOIN files USING (key) LEFT JOIN stored USING (key)"


class TreeDiff:
    """Leaves the temporary tables `stored`, `found` and `absent` for the queue to be made from."""

    def __init__(self, tree: Tree, options: Options, open_spare: Callable[..., Any]) -> None:
        self._open_spare = open_spare
        self.tree, self.database, self._options = tree, tree.history.database, options
        remembered = remembered_patterns(tree.store) if tree.store and not options.output else []
        self.exclusions = Exclusions([*remembered, *options.exclude])
        self.lasting_exclusions = self.exclusions if options.protecting else Exclusions(remembered)
        #: Places that could not be seen into. Their files need not be missing.
        self._unseen: set[bytes] = set()
        #: The reports on those among them that were asked for.
        self.failures: dict[bytes, Report] = {}
        #: Folders with stores of their own.
        self.subtrees: set[bytes] = set()
        #: The scopes that are not there and never were, as the user wrote them.
        self.unknown: list[str] = []
        #: Whether a protected file was pruned, or has left for another tree.
        self.shrunk = False
        #: The sizes of new files that could not be read, and so may be files that are gone.
        self.doubtful_sizes: set[int | None] = set()
        #: Whether clear edits and, in a sync, deletions are accepted, or `held` as too many.
        self.accepts, self.held = options.update and not options.sync, False
        self._whole = b"" in tree.scopes
        new_table(self.database, "found", _FOUND)
        self.database.execute("CREATE INDEX temp.links ON found (link) WHERE link NOT NULL")
        new_table(self.database, "notes", "(report)")

    @cached_property
    def spare(self) -> Any:
        store = self.tree.store
        if self.tree.remote or not (store and store.has_spare()):
            return None
        return self._open_spare(self, store)

    def list_scopes(self) -> None:
        tree = self.tree
        self._take_inventory(of_all=bool(tree.folders))
        with self.database:
            for path, scope in tree.scopes.items():
                self._add(self._list(path), asked=True)
                if path and not (self._is_there(path) or tree.knows(path)):
                    self.unknown.append(scope.shown)
            self._sort_out_absent(of_all=bool(tree.folders))
        if tree.store and self.any("absent WHERE asked AND state = 'gone'"):
            self._require_own_tree(tree.store)

    def is_unsettled(self) -> bool:
        """Tell whether anything here may have come from elsewhere, or gone there."""
        options = self._options
        if self.tree.store is None:
            return self.any("found WHERE link NOT NULL")
        if self.spare and not (self._whole or options.protecting):
            return True  # a rebuild needs the other files, wherever they have moved
        only_adds = options.protecting and not (options.careful or options.update or options.force)
        changed = EDITED if only_adds else CHANGED
        news = f"stored.key IS NULL OR {changed}" + (" OR link NOT NULL" if options.force else "")
        gone = self.any("absent WHERE state IN ('gone', 'shadowed')")
        return not self.tree.remote and (gone or self.any(f"{FOUND_FILES} WHERE {news}"))

    def list_rest(self) -> None:
        if not self._whole:
            self._whole = True
            self._take_inventory(of_all=True)
            with self.database:
                self._add(self._list(b""), asked=False)
                self._sort_out_absent(of_all=True)

    def reports(self) -> Iterator[Report]:
        """Yield all that needs no reading: what is skipped, unreadable, missing or forgotten."""
        for (report,) in pages(self.database, "report", "notes"):
            yield Report(**json.loads(report))

    def note(self, report: Report) -> None:
        self.database.execute("INSERT INTO notes VALUES (?)", [json.dumps(report.to_dict())])

    def annotate(self, key: str, **values: Any) -> None:
        settings = ", ".join(f"{name} = :{name}" for name in values)
        self.database.execute(
            f"UPDATE found SET {settings} WHERE key = :key", values | {"key": key}
        )

    def any(self, rows: str, *values: Any) -> bool:
        return self.database.execute(f"SELECT 1 FROM {rows}", values).fetchone() is not None

    def forget(self, key: str, protection: Protection, *, unless_there: str | None) -> None:
        store = self.tree.store
        if store and self.tree.recording:
            if protection is Protection.STORE:
                remove_sidecar(store.entry(key), unless_there=unless_there)
            else:
                remove_if_there(store.entry(key, protection))
        self.drop(key)

    def drop(self, key: str) -> None:
        for table in ("files", "stored", "absent"):
            self.database.execute(f"DELETE FROM {table} WHERE key = ?", [key])

    def drop_sidecar_beside(self, path: bytes) -> None:
        key = key_of(path + SIDECAR_SUFFIX.encode())
        if not self._options.output and not self.any("files WHERE key = ?", key):
            self.database.execute("DELETE FROM found WHERE key = ?", [key])

    def _take_inventory(self, *, of_all: bool) -> None:
        tree, store = self.tree, self.tree.store
        entries: Iterable[tuple[str, Protection]] = ()
        if store and of_all:
            entries = store.entries(tidy=tree.holds("protect"))
        elif store:
            keys = map(key_of, tree.scopes)
            entries = [
                (key, protection) for key in keys if (protection := store.protection_of(key))
            ]
        tree.history.take_inventory(store, entries)

    def _is_there(self, scope: bytes) -> bool:
        if self.tree.remote:
            return self.any("found WHERE path BETWEEN ? AND ?", scope, scope + b"/\xff")
        return not is_absent(self.tree.address(scope))

    def _list(self, scope: bytes) -> Iterator[Item]:
        tree, store = self.tree, self.tree.store
        if tree.remote:
            return list_prefix(tree.address(scope), scope, self.exclusions)
        deep = bool(store or tree.folders)
        return list_folder(
            tree.root, scope, self.exclusions, store.path if store else None, deep=deep
        )

    def _add(self, items: Iterator[Item], *, asked: bool) -> None:
        def files() -> Iterator[tuple[Any, ...]]:
            for item in items:
                if isinstance(item, File):
                    path, (size, mtime_ns, inode, ctime_ns, _), link = item
                    # As the history keeps them. An object has neither of the last two.
                    local = (None, None) if inode is None else (str(inode), str(ctime_ns))
                    stamp = size, str(mtime_ns), *local
                    yield key_of(path), bytearray(path), *stamp, link or "", int(asked)
                else:
                    self._meet(item, asked)

        columns = "key, path, size, mtime_ns, inode, ctime_ns, link, asked"
        marks = "(?, ?, ?, ?, ?, ?, nullif(?, ''), ?)"  # sqlite3 is slow with None, bool and bytes
        insert = f"INSERT OR IGNORE INTO found ({columns}) VALUES {{}}"
        insert_all(self.database, insert, marks, files())

    def _meet(self, item: Skipped | Unreadable | Subtree, asked: bool) -> None:
        if isinstance(item, Subtree):
            self.subtrees.add(item.path)
            return
        report = Report(path=self.tree.show(item.path), status="skipped", message=item.cause)
        if isinstance(item, Unreadable):
            self._unseen.add(item.path)
            if item.path.rpartition(b"/")[2] not in _SYSTEM_FOLDERS or self.tree.knows(item.path):
                report.status, report.reason = "error", "unlistable"
                self.failures |= {item.path: report} if asked else {}
        if asked:
            self.note(report)

    def _sort_out_absent(self, *, of_all: bool) -> None:
        """List the files that the history knows and the walk did not meet."""
        database, scopes = self.database, self.tree.scopes
        new_table(database, "absent", _ABSENT)
        self._has_digests = False
        among = "files" if of_all else "files JOIN stored USING (key, kind)"
        unmet = f"AS SELECT key, path, kind FROM {among} WHERE key NOT IN (SELECT key FROM found)"
        new_table(database, "unmet", f"{unmet} ORDER BY path")
        for key, path, kind in pages(database, "*", "unmet"):
            places = places_of(path)
            asked = not scopes.keys().isdisjoint(places)
            if not (asked or self._whole):
                continue
            if not (self.any("stored WHERE key = ?", key) or self._has_only_the_spare(key)):
                self.drop(key)  # it was pruned, by a run that ended before it said so
            elif state := self._state_of(key, places, asked):
                is_shadow = state == "shadowed"
                link = link_of(system.stat(self.tree.address(path))) if is_shadow else None
                row = [key, path, kind, asked, state, link]
                database.execute("INSERT INTO absent VALUES (?,?,?,?,?,?, NULL)", row)

    def _has_only_the_spare(self, key: str) -> bool:
        """Tell a file that was lost along with its sidecar from one that has moved with it."""
        if not self.spare:
            return False
        twin = "(SELECT digest FROM files JOIN stored USING (key) WHERE digest NOT NULL)"
        if not self._has_digests:
            self._has_digests = True
            new_table(self.database, "digests", "(digest PRIMARY KEY)")
            self.database.execute(f"REPLACE INTO digests SELECT * FROM {twin}")
        return self.any("files WHERE key = ? AND digest NOT IN digests", key)

    def _state_of(self, key: str, places: list[bytes], asked: bool) -> str | None:
        """Return None for a file that is only out of this run's sight."""
        if self.lasting_exclusions.cover(places):
            return "excluded"
        if self.exclusions.cover(places):
            return None
        if self.tree.remote or key != key_of(places[0]):
            return "gone"
        if not self._unseen.isdisjoint(places):
            return "unseen"
        path = self.tree.address(places[0])
        try:
            if is_gone(path) or is_behind_link(path):
                return "gone"
        except OSError as error:
            cause = explain(error, path)
        else:
            real = true_path(path)
            if real == path:
                return None if self.subtrees.isdisjoint(places) else "shadowed"
            other = key_of(system.to_tree_path(relative(real, self.tree.root)))
            if not (system.IGNORES_CASE and self.any("stored WHERE key = ?", other)):
                return "shadowed"
            cause = "another protected file has its name but for case; rename one on another system"
        self._meet(Unreadable(places[0], cause), asked)
        return "unseen"

    def _require_own_tree(self, store: Store) -> None:
        """A tree that is mounted elsewhere is known by its files' names."""
        if store.is_at_home():
            return
        shared, fewer = self.database.execute(
            """SELECT (SELECT count(*) FROM found JOIN stored USING (key)),
                min((SELECT count(*) FROM found), (SELECT count(*) FROM stored))"""
        ).fetchone()
        if 2 * shared <= fewer:
            raise HamfileError(
                f"the store {store.path} protects another folder; if that has moved, "
                "run `hamfile protect NEW_PATH --store DIR` once"
            )


def remembered_patterns(store: Store) -> list[str]:
    try:
        return parse_patterns(store.read("exclude"))
    except ValueError as error:
        path = os.path.join(store.path, "exclude")
        raise HamfileError(f"{path} cannot be used: {error}; correct or delete it") from None


def remember_patterns(store: Store, patterns: Sequence[str]) -> None:
    old = remembered_patterns(store)
    new = [pattern for pattern in old if pattern not in patterns] + list(patterns)
    if new != old:
        store.write("exclude", system.fsencode("".join(f"{pattern}\n" for pattern in new)))
