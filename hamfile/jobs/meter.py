"""Turns the reader's ticks into calls of a progress callback."""

from collections.abc import Callable

#: Called with the bytes done and the bytes in all, or None where that is unknown.
Progress = Callable[[int, int | None], object]


class Meter:
    def __init__(self, progress: Progress | None, total: int | None = 0) -> None:
        self._progress = progress
        self.total = total
        self.done = 0

    def tick(self, count: int) -> None:
        self.done += count
        if self._progress:
            self._progress(
                self.done if self.total is None else min(self.done, self.total), self.total
            )

    def finish(self) -> None:
        self.tick(max(0, (self.total or 0) - self.done))
