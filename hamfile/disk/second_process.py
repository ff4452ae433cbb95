"""A forked process that takes jobs off this one's hands, since XORs and CRCs hold the GIL."""

import os
import pickle
import select
import signal
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, NoReturn, TypeVar

Job = TypeVar("Job")
#: One to work on, and one to go on with: waking a process takes long.
_MOST_IN_HAND = 2


class SecondProcess(Generic[Job]):
    """If it fails in any way, its jobs are done here, where an error is raised as usual."""

    def __init__(self, work: Callable[[Job, bool], object]) -> None:
        """`work` is also told whether the other process may have begun the job."""
        self._work = work
        #: The jobs that it is not known to have finished, oldest first.
        self.in_hand: deque[Job] = deque()
        # Its end of `jobs` stays open here too, so that a job for a dead process breaks no pipe.
        (self._jobs, self._give), (self._done, tell) = os.pipe(), os.pipe()
        self._child = -1
        if sys.platform != "win32":
            with suppress(OSError):
                self._child = os.fork()
        if self._child == 0:
            self._serve(tell)
        os.close(tell)

    def has_room(self) -> bool:
        while self._child > 0 and self._has_news():
            self._hear()
        return self._child > 0 and len(self.in_hand) < _MOST_IN_HAND

    def give(self, job: Job) -> None:
        self.in_hand.append(job)
        os.write(self._give, pickle.dumps(job))

    def finish(self) -> None:
        while self._child > 0 and self.in_hand:
            self._hear()
        for job in self.in_hand:
            self._work(job, True)

    def close(self) -> None:
        self._end()
        for descriptor in (self._jobs, self._give, self._done):
            os.close(descriptor)

    def _has_news(self) -> bool:
        if sys.platform == "win32":
            return False
        poll = select.poll()  # `select` refuses a descriptor past 1023
        poll.register(self._done, select.POLLIN)
        return bool(poll.poll(0))

    def _hear(self) -> None:
        if os.read(self._done, 1):
            self.in_hand.popleft()
        else:
            self._end()

    def _end(self) -> None:
        if sys.platform != "win32" and self._child > 0:
            with suppress(ProcessLookupError, ChildProcessError):  # the caller may reap them all
                os.kill(self._child, signal.SIGKILL)
                os.waitpid(self._child, 0)
            self._child = -1

    def _serve(self, tell: int) -> NoReturn:
        """It ends with its parent too, whose end closes the pipes."""
        try:
            os.close(self._give)
            os.close(self._done)
            with open(self._jobs, "rb") as jobs:
                while True:
                    self._work(pickle.load(jobs), False)
                    os.write(tell, b"\0")
        finally:
            os._exit(1)
