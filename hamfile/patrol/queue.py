"""Decides which of a surveyed tree's files are due, and in what order."""

import time
from collections.abc import Iterator

from hamfile.jobs.target import SIDECAR_SUFFIX, has_suffix
from hamfile.patrol import checkpoint
from hamfile.patrol.database import new_table, pages
from hamfile.patrol.store import key_of
from hamfile.patrol.tasks import Orders, Stamp, Task
from hamfile.patrol.tree import Tree
from hamfile.report import ALREADY_PROTECTED, Report

_FILES = """found LEFT JOIN files USING (key) LEFT JOIN stored USING (key)
    LEFT JOIN moved USING (key)"""

# A paused file first, then the never visited, then the longest unvisited. A time in the future
# is a clock's mistake. New files come last, unless their names promise something to check.
_URGENCY = """CASE
    WHEN resume NOT NULL THEN -1
    WHEN files.key IS NULL THEN
        CASE WHEN :storeless OR CAST(found.path AS TEXT) LIKE '%.ham' THEN 0 ELSE :now + 1 END
    WHEN visited <= :now THEN visited
    ELSE 0 END"""
_DUE_FOR_CHECK = "resume NOT NULL OR NOT coalesce(checked BETWEEN :recent AND :now, 0)"
_DUE_FOR_PROTECTION = """:everything OR stored.kind IS NULL OR stored.kind = 'pair'
    OR status = 'edited' OR files.size IS NOT found.size OR files.mtime_ns IS NOT found.mtime_ns"""


class Queue:
    def __init__(self, tree: Tree, orders: Orders, older_than: float | None) -> None:
        self._tree, self._database = tree, tree.history.database
        self._protecting = orders.action == "protect"
        now = time.time()
        values = {
            "now": now,
            "recent": now + 1 if older_than is None else now - older_than,
            "storeless": tree.store is None,
            "everything": orders.force or (orders.update and orders.burst is not None),
        }
        # To `protect`, a file whose sidecar has vanished from the store is new.
        kind = "stored.kind" if self._protecting else "files.kind"
        new_table(
            self._database,
            "queue",
            f"""AS SELECT {_URGENCY} AS urgency, found.*,
                {kind} AS kind, coalesce(old_key, key) AS sidecar_key, resume
            FROM {_FILES} WHERE {_DUE_FOR_PROTECTION if self._protecting else _DUE_FOR_CHECK}
            ORDER BY {"" if self._protecting else "urgency,"} found.rowid""",
            values,
        )
        self.files, self.bytes = self._database.execute(
            "SELECT count(*), CAST(total(size) AS INTEGER) FROM queue"
        ).fetchone()

    def __iter__(self) -> Iterator[tuple[float, Task]]:
        tree = self._tree
        for urgency, key, path, size, mtime, inode, kind, sidecar_key, resume in pages(
            self._database, "*", "queue"
        ):
            absolute = tree.absolute(path)
            if kind is None and has_suffix(absolute, SIDECAR_SUFFIX) and self._is_pair(path):
                continue
            stamp = Stamp(size, int(mtime), int(inode))
            paused = checkpoint.load(resume) if resume else None
            named = path in tree.scopes
            yield (
                urgency,
                Task(
                    tree.name,
                    absolute,
                    path,
                    key,
                    stamp,
                    tree.store,
                    kind,
                    sidecar_key,
                    paused,
                    named,
                ),
            )

    def unchanged(self) -> Iterator[Report]:
        """Report the files that `protect` has no need to read."""
        rest = "AS SELECT path FROM found WHERE key NOT IN (SELECT key FROM queue)"
        new_table(self._database, "unchanged", rest)
        for (path,) in pages(self._database, "path", "unchanged"):
            yield Report(path=self._tree.show(path), status="skipped", message=ALREADY_PROTECTED)

    def _is_pair(self, sidecar: bytes) -> bool:
        key = key_of(sidecar[: -len(SIDECAR_SUFFIX)])
        query = "SELECT 1 FROM files WHERE key = ? AND kind = 'pair'"
        return self._database.execute(query, [key]).fetchone() is not None
