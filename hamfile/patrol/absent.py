"""Reports or forgets the protected files that a walk did not meet, once the moves are known."""

import time

from hamfile.disk import system
from hamfile.disk.names import is_behind_link, is_within
from hamfile.errors import FAILURES, HamfileError, failure_report
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.files.recognise import recognise
from hamfile.files.sidecars import remove_sidecar
from hamfile.format.geometry import PAGE
from hamfile.patrol.diff import EDITED, TreeDiff
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.scan.listing import may_be_restored, places_of
from hamfile.report import Report, missing, skipped
from hamfile.store.database import pages
from hamfile.store.history import Row, report_to_row
from hamfile.store.store import Protection, Store, key_of

KEPT_DAYS = 30

_BACK = """UPDATE files SET status = 'protected', message = '', reason = NULL, visited = NULL,
    checked = NULL, deleted = NULL WHERE status IN ('missing', 'deleted', 'skipped')
    AND (SELECT size FROM found WHERE key = files.key) NOT NULL"""
_SUCCEEDED = f"""SELECT key FROM files CROSS JOIN found USING (key)
    WHERE status IN ('missing', 'deleted') AND found.size NOT NULL AND {EDITED}
    AND key NOT IN (SELECT key FROM stored)"""
_STORED = "stored WHERE key = ?"
_FOUND_PATH = "(SELECT path FROM found WHERE key = files.key)"
_NOT_NEW = """NOT EXISTS (SELECT 1 FROM found WHERE key = others.key)
    OR EXISTS (SELECT 1 FROM stored WHERE key = others.key)"""


def settle_absent(diff: TreeDiff, options: Options) -> None:
    tree, database = diff.tree, diff.database
    # What was named and is gone may be a file whose sidecar has been set aside.
    folders = [
        path for path in tree.folders if not (path and diff.any("absent WHERE path = ?", path))
    ]
    if tree.store and folders and diff.any("absent WHERE asked AND state = 'gone'"):
        _require_presence(diff, tree.store, options)
    with database:
        asked = "0" if options.goal is Goal.UNDO else "asked"
        for key, path, state, moved_over in pages(
            database, "key, path, state, moved_over", "absent", asked
        ):
            try:
                _settle(diff, options, key, path, state, moved_over)
            except FAILURES as error:
                diff.note(failure_report(tree.show(path), error))
        for (key,) in database.execute(_SUCCEEDED).fetchall():
            if not (diff.spare and diff.spare.reaches(key)):
                diff.drop(key)  # nothing is left of it, so what now has its name is a new file
        database.execute(_BACK)
        database.execute(f"UPDATE files SET path = {_FOUND_PATH} WHERE path != {_FOUND_PATH}")
        # A sidecar beside its file is checked with that, however little of it is left.
        for (path,) in pages(database, "path", "files", "kind = 'pair'"):
            diff.drop_sidecar_beside(path)
        _update_others(diff)


def _settle(
    diff: TreeDiff, options: Options, key: str, path: bytes, state: str, moved_over: bytes | None
) -> None:
    tree, history, now = diff.tree, diff.tree.history, time.time()
    row, shown, in_place = history.row(key), tree.show(path), key == key_of(path)
    protection, status, report = Protection(row["kind"]), row["status"], None
    expired = diff.accepts and options.sync and (row["deleted"] or now) < now - KEPT_DAYS * 86400
    if state == "unseen":
        if status in ("clean", "repaired", "protected"):
            history.update(key, status="error", message="it could not be reached")
    elif (options.prune or expired) and (state != "gone" or row["size"] not in diff.doubtful_sizes):
        if moved_over is None:
            _prune(diff, key, path, protection, look_again=in_place and state == "gone")
        else:  # its sidecar still belongs to the file that it has become
            history.update(key, status="skipped")
        diff.shrunk, report = True, skipped(shown, "forgotten")
    elif state != "gone":
        history.update(key, status="skipped")
        if state == "excluded" and status != "skipped":
            report = skipped(shown, "excluded")
    elif in_place and _is_wanted_back(diff, options, path, row):
        diff.database.execute("INSERT INTO found (key, path, asked) VALUES (?, ?, 1)", [key, path])
    elif status == "skipped" and not (in_place and moved_over is None):
        history.update(key, deleted=row["deleted"] or now)  # it was set aside, and is nobody's loss
    else:
        assert tree.store
        report = missing(shown if path else tree.store.entry(key, protection))
        report.restorable = _is_small(row) and in_place and protection is not Protection.CONTAINER
        if diff.spare and in_place and not (report.restorable and diff.any(_STORED, key)):
            report.restorable = diff.spare.reaches(key)
        _explain_absence(diff, options, report, status, moved_over)
        deleted = min(row["deleted"] or now, now) if report.status == "deleted" else None
        history.update(key, **report_to_row(report), visited=now, resume=None, deleted=deleted)
        if report.reason == "held" and not diff.held:
            report = None  # it waits until the changed files have all been read
    if report:
        history.log.add_report(path, report, status)
        diff.note(report)


