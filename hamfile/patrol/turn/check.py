"""Checks one file, and does what its verdict allows."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from hamfile.disk import system
from hamfile.disk.clock import wait_out_tick
from hamfile.disk.local import LocalFile
from hamfile.disk.open import open_stored
from hamfile.disk.undo_state import UndoState
from hamfile.errors import (
    CANNOT_WRITE,
    FAILURES,
    BusyError,
    FormatError,
    UncorrectableError,
    UnsupportedVersionError,
    explain,
)
from hamfile.files.file import OpenFile, Outcome, Stamp, stamp_of
from hamfile.files.paths import CONTAINER_SUFFIX, has_suffix
from hamfile.files.recognise import recognise
from hamfile.files.seal import seal_of_clean
from hamfile.files.verdict import Verdict
from hamfile.files.verify import FileScan, verify
from hamfile.format.geometry import stripe_size_for
from hamfile.patrol.plan.choose import Action, Diagnosis, choose
from hamfile.patrol.task import Result, Task
from hamfile.report import Report, add_message
from hamfile.store.lookup import resolve
from hamfile.store.store import Protection
from hamfile.streams.chunks import Tick
from hamfile.urls import is_url


class Turn:
    """One file's turn with a worker. After so many `seconds`, a check pauses at a stripe's end."""

    def __init__(self, seconds: float, tick: Tick) -> None:
        self.seconds, self.tick = seconds, tick
        self._new_file: LocalFile | None = None

    def new_file(self, task: Task) -> LocalFile:
        """Open a file that has no sidecar: once, both to see what it is and to protect it."""
        self._new_file = self._new_file or LocalFile(task.path, cached=True)
        return self._new_file

    def close(self) -> None:
        if self._new_file:
            self._new_file.close()
            self._new_file = None

    @contextmanager
    def open(
        self, task: Task, protection: Protection, *, with_copies: bool = False
    ) -> Iterator[OpenFile]:
        known = task.known
        if known.maybe_not_container:
            vouched = task.named or has_suffix(task.path, CONTAINER_SUFFIX)
            unproven = not vouched and recognise(task.path) != "container"
            known = known._replace(maybe_not_container=unproven)
        with ExitStack() as stack:
            donors = [task.rebuilt] if task.rebuilt else []
            for copy in task.copies if with_copies else ():
                # A mirror need not have every file.
                with suppress(*() if task.named else (FileNotFoundError, NotADirectoryError)):
                    donors.append(stack.enter_context(open_stored(copy)))
                    if (sidecar := resolve(copy, None).paths.sidecar) not in (None, copy):
                        donors.append(stack.enter_context(open_stored(sidecar or "")))
            paths = task.paths(protection)
            try:
                file = stack.enter_context(OpenFile(paths, known, donors=donors, tick=self.tick))
            except FormatError as error:
                if task.protection is not Protection.CONTAINER or isinstance(
                    error, UnsupportedVersionError
                ):
                    raise
                raise UncorrectableError(wrecked_container(task)) from None
            if file.is_lean and not task.may_be_lean(protection):
                file.known = known._replace(needs_whole_sidecar=True)
            yield file

    def check(self, task: Task, protection: Protection, *, with_copies: bool = False) -> Result:
        """Read a file, and do what `choose` says of the verdict."""
        policy, end = task.policy, time.monotonic() + self.seconds
        with self.open(task, protection, with_copies=with_copies) as file:
            if policy.records and file.data:
                wait_out_tick(file.data.status.st_ctime_ns)
            scan = verify(
                file,
                careful=policy.careful,
                keep_patches=policy.writes and not policy.protects,
                resume=task.resume,
                pause=None if task.copies else lambda: time.monotonic() >= end,
            )
            if scan.verdict is None:
                return Result(protection, None, task._replace(protection=protection, resume=scan))
            report = scan.report
            beyond = report.status == "uncorrectable" or (
                report.reason in policy.reasons and not report.restorable
            )
            if beyond and task.copies and not with_copies:  # a mirror is read only when needed
                return self.check(task._replace(resume=None), protection, with_copies=True)
            outcome = self._act(task, file, scan)
        if task.findings.accepted and outcome.report.status == "clean":
            outcome.report.status, outcome.report.reason = "protected", "replaced"
            add_message(outcome.report, "another protected file was moved into its place")
        return Result(protection, outcome)

    def _act(self, task: Task, file: OpenFile, scan: FileScan) -> Outcome:
        policy, report = task.policy, scan.report
        is_intact = scan.verdict is Verdict.INTACT
        outcome = _intact(task, file, scan) if is_intact else Outcome(report)
        action = Action.REPORT if file.missing else choose(_diagnose(task, file, scan), policy)
        if action is Action.REFUSE:
            add_message(report, "it is no clear edit, so the sidecar is kept")
        elif action in (Action.ACCEPT, Action.REENCODE) and policy.dry_run:
            return Outcome(replace(report, status="protected", restorable=False))
        elif action is not Action.REPORT and policy.writes and not task.findings.borrowed:
            try:
                return self._write(action, task, file, scan, outcome)
            except OSError as error:
                if error.errno not in CANNOT_WRITE or (policy.protects and not is_intact):
                    raise
                add_message(report, f"it cannot be written: {explain(error, task.path)}")
        return outcome

    def _write(
        self, action: Action, task: Task, file: OpenFile, scan: FileScan, outcome: Outcome
    ) -> Outcome:
        policy, reverts = task.policy, action is Action.REVERT
        _lock_as_scanned(task, file, scan)
        if action in (Action.REPAIR, Action.REVERT):
            from hamfile.files.repair import repair

            repaired = repair(
                file,
                revert_edits=reverts,
                careful=policy.careful,
                salvage=policy.salvages,
                earlier=None if reverts else scan,
            )
            return with_stamp(task, repaired)._replace(old_mtime_ns=outcome.old_mtime_ns)
        from hamfile.files.protect import ReadOptions, accept_edit, renew_sidecar

        size = policy.burst and stripe_size_for(policy.burst)
        if action is Action.ACCEPT:
            return accept_edit(file, scan, size, ReadOptions(self.tick, policy.may_fork))
        renew_sidecar(file, size)
        outcome.report.status = "protected"
        return outcome


def has_other_burst(file: OpenFile, burst: int | None) -> bool:
    return bool(burst and file.last and stripe_size_for(burst) != file.last.stripe_size)


def _diagnose(task: Task, file: OpenFile, scan: FileScan) -> Diagnosis:
    report, is_cut_short = scan.report, file.undo_state not in (None, UndoState.REPAIRED)
    assert scan.verdict
    return Diagnosis(
        *(scan.verdict, report.status, report.reason, report.restorable, task.known.replaced),
        has_other_burst=has_other_burst(file, task.policy.burst),
        has_stale_records=is_cut_short or file.has_stale_record(),
    )


def with_stamp(task: Task, outcome: Outcome) -> Outcome:
    """Add a container's stamp. It has no edits to be told from rot, so a later look will do."""
    if outcome.report.sidecar or outcome.report.status not in ("clean", "repaired"):
        return outcome
    if not is_url(task.path):
        return outcome._replace(stamp=stamp_of(task.path, system.stat(task.path)))
    from hamfile.patrol.scan.listing import stamp_of_object

    with suppress(*FAILURES):
        return outcome._replace(stamp=stamp_of_object(task.path) if task.was_scanned else None)
    return outcome


