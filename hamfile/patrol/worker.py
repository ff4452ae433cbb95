"""Does a batch of tasks: in this process, in a pool, or on a cluster. It never writes history."""

import os
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing

from hamfile.disk import system
from hamfile.disk.batch import Batch
from hamfile.disk.local import LocalFile
from hamfile.disk.output import as_private_as
from hamfile.errors import FAILURES, explain, failure_report
from hamfile.format.geometry import DEFAULT_BURST, stripe_size_for
from hamfile.jobs.examine import Examination, examine
from hamfile.jobs.protect import accept_edit, fill_sidecar, protect
from hamfile.jobs.recognise import recognise
from hamfile.jobs.subject import Subject
from hamfile.jobs.target import CONTAINER_SUFFIX, SIDECAR_SUFFIX, Target, has_suffix
from hamfile.patrol.pacing import Pacer
from hamfile.patrol.tasks import Orders, Outcome, Task
from hamfile.report import ALREADY_PROTECTED, Report, add_message
from hamfile.streams.sweep import Tick

#: A large file is handed back this often, so that its progress is recorded.
SLICE_SECONDS = 1.0


def run_remotely(
    orders: Orders, tasks: Sequence[Task], rate: float | None, seconds: float
) -> list[Outcome]:
    pacer = Pacer(rate, seconds)
    return run_batch(orders, tasks, pacer, pacer.tick)


def run_batch(orders: Orders, tasks: Sequence[Task], pacer: Pacer, tick: Tick) -> list[Outcome]:
    """Return an outcome for each task, up to the one during which time ran out."""
    outcomes = []
    with closing(_Worker(orders, pacer, tick)) as worker:
        for task in tasks:
            outcomes.append(worker.run(task))
            if not pacer.seconds_left:
                break
        worker.commit()
    return outcomes