def _is_wanted_back(diff: TreeDiff, options: Options, path: bytes, row: Row) -> bool:
    if options.goal is not Goal.REPAIR:
        return False
    has_sidecar, named = row["kind"] != Protection.CONTAINER, path in diff.tree.scopes
    from_mirror = bool(options.copies) and row["status"] != "deleted" and not options.output
    wanted = has_sidecar and (named or from_mirror or (options.restore and _is_small(row)))
    if diff.spare and not wanted and (named or options.restore):
        wanted = bool(diff.spare.holding(row["key"]))
    return wanted and (named or may_be_restored(diff.tree.root, path))


def _is_small(row: Row) -> bool:
    """Tell whether its sidecar holds all of it."""
    return row["size"] is not None and row["size"] <= PAGE


def _explain_absence(
    diff: TreeDiff, options: Options, report: Report, was: str, moved_over: bytes | None
) -> None:
    if was == "deleted" or (options.sync and diff.accepts and moved_over is None):
        report.status, report.reason = "deleted", None if was == "deleted" else "deleted"
        report.message = f"it was deleted; its sidecar is kept for {KEPT_DAYS} days"
    elif options.sync:
        report.reason = "held"
    elif moved_over is not None:
        report.reason, report.message = "moved", f"it was moved over {system.fsdecode(moved_over)}"
        report.restorable = False


def _prune(
    diff: TreeDiff, key: str, path: bytes, protection: Protection, *, look_again: bool
) -> None:
    address = None if diff.tree.remote else diff.tree.address(path)
    if not (look_again and address and not is_behind_link(address)):
        address = None  # what lies behind a link is not this tree's
    sidecar = f"{address}{SIDECAR_SUFFIX}"
    if (
        protection is Protection.BESIDE
        and address
        and system.isfile(sidecar)
        and recognise(sidecar) == "sidecar"
    ):
        if diff.tree.may_write:
            remove_sidecar(sidecar, unless_there=address)
        diff.drop_sidecar_beside(path)
    diff.forget(key, protection, unless_there=address)


def _update_others(diff: TreeDiff) -> None:
    tree = diff.tree
    for key, path in pages(diff.database, "key, path", "others", _NOT_NEW):
        places = places_of(path)
        passed_over = diff.exclusions.cover(places) and not diff.lasting_exclusions.cover(places)
        if tree.scope_of(path) is not None and not passed_over:
            diff.database.execute("DELETE FROM others WHERE key = ?", [key])
    for path, report in diff.failures.items():
        tree.history.note_other(path, report)
    for path in diff.subtrees:
        tree.history.note_other(path, Report(status="protected"))


def _require_presence(diff: TreeDiff, store: Store, options: Options) -> None:
    """An unmounted disk looks just like a tree whose every file was deleted."""
    tree, prune, empty = diff.tree, options.prune, not diff.any("found")
    outside = not is_within(store.path, store.root)
    suspect = (prune and (outside or empty)) or (outside and empty)
    decided = options.force or diff.held or options.max_changes == "100%"
    if not suspect or decided or tree.is_inner or diff.any("found JOIN stored USING (key)"):
        return
    if tree.remote and b"" not in tree.scopes:
        return  # only a part was listed
    paths = () if tree.remote else pages(diff.database, "path", "files")
    if not any(system.isfile(tree.address(path)) for (path,) in paths):
        doubt = "is it the right endpoint?" if tree.remote else "is the disk mounted?"
        raise HamfileError(
            f"none of its protected files is there; {doubt}"
            + " Nothing was forgotten; add -f if they are really gone" * prune
        )
