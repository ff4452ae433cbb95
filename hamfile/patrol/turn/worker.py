"""Does a batch of tasks: in this process, in a pool, or on a cluster. It never writes history."""

import os
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module

from hamfile.disk import system
from hamfile.disk.ahead import read_ahead
from hamfile.disk.batch import WriteBatch
from hamfile.disk.litter import is_litter
from hamfile.disk.names import is_absent
from hamfile.errors import (
    FAILURES,
    HamfileError,
    UncorrectableError,
    UnreachableError,
    failure_report,
)
from hamfile.files.file import Outcome
from hamfile.files.note import read_note, write_note
from hamfile.files.paths import CONTAINER_SUFFIX, SIDECAR_SUFFIX, has_suffix
from hamfile.files.recognise import recognise
from hamfile.files.seal import Sealed, recheck, still_has
from hamfile.patrol.plan.choose import Job, choose_job, choose_job_without_sidecar
from hamfile.patrol.policy import Policy
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.check import Turn
from hamfile.report import Report, missing
from hamfile.store.store import Protection
from hamfile.streams.chunks import Tick
from hamfile.urls import is_url, public
from hamfile.workers.pacing import SLICE_SECONDS, Pacer


class _FromCaller(BaseException):
    """Carries what a progress callback raised past the handler for a file's own failures."""


class CircuitBreaker:
    """Remembers the lost services, so that the tasks in hand fail at once and not after a wait."""

    def __init__(self) -> None:
        self.outages: dict[int | None, UnreachableError] = {}


def preload(policy: Policy) -> None:
    """Import what a turn may need, so that forked workers do not each have to."""
    if policy.adds:
        import_module("hamfile.patrol.turn.protect")
    if policy.writes and not policy.protects:
        import_module("hamfile.files.repair")
        import_module("hamfile.format.recovery")


def run_tasks(
    breaker: CircuitBreaker, tasks: Sequence[Task], pacer: Pacer, tick: Tick
) -> Iterator[Result]:
    """Give each task its turn, until the time is up. One file's failure is its result.

    Results are held back while any new sidecar is not yet durable.
    """
    bytes_read = 0

    def count(size: int) -> None:
        nonlocal bytes_read
        bytes_read += size
        try:
            tick(size)
        except Exception as error:
            raise _FromCaller(error) from None

    batch, held = WriteBatch(), list[tuple[Task, Result]]()
    digests = _recheck(tasks, pacer, tick)
    for at, task in enumerate(read_ahead(tasks, _new_extent)):
        bytes_read = 0
        try:
            if outage := breaker.outages.get(task.home.tree):
                raise outage
            if (digest := digests.get(at)) and still_has(task.path, task.stamp):
                bytes_read = (task.stamp.size or 0) * 9 // 8
                result = Result(Protection.STORE, None, sealed=digest)
            else:
                result = _run(task, batch, pacer, count)
        except _FromCaller as carrier:
            raise carrier.args[0] from None
        except Exception as error:
            result = failed(task, error)
            if isinstance(error, UnreachableError):
                breaker.outages[task.home.tree] = error
        result = Result(*result[:-1], bytes_read)
        if batch.is_empty():
            yield result
        else:
            held.append((task, result))
        if not (pacer.seconds_left or digests.get(at + 1)):  # what has been read is kept
            break
    unwritten = batch.commit()
    for task, result in held:
        cause = unwritten.get(result.outcome.report.sidecar or "") if result.outcome else None
        yield failed(task, cause) if cause else result


def _recheck(tasks: Sequence[Task], pacer: Pacer, tick: Tick) -> dict[int, bytes | None]:
    """Return the digests of the files that agree with their seals, by their places in the batch."""
    sealed = {
        at: Sealed(task.path, task.home.store.entry(task.key), task.stamp.size or 0, task.seal)
        for at, task in enumerate(tasks)
        if task.seal and task.home.store
    }
    digests = recheck(list(sealed.values()), tick, lambda: pacer.seconds_left > 0)
    return dict(zip(sealed, digests, strict=True))


def _new_extent(task: Task) -> tuple[str, int]:
    """Return a task's file, and how much of it is to be read through the cache for a sidecar."""
    is_new = (
        task.policy.adds and task.policy.writes and not (task.protection or task.findings.sibling)
    )
    return task.path, task.remaining if is_new else 0


def _run(task: Task, batch: WriteBatch, pacer: Pacer, tick: Tick) -> Result:
    turn = Turn(min(SLICE_SECONDS, pacer.seconds_left), tick)
    try:
        return _take_turn(task, turn, batch)
    finally:
        turn.close()


