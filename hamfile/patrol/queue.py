"""Decides which of a surveyed tree's files are due, and in what order."""

import heapq
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from operator import itemgetter
from typing import Any

from hamfile.disk import system
from hamfile.disk.local import version_of
from hamfile.files.file import Known, Stamp
from hamfile.patrol.diff import CHANGED, EDITED, FOUND_FILES, TreeDiff
from hamfile.patrol.guard import IN_QUESTION
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.task import Task
from hamfile.report import PROBLEMS, Report, skipped
from hamfile.store import checkpoint
from hamfile.store.database import new_table, pages
from hamfile.store.history import stamp_from_row
from hamfile.store.store import Protection, Store, key_of

# A paused file first. Then, in a sync, what is new or edited, since nothing protects that yet.
# Then the longest unvisited. A time in the future is a clock's mistake. A file that the store does
# not know waits its turn from when it was first seen, unless its name promises something to check.
_URGENCY = f"""CASE
    WHEN resume NOT NULL THEN -2
    WHEN :sync AND (files.key IS NULL AND others.status IS NOT 'error'
        OR {EDITED} AND files.status NOT IN {PROBLEMS}) THEN -1
    WHEN files.key NOT NULL THEN CASE WHEN files.visited <= :now THEN files.visited ELSE 0 END
    WHEN others.key NOT NULL THEN min(others.visited, :now)
    WHEN CAST(found.path AS TEXT) LIKE '%.ham' THEN 0
    ELSE :now + 1 END"""
_FIRST_SEEN = """INSERT OR IGNORE INTO others (key, path, status, message, visited)
    SELECT key, path, 'unprotected', '', ? FROM found WHERE asked AND named IS NULL
    AND key NOT IN (SELECT key FROM files)"""
_SUSPECT = """(moved_from NOT NULL OR replaced OR accepted OR disputed OR borrowed
    OR files.status IN ('edited', 'error', 'busy'))"""
_DUE_FOR_CHECK = f"""NOT coalesce(checked BETWEEN :recent AND :now, 0) OR resume NOT NULL
    OR files.status IN {PROBLEMS} OR {CHANGED} OR {_SUSPECT}"""
_DUE_FOR_PROTECTION = f""":everything OR stored.kind IS NULL OR stored.kind = 'pair'
    OR {EDITED} OR {_SUSPECT} OR :careful AND stored.kind = 'file' AND {CHANGED}
    OR has_empty_sidecar(key)"""
_UNEVENTFUL = f"""files.kind = 'file' AND files.status IN ('clean', 'protected')
    AND NOT {CHANGED} AND NOT coalesce({_SUSPECT}, 0) AND :seals
    AND coalesce(named, sidecar) IS NULL"""
_NOTES = """resume, moved_from, link, sidecar, old_mtime_ns, sibling,
    borrowed, replaced, accepted, disputed, vouched, witnessed"""
_USUAL = (
    "urgency, protection, key, path, size, mtime_ns, inode, ctime_ns, folder, was, checked, seal"
)
#: Few files have any of these, so they are fetched only for those.
_PARTICULARS = f"old_size, old_time, old_inode, old_ctime, folder, unproven, {_NOTES}, suspect"
_COLUMNS = f"""key, found.path, found.size, found.mtime_ns, found.inode, found.ctime_ns,
    folder, files.status AS was, checked, CASE WHEN {_UNEVENTFUL} THEN seal END AS seal,
    files.size AS old_size, files.mtime_ns AS old_time, files.inode AS old_inode,
    files.ctime_ns AS old_ctime, digest IS NULL AS unproven, {_NOTES}, {_SUSPECT} AS suspect,
    coalesce(named, {_NOTES}) NOT NULL OR found.size IS NULL
    OR coalesce(files.key, stored.key) NOT NULL AND ({CHANGED} OR digest IS NULL OR {_SUSPECT})
    AS is_particular"""


_PROTECTIONS = {None: None} | {protection.value: protection for protection in Protection}


