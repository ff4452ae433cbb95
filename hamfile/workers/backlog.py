"""The tasks that are still to do, cut into batches."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from hamfile.format.geometry import MIB
from hamfile.progress import Stage
from hamfile.workers.pacing import Pacer

if TYPE_CHECKING:
    from hamfile.workers.batch import BatchFunction, Task

BATCH_FILES, _FIRST_ROUTINE_FILES = 500, 16
#: A hard disk seeks a few times for each batch, and syncs twice if it is of new sidecars.
_BATCH_BYTES = 128 * MIB

#: A task and its result.
Done = tuple[Any, Any]


class Backlog:
    """The tasks that are still to do.

    The meter advances by each file's size. A paused file goes on before anything else. Work that is
    `writing` may make new sidecars.
    """

    def __init__(
        self,
        work: "BatchFunction",
        tasks: "Iterator[Task]",
        pacer: Pacer,
        meter: Stage,
        *,
        writing: bool,
    ) -> None:
        self.work, self.pacer, self.meter, self.writing = work, pacer, meter, writing
        self._tasks = tasks
        self._held: deque[Task] = deque()
        self._settled = meter.done
        self._routine_files = _FIRST_ROUTINE_FILES

    def run_here(self) -> Iterator[Done]:
        while batch := self.next_batch(BATCH_FILES):
            ceiling = self._settled + weight(batch)

            def tick(count: int, ceiling: int = ceiling) -> None:
                self.meter.tick(max(0, min(count, ceiling - self.meter.done)))
                self.pacer.tick(count)

            yield from self.settle(zip(batch, self.work(batch, self.pacer, tick), strict=False))
            if not self.pacer.seconds_left:
                return

    def start_over(self, tasks: "Iterable[Task]") -> None:
        self._held, self._tasks = deque(tasks), iter(())

    def peek(self) -> "Task | None":
        """Return the next task, if there is one, and leave it there."""
        if not self._held and (task := next(self._tasks, None)):
            self._held.append(task)
        return self._held[0] if self._held else None

    def next_batch(self, files: int) -> "list[Task]":
        """Take up to so many tasks.

        Routine batches start small. That shows soon whether they are more than one worker's job,
        and lets a short time limit get past their sidecars.
        """
        if (first := self.peek()) and first.is_routine:
            files = min(files, self._routine_files)
            self._routine_files = min(3 * self._routine_files, BATCH_FILES)
        room = min(_BATCH_BYTES, (self.pacer.rate or math.inf) / 4)
        batch: list[Task] = []
        while len(batch) < files and (task := self.peek()):
            room -= task.remaining
            if batch and (room < 0 or task.lock != batch[0].lock):
                break
            batch.append(self._held.popleft())
        return batch

    def settle(self, done: Iterable[Done]) -> Iterator[Done]:
        for task, result in done:
            self._settled += task.remaining
            if result.rest:
                self._held.appendleft(result.rest)
                self._settled -= result.rest.remaining
            else:
                self.meter.files_done += 1
            yield task, result
        self.meter.tick(max(0, self._settled - self.meter.done))


def weight(batch: "list[Task]") -> int:
    return sum(task.remaining for task in batch)
