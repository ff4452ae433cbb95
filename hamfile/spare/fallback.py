"""Holds back the files that their own check data cannot save, and turns to the spare for them.

They wait for the other files, which are repaired by then. And it is done here rather than by
workers, since one reading of a set serves all its losses.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing

from hamfile.errors import FAILURES
from hamfile.files.recognise import last_index
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.queue import Queue
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.worker import CircuitBreaker, failed, run_tasks
from hamfile.progress import Stage
from hamfile.report import DOUBTS
from hamfile.spare.holdings import Holdings
from hamfile.spare.rebuild import EFFORT_PER_FILE, Rebuilder, Rebuilt, effort_to_rebuild
from hamfile.spare.restore import Rebuilding, lacks_its_sidecar
from hamfile.store.store import Protection
from hamfile.workers.pacing import Pacer

_MOST_WAITING, _LONGEST_WAIT = 5000, 600.0

#: A task, and what came of it without the spare. A missing file has had no turn yet.
Waiting = tuple[Task, Result | None]


class Fallback:
    def __init__(self, spare: Holdings, queue: Queue, policy: Policy, pacer: Pacer) -> None:
        self._pair_of = queue.pair_of
        self._spare, self._policy, self._pacer = spare, policy, pacer
        self._waiting: list[Waiting] = []
        self._since = 0.0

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
            policy = task.policy._replace(salvages=self._policy.salvages)
            self._waiting.append((task._replace(policy=policy), result))
        return wanted

    def without_salvage(self, task: Task) -> Task:
        """Return a task for a first turn. Until the spare is tried, nothing is salvaged."""
        policy = task.policy
        return task._replace(policy=policy._replace(salvages=False)) if policy.salvages else task

    def is_due(self) -> bool:
        overdue = bool(self._waiting) and time.monotonic() > self._since + _LONGEST_WAIT
        return overdue or len(self._waiting) >= _MOST_WAITING

    def finish(self) -> Iterator[tuple[Task, Result]]:
        """Go through the sets from the newest. A file that one cannot rebuild tries the next."""
        waiting, self._waiting = self._waiting, []
        by_set: defaultdict[int, list[tuple[int, int, bool]]] = defaultdict(list)
        for place, (task, result) in enumerate(waiting):
            holding = self._spare.holding(self._pair_of(task), _protected_digest(task, result))
            for spare, number in holding:
                by_set[spare].append((number, place, spare == holding[-1][0]))
        left = dict(enumerate(waiting))
        for spare in sorted(by_set):
            try:
                manifest = self._spare.manifest(spare)
            except FAILURES:
                continue  # it has been renewed meanwhile
            wanted = [number for number, place, _ in by_set[spare] if place in left]
            stage = Stage("rebuilding", effort_to_rebuild(manifest, wanted), unit=None)
            tick = stage.ticking(self._pacer.tick)
            parts = self._spare.sets[spare], manifest, self._spare.locate, tick
            with stage, closing(Rebuilder(*parts)) as rebuilder:
                for number, place, is_last in sorted(by_set[spare]):
                    if place not in left:
                        continue
                    task, first = left[place]
                    protection = (first and first.protection) or task.protection or Protection.STORE
                    try:
                        copy = Rebuilt(rebuilder, number)
                        if not (copy.exact or is_last):
                            continue
                        result = Rebuilding(task, protection, copy, self._run).run()
                    except Exception as error:
                        result = failed(task, error)
                    del left[place]
                    stage.tick(EFFORT_PER_FILE)
                    yield task, result
        for task, first in left.values():
            yield task, first if first and not self._policy.salvages else self._run(task)

    def _run(self, task: Task) -> Result:
        """What is in hand is finished, whatever the time limit."""
        pacer, turn = Pacer(self._pacer.rate, None), task._replace(resume=None)
        while True:
            (result,) = run_tasks(CircuitBreaker(), [turn], pacer, pacer.tick)
            if result.rest is None:
                return result
            turn = result.rest


def _protected_digest(task: Task, result: Result | None) -> str | None:
    """The sidecar knows better than the history."""
    protection = (result and result.protection) or task.protection
    sidecar = task.paths(protection).sidecar if protection else None
    last = last_index(sidecar) if sidecar else None
    return last.digest_through.hex() if last else None
