"""A run over folders and files: survey them, work through what is due, record what is found."""

import errno
import heapq
import os
import sqlite3
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hamfile.errors import FAILURES, HamfileError, failure_report
from hamfile.format.geometry import MIB
from hamfile.jobs.meter import Meter, Progress
from hamfile.patrol.pacing import Pacer
from hamfile.patrol.queue import Queue
from hamfile.patrol.roots import locate
from hamfile.patrol.runner import Done, Runner
from hamfile.patrol.survey import Survey
from hamfile.patrol.tasks import Orders, Outcome, Task
from hamfile.patrol.tree import Tree, tree_name
from hamfile.report import Report

if TYPE_CHECKING:
    from concurrent.futures import Executor

_FAILURES = (*FAILURES, sqlite3.Error)
_WORTH_A_POOL_FILES, _WORTH_A_POOL_BYTES = 500, 512 * MIB
# More would only make a hard disk seek. Small files need seeks anyway, and wait for each read.
_JOBS, _JOBS_FOR_SMALL_FILES = 2, 4


@dataclass(kw_only=True)
class Plan:
    orders: Orders
    #: Whether the store and its history may be written.
    record: bool = True
    store: str | None = None
    exclude: Sequence[str] = ()
    prune: bool = False
    rate: float | None = None
    duration: float | None = None
    older_than: float | None = None
    #: Whether a folder without a store gets one, because the run has no use without a history.
    needs_history: bool = False
    #: None to choose by the amount of work. With `executor`, how many tasks it runs at once.
    jobs: int | None = 1
    executor: "Executor | None" = None
    progress: Progress | None = None


