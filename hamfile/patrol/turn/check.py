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
from hamfile.patrol.options import Options
from hamfile.patrol.task import Result, Task
from hamfile.report import Report, add_message
from hamfile.store.lookup import resolve
from hamfile.store.store import Protection
from hamfile.streams.chunks import Tick
from hamfile.urls import is_url


class Steps:
    """After so many `seconds`, a check pauses at the end of a stripe."""

    def __init__(self, options: Options, seconds: float, tick: Tick) -> None:
        self.options, self.seconds, self.tick = options, seconds, tick
        self._new_file: LocalFile | None = None

    def new_file(self, task: Task) -> LocalFile:
        """It is opened once, both to see what it is and to protect it."""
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
            vouched = task.explicit or has_suffix(task.path, CONTAINER_SUFFIX)
            unproven = not vouched and recognise(task.path) != "container"
            known = known._replace(maybe_not_container=unproven)
        with ExitStack() as stack:
            donors = [task.rebuilt] if task.rebuilt else []
            for copy in task.copies if with_copies else ():
                # A mirror need not have every file.
                with suppress(*() if task.explicit else (FileNotFoundError, NotADirectoryError)):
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
            yield file

    def check(self, task: Task, protection: Protection, *, with_copies: bool = False) -> Result:
        options, end = self.options, time.monotonic() + self.seconds
        with self.open(task, protection, with_copies=with_copies) as file:
            if options.records and file.data:
                wait_out_tick(file.data.status.st_ctime_ns)
            scan = verify(
                file,
                careful=options.careful,
                keep_patches=options.writes and not options.protecting,
                resume=task.resume,
                pause=None if task.copies else lambda: time.monotonic() >= end,
            )
            if scan.verdict is None:
                return Result(protection, None, task._replace(protection=protection, resume=scan))
            report = scan.report
            beyond = report.status == "uncorrectable" or (
                report.reason in options.reasons and not report.restorable
            )
            if beyond and task.copies and not with_copies:  # a mirror is read only when needed
                return self.check(task._replace(resume=None), protection, with_copies=True)
            outcome = self._act(task, file, scan)
        if task.accepted and outcome.report.status == "clean":
            outcome.report.status, outcome.report.reason = "protected", "replaced"
            add_message(outcome.report, "another protected file was moved into its place")
        return Result(protection, outcome)

    def has_other_burst(self, file: OpenFile) -> bool:
        burst = self.options.burst
        return bool(burst and file.last and stripe_size_for(burst) != file.last.stripe_size)

    def _act(self, task: Task, file: OpenFile, scan: FileScan) -> Outcome:
        options, report = self.options, scan.report
        intact = scan.verdict is Verdict.INTACT
        outcome = _intact(task, file, scan, options) if intact else Outcome(report)
        chosen = report.reason in options.reasons
        edited = scan.verdict is Verdict.EDIT and task.accepts
        accepting = (edited or (chosen and options.protecting)) and not task.known.replaced
        if file.missing:
            return outcome
        if accepting and options.dry_run:
            return Outcome(replace(report, status="protected", restorable=False))
        if task.borrowed or not options.writes:
            return outcome
        try:
            if accepting and file.data:
                from hamfile.files.protect import ReadOptions, accept_edit

                _lock_as_surveyed(task, file, scan)
                size = options.burst and stripe_size_for(options.burst)
                return accept_edit(file, scan, size, ReadOptions(self.tick, options.may_fork))
            if report.status == "clean" and options.update and self.has_other_burst(file):
                from hamfile.files.protect import renew_sidecar

                file.lock()
                renew_sidecar(file, stripe_size_for(options.burst or 0))
                report.status = "protected"
            elif (chosen and report.restorable) or self._needs_repair(file, scan):
                repaired = self._repair(task, file, scan, revert_edits=chosen)
                return repaired._replace(old_mtime_ns=outcome.old_mtime_ns)
            elif options.update and options.protecting and report.status != "clean":
                add_message(report, "it is no clear edit, so the sidecar is kept")
        except OSError as error:
            cannot_write = error.errno in CANNOT_WRITE
            if not cannot_write or (options.protecting and not intact):
                raise
            add_message(report, f"it cannot be written: {explain(error, task.path)}")
        return outcome

    def _needs_repair(self, file: OpenFile, scan: FileScan) -> bool:
        """A clean file may still have records to bring up to date."""
        status, cut_short = scan.report.status, file.undo_state not in (None, UndoState.REPAIRED)
        if status == "clean":
            return file.has_stale_record() or cut_short
        sure = scan.verdict in (Verdict.INTACT, Verdict.ROT) and not self.options.protecting
        return sure and (status == "repairable" or self.options.salvage)

    def _repair(self, task: Task, file: OpenFile, scan: FileScan, *, revert_edits: bool) -> Outcome:
        from hamfile.files.repair import repair

        _lock_as_surveyed(task, file, scan)
        outcome = repair(
            file,
            revert_edits=revert_edits,
            careful=self.options.careful,
            salvage=self.options.salvage,
            earlier=None if revert_edits else scan,
        )
        return with_stamp(task, outcome)


