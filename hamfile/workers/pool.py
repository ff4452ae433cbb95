"""A pool of local worker processes that never outlives its parent."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import LifoQueue, SimpleQueue
from typing import IO, TYPE_CHECKING, Any

from hamfile.disk import system
from hamfile.disk.forking import Child

if TYPE_CHECKING:
    from subprocess import Popen

_START = "import sys; sys.path[:] = sys.argv[1:]; from hamfile.workers.pool import serve; serve()"
_MARK = b"hamfile message\n"


@contextmanager
def local_pool(jobs: int) -> Iterator["Relay"]:
    """Yield an executor on `jobs` processes, which are killed at the end.

    Every job is safe to kill, and one may have hours to go. multiprocessing is slow to import, and
    where it cannot fork it runs the caller's script again.
    """
    # Forking saves each worker its start-up, but is only safe without other threads.
    may_fork = system.is_safe_to_fork()
    forked: list[Child] = []
    with Relay(jobs) as relay, ExitStack() as waits, ExitStack() as kills:
        for _ in range(jobs):
            worker = _fork(forked) if may_fork else _start_afresh()
            kills.callback(worker.kill)
            waits.callback(_end, worker)
            relay.idle.put(worker)
        yield relay


def _fork(earlier: list[Child]) -> Child:
    def serve_alone(source: int, sink: int) -> None:
        for other in earlier:
            other.close()
        _serve(source, sink)

    earlier.append(Child(serve_alone))
    return earlier[-1]


def _start_afresh() -> "Popen[bytes]":
    from subprocess import PIPE, Popen

    return Popen([sys.executable, "-c", _START, *map(str, sys.path)], stdin=PIPE, stdout=PIPE)


def _end(worker: "Child | Popen[bytes]") -> None:
    worker.wait()
    for pipe in filter(None, (worker.stdin, worker.stdout)):
        with suppress(OSError):
            pipe.close()


class Relay(ThreadPoolExecutor):
    """An executor whose threads each hand a call to an idle process, and wait for the answer."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        #: The last to finish gets the next call, so calls made in turn stay with one process.
        self.idle: LifoQueue[Child | Popen[bytes]] = LifoQueue()
        self._in_turn = ThreadPoolExecutor(1)

    def submit(self, function: Callable[..., Any], /, *values: Any, **named: Any) -> Future[Any]:
        return super().submit(self._hand_over, partial(function, *values, **named))

    def submit_in_turn(self, function: Callable[..., Any], *values: Any) -> Future[Any]:
        """Submit a call that waits for the others which were submitted this way."""
        return self._in_turn.submit(self._hand_over, partial(function, *values))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._in_turn.shutdown(wait, cancel_futures=cancel_futures)
        super().shutdown(wait, cancel_futures=cancel_futures)

    def _hand_over(self, call: Callable[[], Any]) -> Any:
        worker = self.idle.get()
        assert worker.stdin and worker.stdout
        try:
            _send(worker.stdin, call)
            result, error = _receive(worker.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as lost:
            raise BrokenExecutor from lost
        finally:
            self.idle.put(worker)
        if error:
            raise error
        return result


def serve() -> None:
    # On Windows, a read that waits on standard input would also hold up the loading of libraries.
    source, sink = os.dup(0), os.dup(1)
    for standard in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    _serve(source, sink)


def _serve(reading: int, writing: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    source, sink = open(reading, "rb"), open(writing, "wb")  # noqa: SIM115
    calls: SimpleQueue[Callable[[], Any]] = SimpleQueue()

    def listen() -> None:
        with suppress(Exception):  # the parent has died, or else finds this worker dead
            while True:
                calls.put(_receive(source))
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(ConnectionError):
        while True:
            call = calls.get()
            try:
                _send(sink, (call(), None))
            except Exception as error:
                _send(sink, (None, error))


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(_MARK + pickle.dumps(message))
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    """Read the next message.

    What a worker's Python may have printed as it started is passed over.
    """
    for line in pipe:
        if line.endswith(_MARK):
            return pickle.load(pipe)
    raise EOFError
