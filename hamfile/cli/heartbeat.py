"""Decides when `--on-success` runs."""

import time
from collections.abc import Callable

from hamfile.cli.hooks import Hook

#: The seconds between the beats of a continuous scrub.
INTERVAL = 60.0


class Heartbeat:
    """Runs a command while `is_well` says that no problem is known."""

    def __init__(self, command: str, is_well: Callable[[], bool]) -> None:
        self._hook, self._is_well = Hook("--on-success", command), is_well
        self._next = time.monotonic() + INTERVAL

    def beat(self) -> None:
        began = time.monotonic()
        if self._is_well():
            self._hook.run()
        # A command that hangs must not take up the scrub's time.
        now = time.monotonic()
        self._next = now + max(INTERVAL, 10 * (now - began))

    def make_due(self) -> None:
        self._next = time.monotonic()

    def tick(self) -> None:
        if time.monotonic() >= self._next:
            self.beat()
