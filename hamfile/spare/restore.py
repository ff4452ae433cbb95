"""One file's turn with what the spare has rebuilt of it, which is to a repair one more copy."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.base import Attributes, Output
from hamfile.disk.clock import is_same_mtime
from hamfile.disk.local import LocalFile
from hamfile.disk.output import NewFile, make_folders
from hamfile.errors import BusyError, FormatError, UnsupportedVersionError
from hamfile.files.ctime import compare_ctime
from hamfile.files.file import Outcome, stamp_of
from hamfile.files.verdict import is_proven_rot
from hamfile.format.geometry import DEFAULT_BURST, LEAN_ABOVE, PAGE, stripe_size_for
from hamfile.format.metadata import Metadata
from hamfile.patrol.task import Result, Task
from hamfile.report import DOUBTS, Report, add_message, missing
from hamfile.spare.members import SpareCopy, with_access
from hamfile.store.access import access_as_text
from hamfile.store.store import Protection
from hamfile.streams.chunks import read_chunks
from hamfile.streams.reader import Reader
from hamfile.streams.sources import write_all
from hamfile.streams.spool import temporary_folder
from hamfile.streams.stripe import Gap, Stripe
from hamfile.streams.writer import write_sidecar

_UNSTEADY = "what the spare gives for it differs from one time to the next"


@dataclass(eq=False, repr=False)
class Rebuilding:
    task: Task
    protection: Protection
    copy: SpareCopy
    #: Gives a task its usual turn, with the usual verdict and undo record.
    take_turn: Callable[[Task], Result]
    #: Whether the copy is from the spare of a lean tree that the file has left. No later run will
    #: ask that spare, so the file gets a whole sidecar.
    is_foreign: bool = False

    def run(self) -> Result:
        task, copy = self.task, self.copy
        is_own = copy.member.path == task.tree_path or self.protection is Protection.CONTAINER
        copy.member = with_access(copy.member, task.access)
        if is_own and not task.access:  # or else its sidecar knows better than a twin's record
            self.task = task = task._replace(
                access=access_as_text(copy.member.mode, copy.member.owner)
            )
        restoring = task.stamp.size is None and self.task.policy.writes
        if restoring and copy.exact:
            make_folders(os.path.dirname(task.path), copy.member.folder_mode & 0o777 | 0o700)
        result = self._with_copy()
        assert result.outcome
        report = result.outcome.report
        report.sidecar = report.sidecar and task.paths(self.protection).sidecar
        if report.status in ("repaired", "repairable") and report.reason not in DOUBTS:
            done = report.status == "repaired"
            if task.stamp.size is None:  # its bits did not rot, so they are not counted as such
                report.message = "it was missing"
                report.corrected_bits = report.repaired_sectors = 0
            source = "the other copy" if task.copies and not copy.exact else "the spare"
            add_message(report, f"rebuilt from {source}" if done else f"{source} can rebuild it")
        elif report.status in ("uncorrectable", "missing"):
            add_message(report, "the spare cannot make up for it")
        if restoring and report.status == "repaired" and self.protection is Protection.CONTAINER:
            system.hand_over(task.path, copy.member.owner)
            stamp = stamp_of(task.path, system.stat(task.path))
            return result._replace(outcome=result.outcome._replace(stamp=stamp))
        return result

    def _with_copy(self) -> Result:
        protection, copy = self.protection, self.copy
        lost = sum(end - start for start, end in copy.lost)
        hopeless = lost > max(copy.size // 4, PAGE) and not (
            self.task.copies or self.task.policy.salvages
        )
        if hopeless and self.task.stamp.size is None:  # which its sidecar would be slow to find
            return Result(protection, Outcome(missing(self.task.path)))
        # Where all of it is at hand, a salvage could only do worse.
        policy = self.task.policy._replace(salvages=False) if copy.exact else self.task.policy
        task = self.task._replace(protection=protection, rebuilt=copy, policy=policy, seal=None)
        with ExitStack() as stack:
            if copy.exact and protection is not Protection.CONTAINER:
                task = self._with_sound_sidecar(task, stack)
            result = self.take_turn(task)
        if result.status not in ("uncorrectable", "missing", "error"):
            return result
        if protection is Protection.CONTAINER and copy.exact and self._may_replace_container():
            return Result(protection, self._write_container())
        if copy.exact or not lacks_its_sidecar(task, protection, result.error):
            return result
        if task.stamp.size is None:
            return Result(protection, Outcome(missing(task.path)))
        if not self._has_recorded_mtime():
            return result
        report = Report(path=task.path, status="uncorrectable", size=copy.size, damage=["data"])
        report.uncorrectable_ranges = copy.lost or [(0, copy.size)]
        report.message = "its sidecar is lost too"
        return Result(protection, Outcome(report))

    def _with_sound_sidecar(self, task: Task, stack: ExitStack) -> Task:
        """Make a lost sidecar anew from the copy: in its place, or else for this turn only."""
        paths, copy, store = task.paths(self.protection), self.copy, task.home.store
        assert paths.sidecar and store
        mode = copy.member.mode if system.HAS_MODES else None
        metadata = Metadata(paths.name, mode, self._recorded_mtime(), paths.tree_path)
        stripe_size = stripe_size_for(store.burst or DEFAULT_BURST)
        try:
            with LocalFile(paths.sidecar) as stored:
                reader = Reader(stored, copy)
                if first := reader.first_index():
                    metadata, stripe_size = first.metadata, first.stripe_size
                of_another = any(_contradicts(stripe, copy) for stripe in reader)
            report = reader.tally.report
            is_lost = "index" in report.damage or report.status == "uncorrectable"
            if of_another or not (is_lost or self.is_foreign):
                return task
        except UnsupportedVersionError:
            raise
        except (FileNotFoundError, NotADirectoryError, FormatError):
            pass
        target = paths.sidecar
        if task.findings.borrowed or not self.task.policy.writes:
            folder = temporary_folder(copy.member.size // 6, store.path)  # it is about an eighth
            target = os.path.join(stack.enter_context(folder), "sidecar")
            task = task._replace(findings=task.findings._replace(sidecar=target, borrowed=True))
        elif self.protection is Protection.STORE:
            store.make_room(task.key)
        private = Attributes((metadata.mode or 0o600) & 0o666, owner=copy.member.owner)
        with NewFile(target, private, overwrite=True) as output:
            lean = copy.size > LEAN_ABOVE and task.may_be_lean(self.protection)
            lean &= not self.is_foreign
            written = write_sidecar(copy, output, metadata, stripe_size, lean=lean)
            if written.digest_through != copy.member.digest:
                raise BusyError(_UNSTEADY)
        return task

    def _may_replace_container(self) -> bool:
        """Tell whether there is nothing at the path, or only its wreck. A container has no undo."""
        task, now, then = self.task, self.task.stamp, self.task.known.stamp
        if now.size is None or (task.named and not now.size):
            return True
        if not self._has_recorded_mtime():
            return False
        with LocalFile(task.path, cached=True) as wreck:
            return not self.task.policy.careful or is_proven_rot(compare_ctime(then, wreck), None)

    def _write_container(self) -> Outcome:
        task, policy = self.task, self.task.policy
        report = Report(path=task.path, status="repairable", damage=["data"], reason="rot")
        if policy.dry_run or not (policy.writes or task.output):
            return Outcome(report)
        with ExitStack() as stack:
            write_version(self.copy, stack.enter_context(self._output(stack)))
        report.status = "repaired"
        return Outcome(report, None if task.output else stamp_of(task.path, system.stat(task.path)))

    def _output(self, stack: ExitStack) -> Output:
        task, member = self.task, self.copy.member
        if task.output or task.stamp.size is None:
            attributes = Attributes(member.mode & 0o777, self._recorded_mtime())
            overwrite = bool(task.output) and self.task.policy.forces
            return NewFile(task.output or task.path, attributes, overwrite=overwrite)
        wreck = stack.enter_context(LocalFile(task.path))
        wreck.lock()
        wreck.require_no_writer()
        if stamp_of(task.path, wreck.status)[:4] != task.stamp[:4]:
            raise BusyError("it changed during the run")
        return wreck.replacement(self._recorded_mtime())

    def _recorded_mtime(self) -> int:
        then = self.task.known.stamp
        return self.copy.member.mtime_ns if then is None or then.mtime_ns is None else then.mtime_ns

    def _has_recorded_mtime(self) -> bool:
        return is_same_mtime(self._recorded_mtime(), self.task.stamp.mtime_ns or 0)


def write_version(version: SpareCopy, output: Output) -> None:
    """Write an exact version. If it turns out not to be, raise before the output is committed."""
    digest = xxh3_128()
    for chunk in read_chunks(version, 0, version.size):
        digest.update(chunk)
        write_all(output, [chunk])
    if digest.digest() != version.member.digest:
        raise BusyError(_UNSTEADY)


def lacks_its_sidecar(task: Task, protection: Protection, error: BaseException | None) -> bool:
    sidecar = task.paths(protection).sidecar
    unusable = isinstance(error, FormatError) and not isinstance(error, UnsupportedVersionError)
    return bool(sidecar and error and (unusable or not system.exists(sidecar)))


def _contradicts(stripe: Stripe | Gap, copy: SpareCopy) -> bool:
    """Tell whether what is left of a sidecar describes other content than the copy's."""
    if isinstance(stripe, Gap):
        return False
    return "data" in stripe.damage or (stripe.index.last and stripe.index.end != copy.size)