def wrecked_container(task: Task) -> Report:
    cause, then = "it was a container, and none of its indexes is left", task.known.stamp
    if then and then.mtime_ns != task.stamp.mtime_ns and not is_url(task.path):
        cause += "; if a plain file has taken its place, run `hamfile protect --update` on it"
    return Report(path=task.path, status="uncorrectable", message=cause)


def _intact(task: Task, file: OpenFile, scan: FileScan) -> Outcome:
    """Return the outcome for an intact file, with what is to be recorded of it."""
    policy = task.policy
    local = file.data or file.stored
    stamp: Stamp = stamp_of(task.path, local.status) if isinstance(local, LocalFile) else task.stamp
    if (policy.records or policy.dry_run) and task.home.store and _has_untold_repair(task, file):
        scan.report.reason = "maybe_edit"
    # Once the sidecar has the new mtime, only a history can remember the old one.
    if (
        file.has_new_mtime()
        and file.undo_state is not UndoState.REPAIRING
        and (task.home.store or not policy.writes)
    ):
        scan.report.reason = scan.report.reason or "new_mtime"
        return Outcome(scan.report, stamp, scan.digest, old_mtime_ns=file.recorded.mtime_ns)
    settled = scan.report.status == "clean" and not (file.has_stale_record() or scan.report.reason)
    return Outcome(scan.report, stamp, scan.digest, seal=seal_of_clean(file) if settled else None)


def _has_untold_repair(task: Task, file: OpenFile) -> bool:
    """Tell whether a killed run may have taken an edit back, and neither said nor recorded it."""
    then, record = task.known.stamp, file.paths.undo_record
    if file.undo_state is not UndoState.REPAIRED or (then and then.ctime_ns == task.stamp.ctime_ns):
        return False
    from hamfile.disk.journal import read_records

    unrecorded = system.stat(record).st_mtime > (task.checked or 0)
    return unrecorded and not next((each.only_rot for each in read_records(record)), True)


def _lock_as_scanned(task: Task, file: OpenFile, scan: FileScan) -> None:
    """Lock a file, unless it has changed since the scan: then another may have moved here."""
    file.lock()
    now = file.data.status if file.data else None
    changed = now and task.was_scanned and task.stamp[:2] != (now.st_size, now.st_mtime_ns)
    if changed and not (scan.verdict is Verdict.INTACT or scan.explained):
        raise BusyError("it changed during the run")