class Queue:
    """What was checked `since` is not due. To be `counting` is to read only what may be edited."""

    def __init__(self, diff: TreeDiff, options: Options, since: float, *, counting: bool) -> None:
        self._options = options
        self._diff, self._tree, self._database = diff, diff.tree, diff.database
        now = time.time()
        # Where all that hamfile has is containers and loose sidecars, a name is evidence enough.
        self._by_name = not (options.adds or diff.any("stored WHERE kind = 'file'"))
        self._drop_useless_checkpoints(now)
        values = {
            "now": now,
            "recent": since if options.older_than is None else min(since, now - options.older_than),
            "everything": options.force or options.burst is not None,
            "careful": options.careful,
            "sync": options.sync,
            "seals": options.only_checks,
        }
        if options.protecting:  # to which a file whose sidecar has vanished from the store is new
            protection, due, order = (
                "stored.kind",
                _DUE_FOR_PROTECTION,
                "disputed IS 1, found.rowid",
            )
        else:
            protection, due, order = (
                "files.kind",
                _DUE_FOR_CHECK,
                "disputed IS 1, urgency, found.rowid",
            )
        if options.protecting and self._tree.remote:
            due = "0"  # it is only being pruned
        elif counting:
            due = IN_QUESTION
        elif options.reasons and not options.protecting:
            due = f"files.key NOT NULL AND ({CHANGED} OR files.status IN {PROBLEMS}) OR named"
        elif options.goal is not Goal.SCRUB:
            due, order = f"{due} OR named", "disputed IS 1, found.rowid"
        for path in self._tree.scopes.keys() - self._tree.folders:
            diff.annotate(key_of(path), named=True)
        self._database.create_function(
            "has_empty_sidecar", 1, partial(_has_empty_sidecar, diff.tree.store)
        )
        new_table(
            self._database,
            "queue",
            f"""AS SELECT {_URGENCY} AS urgency, {protection} AS protection, {_COLUMNS}
            FROM {FOUND_FILES} LEFT JOIN others USING (key)
            WHERE asked AND ({due}) ORDER BY {order}""",
            values,
        )
        if options.duration is not None:
            self._database.execute(_FIRST_SEEN, [now])
        self._database.commit()
        self.files, self.bytes = self._database.execute(
            "SELECT count(*), CAST(total(size) AS INTEGER) FROM queue"
        ).fetchone()
        #: Set once the service is lost, so that there is no use in going on.
        self.stopped = False

    def __iter__(self) -> Iterator[tuple[float, Task]]:
        tree = self._tree
        # A read-only store may have no lock, and the workers on a prefix need not see the store.
        locks = [os.path.join(tree.store.path, f"{job}.lock") for job in tree.locks if tree.store]
        lock = None if tree.remote else next(filter(system.exists, locks), None)
        # A sync leaves the new files to a `protect` that is running.
        options, has_folders = self._options, bool(tree.folders)
        adds = options.protecting or (options.sync and (tree.holds("protect") or not has_folders))
        adds, unknown = adds and not tree.remote, Known()
        particulars = pages(self._database, _PARTICULARS, "queue", "is_particular")
        for row in pages(self._database, f"{_USUAL}, is_particular", "queue"):
            if self.stopped:
                return
            urgency, protection, key, path, *_, was, checked, seal, particular = row
            stamp = stamp_from_row(row[4:9])
            if stamp.size is None:  # the folder comes from the history, where it may have rotted
                stamp = stamp_from_row(row[4:8])
            task = Task(
                tree.address(path),
                stamp,
                _PROTECTIONS[protection],
                Known(stamp) if protection else unknown,
                accepts=self._diff.accepts,
                adds=adds,
                was=was,
                checked=checked,
                tree=tree.name,
                tree_path=path,
                key=key,
                store=tree.store,
                lock=lock,
                by_name=self._by_name,
                seal=seal,
            )
            yield urgency, self._with_particulars(task, next(particulars)) if particular else task

    def _with_particulars(self, task: Task, row: tuple[Any, ...]) -> Task:
        unproven, resume, moved_from, link, sidecar, old_mtime, sibling, *flags = row[5:]
        borrowed, replaced, accepted, disputed, vouched, witnessed, suspect = map(bool, flags)
        now, then = Stamp(*task.stamp[:4]), stamp_from_row(row[:5]) if task.protection else None
        scope = self._tree.scopes.get(task.tree_path)
        explicit = scope is not None and scope.is_file
        return task._replace(
            stamp=now,
            known=Known(
                stamp=now if witnessed else then,
                mtime_vouched=vouched,
                replaced=replaced,
                disputed=disputed,
                maybe_not_container=unproven and task.protection is Protection.CONTAINER,
            ),
            explicit=explicit,
            reverts=explicit or now.size is None,
            old_mtime_ns=old_mtime and stamp_from_row([None, old_mtime]).mtime_ns,
            suspect=suspect,
            sidecar=sidecar,
            borrowed=borrowed,
            accepted=accepted,
            moved_from=moved_from,
            link=link,
            sibling=sibling,
            resume=checkpoint.load(resume) if resume else None,
        )

    def passed_over(self) -> Iterator[Report]:
        """Report the files that `protect` has no need to read."""
        rest = "AS SELECT path FROM found WHERE asked AND key NOT IN (SELECT key FROM queue)"
        new_table(self._database, "passed_over", f"{rest} AND key IN (SELECT key FROM stored)")
        for (path,) in pages(self._database, "path", "passed_over"):
            yield skipped(self._tree.show(path), "already_protected")

    def _drop_useless_checkpoints(self, now: float) -> None:
        """A large file that changes each day would otherwise start again first, and starve all."""
        paused = """SELECT key, found.path, found.size, found.mtime_ns, resume
            FROM files CROSS JOIN found USING (key) WHERE resume NOT NULL AND asked"""
        for key, path, size, mtime_ns, resume in self._database.execute(paused).fetchall():
            scan = checkpoint.load(resume)
            if scan and self._tree.remote and scan.version.startswith(f"{size}:{mtime_ns}:"):
                continue
            with suppress(OSError):
                if scan and version_of(system.stat(self._tree.address(path))) in scan.version:
                    continue
            self._tree.history.update(key, resume=None, visited=now)


def in_order(queues: Iterable[Queue]) -> Iterator[Task]:
    return map(itemgetter(1), heapq.merge(*queues, key=itemgetter(0)))


def _has_empty_sidecar(store: Store | None, key: str) -> bool:
    """A power cut leaves those, on a disk that ignores a sync. They protect nothing."""
    with suppress(OSError):
        return store is not None and system.stat(store.entry(key)).st_size == 0
    return False
