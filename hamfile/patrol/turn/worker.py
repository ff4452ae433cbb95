"""Does a batch of tasks: in this process, in a pool, or on a cluster. It never writes history."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from hamfile.disk import system
from hamfile.disk.batch import WriteBatch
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
from hamfile.files.seal import is_as_sealed
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.task import AS_SEALED, Result, Task
from hamfile.patrol.turn.check import Steps
from hamfile.report import Report, missing
from hamfile.store.store import Protection
from hamfile.streams.buffers import Scratch
from hamfile.streams.chunks import Tick
from hamfile.urls import is_url, public
from hamfile.workers.pacing import SLICE_SECONDS, Pacer


class _FromCaller(BaseException):
    """Carries what a progress callback raised past the handler for a file's own failures."""


class CircuitBreaker:
    """Once a service is lost, the tasks in hand fail at once, and not after a wait for each."""

    def __init__(self) -> None:
        self.outages: dict[str | None, UnreachableError] = {}


def preload(options: Options) -> None:
    """Import what a turn may need, so that forked workers do not each have to."""
    if options.adds:
        import_module("hamfile.patrol.turn.protect")
    if options.writes and not options.protecting:
        import_module("hamfile.files.repair")
        import_module("hamfile.format.recovery")


def run_tasks(
    options: Options, breaker: CircuitBreaker, tasks: Sequence[Task], pacer: Pacer, tick: Tick
) -> list[Result]:
    results: list[Result] = []
    bytes_read = 0

    def count(size: int) -> None:
        nonlocal bytes_read
        bytes_read += size
        try:
            tick(size)
        except Exception as error:
            raise _FromCaller(error) from None

    batch = WriteBatch()
    with Scratch() as scratch:
        for task in tasks:
            bytes_read = 0
            try:
                if outage := breaker.outages.get(task.tree):
                    raise outage
                result = _recheck(task, count, scratch) or _run(task, options, batch, pacer, count)
            except _FromCaller as carrier:
                raise carrier.args[0] from None
            except Exception as error:
                result = failed(task, error)
                if isinstance(error, UnreachableError):
                    breaker.outages[task.tree] = error
            results.append(Result(*result[:-1], bytes_read))
            if not pacer.seconds_left:
                break
    unwritten = batch.commit()
    for at, result in enumerate(results if unwritten else ()):
        if result.outcome and (cause := unwritten.get(result.outcome.report.sidecar or "")):
            results[at] = failed(tasks[at], cause)
    return results


def _recheck(task: Task, tick: Tick, scratch: memoryview) -> Result | None:
    if not (task.seal and task.store):
        return None
    if not is_as_sealed(task.path, task.store.entry(task.key), task.stamp, task.seal, scratch):
        return None
    tick((task.stamp.size or 0) * 9 // 8)
    return AS_SEALED


def _run(task: Task, options: Options, batch: WriteBatch, pacer: Pacer, tick: Tick) -> Result:
    allowed = options if task.may_salvage else options.but(salvage=False)
    steps = Steps(allowed, min(SLICE_SECONDS, pacer.seconds_left), tick)
    try:
        return _take_turn(task, steps, batch)
    finally:
        steps.close()


def _take_turn(task: Task, steps: Steps, batch: WriteBatch) -> Result:
    options = steps.options
    protection = task.protection or _classify(task, steps)
    if isinstance(protection, Result):
        if protection.outcome or not task.output:
            return protection
        protection = None  # a sidecar beside its file is rescued as any other file is
    if protection is Protection.BESIDE and not (task.known.stamp and task.known.stamp.inode):
        noted = read_note(task.paths(protection).sidecar or "")
        task = task._replace(known=task.known._replace(stamp=noted))
    result = _act(task, protection, steps, batch)
    stamp = result.outcome and result.outcome.stamp
    if stamp and result.protection is Protection.BESIDE and options.records:
        write_note(task.paths(Protection.BESIDE).sidecar or "", stamp)
    return result


def _act(task: Task, protection: Protection | None, steps: Steps, batch: WriteBatch) -> Result:
    options = steps.options
    if options.protecting or (task.adds and protection is None):
        import hamfile.patrol.turn.protect as protecting  # `from` is slow, for each file

        return protecting.protect_file(steps, task, protection, batch)
    if task.output and not task.explicit:
        from hamfile.patrol.turn.rescue import rescue

        return rescue(steps, task, protection)
    if protection is None:
        report = Report(path=task.path, status="unprotected")
        return Result(None, None if options.goal is Goal.UNDO else Outcome(report))
    if options.goal in (Goal.SCRUB, Goal.VERIFY):
        return steps.check(task, protection)
    from hamfile.patrol.turn import restore as restoring

    if options.goal is Goal.UNDO:
        return restoring.undo_repair(steps, task, protection)
    if options.restore_mtimes:
        return restoring.restore_mtime(steps, task, protection)
    decided = (task.explicit and not options.reasons) or (task.reverts and task.stamp.size is None)
    return restoring.restore(steps, task, protection) if decided else steps.check(task, protection)


def _classify(task: Task, steps: Steps) -> Protection | Result | None:
    """Find out what guards a file that the store has never seen, if it is a user's file at all."""
    path, by_name = task.path, task.by_name and has_suffix(task.path, CONTAINER_SUFFIX)
    if is_url(path):
        by_name = task.explicit or has_suffix(public(path), CONTAINER_SUFFIX)
        return Protection.CONTAINER if by_name or recognise(path) == "container" else None
    beside = path + SIDECAR_SUFFIX
    paired = system.access(beside, os.F_OK) and system.isfile(beside)  # an exception costs more
    if paired and (task.by_name or recognise(beside) == "sidecar"):
        return Protection.BESIDE
    if task.explicit and not task.adds:
        return Protection.CONTAINER  # opening it says why not
    content = recognise(path, steps.new_file(task))
    if content == "container" or by_name:
        return Protection.CONTAINER
    is_sidecar = has_suffix(path, SIDECAR_SUFFIX) and (content or task.by_name)
    if not (is_sidecar or content == "undo record"):
        return None
    file = path[: -len(SIDECAR_SUFFIX)]
    if task.explicit:
        report = Report(path=path, status="skipped", message=f"it is another file's {content}")
        return Result(None, Outcome(report))
    lone = content == "sidecar" and not system.isfile(file)
    return Result(None, Outcome(missing(file, sidecar=path)) if lone else None)


def failed(task: Task, error: Exception) -> Result:
    if sys.flags.dev_mode and not isinstance(error, FAILURES):
        raise error
    gone = isinstance(error, FileNotFoundError | NotADirectoryError) and task.tree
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
