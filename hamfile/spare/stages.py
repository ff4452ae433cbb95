"""The part that the trees' spares have in one pass of a run."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from hamfile.errors import FAILURES
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.queue import Queue
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.task import Dispatch, Result, Task
from hamfile.report import Report
from hamfile.spare.checks import SpareChecks
from hamfile.spare.fallback import Fallback
from hamfile.spare.holdings import Holdings
from hamfile.spare.records import update_spare
from hamfile.spare.upkeep import Upkept, remove_all
from hamfile.store.tree import Tree
from hamfile.workers.pacing import Pacer

#: What a run with a time limit and no rate expects of the disk, in bytes a second.
_USUAL_RATE = 40 << 20


class _OutOfTime(Exception):
    pass


class SpareStages:
    """Checks the spares of a queue's trees, turns to them for lost files, and keeps them up."""

    def __init__(
        self,
        queue: Queue,
        pacer: Pacer,
        dispatch: Dispatch,
        fail: Callable[[str, BaseException], object],
        upkept: dict[str, Upkept],
    ) -> None:
        self._queue, self._pacer, self._dispatch = queue, pacer, dispatch
        self._fail, self._upkept = fail, upkept
        #: The trees whose spares are to be brought up to date.
        self._kept: list[tuple[Tree, Policy]] = []

    def before_the_files(self) -> Iterator[Report]:
        """Check the spares first, so that no time limit starves that."""
        for family, scan in self._queue.scans.values():
            if _prepare(scan.tree, family.policy):
                self._kept.append((scan.tree, family.policy))
            if isinstance(scan.spare, Holdings) and b"" in scan.tree.folders:
                yield from self._check(scan, scan.spare, family.policy)
        if any(policy.has_time_limit for _, policy in self._kept):  # none may be left at the end
            self._keep_up()

    def dispatch(
        self, tasks: Iterator[Task], files: int, size: int, name: str | None = None
    ) -> Iterator[tuple[Task, Result]]:
        """Yield each task's result. One that the spare may better comes later."""
        fallbacks: dict[int | None, Fallback] = {
            number: Fallback(scan.spare, self._queue, family.policy, self._pacer)
            for number, (family, scan) in self._queue.scans.items()
            if isinstance(scan.spare, Holdings)
        }

        def first_turns() -> Iterator[Task]:
            for task in tasks:
                if not (fallback := fallbacks.get(task.home.tree)):
                    yield task
                elif not fallback.takes(task, None):
                    yield fallback.without_salvage(task)

        for task, result in self._dispatch(first_turns(), files, size, name):
            fallback = fallbacks.get(task.home.tree)
            if not (fallback and fallback.takes(task, result)):
                yield task, result
            elif fallback.is_due():
                yield from fallback.finish()
        for fallback in fallbacks.values():
            yield from fallback.finish()

    def after_the_files(self) -> None:
        if self._pacer.seconds_left:
            self._keep_up()

    def _check(self, scan: TreeScan, spare: Holdings, policy: Policy) -> Iterator[Report]:
        if policy.output is None and (policy.visits or policy.goal is Goal.VERIFY):
            checks = SpareChecks(scan, spare.sets, policy)
            tasks = list(checks.tasks())
            size = sum(task.remaining for task in tasks)
            for task, result in self._dispatch(iter(tasks), len(tasks), size, "checking the spare"):
                if report := checks.record(task, result):
                    yield report

    def _keep_up(self) -> None:
        for tree, _ in self._kept:
            try:
                is_usable = tree.holds("protect") and not tree.history_failure
                if is_usable and (done := keep_spare(tree, self._pacer)):
                    self._upkept[tree.shown] = done
            except FAILURES as error:
                self._fail(tree.shown, error)


def keep_spare(tree: Tree, pacer: Pacer) -> Upkept | None:
    """Bring a spare up to date. Within a time limit, take on what should need half of the rest."""
    assert tree.store

    def tick(count: int) -> None:
        if not pacer.seconds_left:
            raise _OutOfTime
        pacer.tick(count)

    # Each file is read twice: to verify it, and for its set.
    budget = pacer.seconds_left / 2 * min(pacer.rate or _USUAL_RATE, _USUAL_RATE) / 2
    with suppress(_OutOfTime):
        return update_spare(tree, tree.store, tick, budget)
    return None


def _prepare(tree: Tree, policy: Policy) -> bool:
    """Remove a tree's spare if that is asked for, and tell whether it is to be kept up."""
    store = tree.store
    if not (store and tree.folders and tree.recording and tree.holds("protect")) or tree.remote:
        return False
    if not (store.has_spare() or "spare" in store.settings()):
        return False
    if policy.share == 0:
        remove_all(store.spare)
        return False
    tree.history.note_protected()
    return True