def _take_turn(task: Task, turn: Turn, batch: WriteBatch) -> Result:
    protection = task.protection or _classify(task, turn)
    if isinstance(protection, Result):
        if protection.outcome or not task.output:
            return protection
        protection = None  # a sidecar beside its file is rescued as any other file is
    if protection is Protection.BESIDE and not (task.known.stamp and task.known.stamp.inode):
        noted = read_note(task.paths(protection).sidecar or "")
        task = task._replace(known=task.known._replace(stamp=noted))
    result = _act(task, protection, turn, batch)
    stamp = result.outcome and result.outcome.stamp
    if stamp and result.protection is Protection.BESIDE and task.policy.records:
        write_note(task.paths(Protection.BESIDE).sidecar or "", stamp)
    return result


def _act(task: Task, protection: Protection | None, turn: Turn, batch: WriteBatch) -> Result:
    job = choose_job(task, protection)
    if protection is Protection.BESIDE and is_absent(task.paths(protection).sidecar or ""):
        job = choose_job_without_sidecar(task, job)
    if job is Job.REPORT_EDIT:
        report = Report(path=task.path, status="edited")
        report.message = "it has changed, and its sidecar is gone"
        report.reason = "replaced" if task.known.replaced else "edit"
        return Result(protection, Outcome(report))
    if job is Job.PROTECT:
        import hamfile.patrol.turn.protect as protect  # `from` is slow, for each file

        return protect.protect_file(turn, task, protection, batch)
    if job is Job.RESCUE:
        from hamfile.patrol.turn.rescue import rescue

        return rescue(turn, task, protection)
    if protection is None:
        report = Report(path=task.path, status="unprotected")
        return Result(None, Outcome(report) if job is Job.COUNT else None)
    if job is Job.CHECK:
        return turn.check(task, protection)
    from hamfile.patrol.turn.restore import restore, restore_mtime, undo_repair

    carry_out = {Job.RESTORE: restore, Job.RESTORE_MTIME: restore_mtime, Job.UNDO: undo_repair}
    return carry_out[job](turn, task, protection)


def _classify(task: Task, turn: Turn) -> Protection | Result | None:
    """Find out what protects a file that is new to the store, if it is a user's file at all."""
    path, is_namesake = task.path, is_litter(os.path.basename(public(task.path)))  # as `._a.ham`
    trusts_suffixes = task.home.trusts_suffixes and not is_namesake
    by_name = trusts_suffixes and has_suffix(path, CONTAINER_SUFFIX)
    if is_url(path):
        by_name = task.named or (has_suffix(public(path), CONTAINER_SUFFIX) and not is_namesake)
        return Protection.CONTAINER if by_name or recognise(path) == "container" else None
    beside = path + SIDECAR_SUFFIX
    paired = system.access(beside, os.F_OK) and system.isfile(beside)  # an exception costs more
    if paired and (trusts_suffixes or recognise(beside) == "sidecar"):
        return Protection.BESIDE
    if task.named and not task.policy.adds:
        return Protection.CONTAINER  # opening it says why not
    content = recognise(path, turn.new_file(task))
    if content == "container" or by_name:
        return Protection.CONTAINER
    is_sidecar = has_suffix(path, SIDECAR_SUFFIX) and (content or trusts_suffixes)
    if not (is_sidecar or content == "undo record"):
        return None
    file = path[: -len(SIDECAR_SUFFIX)]
    if task.named:
        report = Report(path=path, status="skipped", message=f"it is another file's {content}")
        return Result(None, Outcome(report))
    lone = content == "sidecar" and not system.isfile(file)
    return Result(None, Outcome(missing(file, sidecar=path)) if lone else None)


def failed(task: Task, error: Exception) -> Result:
    if sys.flags.dev_mode and not isinstance(error, FAILURES):
        raise error
    gone = isinstance(error, FileNotFoundError | NotADirectoryError) and task.was_scanned
    if gone and is_url(task.path) and not task.copies:
        # A worker may have another endpoint, so only a listing can call an object missing.
        error = HamfileError(
            "it was listed, but is not found; if it was not deleted, check the workers' endpoint"
        )
    report = failure_report(task.path, error)
    if gone and getattr(error, "filename", None) == task.path:
        report.status = "missing" if task.protection else "skipped"
        report.message = "it was deleted during the run"
        return Result(task.protection, Outcome(report))
    if isinstance(error, UncorrectableError):
        return Result(task.protection, Outcome(report))
    known = isinstance(error, FAILURES)  # another may not survive pickling
    return Result(
        task.protection, Outcome(report), error=error if known else HamfileError(report.message)
    )
