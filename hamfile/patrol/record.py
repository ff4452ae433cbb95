"""Puts what the workers found into the store and its history, and makes the reports."""

import time
from collections import Counter
from collections.abc import Iterator

from hamfile.errors import HamfileError, UnreachableError
from hamfile.files.file import Outcome
from hamfile.files.paths import remove_if_there
from hamfile.patrol.model import WELL, Findings, Pair, stamp_as_text
from hamfile.patrol.options import Goal
from hamfile.patrol.plan.choose import keeps_verdict, waived_after
from hamfile.patrol.plan.due import busy_since, overdue_before, start_of_wait
from hamfile.patrol.policy import Policy
from hamfile.patrol.queue import Queue
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.survey import share_sidecar
from hamfile.patrol.task import Result, Task
from hamfile.quantities import count
from hamfile.report import DOUBTS, EDITS, Report, add_message, skipped
from hamfile.store import checkpoint
from hamfile.store.access import read_access
from hamfile.store.history import report_to_row
from hamfile.store.store import Protection
from hamfile.store.tally import Tally
from hamfile.store.tree import history_error
from hamfile.urls import public


class Recorder:
    """Records one tree's results in a pass."""

    def __init__(self, family: Family, scan: TreeScan) -> None:
        self._family, self.scan, self._tree = family, scan, scan.tree
        #: How many files have had each status.
        self.statuses: Counter[str] = Counter()
        self._unprotected = 0
        self._has_met_protected = False

    def record(self, queue: Queue, task: Task, result: Result) -> Report | None:
        """Put a result on record, and return its report if that is to be told."""
        return self._to_tell(self._record(queue, task, result))

    def record_count(self, queue: Queue, task: Task, result: Result) -> Report | None:
        """Record a file that a sync has read to count the edits. Unless intact, it is due again."""
        pair, report = queue.pair_of(task), self._record(queue, task, result)
        if report is None:
            return None
        is_intact, scan = report.status in WELL, self.scan
        if not is_intact:
            self._tree.flush()
            record = scan.read_record(pair.key, has_entry=pair.protection is not None)
            pair = pair._replace(record=record or pair.record)
        scan.annotate(pair, Findings(was_read=True, done=is_intact))
        return self._to_tell(report) if is_intact else None

    def record_if_intact(self, queue: Queue, task: Task, result: Result) -> Report | None:
        """Record a first check only if it has found the file well. Otherwise that is due again."""
        if result.rest or result.status in WELL:
            return self.record_count(queue, task, result)
        queue.finish(queue.pair_of(task))
        return None

    def name_overdue(self, *, finished: bool) -> Iterator[Report]:
        """Name the file that has waited longest, if time limits have left it out for too long."""
        tree, policy, now = self._tree, self._family.policy, time.time()
        if not (b"" in tree.scopes and tree.recording):
            return
        with tree.tolerating_history_errors():
            history, longest_ago = tree.history, overdue_before(policy, now)
            was_behind = history.fact("behind") or 0
            behind = 0 if finished else was_behind or now
            if behind != was_behind:
                history.set_facts(behind=behind)
            if not (behind and (oldest := history.unvisited_since(longest_ago))):
                return
            key, path, visited, files = oldest
            if start_of_wait(visited, behind, policy) < longest_ago:
                others = f", like {count(files - 1, 'other file')}" * (files > 1)
                message = (
                    f"it is overdue{others}, after {_days(now - visited)} without a check; "
                    "give the scrub more time with --for, or a higher --rate"
                )
                report = Report(
                    path=tree.show(path), status="error", reason="overdue", message=message
                )
                history.update(key, **report_to_row(report))
                yield report

    def conclude(self, *, finished: bool) -> None:
        """Record the end of the tree's part in the pass, or raise what went wrong with it."""
        tree, scan, policy = self._tree, self.scan, self._family.policy
        if tree.lock_failure:
            raise tree.lock_failure
        if not tree.folders:
            return
        if tree.history_failure and policy.records:
            raise history_error(tree.history_failure)
        if policy.goal is Goal.UNDO:
            return
        excused = scan.has_shrunk or scan.unknown or scan.subtrees or tree.is_inner or not finished
        has_work = (
            self._has_met_protected
            or scan.awaits_files
            or policy.output
            or any(map(tree.knows, tree.scopes))
        )
        if not (has_work or excused):
            # A run that had nothing to look at must not pass for a good one.
            raise HamfileError(
                "nothing is protected here; is the disk mounted? If so, name its --store. "
                "Only what `hamfile protect` has seen before the damage can be repaired"
            )
        with tree.tolerating_history_errors():
            whole = b"" in tree.scopes
            if whole and finished and (policy.visits or policy.protects):
                tree.history.set_facts(unprotected=self._unprotected)
            if policy.visits:
                told = ", ".join(f"{files:,} {status}" for status, files in self.statuses.items())
                told = told or "nothing was due"
                if whole and tree.history.end_scrub():
                    told += "; the pass is complete"
                tree.history.log.add("pass", tree.folders[0], message=told)
                tree.history.flush()
        if tree.store and tree.recording:
            with tree.tolerating_history_errors():
                Tally(tree.store, tree.history).save()

    def _record(self, queue: Queue, task: Task, result: Result) -> Report | None:
        tree, policy, pair = self._tree, task.policy, queue.pair_of(task)
        if not result.rest:
            queue.finish(pair)
        if result.sealed:
            return self._record_sealed(task, result.sealed)
        if isinstance(result.error, UnreachableError):
            queue.stopped.add(pair.tree)
        waiting = busy_since(pair, policy, time.time()) if result.status == "busy" else None
        if policy.syncs and result.outcome and waiting is not None:
            self._unprotected += task.protection is None
            outcome = Outcome(_report_on_busy(result.outcome.report, waiting, policy))
            result = Result(task.protection, outcome)
        report = result.outcome.report if result.outcome else None
        if result.outcome and result.outcome.settled and pair.link and report and report.sidecar:
            share_sidecar(self._family, pair, report.sidecar, time.time())
        if report:
            self._complete(report, pair, task)
        with tree.tolerating_history_errors():
            self._mark(task, result.protection)
            if policy.records and not tree.history_failure:
                self._write_history(pair, task, result, waiting)
        return report

    def _record_sealed(self, task: Task, digest: bytes) -> Report:
        tree, self._has_met_protected = self._tree, True
        assert tree.store
        if task.policy.visits and task.policy.records and not tree.history_failure:
            tree.history.record_visit(task.key)
            if tree.history.is_flush_due():
                tree.flush()
        path, sidecar = tree.show(task.tree_path), tree.store.entry(task.key)
        size, now = task.stamp.size, time.time()
        return Report(path=path, size=size, sidecar=sidecar, xxh128=digest.hex(), checked=now)

    def _complete(self, report: Report, pair: Pair, task: Task) -> None:
        """Add what only this process knows to a worker's report, and count it."""
        cut = len(public(task.path)) - len(report.path)  # a lone sidecar reports its file
        report.path = self._tree.show(pair.path)[: -cut or None]
        if pair.record and pair.record.moved_from:
            report.moved_from = self._tree.show(pair.record.moved_from)
            if b"lost+found" in pair.path.split(b"/"):
                report.reason = report.reason or "lost_and_found"
                add_message(report, "the file system lost its name")
        self._unprotected += report.status == "unprotected"
        self._has_met_protected |= report.status != "unprotected"

    def _mark(self, task: Task, protection: Protection | None) -> None:
        """Have the store remember a file that protects itself, so that its loss is noticed."""
        store = self._tree.store
        if store and self._tree.recording and protection and protection != task.protection:
            if protection is not Protection.STORE:
                store.mark(task.key, protection, task.tree_path)
            if task.protection and task.protection is not Protection.STORE:
                remove_if_there(store.entry(task.key, task.protection))

    def _to_tell(self, report: Report | None) -> Report | None:
        policy = self._family.policy
        if report is None:
            return None
        if policy.syncs and report.reason in EDITS and not policy.accepts_edits:
            if not policy.holds:
                return None  # it waits until the changed files have all been read
            report.reason = "held"
        self.statuses[report.status] += 1
        return report

    def _write_history(self, pair: Pair, task: Task, result: Result, waiting: float | None) -> None:
        history, outcome, policy = self._tree.history, result.outcome, task.policy
        was, doubt = (pair.record.status, pair.record.reason) if pair.record else (None, None)
        if result.protection and result.rest and result.rest.resume:
            paused = checkpoint.dump(result.rest.resume)
            history.record_pause(task.key, pair.path, result.protection, paused)
        elif result.protection and outcome:
            report = outcome.report
            if policy.goal is Goal.UNDO and result.error:
                return  # that there is nothing to undo is no problem of the file's
            if was == "deleted" and report.status == "missing":
                return
            if keeps_verdict(doubt, report.status, report.reason, policy.goal):
                history.update(task.key, visited=time.time())
                return
            if report.status == "uncorrectable" and report.reason in (*EDITS, *DOUBTS):
                # An edit that could not be taken back is still only an edit.
                edit = Report(status="edited", reason=report.reason, message=report.message)
                outcome = Outcome(edit)
            if task.old_mtime_ns is not None:
                outcome = outcome._replace(old_mtime_ns=None)  # the first is the one to go back to
            is_edited = outcome.report.status == "edited" and pair.seen
            history.record(
                *(task.key, pair.path, result.protection, outcome),
                visiting=policy.visits,
                waiting=waiting,
                judged=stamp_as_text(task.stamp) if is_edited else None,
                waived=waived_after(pair.record, outcome.waiver, outcome.report.reason),
            )
            if pair.record is None and policy.adds and not self._is_first_filling(task):
                history.log.add("added", pair.path)
            history.log.add_report(pair.path, outcome.report, was)
            ctime_ns = outcome.stamp and outcome.stamp.ctime_ns
            if ctime_ns and pair.record and ctime_ns != pair.record.stamp.ctime_ns:
                history.update(task.key, access=read_access(task.path))
        elif not (task.named or task.protection or policy.goal is Goal.UNDO):
            report = outcome.report if outcome else Report(status="skipped")
            history.note_other(pair.path, report, waiting)
        if history.is_flush_due():
            history.flush()

    def _is_first_filling(self, task: Task) -> bool:
        """Tell whether `protect` is filling a new store, in which no one file is news."""
        return task.policy.protects and not (self.scan.has_sidecars or task.named)


def _report_on_busy(busy: Report, since: float, policy: Policy) -> Report:
    """Return a sync's report on a busy file, which is only skipped until it is overdue."""
    if since >= overdue_before(policy, now := time.time()):
        return skipped(busy.path, "being_written")
    message = (
        f"it is overdue, after {_days(now - since)} without a check; "
        "close the program that is writing it, or exclude it"
    )
    return Report(path=busy.path, status="busy", reason="overdue", message=message)


def _days(seconds: float) -> str:
    return count(int(seconds // 86400), "day") if seconds >= 86400 else f"{seconds:.0f} s"
