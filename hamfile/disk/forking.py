"""Forked processes, for when `system.is_safe_to_fork()`."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

from hamfile.disk import system


class Child:
    """Runs `serve` on its ends of two pipes. The rest is named as in `subprocess.Popen`."""

    def __init__(self, serve: Callable[[int, int], object]) -> None:
        (source, to_child), (from_child, sink) = os.pipe(), os.pipe()
        self.stdin, self.stdout = open(to_child, "wb"), open(from_child, "rb")  # noqa: SIM115

        def run() -> None:
            self.close()  # only the parent holds these, so that its death closes them
            serve(source, sink)

        try:
            self._pid = _fork(run)
        except BaseException:
            self.close()
            raise
        finally:
            os.close(source)
            os.close(sink)

    def kill(self) -> None:
        if sys.platform != "win32":
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> None:
        with suppress(ChildProcessError):  # the caller may reap them all
            os.waitpid(self._pid, 0)

    def close(self) -> None:
        self.stdin.close()
        self.stdout.close()


def _fork(run: Callable[[], object]) -> int:
    """Run a function in a new process, and return its id.

    Signals wait meanwhile: Python ignores what a handler raises within a fork's hooks.
    """
    if sys.platform == "win32":
        raise NotImplementedError
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, system.STOP_SIGNALS)
        if not (child := os.fork()):
            try:
                signal.pthread_sigmask(signal.SIG_SETMASK, usual)
                run()
            finally:
                os._exit(1)
        return child
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
