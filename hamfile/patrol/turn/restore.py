"""One file's turn where the user has decided: to restore it, to undo, or to set its mtime back."""

import errno
from contextlib import closing

from hamfile.disk import system
from hamfile.disk.journal import read_records
from hamfile.disk.patching import Patcher
from hamfile.disk.undo_state import UndoState
from hamfile.files.file import Outcome
from hamfile.files.repair import repair, repair_into
from hamfile.files.undo import undo
from hamfile.files.verify import verify
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.check import Steps, with_stamp
from hamfile.report import skipped
from hamfile.store.store import Protection


def restore(steps: Steps, task: Task, protection: Protection) -> Result:
    """The sidecar is right. Its version goes in the file's place, or to the task's output."""
    options, revert = steps.options, task.reverts
    with steps.open(task, protection, with_copies=True) as file:
        if options.writes and not (file.missing or task.borrowed):
            file.lock()
            outcome = repair(file, revert_edits=revert, salvage=options.salvage)
            return Result(protection, with_stamp(task, outcome))
        in_place = options.writes and file.missing
        output = None if options.dry_run else task.path if in_place else task.output
        choices = {"revert_edits": revert, "salvage": options.salvage, "force": options.force}
        report = repair_into(file, output, **choices)
        if not (in_place and report.status == "repaired"):
            return Result(protection, Outcome(report))
        with file.reopened() as restored:  # the sidecar may be damaged too
            restored.lock()
            return Result(protection, repair(restored, revert_edits=False)._replace(report=report))


def undo_repair(steps: Steps, task: Task, protection: Protection) -> Result:
    """In a folder, only what may have been an edit comes back: the rest would be rot."""
    paths = task.paths(protection)
    if not (task.explicit or (paths.sidecar and system.exists(paths.undo_record))):
        return Result(task.protection, None)
    with steps.open(task, protection) as file:
        if not task.explicit:
            if file.undo_state in (None, UndoState.UNDONE):
                return Result(task.protection, None)
            if next((record.only_rot for record in read_records(paths.undo_record)), False):
                return Result(task.protection, Outcome(skipped(task.path, "rot")))
        return Result(protection, Outcome(undo(file, steps.options.back)))


def restore_mtime(steps: Steps, task: Task, protection: Protection) -> Result:
    """Give an intact file the mtime that it had when its content was protected."""
    with steps.open(task, protection) as file:
        data, wanted = file.data, task.old_mtime_ns
        if wanted is None and file.has_new_mtime():
            wanted = file.recorded.mtime_ns
        restorable = data and wanted is not None and not task.borrowed and steps.options.writes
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
        return steps.check(task, protection)
    result = steps.check(task._replace(stamp=task.stamp._replace(mtime_ns=wanted)), protection)
    if result.outcome and result.status == "clean":
        result.outcome.report.reason = "mtime_restored"
    return result
