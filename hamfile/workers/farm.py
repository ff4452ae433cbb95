"""Feeds a backlog to an executor's workers, within the rate and the time limit."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import starmap

from hamfile.format.geometry import KIB, MIB
from hamfile.workers.backlog import BATCH_FILES, Backlog, Done, weight
from hamfile.workers.batch import Answer, Batch, Result, Task, run_remotely
from hamfile.workers.executors import POLL, result_of, size_of
from hamfile.workers.pacing import SLICE_SECONDS, Pacer
from hamfile.workers.same_mount import is_same_file_here, unseen

_USUAL_STRIPE = 36 * MIB
_WORTH_A_TRIP = 50
#: How many routine batches are in hand, and below what mean size they are read side by side.
_ROUTINE_BATCHES, _SMALL = 3, 128 * KIB


class Farm:
    """Sends batches to the workers, and takes their answers.

    Given `in_turn`, files that need only be read go that way, one batch after another. More readers
    would gain little on an SSD, and make a hard disk seek. Small files cost more calls than one
    process can make, so a few batches of those go side by side.
    """

    def __init__(
        self,
        backlog: Backlog,
        executor: Executor,
        jobs: int | None,
        files: int,
        *,
        is_local: bool,
        in_turn: Callable[..., Future[Answer]] | None = None,
    ) -> None:
        self._in_turn = in_turn
        #: Whether most files of the last batch took more than reading.
        self._is_laborious = False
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
                elif not pacer.seconds_left or not backlog.peek():
                    break
        finally:
            for future in self._flying:
                future.cancel()
        if self._busy:
            backlog.start_over(self._busy)
            yield from backlog.run_here()

    def _send(self) -> None:
        """Keep the workers busy, and pay for each batch before it is sent."""
        backlog, pacer = self._backlog, self._pacer
        workers, most_flying = self._capacity()
        while not pacer.delay and (pacer.seconds_left or not self._sent):
            if len(self._flying) >= most_flying or not (task := backlog.peek()):
                return
            in_turn = self._in_turn if task.is_routine and not self._is_laborious else None
            if in_turn and len(self._flying) >= _ROUTINE_BATCHES:
                return
            tasks = backlog.next_batch(BATCH_FILES if in_turn else self._batch_size(workers))
            self._sent += len(tasks)
            charge = min(weight(tasks), max(_USUAL_STRIPE, int((pacer.rate or 0) * SLICE_SECONDS)))
            pacer.charge(charge)
            limits = pacer.rate, pacer.seconds_left
            sent = time.monotonic() if self._is_local else None
            batch = Batch(backlog.work, tasks, *limits, os.urandom(16), sent)
            is_small = weight(tasks) < _SMALL * len(tasks)
            submit = in_turn if in_turn and not is_small else self._executor.submit
            self._flying[submit(run_remotely, batch)] = tasks, charge

    def _capacity(self) -> tuple[int, int]:
        """Return the number of workers, and how many batches to keep in hand: about one each."""
        jobs, elastic_size = self._jobs, size_of(self._executor)
        workers = elastic_size or jobs or os.cpu_count() or 1
        # A spare batch hides the round trip, but a larger cluster would run it at once.
        spare = 1 + workers // 4 if elastic_size else 1
        return workers, jobs if jobs and jobs < workers else workers + spare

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
            self._is_laborious = 2 * sum(starmap(_took_work, done)) > len(done)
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


def _took_work(task: Task, result: Result) -> bool:
    """Tell whether a file's time went on something else than reading it."""
    return not result.sealed and (task.remaining < MIB or result.status not in (None, "clean"))
