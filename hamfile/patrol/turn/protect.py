"""One file's turn in `protect`, and a new file's in `scrub --sync`."""

import os

from hamfile.disk import system
from hamfile.disk.batch import WriteBatch
from hamfile.disk.names import is_absent
from hamfile.errors import FormatError
from hamfile.files.file import OpenFile, Outcome
from hamfile.files.paths import FilePaths
from hamfile.files.protect import OtherContentError, ReadOptions, protect, protect_by_force
from hamfile.files.recognise import last_index, recognise
from hamfile.files.verify import verify
from hamfile.format.geometry import DEFAULT_BURST, stripe_size_for
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.check import Steps, wrecked_container
from hamfile.report import Reason, Report, add_message, skipped
from hamfile.store.store import Protection


def protect_file(
    steps: Steps, task: Task, protection: Protection | None, batch: WriteBatch
) -> Result:
    options, work = steps.options, ReadOptions(steps.tick, steps.options.may_fork)
    if protection is Protection.CONTAINER and (kept := _keep_container(steps, task)):
        return kept
    if protection is not Protection.BESIDE or is_absent(task.paths(protection).sidecar or ""):
        protection = Protection.STORE if task.store else Protection.BESIDE
    paths = task.paths(protection)
    assert paths.sidecar
    size = stripe_size_for(options.burst or (task.store and task.store.burst) or DEFAULT_BURST)
    # For a file that the survey found no sidecar for, a look that raises nothing is enough.
    is_new = task.lock and not (task.protection or system.access(paths.sidecar, os.F_OK))
    if is_new or is_absent(paths.sidecar):
        if options.dry_run:
            return Result(
                protection,
                Outcome(Report(path=task.path, status="protected", size=task.stamp.size)),
            )
        # A new name for a protected file may have a sidecar of its own only if the file is intact.
        theirs = last_index(task.sibling) if task.sibling else None
        data, digest = steps.new_file(task), theirs and theirs.digest_through
        batched = task.lock and data.size // 6 < batch.room  # a sidecar is about an eighth
        if task.store and not batched:
            task.store.make_room(task.key)
        try:
            outcome = protect(paths, data, size, work, batch if batched else None, digest)
            return Result(protection, outcome)
        except OtherContentError:
            from hamfile.files.sidecars import copy_sidecar

            steps.close()
            if task.store:
                task.store.make_room(task.key)
            copy_sidecar(task.sibling or "", paths.sidecar, with_undo=True)
            return steps.check(task, protection)
    if options.prune and is_absent(task.path):
        from hamfile.files.sidecars import remove_sidecar

        if options.writes:
            remove_sidecar(paths.sidecar, unless_there=task.path)
        return Result(None, Outcome(skipped(task.path, "forgotten")))
    if options.force and task.inode is not None and (options.dry_run or not task.borrowed):
        return Result(
            protection, protect_by_force(paths, task.known, size, work, dry_run=options.dry_run)
        )
    return _pass_over(steps, task, protection) or steps.check(task, protection)


def _keep_container(steps: Steps, task: Task) -> Result | None:
    """Return None if it is to have a sidecar, which would vouch for any damage in it."""
    options, then = steps.options, task.known.stamp
    try:
        with OpenFile(FilePaths(task.path), tick=steps.tick) as file:
            if task.explicit:
                report = None if options.force else verify(file).report
                if report is None or report.status == "clean":
                    return None
                add_message(report, "a damaged container is not protected without -f")
                return Result(task.protection, Outcome(report))
    except FormatError:
        touched = then is not None and then.mtime_ns != task.stamp.mtime_ns
        if options.force or (options.update and touched) or (task.explicit and not task.protection):
            return None
        if task.protection and recognise(task.path) != "container":
            return Result(task.protection, Outcome(wrecked_container(task)))
    if "maybe_not_container" in options.reasons:
        with steps.open(task, Protection.CONTAINER) as file:
            if verify(file).report.reason == "maybe_not_container":
                return None
    last, unchecked = last_index(task.path), task.stamp._replace(ctime_ns=None)
    digest = last.digest_through.hex() if last else None
    report = skipped(task.path, "already_protected")
    return Result(Protection.CONTAINER, Outcome(report, unchecked, digest))


def _pass_over(steps: Steps, task: Task, protection: Protection) -> Result | None:
    """A file that has a sidecar is read only if there is a sign of change."""
    if steps.options.update or steps.options.careful or task.suspect:
        return None
    with OpenFile(task.paths(protection)) as file:
        data, last = file.data, file.last
        if not (data and last) or file.has_stale_record() or data.size != last.end:
            return None
        reason: Reason = "other_burst" if steps.has_other_burst(file) else "already_protected"
    report = skipped(task.path, reason, sidecar=file.paths.sidecar)
    stamp = None if task.protection else task.stamp._replace(inode=None, ctime_ns=None)
    return Result(protection, Outcome(report, stamp, last.digest_through.hex()))