class _Worker:
    def __init__(self, orders: Orders, pacer: Pacer, tick: Tick) -> None:
        self._orders, self._pacer, self._outer_tick = orders, pacer, tick
        self._bytes_read = 0
        self._batch: Batch | None = None
        self._staged: list[tuple[Task, Outcome]] = []
        self._resources = ExitStack()

    def run(self, task: Task) -> Outcome:
        outcome = Outcome(task.key, task.tree_path, task.kind, None)
        self._bytes_read = 0
        try:
            if task.kind or self._classify(task, outcome):
                (self._protect if self._orders.action == "protect" else self._check)(task, outcome)
        except FAILURES as error:
            outcome.report = failure_report(task.path, error)
            if isinstance(error, FileNotFoundError) and error.filename == task.path:
                outcome.report.status = "missing" if task.kind else "skipped"
                outcome.report.message = "it was deleted during the run"
        if outcome.report and outcome.report.status in ("clean", "repaired", "protected"):
            outcome.stamp = task.stamp
        outcome.bytes_read = self._bytes_read
        return outcome

    def commit(self) -> None:
        try:
            if self._batch:
                self._batch.commit()
        except OSError as error:
            for task, outcome in self._staged:
                outcome.kind, outcome.report = None, failure_report(task.path, error)

    def close(self) -> None:
        self._resources.close()

    def _tick(self, count: int) -> None:
        self._bytes_read += count
        self._outer_tick(count)

    def _classify(self, task: Task, outcome: Outcome) -> bool:
        """Find out whether a new file guards itself. Tell whether there is anything to do to it."""
        path, beside = task.path, task.path + SIDECAR_SUFFIX
        protecting = self._orders.action == "protect"
        # With no store to remember them, even a wrecked container or sidecar is known by its name.
        by_name = task.store is None
        if os.path.isfile(beside) and (by_name or recognise(beside) == "sidecar"):
            outcome.kind = "pair"
            return True
        content = recognise(path)
        if content == "container" or (by_name and has_suffix(path, CONTAINER_SUFFIX)):
            outcome.kind = "container"
            return True
        if has_suffix(path, SIDECAR_SUFFIX) and (content or by_name):
            file = path[: -len(SIDECAR_SUFFIX)]
            if content and not os.path.lexists(file):
                outcome.report = Report(
                    path=file, status="missing", sidecar=path, message="it is missing"
                )
            return False
        if task.named:
            with Subject(Target(path)):  # which says why not, unless it is a container after all
                outcome.kind = "container"
            return True
        if content != "undo record" and not protecting:
            outcome.report = Report(path=path, status="unprotected")
        return content != "undo record" and protecting

    def _check(self, task: Task, outcome: Outcome) -> None:
        target, orders = _target(task, outcome), self._orders
        slice_end = time.monotonic() + min(SLICE_SECONDS, self._pacer.seconds_left)
        with Subject(target, tick=self._tick) as subject:
            exam = examine(subject, resume=task.resume, pause=lambda: time.monotonic() >= slice_end)
            unsettled = subject.has_stale_record() or exam.interrupted
        if not exam.finished:
            outcome.paused = exam
            return
        outcome.report = report = exam.report
        wanted = {
            "clean": unsettled,
            "repairable": True,
            "uncorrectable": orders.salvage,
            "edited": orders.update,
        }
        if orders.action == "heal" and wanted.get(report.status):
            try:
                outcome.report = self._heal(target, exam)
            except OSError as error:
                if error.errno not in system.NOT_WRITABLE:
                    raise
                if report.status != "clean":
                    add_message(report, f"it cannot be written: {explain(error, task.path)}")

    def _heal(self, target: Target, exam: Examination) -> Report:
        from hamfile.jobs.repair import heal

        with Subject(target, lock=True, tick=self._tick) as subject:
            unchanged = subject.version == exam.version
            if exam.report.status == "edited":
                return (accept_edit(subject) if unchanged else None) or examine(subject).report
            only = set(exam.findings.damaged) if unchanged else None
            return heal(subject, named=False, salvage=self._orders.salvage, only=only)

    def _protect(self, task: Task, outcome: Outcome) -> None:
        orders = self._orders
        if outcome.kind == "pair" and not os.path.exists(task.path + SIDECAR_SUFFIX):
            outcome.kind = None
        if (
            task.kind == "container"
            and (orders.update or orders.force)
            and not recognise(task.path)
        ):
            outcome.kind = None  # a plain file has taken its name
        if outcome.kind == "container":
            if not recognise(task.path):
                outcome.report = Report(
                    path=task.path, status="edited", message="it is no longer a container"
                )
                return
            outcome.report = Report(path=task.path, status="skipped", message=ALREADY_PROTECTED)
            outcome.stamp = task.stamp
            return
        target = _target(task, outcome)
        assert target.sidecar
        if outcome.kind or os.path.lexists(target.sidecar):
            outcome.kind = outcome.kind or "file"
            outcome.report = protect(
                target,
                update=orders.update,
                force=orders.force,
                burst=orders.burst,
                tick=self._tick,
            )
            if outcome.report.status == "skipped":
                outcome.stamp = task.stamp
        else:
            self._stage(task, target, outcome)

    def _stage(self, task: Task, target: Target, outcome: Outcome) -> None:
        assert task.store and target.sidecar
        if self._batch is None:
            self._batch = self._resources.enter_context(closing(Batch(task.store.sidecars)))
        stripe_size = stripe_size_for(self._orders.burst or task.store.burst or DEFAULT_BURST)
        with LocalFile(task.path, cached=True) as data:
            data.lock()
            with self._batch.create(target.sidecar, as_private_as(data.attributes)) as output:
                fill_sidecar(target, data, output, stripe_size, self._tick)
        outcome.kind = "file"
        outcome.report = Report(
            path=task.path, status="protected", size=data.size, sidecar=target.sidecar
        )
        self._staged.append((task, outcome))


def _target(task: Task, outcome: Outcome) -> Target:
    if outcome.kind == "container":
        return Target(task.path)
    if outcome.kind == "pair" or task.store is None:
        return Target(task.path, task.path + SIDECAR_SUFFIX)
    return Target(task.path, task.store.entry(task.sidecar_key, "file"), task.tree_path)
