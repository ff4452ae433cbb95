"""Runs the user's shell commands, so that none can fail or hold up a scrub."""

import sys
from contextlib import suppress
from typing import IO, TYPE_CHECKING

from hamfile.cli.bar import clear_bar
from hamfile.cli.logfile import Tee
from hamfile.cli.text import printable
from hamfile.disk import system
from hamfile.errors import explain

if TYPE_CHECKING:
    from subprocess import Popen

TIME_LIMIT = 60.0


class Hook:
    """The command of an option. Whatever it is told, it gets on its standard input.

    One that passes the time limit is killed, with all that it has started. If it `may_go_on`, it
    is left to finish beside the scrub instead.
    """

    def __init__(self, option: str, command: str, *, may_go_on: bool = False) -> None:
        self._option, self._command, self._may_go_on = option, command, may_go_on
        self._running: list[Popen[bytes]] = []

    def run(self, message: bytes = b"") -> bool:
        """Run the command, and tell whether it took the message. A failure is printed."""
        from subprocess import PIPE, STDOUT, Popen, TimeoutExpired
        from threading import Thread

        clear_bar()
        try:
            process = Popen(
                self._command,
                shell=True,
                stdin=PIPE,
                stdout=PIPE if isinstance(sys.stderr, Tee) else 2,
                stderr=STDOUT,
                start_new_session=not self._may_go_on,
            )
        except OSError as error:
            return self._complain(f"could not be started: {explain(error)}")
        # A command may read none of its input, and what it leaves running may hold its output.
        threads = [
            Thread(target=_feed, args=(process.stdin, message), daemon=True),
            Thread(target=_relay, args=(process.stdout,), daemon=True),
        ]
        try:
            for thread in threads:
                thread.start()
            process.wait(TIME_LIMIT)
        except TimeoutExpired:
            if not self._may_go_on:
                return self._complain(f"was stopped, as it had not ended after {TIME_LIMIT:g} s")
            self._complain(f"has not ended after {TIME_LIMIT:g} s; the scrub goes on meanwhile")
            self._running.append(process)
            return True
        finally:
            if process.poll() is None and process not in self._running:
                if not self._may_go_on:
                    system.kill_tree(process.pid)
                process.kill()
        for thread in threads:
            thread.join(1)
        return self._conclude(process)

    def wait(self) -> None:
        """Wait for the commands that were left to go on."""
        while self._running:
            self._conclude(self._running.pop())

    def _conclude(self, process: "Popen[bytes]") -> bool:
        if (status := process.wait()) < 0:
            return self._complain(f"was killed by signal {-status}")
        return not status or self._complain(f"failed with status {status}")

    def _complain(self, what: str) -> bool:
        warn(f"the {self._option} command {what}")
        return False


def warn(message: str) -> None:
    clear_bar()
    with suppress(OSError):
        print(f"hamfile: {printable(message)}\n", end="", file=sys.stderr, flush=True)


def _feed(pipe: IO[bytes], message: bytes) -> None:
    with suppress(OSError), pipe:
        pipe.write(message)


def _relay(pipe: IO[bytes] | None) -> None:
    if pipe:
        with pipe:
            while line := pipe.readline(1 << 16):
                with suppress(OSError):
                    print(line.decode(errors="replace").rstrip(), file=sys.stderr, flush=True)
