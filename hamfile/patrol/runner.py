"""Feeds tasks to workers in batches, within the rate and the time limit."""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hamfile.errors import HamfileError
from hamfile.format.geometry import MIB
from hamfile.format.index import parse_header
from hamfile.jobs.meter import Meter
from hamfile.patrol.pacing import Pacer
from hamfile.patrol.tasks import Orders, Outcome, Task
from hamfile.patrol.worker import SLICE_SECONDS, run_batch, run_remotely

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_BATCH_FILES = 500
_BATCH_BYTES = 32 * MIB
_USUAL_STRIPE = 36 * MIB

Done = tuple[Task, Outcome]


class Runner:
    """The meter advances by each file's size. A paused file goes on before anything else."""

    def __init__(self, orders: Orders, tasks: Iterator[Task], pacer: Pacer, meter: Meter) -> None:
        self._orders, self._tasks, self._pacer, self._meter = orders, tasks, pacer, meter
        self._held: deque[Task] = deque()
        self._settled = meter.done

    def run_here(self) -> Iterator[Done]:
        # Only `protect` gains from batches here, by sharing its syncs.
        files = _BATCH_FILES if self._orders.action == "protect" else 1
        while batch := self._next_batch(files):
            ceiling = self._settled + _weight(batch)

            def tick(count: int, ceiling: int = ceiling) -> None:
                self._meter.tick(max(0, min(count, ceiling - self._meter.done)))
                self._pacer.tick(count)

            yield from self._settle(batch, run_batch(self._orders, batch, self._pacer, tick))
            if not self._pacer.seconds_left:
                return

    def run_on(self, executor: "Executor", workers: int, files: int) -> Iterator[Done]:
        """Keep about one batch in hand for each worker, and pay for each before it is sent."""
        from concurrent.futures import FIRST_COMPLETED, wait

        pacer = self._pacer
        per_batch = min(_BATCH_FILES, 1 + files // (4 * workers))
        flying: dict[Future[list[Outcome]], tuple[list[Task], int]] = {}
        started = False
        try:
            while True:
                while (
                    len(flying) <= workers
                    and not pacer.delay
                    and (pacer.seconds_left or not started)
                ):
                    if not (batch := self._next_batch(per_batch)):
                        break
                    started = True
                    charge = min(
                        _weight(batch), max(_USUAL_STRIPE, int((pacer.rate or 0) * SLICE_SECONDS))
                    )
                    pacer.charge(charge)
                    future = executor.submit(
                        run_remotely, self._orders, batch, pacer.rate, pacer.seconds_left
                    )
                    flying[future] = batch, charge
                if flying:
                    for future in wait(flying, pacer.delay or None, FIRST_COMPLETED).done:
                        batch, charge = flying.pop(future)
                        outcomes = _result(future)
                        pacer.charge(sum(outcome.bytes_read for outcome in outcomes) - charge)
                        yield from self._settle(batch, outcomes)
                elif pacer.delay:
                    time.sleep(pacer.delay)
                elif not pacer.seconds_left or not self._has_more():
                    return
        finally:
            for future in flying:
                future.cancel()

    def _has_more(self) -> bool:
        if not self._held and (task := next(self._tasks, None)):
            self._held.append(task)
        return bool(self._held)

    def _next_batch(self, files: int) -> list[Task]:
        room = min(_BATCH_BYTES, (self._pacer.rate or math.inf) / 4)
        batch: list[Task] = []
        while len(batch) < files and self._has_more():
            task = self._held[0]
            room -= task.stamp.size
            if batch and (room < 0 or task.tree != batch[0].tree):
                break
            batch.append(self._held.popleft())
        return batch

    def _settle(self, batch: list[Task], outcomes: list[Outcome]) -> Iterator[Done]:
        for task, outcome in zip(batch, outcomes, strict=False):
            self._settled += remaining(task)
            if outcome.paused:
                self._held.appendleft(task._replace(kind=outcome.kind, resume=outcome.paused))
                self._settled -= remaining(self._held[0])
            yield task, outcome
        self._meter.tick(max(0, self._settled - self._meter.done))


def remaining(task: Task) -> int:
    """Return about how many of the file's bytes are still to be checked."""
    mark = task.resume.mark if task.resume else None
    if mark is None:
        return task.stamp.size
    index = parse_header(mark.header)
    done = mark.position if task.kind == "container" or not index else index.end
    return max(0, task.stamp.size - done)


def _weight(batch: list[Task]) -> int:
    return sum(map(remaining, batch))


def _result(future: "Future[list[Outcome]]") -> list[Outcome]:
    from concurrent.futures import BrokenExecutor

    try:
        return future.result()
    except BrokenExecutor as error:
        raise HamfileError("a worker process died; nothing is lost, and a rerun goes on") from error
