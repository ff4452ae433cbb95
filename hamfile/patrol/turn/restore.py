"""One file's turn where the user has decided: to restore it, to undo, or to set its mtime back."""

import errno
from contextlib import closing

from hamfile.disk import system
from hamfile.disk.journal import read_records
from hamfile.disk.patching import Patcher
from hamfile.disk.undo_state import UndoState
from hamfile.files.file import OpenFile, Outcome
from hamfile.files.repair import repair, repair_into
from hamfile.files.undo import undo
from hamfile.files.verify import verify
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.check import Turn, with_stamp
from hamfile.report import Report, skipped
from hamfile.store.access import parse_access
from hamfile.store.store import Protection


def restore(turn: Turn, task: Task, protection: Protection) -> Result:
    """Put the protected version in the file's place, or write it to the task's output."""
    policy, revert = task.policy, task.reverts
    with turn.open(task, protection, with_copies=True) as file:
        if policy.writes and not (file.missing or task.findings.borrowed):
            file.lock()
            outcome = repair(file, revert_edits=revert, salvage=policy.salvages)
            _keep_doubt(file, outcome.report)
            return Result(protection, with_stamp(task, outcome))
        in_place = policy.writes and file.missing
        output = None if policy.dry_run else task.path if in_place else task.output
        choices = {"revert_edits": revert, "salvage": policy.salvages, "force": policy.forces}
        report = repair_into(file, output, **choices)
        _keep_doubt(file, report)
        if not (in_place and report.status == "repaired"):
            return Result(protection, Outcome(report))
        access = parse_access(task.access)
        system.hand_over(task.path, access[1] if access else file.stored.attributes.owner)
        with file.reopened() as restored:  # the sidecar may be damaged too
            restored.lock()
            return Result(protection, repair(restored, revert_edits=False)._replace(report=report))


def _keep_doubt(file: OpenFile, report: Report) -> None:
    """Judge carefully an edit that cannot be taken back: the user has doubted that it is one."""
    if report.status == "uncorrectable" and report.reason == "edit":
        report.reason = verify(file, careful=True).report.reason


def undo_repair(turn: Turn, task: Task, protection: Protection) -> Result:
    """Undo a file's repair. In a folder, only one that may have taken back an edit is undone."""
    paths = task.paths(protection)
    if not (task.named or (paths.sidecar and system.exists(paths.undo_record))):
        return Result(task.protection, None)
    with turn.open(task, protection) as file:
        if not task.named:
            if file.undo_state in (None, UndoState.UNDONE):
                return Result(task.protection, None)
            if next((record.only_rot for record in read_records(paths.undo_record)), False):
                return Result(task.protection, Outcome(skipped(task.path, "rot")))
        return Result(protection, Outcome(undo(file, task.policy.back)))


def restore_mtime(turn: Turn, task: Task, protection: Protection) -> Result:
    """Give an intact file the mtime that it had when its content was protected."""
    with turn.open(task, protection) as file:
        data, wanted = file.data, task.old_mtime_ns
        if wanted is None and file.has_new_mtime():
            wanted = file.recorded.mtime_ns
        restorable = (
            data and wanted is not None and not task.findings.borrowed and task.policy.writes
        )
        if restored := bool(restorable and verify(file).report.status == "clean"):
            assert data and wanted is not None
            file.lock()
            data.require_no_writer()
            with closing(Patcher(data)) as patcher:
                if not patcher.restore_attributes(wanted):
                    raise PermissionError(
                        errno.EPERM, "only its owner may set its modification time"
                    )
    if not (data and restored):
        return turn.check(task, protection)
    result = turn.check(task._replace(stamp=task.stamp._replace(mtime_ns=wanted)), protection)
    if result.outcome and result.status == "clean":
        result.outcome.report.reason = "mtime_restored"
    return result
