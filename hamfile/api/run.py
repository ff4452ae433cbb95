"""A run over folders and files: survey them, work through what is due, record what is found."""

import errno
import os
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

from hamfile.disk import system
from hamfile.errors import FAILURES, HamfileError, UsageError, failure_report, require_local
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.scan.places import Place, locate
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.worker import CircuitBreaker, preload, run_tasks
from hamfile.progress import Stage
from hamfile.report import Report
from hamfile.urls import below, is_url, public
from hamfile.workers.backlog import Backlog
from hamfile.workers.dispatch import WORTH_A_POOL_FILES, dispatch
from hamfile.workers.pacing import Pacer

if TYPE_CHECKING:
    from hamfile.patrol.diff import TreeDiff
    from hamfile.patrol.results import Surveyed
    from hamfile.patrol.survey import Survey
    from hamfile.spare.upkeep import Upkept
    from hamfile.store.store import Store
    from hamfile.store.tree import Tree

__all__ = ["Goal", "Options", "Run"]

_SLASHES = "/" + os.sep
_STAGES = {Goal.PROTECT: "protecting", Goal.REPAIR: "repairing", Goal.UNDO: "undoing"}


class Run:
    """Holds the stores' locks until it is closed. A named file is a scope of one file."""

    def __init__(self, paths: Sequence[str], options: Options) -> None:
        self.options, self.paths = options, paths
        self.pacer = Pacer(options.rate, options.duration)
        #: What went wrong in the last pass with what was named, by its path.
        self.failures: dict[str, BaseException] = {}
        self.file_failure: BaseException | None = None
        #: The paths that were named and stand for one file, as their reports have them.
        self.files: set[str] = set()
        #: Of the last pass: the files that were due, and those that it did not get to.
        self.due = self.left = 0
        #: What the last pass did to the spares, by each tree's path.
        self.upkept: dict[str, Upkept] = {}
        self._trees: dict[str, Tree] = {}
        self._survey: Survey | None = None
        self._reports: list[Report] = []

    @property
    def trees(self) -> list["Tree"]:
        return [tree for tree in self._trees.values() if tree.scopes or tree.locks]

    def close(self) -> None:
        for tree in self._trees.values():
            tree.close()

    def run_pass(self) -> Generator[Report, None, None]:
        self.failures.clear()
        self.upkept.clear()
        self._survey, self.due, self.left = None, 0, 0
        surveyed: dict[str, Surveyed] = {}
        for tree in self._trees.values():
            tree.scopes.clear()
        try:
            if self.options.executor:
                from hamfile.workers.executors import size_of

                size_of(self.options.executor)  # before a survey that may take hours
            yield from self._open()
            if survey := self._survey:
                survey.run()
                if any(each.counting for each in survey.done.values()):
                    yield from self._count_edits(survey)
                    survey.run()
                surveyed = survey.done
                yield from self._tell_news(surveyed)
                yield from self._work_with_spares(surveyed)
        except FAILURES as error:
            self._fail(self.paths[0], error)
        finally:
            self._flush()
            for tree in self.trees if self.options.sync else ():
                tree.unlock("protect")  # which a continuous scrub would otherwise never free
        for each in surveyed.values():
            try:
                each.conclude(self.options, finished=not self.left)
            except FAILURES as error:
                self._fail(each.diff.tree.shown, error)
        told = self.files or self.failures or any(each.statuses for each in surveyed.values())
        if self.options.goal is Goal.UNDO and not told:
            self._fail(self.paths[0], HamfileError("there is no repair to undo in it"))
        self._record_failures()
        yield from self._failure_reports()

    def _record_failures(self) -> None:
        """For `status`. A run that was refused the lock is not the store's last run."""
        told = "; ".join(failure_report(*each).message for each in self.failures.items())
        for tree in self.trees if self.options.visits else ():
            if tree.recording and tree.holds("scrub") and not tree.is_inner:
                with tree.tolerating_history_errors():
                    tree.history.set_facts(last_error=told.encode(errors="replace").decode())

    def _open(self) -> Iterator[Report]:
        """Deal with the files that need no survey, and ask for the rest to have one."""
        named = set(self.paths)
        for path in self.paths:
            try:
                place = self._locate(path)
            except FAILURES as error:
                self._fail(path, error)
                yield from self._failure_reports()
                continue
            task = place.task
            if task and not task.reverts and task.path in named:
                continue  # `*` names a file, its sidecar and its undo record, and they are one job
            if task and not place.in_tree:
                yield from self._work_alone(task)
                continue
            # A survey would add nothing to a clean file, where nothing is to be recorded.
            if task and task.inode is not None and self.options.goal is Goal.VERIFY:
                reports, self.file_failure = list(self._work_alone(task)), None
                if reports[0].status == "clean":
                    yield from reports
                    continue
            self._ask(path, place)

    def _locate(self, path: str) -> Place:
        options = self.options
        place = locate(path, options.store, options)
        if place.task:
            self.files.add(public(place.task.path))
            if options.share is not None:
                raise UsageError("a spare is for a folder, not for one file")
        elif options.share is not None and is_url(path):
            raise UsageError("a spare is for a local folder, not for a URL")
        elif options.output is not None and is_url(path):
            raise UsageError("-o takes an object that exists, or a local folder")
        elif options.output is not None and system.isdir(path) and not options.dry_run:
            from hamfile.patrol.turn.rescue import copy_folders_and_links

            require_local(options.output, "the output of a folder must be a local folder")
            copy_folders_and_links(path, options.output, options.exclude)
        if system.isdir(path) and not all(
            is_url(each) or system.isdir(each) for each in options.copies
        ):
            raise UsageError("for a folder, --from takes a folder that mirrors it")
        return place

    def _ask(self, path: str, place: Place) -> None:
        from hamfile.patrol.survey import Survey
        from hamfile.store.tree import Scope

        self._survey = survey = self._survey or Survey(
            self.options, self._trees, self._fail, time.time(), _open_spare
        )
        scope = Scope(path, is_file=place.task is not None)
        try:
            survey.ask(survey.tree_of(place.root, place.store), place.scope, scope)
        except FAILURES as error:
            self._fail(path, error)

    def _work_alone(self, task: Task) -> Iterator[Report]:
        # A worker on another machine has another working folder.
        here = os.path.join(os.getcwd(), "") if self.options.executor else ""
        if here and not is_url(task.path):
            sidecar = task.sidecar and os.path.join(here, task.sidecar)
            task = task._replace(path=os.path.join(here, task.path), sidecar=sidecar)
        for _, result in self._dispatch(iter([task]), 1, task.remaining):
            if self.options.goal is not Goal.SCRUB:
                self.file_failure = result.error
            if result.outcome:
                report = result.outcome.report
                report.path = report.path.removeprefix(here)
                report.sidecar = report.sidecar and report.sidecar.removeprefix(here)
                yield report

    def _count_edits(self, survey: "Survey") -> Iterator[Report]:
        """Read the files that may have been edited, for a sync to know how many were."""
        from hamfile.patrol.guard import count_changes

        yield from self._work_through(
            {name: each for name, each in survey.done.items() if each.counting}
        )
        self._flush()
        for name, each in survey.done.items():
            if each.diff is each.family[0]:
                survey.changes[name] = count_changes(each.family, survey.began)
        self.left = 0

    def _tell_news(self, surveyed: dict[str, "Surveyed"]) -> Iterator[Report]:
        """Yield the reports that need no reading."""
        for each in surveyed.values():
            for path in each.diff.unknown:
                self._fail(path, FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT)))
        yield from self._failure_reports()
        for each in surveyed.values():
            yield from each.diff.reports()
            if self.options.protecting:
                yield from each.queue.passed_over()

    def _work_with_spares(self, surveyed: dict[str, "Surveyed"]) -> Iterator[Report]:
        options = self.options
        locked = [tree for tree in self.trees if tree.holds("protect") and tree.recording]
        kept = [tree for tree in locked if tree.folders and self._prepare_spare(tree)]
        if any(each.diff.spare for each in surveyed.values()):
            from hamfile.spare.stages import check_spares

            yield from check_spares(surveyed, options, self._dispatch)
        if options.duration is not None:  # none of it may be left at the end
            self._update_spares(kept)
        yield from self._work_through(surveyed)
        self._flush()
        self._update_spares(kept if self.pacer.seconds_left else [])

    def _prepare_spare(self, tree: "Tree") -> bool:
        """Remove the tree's spare if that is asked for, and tell whether it is to have one."""
        store = tree.store
        if not store or tree.remote or not (store.has_spare() or "spare" in store.settings()):
            return False
        if self.options.share == 0:
            from hamfile.spare.upkeep import remove_all

            remove_all(store.spare)
            return False
        tree.history.note_protected()
        return True

    def _update_spares(self, trees: list["Tree"]) -> None:
        for tree in trees:
            from hamfile.spare.stages import keep_spare

            try:
                if not tree.history_failure and (
                    done := keep_spare(tree, self.options, self.pacer)
                ):
                    self.upkept[tree.shown] = done
            except FAILURES as error:
                self._fail(tree.shown, error)

    def _work_through(self, surveyed: dict[str, "Surveyed"]) -> Iterator[Report]:
        from hamfile.patrol.queue import in_order

        queues = [each.queue for each in surveyed.values()]
        tasks = in_order(queues)
        files, size = sum(queue.files for queue in queues), sum(queue.bytes for queue in queues)
        if self.options.copies or self.options.output is not None:
            tasks = (self._mirrored(task, surveyed[task.tree or ""].diff.tree) for task in tasks)
        if any(each.diff.spare for each in surveyed.values()):
            done = self._dispatch_with_spares(surveyed, tasks, files, size)
        else:
            done = self._dispatch(tasks, files, size)
        for task, result in done:
            if task.explicit and self.options.goal is not Goal.SCRUB:
                self.file_failure = result.error
            if report := surveyed[task.tree or ""].record(task, result, self.options):
                yield report

    def _dispatch_with_spares(
        self, surveyed: dict[str, "Surveyed"], tasks: Iterator[Task], files: int, size: int
    ) -> Iterator[tuple[Task, Result]]:
        from hamfile.spare.stages import with_fallback

        left, work = self.left + files, partial(self._dispatch, files=files, size=size)
        for task, result in with_fallback(surveyed, self.options, self.pacer, tasks, work):
            left -= not result.rest
            yield task, result
        self.left = left  # a missing file goes straight to the spare

    def _mirrored(self, task: Task, tree: "Tree") -> Task:
        """A file in a folder has the same place in the mirrors and in the output."""
        options = self.options
        if task.explicit:
            return task._replace(copies=options.copies, output=options.output)
        place = (
            tree.show(task.tree_path)
            .removeprefix(public(self.paths[0]).rstrip(_SLASHES))
            .lstrip(_SLASHES)
        )

        def within(folder: str) -> str:
            return (
                below(folder, place.replace(os.sep, "/"))
                if is_url(folder)
                else os.path.join(os.getcwd(), folder, place)
            )

        output = None if options.output is None else within(options.output)
        return task._replace(copies=list(map(within, options.copies)), output=output)

    def _dispatch(
        self, tasks: Iterator[Task], files: int, size: int, asked: Options | None = None
    ) -> Iterator[tuple[Task, Result]]:
        options = self.options
        self.due, self.left = self.due + files, self.left + files
        work = partial(run_tasks, (asked or options).for_workers(), CircuitBreaker())
        if files >= WORTH_A_POOL_FILES:
            preload(options)
        name = "checking the spare" if asked else _STAGES.get(options.goal, "checking")
        stage = Stage(name, size, progress=options.progress)
        backlog = Backlog(work, tasks, self.pacer, stage, writing=options.adds)
        with stage, closing(dispatch(backlog, files, options.jobs, options.executor)) as done:
            for task, result in done:
                self.left -= not result.rest
                yield task, result

    def _flush(self) -> None:
        for tree in self.trees:
            with tree.tolerating_history_errors():
                tree.history.flush()

    def _failure_reports(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

    def _fail(self, path: str, error: BaseException) -> None:
        self.failures[public(path)] = error
        if (report := failure_report(path, error)) not in self._reports:  # a sync may survey twice
            self._reports.append(report)


def _open_spare(diff: "TreeDiff", store: "Store") -> object:
    from hamfile.spare.holdings import Holdings

    return Holdings(diff, store)
