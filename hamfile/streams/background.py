"""One task at a time on a second thread, for system calls that release the GIL.

`concurrent.futures` would do, but importing it takes as long as encoding 50 MiB.
"""

from collections.abc import Callable
from threading import Thread


class Background:
    """Leaving a `with` block waits for the task, so that it never outlives its buffers."""

    def __init__(self) -> None:
        self._thread: Thread | None = None
        self._error: BaseException | None = None

    def start(self, task: Callable[[], object]) -> None:
        """Wait for the previous task, then start this one."""
        self.wait()
        self._thread = Thread(target=self._run, args=[task], daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """Wait for the task, and raise what it raised."""
        self._join()
        error, self._error = self._error, None
        if error:
            raise error

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type:
            self._join()
        else:
            self.wait()

    def _join(self) -> None:
        if self._thread and self._thread.is_alive():
            self._thread.join()

    def _run(self, task: Callable[[], object]) -> None:
        try:
            task()
        except BaseException as error:
            self._error = error