class Patrol:
    """Holds the stores' locks until it is closed. `failures` are those of whole trees."""

    def __init__(self, paths: Sequence[str], plan: Plan) -> None:
        self.trees: dict[str, Tree] = {}
        self.failures: list[BaseException] = []
        self.pacer = Pacer(plan.rate, plan.duration)
        #: Of the last pass: the files that were due, and those that it did not get to.
        self.due = self.left = 0
        self._paths, self._plan = paths, plan
        self._protecting = plan.orders.action == "protect"
        self._resources = ExitStack()

    def close(self) -> None:
        self._resources.close()

    def run_pass(self) -> Generator[Report, None, None]:
        self.failures.clear()
        queues: dict[Tree, Queue] = {}
        yield from self._prepare(queues)
        self.due = self.left = sum(queue.files for queue in queues.values())
        meter = Meter(self._plan.progress, sum(queue.bytes for queue in queues.values()))
        unprotected = dict.fromkeys(queues, 0)
        try:
            for task, outcome in self._run(list(queues.values()), meter):
                tree = self.trees[task.tree]
                self._record(tree, task, outcome)
                self.left -= not outcome.paused
                if report := outcome.report:
                    surplus = len(task.path) - len(report.path)  # a lone sidecar reports its file
                    report.path = tree.show(task.tree_path)[: -surplus or None]
                    unprotected[tree] += report.status == "unprotected"
                    yield report
            if self.pacer.seconds_left:
                self.left = 0
        except _FAILURES as error:
            yield self._failed(self._paths[0], error)
        finally:
            for tree in queues:
                with suppress(sqlite3.Error):
                    tree.history.flush()
        for tree in queues:
            try:
                self._conclude(tree, unprotected[tree])
            except _FAILURES as error:
                yield self._failed(next(iter(tree.scopes.values())), error)

    def _prepare(self, queues: dict[Tree, Queue]) -> Iterator[Report]:
        pending = [(path, self._plan.store) for path in self._paths]
        while pending:
            opened = {}
            for path, store in pending:
                try:
                    opened[self._open(path, store)] = path
                except _FAILURES as error:
                    yield self._failed(path, error)
            pending = []
            for tree, path in opened.items():
                try:
                    if tree not in queues:
                        yield from self._survey(tree, queues)
                        pending += [(subtree, None) for subtree in tree.subtrees]
                except _FAILURES as error:
                    queues.pop(tree, None)
                    yield self._failed(path, error)

    def _open(self, path: str, named_store: str | None) -> Tree:
        plan = self._plan
        root, scope, shown, store = locate(
            path, named_store, protecting=self._protecting, needs_history=plan.needs_history
        )
        name = tree_name(root, store)
        if name not in self.trees:
            job = None if not plan.record else "protect" if self._protecting else "scrub"
            self.trees[name] = self._resources.enter_context(
                closing(Tree(root, store, job, plan.exclude))
            )
        self.trees[name].scopes[scope] = shown
        return self.trees[name]

    def _survey(self, tree: Tree, queues: dict[Tree, Queue]) -> Iterator[Report]:
        plan, history = self._plan, tree.history
        if self._protecting and not tree.recording:
            raise OSError(errno.EROFS, "its store cannot be written; name another with --store")
        if not self._protecting and history.fact("pass_started") is None:
            history.set_facts(pass_started=time.time())
        tree.read_exclusions()
        yield from Survey(tree).run(
            protecting=self._protecting,
            prune=plan.prune,
            force=plan.orders.force,
            tick=self.pacer.tick,
        )
        queues[tree] = Queue(tree, plan.orders, plan.older_than)
        if self._protecting and tree.store:
            tree.store.save_settings(plan.orders.burst)
            tree.store.remember_exclusions(plan.exclude)
            yield from queues[tree].unchanged()

    def _run(self, queues: list[Queue], meter: Meter) -> Iterator[Done]:
        plan = self._plan
        tasks = (task for _, task in heapq.merge(*queues, key=lambda entry: entry[0]))
        runner = Runner(plan.orders, tasks, self.pacer, meter)
        jobs = plan.jobs or self._choose_jobs(meter.total or 0)
        if plan.executor:
            yield from runner.run_on(plan.executor, plan.jobs or os.cpu_count() or 1, self.due)
        elif jobs > 1 and self.due > 1:
            from hamfile.patrol.pool import local_pool

            with local_pool(min(jobs, self.due)) as pool:
                yield from runner.run_on(pool, jobs, self.due)
        else:
            yield from runner.run_here()

    def _choose_jobs(self, total: int) -> int:
        much = self.due >= _WORTH_A_POOL_FILES or total >= _WORTH_A_POOL_BYTES
        if self._plan.rate or not much:
            return 1
        return _JOBS_FOR_SMALL_FILES if total < self.due * MIB and not self._protecting else _JOBS

    def _record(self, tree: Tree, task: Task, outcome: Outcome) -> None:
        if outcome.kind is None:
            return
        try:
            if tree.store and tree.recording and outcome.kind != task.kind:
                if outcome.kind != "file":
                    tree.store.mark(task.tree_path, outcome.kind)
                if task.kind:
                    tree.store.forget(task.key, task.kind)
            tree.history.record(outcome, checking=not self._protecting)
        except (sqlite3.Error, OSError) as error:
            # A full disk must not keep the other files from being checked and healed.
            tree.history_failure = error

    def _conclude(self, tree: Tree, unprotected: int) -> None:
        history, now = tree.history, time.time()
        failure, tree.history_failure = tree.history_failure, None
        if failure:
            raise failure
        if not (tree.subtrees or tree.pruned or self.left):
            tree.require_protected_files()
        if b"" not in tree.scopes:
            return
        if not self.left:
            history.set_facts(unprotected=unprotected)
        if self._protecting:
            return
        history.set_facts(last_scrub=now)
        behind = "SELECT 1 FROM files WHERE status != 'skipped' AND NOT coalesce(visited >= ?, 0)"
        if not history.database.execute(behind, [history.fact("pass_started")]).fetchone():
            history.set_facts(pass_started=now, last_pass=now)

    def _failed(self, path: str, error: BaseException) -> Report:
        if isinstance(error, sqlite3.Error):
            error = HamfileError(f"its history cannot be kept: {error}")
        self.failures.append(error)
        return failure_report(path, error)
