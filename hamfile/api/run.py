"""A run over folders and files: what was named, its passes, and what went wrong in them."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

from hamfile.disk import system
from hamfile.disk.names import is_within, true_path
from hamfile.errors import FAILURES, HamfileError, UsageError, failure_report, require_local
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.policy import policy_of
from hamfile.patrol.scan.places import Place, locate
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.worker import CircuitBreaker, preload, run_tasks
from hamfile.progress import Stage
from hamfile.report import Report
from hamfile.urls import is_url, public
from hamfile.workers.backlog import Backlog
from hamfile.workers.dispatch import WORTH_A_POOL_FILES, dispatch
from hamfile.workers.pacing import Pacer

if TYPE_CHECKING:
    from hamfile.api.stages import Pass
    from hamfile.spare.keeper import UpkeepResult
    from hamfile.store.pool import TreePool
    from hamfile.store.presence import AbsentDisk
    from hamfile.store.tree import Tree

__all__ = ["Goal", "Options", "Run"]

_STAGES = {Goal.PROTECT: "protecting", Goal.REPAIR: "repairing", Goal.UNDO: "undoing"}


class Run:
    """One command's work on some paths. It holds the stores' locks until it is closed."""

    def __init__(self, paths: Sequence[str], options: Options) -> None:
        self.paths, self.policy, self._options = paths, policy_of(options), options
        self.pacer = Pacer(options.rate, options.duration)
        #: What went wrong in the last pass with what was named, by its path.
        self.failures: dict[str, BaseException] = {}
        self.file_failure: BaseException | None = None
        #: The paths that were named and stand for one file, as their reports have them.
        self.files: set[str] = set()
        #: The named paths that the last pass passed over, since their disks were not there.
        self.absent: dict[str, AbsentDisk] = {}
        #: Of the last pass: the files that were due, and those that it did not get to.
        self.due = self.left = 0
        #: What the last pass did to the spares, by each tree's path.
        self.upkeep_results: dict[str, UpkeepResult] = {}
        self._trees: TreePool | None = None
        self._pass: Pass | None = None
        self._reports: list[Report] = []

    @property
    def trees(self) -> list["Tree"]:
        return [tree for tree in self._trees or () if tree.scopes or tree.jobs]

    def close(self) -> None:
        """Let go of the stores. Another pass would open them again."""
        if self._trees:
            self._trees.close()
        self._trees = None

    def run_pass(self) -> Generator[Report, None, None]:
        """Yield a report on each file, working as they are consumed."""
        self.failures.clear()
        self.absent.clear()
        self.upkeep_results.clear()
        self._pass, self.due, self.left = None, 0, 0
        for tree in self._trees or ():
            tree.scopes.clear()
        breakdown: BaseException | None = None
        try:
            if self._options.executor:
                from hamfile.workers.executors import size_of

                size_of(self._options.executor)  # before a scan that may take hours
            yield from self._open()
            if self._pass:
                with closing(self._pass.run()) as reports:
                    for report in reports:
                        yield from self._take_failures()
                        self.file_failure = self._pass.file_failure
                        yield report
        except FAILURES as error:
            self._fail(self.paths[0], breakdown := error)
        finally:
            if self._pass:
                self._pass.close()
        if self._pass:
            self.due, self.left = self.due + self._pass.due, self.left + self._pass.left
            self._pass.conclude()
        is_told = self.files or self.failures or (self._pass and self._pass.has_reported)
        if self.policy.goal is Goal.UNDO and not is_told:
            self._fail(self.paths[0], HamfileError("there is no repair to undo in it"))
        self._record_failures(breakdown)
        if self._pass and self.policy.records:
            self._note_presence()
        yield from self._take_failures()

    def _open(self) -> Iterator[Report]:
        """Deal with the files that need no scan, and ask for the rest to have one."""
        named = set(self.paths)
        for path in self.paths:
            try:
                if absent := self._look_for(path):
                    yield absent
                    continue
                place = self._locate(path)
            except FAILURES as error:
                self._fail(path, error)
                yield from self._take_failures()
                continue
            task = place.task
            if task and not task.reverts and task.path in named:
                continue  # `*` names a file, its sidecar and its undo record, and they are one job
            if task and not place.in_tree:
                yield from self._work_alone(task)
                continue
            # A scan would add nothing to a clean file, where nothing is to be recorded.
            if task and task.inode is not None and self.policy.goal is Goal.VERIFY:
                reports, self.file_failure = list(self._work_alone(task)), None
                if reports[0].status == "clean":
                    yield from reports
                    continue
            self._ask(path, place)

    def _look_for(self, path: str) -> Report | None:
        """Return the report on a folder that is to be passed over."""
        if not self.policy.if_present:
            return None
        from hamfile.store.presence import look_for

        period = self.policy.every or self.policy.older_than
        if not (absence := look_for(path, self.policy.store, period, self._options.sync_options)):
            return None
        self.absent[path] = absence
        return absence.report(path)

    def _note_presence(self) -> None:
        """Record how the folders that come and go were left, for the time when they are away."""
        from hamfile.store.presence import note_problems, note_scrub

        unseen = {*self.absent, *self.failures, *self.files}
        found = [path for path in self.paths if public(path) not in unseen]
        for path in found if self.policy.goal is Goal.SCRUB else ():
            note_scrub(path, self.policy.store)
        roots = (tree.show(b"") for tree in self.trees if not tree.remote)
        for folder in {os.path.abspath(path) for path in (*found, *roots) if not is_url(path)}:
            note_problems(folder, partial(self._leaves_problem, folder))

    def _leaves_problem(self, folder: str, had_one: bool) -> bool:
        from hamfile.api.known import has_problem_in, is_free_of_problems

        if has_problem_in(folder, self.trees):
            return True
        # The run may have seen only a part of it.
        return had_one and not is_free_of_problems(folder, self.policy.store)

    def _locate(self, path: str) -> Place:
        policy, place = self.policy, locate(path, self.policy)
        if place.task:
            self.files.add(public(place.task.path))
            if policy.share is not None:
                raise UsageError("a spare is for a folder, not for one file")
            if policy.lean is not None:
                raise UsageError("only a folder's store is lean or full, not one file")
        elif policy.lean is not None and is_url(path):
            raise UsageError("only a local folder's store is lean or full, not a URL")
        elif policy.share is not None and is_url(path):
            raise UsageError("a spare is for a local folder, not for a URL")
        elif policy.output is not None and is_url(path):
            raise UsageError("-o takes an object that exists, or a local folder")
        elif policy.output is not None and system.isdir(path) and not policy.dry_run:
            from hamfile.patrol.turn.rescue import copy_folders_and_links

            require_local(policy.output, "the output of a folder must be a local folder")
            copy_folders_and_links(path, policy.output, policy.exclude)
        if system.isdir(path) and not all(
            is_url(each) or system.isdir(each) for each in policy.copies
        ):
            raise UsageError("for a folder, --from takes a folder that mirrors it")
        return place

    def _ask(self, path: str, place: Place) -> None:
        from hamfile.api.stages import Pass
        from hamfile.store.pool import TreePool

        self._trees = self._trees or TreePool(record=self.policy.records)
        self._pass = self._pass or Pass(
            self._trees,
            self.policy,
            self.pacer,
            self._dispatch,
            self._fail,
            self.upkeep_results,
            self._options.progress,
        )
        self._pass.ask(path, place)

    def _work_alone(self, task: Task) -> Iterator[Report]:
        # A worker on another machine has another working folder.
        here = os.path.join(os.getcwd(), "") if self._options.executor else ""
        if here and not is_url(task.path):
            sidecar = task.findings.sidecar and os.path.join(here, task.findings.sidecar)
            findings = task.findings._replace(sidecar=sidecar)
            task = task._replace(path=os.path.join(here, task.path), findings=findings)
        self.due, self.left = self.due + 1, self.left + 1
        for _, result in self._dispatch(iter([task]), 1, task.remaining):
            self.left -= not result.rest
            if self.policy.goal is not Goal.SCRUB:
                self.file_failure = result.error
            if result.outcome:
                report = result.outcome.report
                report.path = report.path.removeprefix(here)
                report.sidecar = report.sidecar and report.sidecar.removeprefix(here)
                yield report

    def _dispatch(
        self, tasks: Iterator[Task], files: int, size: int, name: str | None = None
    ) -> Iterator[tuple[Task, Result]]:
        """Have the workers do some tasks, as a stage of this `name`."""
        options, policy = self._options, self.policy
        if files >= WORTH_A_POOL_FILES:
            preload(policy)
        stage = Stage(name or _STAGES.get(policy.goal, "checking"), size, progress=options.progress)
        work = partial(run_tasks, CircuitBreaker())
        backlog = Backlog(work, tasks, self.pacer, stage, writing=policy.adds)
        with stage, closing(dispatch(backlog, files, options.jobs, options.executor)) as done:
            yield from done

    def _record_failures(self, breakdown: BaseException | None) -> None:
        """Keep each tree's own for `status`, and the `breakdown` of the whole pass for all.

        A run that was refused the lock is not the store's last run.
        """
        for tree in self.trees if self.policy.visits else ():
            if tree.recording and not tree.is_inner and tree.holds("scrub"):
                told = "; ".join(
                    failure_report(path, error).message
                    for path, error in self.failures.items()
                    if error is breakdown or _is_about(tree, path)
                )
                with tree.tolerating_history_errors():
                    tree.history.set_facts(last_error=told.encode(errors="replace").decode())
                    if b"" in tree.scopes and (error := self.failures.get(public(tree.shown))):
                        tree.history.note_other(b"", failure_report(tree.shown, error))
                        tree.history.flush()

    def _take_failures(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

    def _fail(self, path: str, error: BaseException) -> None:
        self.failures[public(path)] = error
        self._reports.append(failure_report(path, error))


def _is_about(tree: "Tree", path: str) -> bool:
    if tree.remote or is_url(path):
        return f"{path}/".startswith(tree.root.removesuffix("/") + "/")
    is_named = any(scope.shown == path for scope in tree.scopes.values())
    return is_named or is_within(true_path(path), tree.root)
