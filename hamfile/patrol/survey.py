"""Compares a tree with what its store protects. The lists live in SQLite, not in memory."""

import os
from collections.abc import Iterator

from hamfile.errors import HamfileError
from hamfile.patrol.database import new_table, pages
from hamfile.patrol.inventory import take_inventory
from hamfile.patrol.moves import find_moves
from hamfile.patrol.store import Kind, key_of
from hamfile.patrol.tasks import Outcome
from hamfile.patrol.tree import Tree
from hamfile.patrol.walk import File, Skipped, Subtree, walk
from hamfile.report import FORGOTTEN, Report
from hamfile.streams.sweep import Tick

_TABLES = {
    "found": "(key TEXT PRIMARY KEY, path, size, mtime_ns, inode)",
    "gone": "(key TEXT PRIMARY KEY, path, size, mtime_ns, inode, kind, sign)",
    "moved": "(key TEXT PRIMARY KEY, path, old_key, kind)",
}


class Survey:
    """Leaves the temporary tables `stored`, `found` and `moved` for the queue to be made from."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._database = tree.history.database
        tree.subtrees = []
        #: Places whose files could not be seen, and so are not known to be missing.
        self._unseen: set[bytes] = set()

    def run(self, *, protecting: bool, prune: bool, force: bool, tick: Tick) -> Iterator[Report]:
        """Report all that needs no reading: what is skipped, unreadable, missing or forgotten."""
        tree, database = self._tree, self._database
        for name, columns in _TABLES.items():
            new_table(database, name, columns)
        take_inventory(tree.store, database, tidy=protecting)
        yield from self._walk()
        yield from self._list_gone(prune)
        if tree.store and self._any("gone"):
            self._require_presence(prune, force)
            find_moves(tree.store, database, tick)
            self._follow_moves()
            yield from self._report_gone(prune)

    def _any(self, table: str) -> bool:
        return self._database.execute(f"SELECT 1 FROM {table}").fetchone() is not None

    def _walk(self) -> Iterator[Report]:
        tree, rows = self._tree, []
        insert = "INSERT OR IGNORE INTO found VALUES (?, ?, ?, ?, ?)"
        for scope in tree.scopes:
            for item in walk(
                tree.root, scope, tree.exclusions, tree.store.path if tree.store else None
            ):
                if isinstance(item, File):
                    rows.append(
                        (
                            key_of(item.path),
                            item.path,
                            item.size,
                            str(item.mtime_ns),
                            str(item.inode),
                        )
                    )
                    if len(rows) == 1000:
                        self._database.executemany(insert, rows)
                        rows.clear()
                elif isinstance(item, Skipped):
                    yield Report(path=tree.show(item.path), status="skipped", message=item.cause)
                elif isinstance(item, Subtree):
                    self._unseen.add(item.path)
                    tree.subtrees.append(tree.show(item.path))
                else:
                    self._unseen.add(item.path)
                    yield Report(path=tree.show(item.path), status="error", message=item.cause)
        self._database.executemany(insert, rows)
        self._database.commit()

    def _list_gone(self, prune: bool) -> Iterator[Report]:
        tree, database = self._tree, self._database
        with database:
            database.execute(
                """INSERT INTO gone SELECT key, path, size, mtime_ns, inode, kind, NULL FROM files
                WHERE key NOT IN (SELECT key FROM found) ORDER BY path"""
            )
            for key, path, kind in pages(database, "key, CAST(path AS BLOB), kind", "gone"):
                places = _self_and_parents(path)
                if places.isdisjoint(tree.scopes) or not places.isdisjoint(self._unseen):
                    database.execute("DELETE FROM gone WHERE key = ?", [key])
                elif any(tree.exclusions.match(each + b"/" * (each != path)) for each in places):
                    database.execute("DELETE FROM gone WHERE key = ?", [key])
                    database.execute("UPDATE files SET status = 'skipped' WHERE key = ?", [key])
                    if prune:
                        yield self._forget(key, path, kind)
            # What the store has forgotten too was pruned, by a run that ended before it said so.
            forgotten = "key IN (SELECT key FROM gone) AND key NOT IN (SELECT key FROM stored)"
            database.execute(f"DELETE FROM files WHERE {forgotten}")
            database.execute(f"DELETE FROM gone WHERE {forgotten}")

    def _require_presence(self, prune: bool, force: bool) -> None:
        """An unmounted disk looks just like a tree whose every file was deleted."""
        store, root = self._tree.store, self._tree.root
        assert store
        if force or self._any("found JOIN stored USING (key)") or self._unseen:
            return
        elsewhere = store.settings().get("root", root) != root
        outside = not store.path.startswith(os.path.join(root, ""))
        if b"" not in self._tree.scopes and os.path.isdir(root) and os.listdir(root):
            return
        if elsewhere:
            raise HamfileError(f"the store {store.path} protects another tree")
        if not self._any("found") and (outside or prune):
            raise HamfileError(
                "none of its protected files is there; is the disk mounted? Nothing was forgotten"
            )

    def _follow_moves(self) -> None:
        tree, database = self._tree, self._database
        assert tree.store
        with database:
            for key, path, old_key, kind in pages(database, "*", "moved"):
                # With no mtime on record, `protect` looks at it and gives its sidecar the new name.
                database.execute(
                    "UPDATE files SET key = ?, path = ?, mtime_ns = NULL WHERE key = ?",
                    [key, path, old_key],
                )
                database.execute("UPDATE stored SET key = ? WHERE key = ?", [key, old_key])
                if tree.recording:
                    tree.store.move(old_key, kind, path)
            if tree.recording:
                database.execute("DELETE FROM moved")

    def _report_gone(self, prune: bool) -> Iterator[Report]:
        tree, database = self._tree, self._database
        assert tree.store
        for key, path, kind in pages(database, "key, CAST(path AS BLOB), kind", "gone"):
            if prune:
                yield self._forget(key, path, kind)
            else:
                shown = tree.show(path) if path else tree.store.entry(key, kind)
                report = Report(path=shown, status="missing", message="it is missing")
                tree.history.record(Outcome(key, path, kind, report), checking=True)
                yield report
        tree.history.flush()

    def _forget(self, key: str, path: bytes, kind: Kind) -> Report:
        assert self._tree.store
        self._tree.store.forget(key, kind)
        self._tree.pruned = True
        self._database.execute("DELETE FROM files WHERE key = ?", [key])
        return Report(path=self._tree.show(path), status="skipped", message=FORGOTTEN)


def _self_and_parents(path: bytes) -> set[bytes]:
    places = {path, b""}
    while b"/" in path:
        path = path.rpartition(b"/")[0]
        places.add(path)
    return places
