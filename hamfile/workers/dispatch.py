"""Feeds tasks to workers in batches, within the rate and the time limit."""

import math
import os
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from hamfile.format.geometry import MIB
from hamfile.report import Meter
from hamfile.workers.batch import SLICE_SECONDS, Answer, Batch, Task, Work, run_remotely
from hamfile.workers.pacing import Pacer
from hamfile.workers.same_mount import sees, unseen

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_BATCH_FILES = 500
_BATCH_BYTES = 32 * MIB
_USUAL_STRIPE = 36 * MIB
_WORTH_A_POOL_FILES, _WORTH_A_POOL_BYTES = 500, 512 * MIB
# More would only make a hard disk seek. Small files need seeks anyway, and wait for each read.
_JOBS, _JOBS_FOR_SMALL_FILES = 2, 4

#: A task and its result.
Done = tuple[Any, Any]


class Dispatcher:
    """The meter advances by each file's size. A paused file goes on before anything else.

    Work that is `writing` sidecars gains from batches even in this process, by sharing its syncs.
    """

    def __init__(
        self, work: Work, tasks: Iterator[Task], pacer: Pacer, meter: Meter, *, writing: bool
    ) -> None:
        self._work, self._writing = work, writing
        self._tasks, self._pacer, self._meter = tasks, pacer, meter
        self._held: deque[Task] = deque()
        self._settled = meter.done
        self._flying: dict[Future[Answer], tuple[list[Task], int]] = {}
        self._sent, self._is_local = 0, False

    def run(
        self, files: int, jobs: int | None, executor: "Executor | None"
    ) -> Generator[Done, None, None]:
        if executor:
            yield from self._run_on(executor, jobs, files)
        elif (jobs := min(jobs or self._choose_jobs(files), files)) > 1:
            from hamfile.workers.pool import local_pool

            self._is_local = True
            with local_pool(jobs) as pool:
                yield from self._run_on(pool, jobs, files)
        else:
            yield from self._run_here()

    def _choose_jobs(self, files: int) -> int:
        total = self._meter.total or 0
        if self._pacer.rate or (files < _WORTH_A_POOL_FILES and total < _WORTH_A_POOL_BYTES):
            return 1
        return _JOBS if total >= files * MIB else 3 if self._writing else 8

    def _run_here(self) -> Iterator[Done]:
        while batch := self._next_batch(_BATCH_FILES if self._writing else 1):
            ceiling = self._settled + _weight(batch)

            def tick(count: int, ceiling: int = ceiling) -> None:
                self._meter.tick(max(0, min(count, ceiling - self._meter.done)))
                self._pacer.tick(count)

            yield from self._settle(zip(batch, self._work(batch, self._pacer, tick), strict=False))
            if not self._pacer.seconds_left:
                return

    def _run_on(self, executor: "Executor", jobs: int | None, files: int) -> Iterator[Done]:
        pacer, busy = self._pacer, deque[Task]()
        try:
            while True:
                self._send(executor, jobs, files)
                if self._flying:
                    yield from self._settle(_unless_busy(self._receive(executor), busy))
                elif pacer.delay:
                    time.sleep(pacer.delay)
                elif not pacer.seconds_left or not self._has_more():
                    break
        finally:
            for future in self._flying:
                future.cancel()
        if busy:
            self._held, self._tasks = busy, iter(())
            yield from self._run_here()

    def _send(self, executor: "Executor", jobs: int | None, files: int) -> None:
        """Keep about one batch in hand for each worker, and pay for each before it is sent."""
        from hamfile.workers.executors import size_of

        pacer, elastic_size = self._pacer, size_of(executor)
        workers = elastic_size or jobs or os.cpu_count() or 1
        # A spare batch hides the round trip, but a larger cluster would run it at once.
        spare = 1 + workers // 4 if elastic_size else 1
        in_flight = jobs if jobs and jobs < workers else workers + spare
        while len(self._flying) < in_flight and not pacer.delay:
            if self._sent and not pacer.seconds_left:
                return
            # They shrink towards the end, so that the workers finish together.
            share = 1 + max((files - self._sent) // (2 * workers), min(files // (4 * workers), 50))
            if not (tasks := self._next_batch(min(_BATCH_FILES, share))):
                return
            self._sent += len(tasks)
            charge = min(_weight(tasks), max(_USUAL_STRIPE, int((pacer.rate or 0) * SLICE_SECONDS)))
            pacer.charge(charge)
            token = os.urandom(16)
            batch = Batch(self._work, tasks, pacer.rate, pacer.seconds_left, token, self._is_local)
            self._flying[executor.submit(run_remotely, batch)] = tasks, charge

    def _receive(self, executor: "Executor") -> Iterator[Done]:
        from concurrent.futures import FIRST_COMPLETED, wait

        from hamfile.workers.executors import POLL, result_of

        pacer = self._pacer
        for future in wait(self._flying, min(pacer.delay or POLL, POLL), FIRST_COMPLETED).done:
            tasks, charge = self._flying.pop(future)
            done = list(self._accept(tasks, result_of(future, executor)))
            pacer.charge(sum(result.bytes_read for _, result in done) - charge)
            yield from done

    def _accept(self, tasks: list[Task], answer: Answer) -> Iterator[Done]:
        """Only the client can tell a file that is gone from one that a worker cannot see."""
        for at, result in sorted(answer.results.items()):
            task = tasks[at]
            if result is None:
                if sees(task.path, task.inode):
                    raise unseen(f"{task.path}, or sees another file there", answer.host)
                pacer = Pacer(self._pacer.rate, self._pacer.seconds_left)
                (result,) = self._work([task], pacer, pacer.tick)
            yield task, result

    def _has_more(self) -> bool:
        if not self._held and (task := next(self._tasks, None)):
            self._held.append(task)
        return bool(self._held)

    def _next_batch(self, files: int) -> list[Task]:
        room = min(_BATCH_BYTES, (self._pacer.rate or math.inf) / 4)
        batch: list[Task] = []
        while len(batch) < files and self._has_more():
            task = self._held[0]
            room -= task.remaining
            if batch and (room < 0 or task.lock != batch[0].lock):
                break
            batch.append(self._held.popleft())
        return batch

    def _settle(self, done: Iterable[Done]) -> Iterator[Done]:
        for task, result in done:
            self._settled += task.remaining
            if result.rest:
                self._held.appendleft(result.rest)
                self._settled -= result.rest.remaining
            yield task, result
        self._meter.tick(max(0, self._settled - self._meter.done))


def _unless_busy(done: Iterable[Done], busy: deque[Task]) -> Iterator[Done]:
    """Hard links make workers lock each other out, so busy files get a turn on their own."""
    for task, result in done:
        if result.status == "busy":
            busy.append(task)
        else:
            yield task, result


def _weight(batch: list[Task]) -> int:
    return sum(task.remaining for task in batch)
