"""A forked process that takes jobs off this one's hands, since XORs and CRCs hold the GIL."""

import os
import pickle
import select
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from hamfile.disk.forking import Child

Job = TypeVar("Job")
#: One to work on, and one to go on with: waking a process takes long.
_MOST_IN_HAND = 2


class SecondProcess(Generic[Job]):
    """Does jobs in a forked process.

    If that fails in any way, its jobs are done here, where an error is raised as usual.
    """

    def __init__(self, work: Callable[[Job, bool], object]) -> None:
        """Fork, if that can be done.

        `work` is also told whether the other process may have begun the job.
        """
        self._work = work
        #: The jobs that it is not known to have finished, oldest first.
        self.in_hand: deque[Job] = deque()
        self._child: Child | None = None
        with suppress(OSError):
            self._child = Child(self._serve)

    def has_room(self) -> bool:
        while self._child and _has_news(self._child):
            self._hear(self._child)
        return self._child is not None and len(self.in_hand) < _MOST_IN_HAND

    def give(self, job: Job) -> None:
        assert self._child
        self.in_hand.append(job)
        with suppress(BrokenPipeError):
            os.write(self._child.stdin.fileno(), pickle.dumps(job))

    def finish(self) -> None:
        while self._child and self.in_hand:
            self._hear(self._child)
        for job in self.in_hand:
            self._work(job, True)

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()
            child.wait()
            child.close()

    def _hear(self, child: Child) -> None:
        if os.read(child.stdout.fileno(), 1):
            self.in_hand.popleft()
        else:
            self.close()

    def _serve(self, source: int, sink: int) -> None:
        """Do jobs until the pipe closes, as it also does when the parent ends."""
        with open(source, "rb") as jobs:
            while True:
                self._work(pickle.load(jobs), False)
                os.write(sink, b"\0")


def _has_news(child: Child) -> bool:
    if sys.platform == "win32":
        return False
    poll = select.poll()  # `select` refuses a descriptor past 1023
    poll.register(child.stdout, select.POLLIN)
    return bool(poll.poll(0))
