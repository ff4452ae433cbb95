"""Lets one turn stand for all the names of a hard-linked file, which then share one sidecar."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.names import is_same_file
from hamfile.disk.undo_state import UndoState, read_state
from hamfile.errors import FAILURES
from hamfile.files.file import Outcome
from hamfile.files.paths import SIDECAR_SUFFIX, undo_record_of
from hamfile.files.recognise import last_index_of_sidecar
from hamfile.files.sidecars import link_sidecar
from hamfile.format.index import Index
from hamfile.patrol.model import Change, Pair
from hamfile.patrol.plan.links import may_follow, stands_for_all
from hamfile.patrol.queue import Queue
from hamfile.patrol.task import Dispatch, Result, Task
from hamfile.report import Report
from hamfile.workers.pacing import Pacer


def take_turns(queue: Queue, dispatch: Dispatch, pacer: Pacer) -> Iterator[tuple[Task, Result]]:
    """Yield a result for each of a queue's names. Each is to be recorded before the next is taken.

    A name that could not follow another has a turn in the next round.
    """
    others = _OtherNames(queue)
    for tasks, files, size in queue.rounds():
        for task, result in dispatch(tasks, files, size):
            pair = queue.pair_of(task)
            yield task, result
            if pair.link and not result.rest:
                yield from others.follow(pair, task, result)
        others.sync()
        if not pacer.seconds_left:
            return


class _OtherNames:
    """Gives results to the names that a queue has held back."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        #: The folders that have new sidecars in them.
        self._unsynced: set[str] = set()

    def follow(self, first: Pair, task: Task, result: Result) -> Iterator[tuple[Task, Result]]:
        """Yield a result for each name that needs no turn, given that of the `first` name."""
        if task.findings.sibling and task.home.store and result.protection and task.policy.writes:
            self._unsynced.add(os.path.dirname(task.home.store.entry(task.key)))
        outcome = _outcome_of(first, task, result)
        if not (
            outcome
            and result.protection
            and stands_for_all(task, result.protection, outcome.report)
        ):
            return
        for pair in self._queue.held_back(first):
            other = self._queue.task_of(pair)
            if may_follow(pair, other.policy, first, result.protection, outcome.report):
                with suppress(*FAILURES):  # its own turn will meet the same, or do without a link
                    if self._is_same_file(other, outcome) and self._shares(pair, other, outcome):
                        self._queue.take(pair)
                        yield other, _result_for(other, result, outcome)

    def sync(self) -> None:
        """Make the new names' sidecars durable."""
        while self._unsynced:
            system.sync_folder(self._unsynced.pop())

    def _is_same_file(self, task: Task, outcome: Outcome) -> bool:
        now = system.stat(task.path)
        stamp = now.st_size, now.st_mtime_ns, now.st_ino, now.st_ctime_ns
        return outcome.stamp is not None and stamp == outcome.stamp[:4]

    def _shares(self, pair: Pair, task: Task, outcome: Outcome) -> bool:
        """Have a name share the sidecar that was checked, and tell whether it now does."""
        store, theirs = task.home.store, outcome.report.sidecar
        if not (store and theirs):
            return bool(pair.record and pair.record.digest == outcome.digest)  # it is a container
        own, digest = store.entry(pair.key), bytes.fromhex(outcome.digest or "")
        if not pair.is_new:
            # A repair under this name may have been killed before it was finished, or told.
            state = read_state(undo_record_of(own), digest)
            if state and not (state is UndoState.REPAIRED and pair.change is Change.SAME):
                return False
            if system.stat(own).st_nlink > 1 and is_same_file(own, theirs):
                return True
        checked = last_index_of_sidecar(theirs)
        if not (checked and checked.digest_through == digest):
            return False
        if not (task.policy.writes and self._queue.scans[pair.tree][1].tree.recording):
            return False
        if pair.is_new:
            if system.lexists(task.path + SIDECAR_SUFFIX):
                return False
            store.make_room(pair.key)
            self._unsynced.add(os.path.dirname(own))
        elif not _may_replace(last_index_of_sidecar(own), checked, outcome.report):
            return False
        link_sidecar(theirs, own, overwrite=not pair.is_new)
        return True


def _may_replace(own: Index | None, checked: Index, report: Report) -> bool:
    """Tell whether a sidecar does the same job as the one that was checked, or just made."""
    if own is None or own.digest_through != checked.digest_through:
        return False
    shapes = {(each.stripe_size, each.geometry.half_check_size) for each in (own, checked)}
    return len(shapes) == 1 or report.status == "protected"


def _outcome_of(pair: Pair, task: Task, result: Result) -> Outcome | None:
    if not (result.sealed and task.home.store):
        return result.outcome
    report = Report(size=task.stamp.size, sidecar=task.home.store.entry(pair.key))
    return Outcome(report, task.stamp, result.sealed.hex(), seal=task.seal)


def _result_for(task: Task, result: Result, outcome: Outcome) -> Result:
    """Return what a name's own turn would have found, after the one that gave this `outcome`."""
    if result.sealed and task.seal == outcome.seal:
        return Result(task.protection, None, sealed=result.sealed)
    first, store = outcome.report, task.home.store
    report = Report(path=task.path, size=first.size, xxh128=outcome.digest, checked=time.time())
    if first.sidecar and store:
        report.sidecar = store.entry(task.key)
    is_renewed = first.status == "protected" and (task.policy.forces or task.policy.burst)
    if task.protection is None or is_renewed:
        report.status = "protected"
    elif first.reason == "new_mtime":
        report.reason = first.reason
    assert outcome.stamp
    folder = system.stat(os.path.dirname(task.path)).st_ino
    stamp = outcome.stamp._replace(folder=folder)
    old_mtime_ns = outcome.old_mtime_ns if task.protection else None
    return Result(
        result.protection,
        Outcome(report, stamp, outcome.digest, old_mtime_ns=old_mtime_ns, seal=outcome.seal),
    )
