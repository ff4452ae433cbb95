"""Holds back the files that their own check data cannot save, and turns to the spare for them.

They wait for the other files, which are repaired by then. And it is done here rather than by
workers, since one reading of a set serves all its losses.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from hamfile.errors import FAILURES
from hamfile.files.recognise import last_index
from hamfile.format.index import Index
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.queue import Queue
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.worker import CircuitBreaker, failed, run_tasks
from hamfile.report import DOUBTS, Report, add_message
from hamfile.spare.holdings import Held, Holdings
from hamfile.spare.notices import on_also_needed
from hamfile.spare.restore import Rebuilding, lacks_its_sidecar
from hamfile.store.store import Protection
from hamfile.workers.pacing import Pacer

_MOST_WAITING, _LONGEST_WAIT = 5000, 600.0

#: A task, and what came of it without the spare. A missing file has had no turn yet.
Waiting = tuple[Task, Result | None]


class Fallback:
    """The files of one tree that wait for its spare, or for that of a lean tree they came from."""

    def __init__(
        self, spare: Holdings, lean: Sequence[TreeScan], queue: Queue, policy: Policy, pacer: Pacer
    ) -> None:
        self._pair_of, self._lean = queue.pair_of, lean
        self._spare, self._policy, self._pacer = spare, policy, pacer
        self._waiting: list[Waiting] = []
        self._since = 0.0
        self._has_last_resort = policy.salvages or "not_compared" in policy.reasons

    def takes(self, task: Task, result: Result | None) -> bool:
        """Keep the file for later if the spare may do more for it."""
        report = result.outcome.report if result and result.outcome else None
        absent = task.stamp.size is None and self._policy.goal is Goal.REPAIR
        if result is None:
            wanted = absent and len(self._waiting) < _MOST_WAITING
        elif report is None or not (protection := result.protection):
            wanted = False
        elif report.status == "missing":
            wanted = absent
        elif report.status == "error":
            copied = task.output and not task.named
            wanted = not copied and lacks_its_sidecar(task, protection, result.error)
        elif report.status == "edited" and not report.restorable:
            wanted = report.reason in DOUBTS or report.reason in self._policy.reasons
            report.restorable = not wanted and self._spare.can_rebuild(self._pair_of(task))
        else:
            record = self._pair_of(task).record
            hopeless = record and record.status == "uncorrectable" and not self._pacer.seconds_left
            wanted = report.status == "uncorrectable" and not hopeless
        if wanted:
            self._since = self._since if self._waiting else time.monotonic()
            policy = task.policy._replace(salvages=self._policy.salvages, awaits_spare=False)
            self._waiting.append((task._replace(policy=policy), result))
        return wanted

    def for_first_turn(self, task: Task) -> Task:
        """Return a task that leaves undone what is only right once the spare has been tried."""
        if not self._has_last_resort:
            return task
        policy = task.policy._replace(salvages=False, awaits_spare=True)
        return task._replace(policy=policy)

    def is_due(self) -> bool:
        overdue = bool(self._waiting) and time.monotonic() > self._since + _LONGEST_WAIT
        return overdue or len(self._waiting) >= _MOST_WAITING

    def finish(self) -> Iterator[tuple[Task, Result]]:
        """Give each waiting file its turn with what the spare has of it."""
        waiting, self._waiting = self._waiting, []
        left = dict(enumerate(waiting))
        yield from self._serve(self._spare, [self._holding(*each) for each in waiting], left)
        for scan in self._lean:
            if scan is not self._spare.scan and any(_lean_digest(*each) for each in left.values()):
                scan.tree.resume()
                former = Holdings(scan, moved_to=self._spare)
                digests = (
                    place in left and _lean_digest(*each) for place, each in enumerate(waiting)
                )
                requests = [former.holding_content(each, "") if each else [] for each in digests]
                yield from self._serve(former, requests, left)
        for task, first in left.values():
            yield task, first if first and not self._has_last_resort else self._run(task)

    def _serve(
        self, spare: Holdings, requests: list[list[Held]], left: dict[int, Waiting]
    ) -> Iterator[tuple[Task, Result]]:
        """Finish the files of which this spare has something, and take them out of `left`."""
        is_foreign = spare is not self._spare
        for place, version in spare.versions(requests, self._pacer.tick):
            task, first = left.pop(place)
            protection = (first and first.protection) or task.protection or Protection.STORE
            try:
                if isinstance(version, Exception):
                    raise version
                result = Rebuilding(task, protection, version, self._run, is_foreign).run()
                if result.outcome and _may_be_lost(result.outcome.report):
                    with suppress(*FAILURES):  # the set may have been renewed meanwhile
                        if needed := spare.also_needed(requests[place][-1], version):
                            paths = list(map(spare.scan.tree.show, needed))
                            add_message(result.outcome.report, on_also_needed(paths))
            except Exception as error:
                result = failed(task, error)
            yield task, result

    def _holding(self, task: Task, result: Result | None) -> list[Held]:
        last = _last_index(task, result)  # which knows better than the history
        return self._spare.holding(self._pair_of(task), last.digest_through.hex() if last else None)

    def _run(self, task: Task) -> Result:
        """Finish a task, whatever the time limit."""
        pacer, turn = Pacer(self._pacer.rate, None), task._replace(resume=None)
        while True:
            (result,) = run_tasks(CircuitBreaker(), [turn], pacer, pacer.tick)
            if result.rest is None:
                return result
            turn = result.rest


def _may_be_lost(report: Report) -> bool:
    return report.status == "uncorrectable" or report.reason == "not_compared"


def _lean_digest(task: Task, result: Result | None) -> str | None:
    """Return the digest in a file's sidecar, if that is lean."""
    last = _last_index(task, result)
    return last.digest_through.hex() if last and last.geometry.lean else None


def _last_index(task: Task, result: Result | None) -> Index | None:
    protection = (result and result.protection) or task.protection
    sidecar = task.paths(protection).sidecar if protection else None
    return last_index(sidecar) if sidecar else None
