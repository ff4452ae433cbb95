"""Reads long extents chunk by chunk, with a second thread where that pays."""

import errno
from collections.abc import Callable, Iterator, Sequence
from threading import Thread

from hamfile.streams.buffers import CHUNK, HugeScratch, Scratch
from hamfile.streams.sources import Source
from hamfile.streams.stripe import Extent

#: Told of each further number of bytes done. It may sleep, to slow the work down.
Tick = Callable[[int], None]
Consumer = Callable[[memoryview], object]

_MANY_CHUNKS = 6


def no_tick(_: int) -> None:
    pass


class Background:
    """Runs one task at a time on a thread. No task outlives the `with` block, or its buffers."""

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


def sweep(source: Source, size: int, consume: Consumer, *, tick: Tick = no_tick) -> bool:
    """Pass the first `size` bytes to `consume`, in order, and tell whether all could be read."""
    return sweep_extents([Extent(source, 0, 0, size)], [consume], None, tick)[0]


def sweep_extents(
    extents: Sequence[Extent],
    consumers: Sequence[Consumer],
    into: memoryview | None,
    tick: Tick,
    two_threads: bool = False,
) -> list[bool]:
    """Pass each extent to its consumer, and tell for each whether all of it could be read.

    The bytes are left in `into`, if it is given. Only the calling thread calls `tick`.
    """
    steps = [(n, at) for n, extent in enumerate(extents) for at in range(0, extent.size, CHUNK)]
    whole = [True] * len(extents)

    def read(number: int, at: int, scratch: memoryview) -> memoryview:
        source, offset, start, size = extents[number]
        chunk = (scratch if into is None else into[start + at :])[: min(CHUNK, size - at)]
        source.expect(offset + at, size - at)
        if not source.read_whole(chunk, offset + at):
            whole[number] = False
        return chunk

    long = len(steps) >= _MANY_CHUNKS
    if two_threads and long and all(extent.source.concurrent for extent in extents):
        _take_turns(steps, read, consumers, tick)
    else:
        with Scratch() as scratch:
            for number, at in steps:
                chunk = read(number, at, scratch)
                consumers[number](chunk)
                tick(len(chunk))
    return whole


def _take_turns(
    steps: list[tuple[int, int]],
    read: Callable[[int, int, memoryview], memoryview],
    consumers: Sequence[Consumer],
    tick: Tick,
) -> None:
    """Read and consume chunks on two threads, each reading while the other consumes."""
    from queue import SimpleQueue

    # True gives a thread its turn, and False tells it that the other has stopped.
    turns: list[SimpleQueue[bool]] = [SimpleQueue(), SimpleQueue()]
    untold: list[int] = []

    def work(side: int) -> None:
        try:
            with Scratch() as scratch:
                for number, at in steps[side::2]:
                    chunk = read(number, at, scratch)
                    if not turns[side].get():
                        return
                    consumers[number](chunk)
                    untold.append(len(chunk))
                    turns[1 - side].put(True)
                    while side == 0 and untold:
                        tick(untold.pop())
        finally:
            turns[1 - side].put(False)

    turns[0].put(True)
    with Background() as second:
        second.start(lambda: work(1))
        work(0)
    tick(sum(untold))


def read_chunks(source: Source, start: int, end: int) -> Iterator[memoryview]:
    """Yield an extent in chunks, each valid until the next. All of it must be readable."""
    with HugeScratch() if end - start >= _MANY_CHUNKS * CHUNK else Scratch() as scratch:
        chunk = scratch[:CHUNK]
        for offset in range(start, end, CHUNK):
            chunk = chunk[: end - offset] if end - offset < CHUNK else chunk
            source.expect(offset, end - offset)
            if not source.read_whole(chunk, offset):
                raise unreadable()
            yield chunk


def unreadable() -> OSError:
    return OSError(errno.EIO, "part of it cannot be read, so it cannot be protected")
