"""Reads a long extent in chunks, and hands each on while it is still in the processor's cache."""

from collections.abc import Callable

from hamfile.streams.background import Background
from hamfile.streams.buffers import CHUNK, Scratch
from hamfile.streams.sources import Source

#: Told of each further number of bytes done. It may sleep, to slow the work down.
Tick = Callable[[int], None]

_WORTH_A_THREAD = 2 * CHUNK


def no_tick(_: int) -> None:
    pass


def sweep(
    source: Source,
    offset: int,
    size: int,
    consume: Callable[[memoryview], object],
    *,
    into: memoryview | None = None,
    tick: Tick = no_tick,
) -> bool:
    """Pass the extent to `consume`, in order, and tell whether all of it could be read.

    With `into`, the bytes are left there. Where it pays, two threads take turns: one reads the
    next chunk while the other consumes. `tick` is only called from the caller's thread.
    """
    present = 0
    if size < _WORTH_A_THREAD or not source.concurrent:
        with Scratch() as scratch:
            for at in range(0, size, CHUNK):
                chunk = (scratch if into is None else into[at:])[: min(CHUNK, size - at)]
                present += source.read_into(chunk, offset + at)
                consume(chunk)
                tick(len(chunk))
    else:
        present = _sweep_in_turns(source, offset, size, consume, into, tick)
    return present == size and source.is_readable(offset, offset + size)


def _sweep_in_turns(
    source: Source,
    offset: int,
    size: int,
    consume: Callable[[memoryview], object],
    into: memoryview | None,
    tick: Tick,
) -> int:
    from queue import SimpleQueue

    turns: list[SimpleQueue[bool]] = [SimpleQueue(), SimpleQueue()]
    present = [0, 0]

    def take_turns(side: int) -> None:
        try:
            with Scratch() as scratch:
                for at in range(side * CHUNK, size, 2 * CHUNK):
                    chunk = (scratch if into is None else into[at:])[: min(CHUNK, size - at)]
                    present[side] += source.read_into(chunk, offset + at)
                    if not turns[side].get():
                        return
                    consume(chunk)
                    turns[1 - side].put(True)
                    if side == 0:
                        tick(min(2 * CHUNK, size - at))
        finally:
            turns[1 - side].put(False)

    turns[0].put(True)
    with Background() as helper:
        helper.start(lambda: take_turns(1))
        take_turns(0)
    return sum(present)
