"""What passes between a run and its workers. All of it can be pickled."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from hamfile.disk import system
from hamfile.streams.chunks import Tick
from hamfile.workers.pacing import SLICE_SECONDS, Pacer
from hamfile.workers.same_mount import is_same_file_here, require_held


class Task(Protocol):
    @property
    def path(self) -> str: ...
    @property
    def inode(self) -> int | None:
        """The inode of the file that the client saw, or None if there is none to see."""

    @property
    def lock(self) -> str | None:
        """The file that the client has locked in its store. A batch has one."""

    @property
    def remaining(self) -> int:
        """About how many bytes are still to be read."""

    @property
    def is_routine(self) -> bool:
        """Whether it is expected to need nothing but reading."""


class Result(Protocol):
    @property
    def bytes_read(self) -> int: ...
    @property
    def sealed(self) -> bytes | None:
        """Given if the file was found intact without a full check."""

    @property
    def status(self) -> str | None: ...
    @property
    def rest(self) -> Any:
        """The task that goes on from here, if it was paused."""


#: Yields a result for each task, up to the one during which time ran out.
BatchFunction = Callable[[Sequence[Any], Pacer, Tick], Iterable[Any]]


class Batch(NamedTuple):
    work: BatchFunction
    tasks: Sequence[Task]
    rate: float | None
    seconds: float
    #: Keeps an executor that caches from answering with an earlier result.
    token: bytes
    #: When it was sent, if to a process of the run's own, which has the same clock and files.
    sent: float | None


class Answer(NamedTuple):
    host: str
    #: By the task's place in the batch. None where the worker did not find the surveyed file.
    results: dict[int, Result | None]


def run_remotely(batch: Batch) -> Answer:
    waited = 0 if batch.sent is None else time.monotonic() - batch.sent
    pacer, tasks, lock = Pacer(batch.rate, batch.seconds - waited), batch.tasks, batch.tasks[0].lock
    if batch.sent is not None:
        return Answer(system.host_name(), dict(enumerate(batch.work(tasks, pacer, pacer.tick))))
    require_held(lock)
    looked = time.monotonic()

    def tick(count: int) -> None:
        nonlocal looked
        pacer.tick(count)
        if time.monotonic() > looked + SLICE_SECONDS:
            require_held(lock)  # a file may have hours to go after its client has ended
            looked = time.monotonic()

    seen = {at: task for at, task in enumerate(tasks) if is_same_file_here(task.path, task.inode)}
    results: dict[int, Result | None] = {at: None for at in range(len(tasks)) if at not in seen}
    for at, result in zip(seen, batch.work(list(seen.values()), pacer, tick), strict=False):
        # Anything amiss may only mean that this worker's mount went away meanwhile.
        trusted = result.status in ("clean", "protected", "repaired")
        results[at] = (
            result if trusted or is_same_file_here(tasks[at].path, tasks[at].inode) else None
        )
    require_held(lock)
    return Answer(system.host_name(), results)
