"""Puts what the workers found into the store and its history."""

from collections import Counter
from dataclasses import dataclass, field

from hamfile.errors import HamfileError, UnreachableError
from hamfile.files.file import Outcome
from hamfile.files.paths import remove_if_there
from hamfile.patrol.diff import TreeDiff
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.queue import Queue
from hamfile.patrol.task import Result, Task
from hamfile.report import DOUBTS, EDITS, Report, add_message, skipped
from hamfile.store import checkpoint
from hamfile.store.store import Protection
from hamfile.store.tree import history_error
from hamfile.urls import public


@dataclass(eq=False, repr=False)
class Surveyed:
    """One tree's part in a pass."""

    diff: TreeDiff
    queue: Queue
    #: The trees between which its files may move, and be linked.
    family: list[TreeDiff]
    #: Whether a sync is only reading the files in question, and accepts nothing yet.
    counting: bool
    #: How many files have had each status.
    statuses: Counter[str] = field(default_factory=Counter)
    unprotected: int = 0
    #: Whether there was anything to say about a protected file.
    fruitful: bool = False

    def record(self, task: Task, result: Result, options: Options) -> Report | None:
        """Put a result on record, and return its report if that is to be told now."""
        tree, outcome = self.diff.tree, result.outcome
        if result.sealed:
            return self._record_sealed(task, options)
        self.queue.stopped |= isinstance(result.error, UnreachableError)
        if options.sync and outcome and outcome.report.status == "busy":
            self.unprotected += task.protection is None
            outcome = Outcome(skipped(outcome.report.path, "being_written"))
            result = Result(task.protection, outcome)
        if outcome:
            report = outcome.report
            if outcome.settled and task.link and report.sidecar:
                from hamfile.patrol.links import share_sidecar

                share_sidecar(self.family, task.link, task.path, report.sidecar)
            cut = len(public(task.path)) - len(report.path)  # a lone sidecar reports its file
            report.path = tree.show(task.tree_path)[: -cut or None]
            report.moved_from = tree.show(task.moved_from) if task.moved_from else None
            if report.moved_from and b"lost+found" in task.tree_path.split(b"/"):
                report.reason = report.reason or "lost_and_found"
                add_message(report, "the file system lost its name")
            self.unprotected += report.status == "unprotected"
            self.fruitful |= report.status != "unprotected"
        with tree.tolerating_history_errors():
            if (
                tree.store
                and tree.recording
                and result.protection
                and result.protection != task.protection
            ):
                if result.protection is not Protection.STORE:
                    tree.store.mark(task.key, result.protection, task.tree_path)
                if task.protection and task.protection is not Protection.STORE:
                    remove_if_there(tree.store.entry(task.key, task.protection))
            if options.records and not tree.history_failure:
                self._write_history(task, result, options)
        return self._to_tell(outcome.report, options) if outcome else None

    def conclude(self, options: Options, *, finished: bool) -> None:
        tree, diff, statuses = self.diff.tree, self.diff, self.statuses
        if not tree.folders:
            return
        if tree.history_failure and options.records:
            raise history_error(tree.history_failure)
        if options.goal is Goal.UNDO:
            return
        excused = diff.shrunk or diff.unknown or diff.subtrees or tree.is_inner or not finished
        if not (self.fruitful or excused or options.output or any(map(tree.knows, tree.scopes))):
            # A run that had nothing to look at must not pass for a good one.
            raise HamfileError(
                "nothing is protected here; is the disk mounted? If so, name its --store, "
                "or run `hamfile protect` on it"
            )
        with tree.tolerating_history_errors():
            whole = b"" in tree.scopes
            if whole and finished and (options.visits or options.protecting):
                tree.history.set_facts(unprotected=self.unprotected)
            if options.visits:
                told = ", ".join(f"{files:,} {status}" for status, files in statuses.items())
                told = told or "nothing was due"
                if whole and tree.history.end_scrub():
                    told += "; the pass is complete"
                tree.history.log.add("pass", tree.folders[0], message=told)
                tree.history.flush()

    def _record_sealed(self, task: Task, options: Options) -> Report | None:
        tree, self.fruitful = self.diff.tree, True
        assert tree.store
        if options.visits and options.records and not tree.history_failure:
            tree.history.record_visit(task.key)
            if tree.history.is_flush_due():
                with tree.tolerating_history_errors():
                    tree.history.flush()
        path, sidecar = tree.show(task.tree_path), tree.store.entry(task.key)
        return self._to_tell(Report(path=path, size=task.stamp.size, sidecar=sidecar), options)

    def _to_tell(self, report: Report, options: Options) -> Report | None:
        if self.counting and report.status not in ("clean", "repaired"):
            return None  # it has another turn
        if options.sync and report.reason in EDITS and not self.diff.accepts:
            if not self.diff.held:
                return None  # it waits until the changed files have all been read
            report.reason = "held"
        self.statuses[report.status] += 1
        return report

    def _write_history(self, task: Task, result: Result, options: Options) -> None:
        history, outcome = self.diff.tree.history, result.outcome
        if result.protection and result.rest and result.rest.resume:
            history.record_pause(
                task.key, task.tree_path, result.protection, checkpoint.dump(result.rest.resume)
            )
        elif result.protection and outcome:
            report = outcome.report
            if options.goal is Goal.UNDO and result.error:
                return  # that there is nothing to undo is no problem of the file's
            if report.status == "uncorrectable" and report.reason in (*EDITS, *DOUBTS):
                # An edit that could not be taken back is still only an edit.
                outcome = Outcome(
                    Report(status="edited", reason=report.reason, message=report.message)
                )
            if task.was == "deleted" and report.status == "missing":
                return
            if task.old_mtime_ns is not None:
                outcome = outcome._replace(old_mtime_ns=None)  # the first is the one to go back to
            history.record(
                task.key, task.tree_path, result.protection, outcome, visiting=options.visits
            )
            history.log.add_report(task.tree_path, outcome.report, task.was)
        elif not (task.explicit or task.protection or options.goal is Goal.UNDO):
            history.note_other(
                task.tree_path, outcome.report if outcome else Report(status="skipped")
            )
        if history.is_flush_due():
            history.flush()
