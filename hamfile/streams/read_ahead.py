"""Reads a source on a second thread, ahead of a consumer that holds the GIL."""

import errno
from collections.abc import Generator

from hamfile.memory import allocate
from hamfile.streams.background import Background
from hamfile.streams.buffers import CHUNK, Scratch
from hamfile.streams.sources import Source

_READ_SIZE, _BUFFERS = 4 * CHUNK, 3
_WORTH_A_THREAD = 4 * _READ_SIZE


def read_ahead(source: Source) -> Generator[memoryview, None, None]:
    """Yield all of a source in chunks, each valid until the next. All of it must be readable."""
    size = source.size or 0
    if size >= _WORTH_A_THREAD and source.concurrent:
        yield from _read_on_a_thread(source, size)
    else:
        with Scratch() as scratch:
            for offset in range(0, size, CHUNK):
                yield _read(source, scratch[: min(CHUNK, size - offset)], offset)


def _read_on_a_thread(source: Source, size: int) -> Generator[memoryview, None, None]:
    from queue import SimpleQueue

    # None on either queue means that the other side has stopped.
    free: SimpleQueue[memoryview | None] = SimpleQueue()
    full: SimpleQueue[memoryview | None] = SimpleQueue()

    def fill() -> None:
        try:
            for offset in range(0, size, _READ_SIZE):
                if (buffer := free.get()) is None:
                    return
                full.put(_read(source, buffer[: size - offset], offset))
        finally:
            full.put(None)

    for _ in range(_BUFFERS):
        free.put(allocate(_READ_SIZE))
    with Background() as reader:
        try:
            reader.start(fill)
            while (filled := full.get()) is not None:
                yield from (filled[at : at + CHUNK] for at in range(0, len(filled), CHUNK))
                free.put(filled)
        finally:
            free.put(None)


def _read(source: Source, view: memoryview, offset: int) -> memoryview:
    if not source.read_whole(view, offset):
        raise OSError(errno.EIO, "part of it cannot be read, so it cannot be protected")
    return view
