"""Keeps a run to its rate and its time limit."""

import math
import time

#: A large file is handed back this often, so that its progress is recorded.
SLICE_SECONDS = 1.0
_MAX_CREDIT = 0.05  # seconds: time lost elsewhere is not made up for in a burst


class Pacer:
    def __init__(self, rate: float | None, seconds: float | None) -> None:
        self.rate = rate
        self._paid_until = time.monotonic()
        self._deadline = math.inf if seconds is None else self._paid_until + seconds

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    @property
    def delay(self) -> float:
        """The wait before reading on. Past the deadline, what is in hand ends at full speed."""
        return max(0.0, min(self._paid_until, self._deadline) - time.monotonic())

    def charge(self, count: int) -> None:
        if self.rate:
            self._paid_until = (
                max(self._paid_until, time.monotonic() - _MAX_CREDIT) + count / self.rate
            )

    def tick(self, count: int) -> None:
        if self.rate:
            self.charge(count)
            time.sleep(self.delay)