def with_stamp(task: Task, outcome: Outcome) -> Outcome:
    """A container has no edits to be told from rot, so a later look at it will do."""
    if outcome.report.sidecar or outcome.report.status not in ("clean", "repaired"):
        return outcome
    if not is_url(task.path):
        return outcome._replace(stamp=stamp_of(task.path, system.stat(task.path)))
    from hamfile.patrol.scan.listing import stamp_of_object

    with suppress(*FAILURES):
        return outcome._replace(stamp=stamp_of_object(task.path) if task.tree else None)
    return outcome


def wrecked_container(task: Task) -> Report:
    cause, then = "it was a container, and none of its indexes is left", task.known.stamp
    if then and then.mtime_ns != task.stamp.mtime_ns and not is_url(task.path):
        cause += "; if a plain file has taken its place, run `hamfile protect --update` on it"
    return Report(path=task.path, status="uncorrectable", message=cause)


def _intact(task: Task, file: OpenFile, scan: FileScan, options: Options) -> Outcome:
    local = file.data or file.stored
    stamp: Stamp = stamp_of(task.path, local.status) if isinstance(local, LocalFile) else task.stamp
    if options.records and task.store and _has_untold_repair(task, file):
        scan.report.reason = "maybe_edit"
    # Once the sidecar has the new mtime, only a history can remember the old one.
    if (
        file.has_new_mtime()
        and file.undo_state is not UndoState.REPAIRING
        and (task.store or not options.writes)
    ):
        scan.report.reason = scan.report.reason or "new_mtime"
        return Outcome(scan.report, stamp, scan.digest, old_mtime_ns=file.recorded.mtime_ns)
    settled = scan.report.status == "clean" and not (file.has_stale_record() or scan.report.reason)
    return Outcome(scan.report, stamp, scan.digest, seal=seal_of_clean(file) if settled else None)


def _has_untold_repair(task: Task, file: OpenFile) -> bool:
    """A run that was killed may have taken an edit back, and then neither said nor recorded it."""
    then, record = task.known.stamp, file.paths.undo_record
    if file.undo_state is not UndoState.REPAIRED or (then and then.ctime_ns == task.stamp.ctime_ns):
        return False
    from hamfile.disk.journal import read_records

    unrecorded = system.stat(record).st_mtime > (task.checked or 0)
    return unrecorded and not next((each.only_rot for each in read_records(record)), True)


def _lock_as_surveyed(task: Task, file: OpenFile, scan: FileScan) -> None:
    """A file that has changed since may be one that has moved here, which the survey must see."""
    file.lock()
    now = file.data.status if file.data else None
    changed = now and task.tree and task.stamp[:2] != (now.st_size, now.st_mtime_ns)
    if changed and not (scan.verdict is Verdict.INTACT or scan.explained):
        raise BusyError("it changed during the run")
