"""Does a batch of tasks: in this process, in a pool, or on a cluster. It never writes history."""

from collections.abc import Sequence
from contextlib import closing

from hamfile.errors import FAILURES, failure_report
from hamfile.patrol.check import check
from hamfile.patrol.classify import classify
from hamfile.patrol.enrol import Enrolment
from hamfile.patrol.pacing import Pacer
from hamfile.patrol.tasks import Orders, Outcome, Task
from hamfile.report import Report
from hamfile.streams.sweep import Tick

#: A large file is handed back this often, so that its progress is recorded.
SLICE_SECONDS = 1.0

_MATCHING = ("clean", "repaired", "protected", "skipped")


def run_remotely(
    orders: Orders, tasks: Sequence[Task], rate: float | None, seconds: float
) -> list[Outcome]:
    pacer = Pacer(rate, seconds)
    return run_batch(orders, tasks, pacer, pacer.tick)


def run_batch(orders: Orders, tasks: Sequence[Task], pacer: Pacer, tick: Tick) -> list[Outcome]:
    """Return an outcome for each task, up to the one during which time ran out."""
    outcomes: list[Outcome] = []
    protecting = orders.action == "protect"

    def count(size: int) -> None:
        outcomes[-1].bytes_read += size
        tick(size)

    def run(task: Task, outcome: Outcome) -> None:
        if task.kind is None:
            classify(task, outcome)
        plain = outcome.report and outcome.report.status == "unprotected"
        if protecting and (outcome.kind or plain) and (orders.force or not task.replaced):
            enrolment.protect(task, outcome)
        elif outcome.kind:
            check(task, outcome, orders, min(SLICE_SECONDS, pacer.seconds_left), count)
        if outcome.report and outcome.report.status in _MATCHING:
            outcome.stamp = task.stamp

    with closing(Enrolment(orders, count)) as enrolment:
        for task in tasks:
            outcomes.append(Outcome(task.key, task.tree_path, task.kind, None))
            try:
                run(task, outcomes[-1])
            except FAILURES as error:
                outcomes[-1].report = _failure(task, error)
            if not pacer.seconds_left:
                break
        enrolment.commit()
    return outcomes


def _failure(task: Task, error: BaseException) -> Report:
    report = failure_report(task.path, error)
    if isinstance(error, FileNotFoundError | NotADirectoryError) and error.filename == task.path:
        report.status = "missing" if task.kind else "skipped"
        report.message = "it was deleted during the run"
    return report
