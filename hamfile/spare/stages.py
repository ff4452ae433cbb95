"""The part that the trees' spares have in one pass of a run."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from hamfile.patrol.options import Goal, Options
from hamfile.patrol.results import Surveyed
from hamfile.patrol.task import Result, Task
from hamfile.report import Meter, Report
from hamfile.spare.checks import SpareChecks
from hamfile.spare.fallback import Fallback
from hamfile.spare.records import update_spare
from hamfile.spare.upkeep import Upkept
from hamfile.store.tree import Tree
from hamfile.workers.pacing import Pacer

#: What a run with a time limit and no rate expects of the disk, in bytes a second.
_USUAL_RATE = 40 << 20

Done = tuple[Task, Result]
Dispatch = Callable[[Iterator[Task], int, int, Options], Iterable[Done]]


class _OutOfTime(Exception):
    pass


def check_spares(
    surveyed: dict[str, Surveyed], options: Options, dispatch: Dispatch
) -> Iterator[Report]:
    """A run over a whole tree checks its spare first, so that no time limit starves that."""
    if options.output is not None or not (options.visits or options.goal is Goal.VERIFY):
        return
    plain = Options(Goal.SCRUB, dry_run=not options.writes)
    for each in surveyed.values():
        if (spare := each.diff.spare) and b"" in each.diff.tree.folders:
            checks = SpareChecks(each.diff.tree, spare.sets, options)
            tasks = list(checks.tasks())
            size = sum(task.remaining for task in tasks)
            for task, result in dispatch(iter(tasks), len(tasks), size, plain):
                if report := checks.record(task, result):
                    yield report


def with_fallback(
    surveyed: dict[str, Surveyed],
    options: Options,
    pacer: Pacer,
    tasks: Iterator[Task],
    dispatch: Callable[[Iterator[Task]], Iterable[Done]],
) -> Iterator[Done]:
    """Yield each task's result. One that the spare may better comes later."""
    lines = {
        name: Fallback(each.diff.spare, options, pacer)
        for name, each in surveyed.items()
        if each.diff.spare and not each.counting
    }

    def waits(task: Task, result: Result | None) -> bool:
        return task.tree in lines and lines[task.tree].takes(task, result)

    if options.salvage:
        tasks = (task._replace(may_salvage=task.tree not in lines) for task in tasks)
    for task, result in dispatch(task for task in tasks if not waits(task, None)):
        if not waits(task, result):
            yield task, result
        elif lines[task.tree or ""].is_due():
            yield from lines[task.tree or ""].finish()
    for line in lines.values():
        yield from line.finish()


def keep_spare(tree: Tree, options: Options, pacer: Pacer) -> Upkept | None:
    """Within a time limit, take on what should need half of what is left, and stop at its end."""
    assert tree.store
    meter = Meter(options.progress, None)

    def tick(count: int) -> None:
        if not pacer.seconds_left:
            raise _OutOfTime
        meter.tick(count)
        pacer.tick(count)

    # Each file is read twice: to verify it, and for its set.
    budget = pacer.seconds_left / 2 * min(pacer.rate or _USUAL_RATE, _USUAL_RATE) / 2
    with suppress(_OutOfTime):
        return update_spare(tree, tree.store, tick, budget)
    return None
