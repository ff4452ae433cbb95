"""Feeds a backlog to an executor's workers, within the rate and the time limit."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait

from hamfile.format.geometry import MIB
from hamfile.workers.backlog import BATCH_FILES, Backlog, Done, weight
from hamfile.workers.batch import Answer, Batch, Task, run_remotely
from hamfile.workers.executors import POLL, result_of, size_of
from hamfile.workers.pacing import SLICE_SECONDS, Pacer
from hamfile.workers.same_mount import is_same_file_here, unseen

_USUAL_STRIPE = 36 * MIB
_WORTH_A_TRIP = 50


class Farm:
    def __init__(
        self, backlog: Backlog, executor: Executor, jobs: int | None, files: int, *, is_local: bool
    ) -> None:
        self._backlog, self._pacer, self._executor = backlog, backlog.pacer, executor
        self._jobs, self._files, self._is_local = jobs, files, is_local
        self._flying: dict[Future[Answer], tuple[list[Task], int]] = {}
        self._sent = 0
        #: Hard links make workers lock each other out, so busy files get a turn on their own.
        self._busy: list[Task] = []

    def run(self) -> Iterator[Done]:
        backlog, pacer = self._backlog, self._pacer
        try:
            while True:
                self._send()
                if self._flying:
                    yield from backlog.settle(self._receive())
                elif pacer.delay:
                    time.sleep(pacer.delay)
                elif not pacer.seconds_left or not backlog.has_more():
                    break
        finally:
            for future in self._flying:
                future.cancel()
        if self._busy:
            backlog.start_over(self._busy)
            yield from backlog.run_here()

    def _send(self) -> None:
        """Keep about one batch in hand for each worker, and pay for each before it is sent."""
        pacer, jobs, elastic_size = self._pacer, self._jobs, size_of(self._executor)
        workers = elastic_size or jobs or os.cpu_count() or 1
        # A spare batch hides the round trip, but a larger cluster would run it at once.
        spare = 1 + workers // 4 if elastic_size else 1
        in_flight = jobs if jobs and jobs < workers else workers + spare
        while len(self._flying) < in_flight and not pacer.delay:
            if self._sent and not pacer.seconds_left:
                return
            if not (tasks := self._backlog.next_batch(self._batch_size(workers))):
                return
            self._sent += len(tasks)
            charge = min(weight(tasks), max(_USUAL_STRIPE, int((pacer.rate or 0) * SLICE_SECONDS)))
            pacer.charge(charge)
            limits = pacer.rate, pacer.seconds_left
            batch = Batch(self._backlog.work, tasks, *limits, os.urandom(16), self._is_local)
            self._flying[self._executor.submit(run_remotely, batch)] = tasks, charge

    def _batch_size(self, workers: int) -> int:
        """Return how many files to send next.

        Batches shrink towards the end, so that the workers finish together; less so if they sync.
        """
        least = min(self._files // (workers * (4 if self._backlog.writing else 24)), _WORTH_A_TRIP)
        return min(BATCH_FILES, 1 + max((self._files - self._sent) // (2 * workers), least))

    def _receive(self) -> Iterator[Done]:
        pacer = self._pacer
        for future in wait(self._flying, min(pacer.delay or POLL, POLL), FIRST_COMPLETED).done:
            tasks, charge = self._flying.pop(future)
            done = list(self._accept(tasks, result_of(future, self._executor)))
            pacer.charge(sum(result.bytes_read for _, result in done) - charge)
            for task, result in done:
                if result.status == "busy":
                    self._busy.append(task)
                else:
                    yield task, result

    def _accept(self, tasks: list[Task], answer: Answer) -> Iterator[Done]:
        """Yield a batch's results, doing here each task whose file the worker did not see.

        Only the client can tell a file that is gone from one that a worker cannot see.
        """
        for at, result in sorted(answer.results.items()):
            task = tasks[at]
            if result is None:
                if is_same_file_here(task.path, task.inode):
                    raise unseen(f"{task.path}, or sees another file there", answer.host)
                pacer = Pacer(self._pacer.rate, self._pacer.seconds_left)
                (result,) = self._backlog.work([task], pacer, pacer.tick)
            yield task, result
