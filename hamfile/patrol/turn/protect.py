"""One file's turn in `protect`, and a new file's in `scrub --sync`."""

import os
from math import inf

from hamfile.disk import system
from hamfile.disk.batch import WriteBatch
from hamfile.disk.names import is_absent
from hamfile.errors import FormatError
from hamfile.files.file import OpenFile, Outcome
from hamfile.files.paths import FilePaths
from hamfile.files.protect import Layout, OtherContentError, ReadOptions, protect, protect_by_force
from hamfile.files.recognise import last_index, recognise
from hamfile.files.verify import verify
from hamfile.format.geometry import DEFAULT_BURST, stripe_size_for
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.check import Turn, has_other_burst, wrecked_container
from hamfile.report import Reason, Report, add_message, skipped
from hamfile.store.store import Protection


def protect_file(
    turn: Turn, task: Task, protection: Protection | None, batch: WriteBatch
) -> Result:
    policy, work = task.policy, ReadOptions(turn.tick, task.policy.may_fork)
    if protection is Protection.CONTAINER and (kept := _keep_container(turn, task)):
        return kept
    if protection is not Protection.BESIDE or is_absent(task.paths(protection).sidecar or ""):
        protection = Protection.STORE if task.home.store else Protection.BESIDE
    paths = task.paths(protection)
    assert paths.sidecar
    size = stripe_size_for(
        policy.burst or (task.home.store and task.home.store.burst) or DEFAULT_BURST
    )
    # For a file that the scan found no sidecar for, a look that raises nothing is enough.
    is_new = task.lock and not (task.protection or system.access(paths.sidecar, os.F_OK))
    if is_new or is_absent(paths.sidecar):
        if policy.dry_run:
            return _preview(turn, task, protection)
        if shared := _share(turn, task):
            return shared
        # A new name for a protected file may have a sidecar of its own only if the file is intact.
        theirs = last_index(task.findings.sibling) if task.findings.sibling else None
        data, digest = turn.new_file(task), theirs and theirs.digest_through
        batched = task.lock and data.size // 6 < batch.room  # a sidecar is about an eighth
        if task.home.store and not batched:
            task.home.store.make_room(task.key)
        try:
            layout = Layout(size, task.home.starts_lean and protection is Protection.STORE)
            outcome = protect(paths, data, layout, work, batch if batched else None, digest)
            return Result(protection, outcome)
        except OtherContentError:
            from hamfile.files.sidecars import copy_sidecar

            turn.close()
            if task.home.store:
                task.home.store.make_room(task.key)
            copy_sidecar(task.findings.sibling or "", paths.sidecar, with_undo=True)
            return turn.check(task, protection)
    if policy.prunes and is_absent(task.path):
        from hamfile.files.sidecars import remove_sidecar

        if policy.writes:
            remove_sidecar(paths.sidecar, unless_there=task.path)
        return Result(None, Outcome(skipped(task.path, "forgotten")))
    if policy.forces and task.inode is not None and (policy.dry_run or not task.findings.borrowed):
        layout = Layout(size, task.may_be_lean(protection))
        return Result(
            protection, protect_by_force(paths, task.known, layout, work, dry_run=policy.dry_run)
        )
    return _pass_over(task, protection) or turn.check(task, protection)


def _share(turn: Turn, task: Task) -> Result | None:
    """Give a new name the very sidecar that another name has, if the store allows, and check it."""
    store, sibling = task.home.store, task.findings.sibling
    if not (store and sibling and store.holds(sibling)):
        return None
    store.make_room(task.key)
    try:
        system.link(sibling, store.entry(task.key))
    except OSError:
        return None
    turn.close()
    result = Turn(inf, turn.tick).check(task, Protection.STORE)
    if result.outcome and result.outcome.report.status == "clean":
        result.outcome.report.status = "protected"
    return result


def _preview(turn: Turn, task: Task, protection: Protection) -> Result:
    """Tell what would become of a file that has no sidecar. Only a new link need be read."""
    if sibling := task.findings.sibling:
        borrowing = task._replace(findings=task.findings._replace(sidecar=sibling, borrowed=True))
        checked = Turn(inf, turn.tick).check(borrowing, protection)
        if checked.outcome and not checked.outcome.stamp:  # it is not intact
            return checked
    report = Report(path=task.path, status="protected", size=task.stamp.size)
    return Result(protection, Outcome(report))


def _keep_container(turn: Turn, task: Task) -> Result | None:
    """Leave a container as it is. Return None if it is to have a sidecar instead.

    A sidecar would vouch for any damage in it.
    """
    policy, then = task.policy, task.known.stamp
    try:
        with OpenFile(FilePaths(task.path), tick=turn.tick) as file:
            if task.named:
                report = None if policy.forces else verify(file).report
                if report is None or report.status == "clean":
                    return None
                add_message(report, "a damaged container is not protected without -f")
                return Result(task.protection, Outcome(report))
    except FormatError:
        touched = then is not None and then.mtime_ns != task.stamp.mtime_ns
        if (
            policy.forces
            or (policy.accepts_edits and touched)
            or (task.named and not task.protection)
        ):
            return None
        if task.protection and recognise(task.path) != "container":
            return Result(task.protection, Outcome(wrecked_container(task)))
    if "maybe_not_container" in policy.reasons:
        with turn.open(task, Protection.CONTAINER) as file:
            if verify(file).report.reason == "maybe_not_container":
                return None
    last, unchecked = last_index(task.path), task.stamp._replace(ctime_ns=None)
    digest = last.digest_through.hex() if last else None
    report = skipped(task.path, "already_protected")
    return Result(Protection.CONTAINER, Outcome(report, unchecked, digest))


def _pass_over(task: Task, protection: Protection) -> Result | None:
    """Return the result for a file that has a sidecar, unless there is cause to read it."""
    if task.policy.accepts_edits or task.policy.careful or task.suspect:
        return None
    with OpenFile(task.paths(protection)) as file:
        data, last = file.data, file.last
        if not (data and last) or file.has_stale_record() or data.size != last.end:
            return None
        reason: Reason = (
            "other_burst" if has_other_burst(file, task.policy.burst) else "already_protected"
        )
    report = skipped(task.path, reason, sidecar=file.paths.sidecar)
    stamp = None if task.protection else task.stamp._replace(inode=None, ctime_ns=None)
    return Result(protection, Outcome(report, stamp, last.digest_through.hex()))
