"""Digests many files from the medium, in an order and at a depth that suit any kind of disk."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import groupby

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.local import SMALL_FILE, read_direct
from hamfile.format.geometry import PAGE, ceil_div
from hamfile.streams.buffers import LargeScratch, Scratch
from hamfile.streams.chunks import Background, Tick

_MOST_THREADS, _FILES_WORTH_A_THREAD = 4, 4

#: A file's path and size.
Wanted = tuple[str, int]


def digest_files(
    files: Sequence[Wanted], tick: Tick, has_time: Callable[[], bool]
) -> dict[str, bytes]:
    """Digest files in order while there is time. One that fails or has another size is left out."""
    found: dict[str, bytes] = {}

    def work(waiting: Iterator[Wanted], memory: Scratch) -> None:
        with memory as scratch:
            while has_time() and (file := next(waiting, None)):
                with suppress(Exception):  # one file's failure must not stop the others
                    if digest := digest_file(*file, scratch):
                        found[file[0]] = digest

    for group in _read_together(files):
        waiting, memory = iter(group), LargeScratch if group[0][1] > SMALL_FILE else Scratch
        with ExitStack() as threads:
            for _ in range(1, min(ceil_div(len(group), _FILES_WORTH_A_THREAD), _MOST_THREADS)):
                threads.enter_context(Background()).start(partial(work, waiting, memory()))
            threads.callback(deque, waiting, 0)  # after an interruption, leave them nothing to do
            work(waiting, memory())
        tick(sum(size for path, size in group if path in found))
    return found


def _read_together(files: Sequence[Wanted]) -> Iterator[list[Wanted]]:
    """Group the files that may be under way at once.

    An SSD needs several small ones at a time. A large one has the disk to itself, or a hard disk
    would seek between them.
    """
    for is_large, alike in groupby(files, lambda file: file[1] > SMALL_FILE):
        run = list(alike)
        yield from ([file] for file in run) if is_large else [run]


def digest_file(path: str, size: int, scratch: memoryview) -> bytes | None:
    """Digest a file in requests as large as `scratch`, unless it has another size.

    A bad sector raises.
    """
    descriptor, _ = system.open_uncached(path)
    try:
        system.evict_beneath(descriptor, system.fstat(descriptor).st_dev)
        digest, done = xxh3_128(), 0
        while done <= size:  # asking for more than is expected shows a file that has grown
            pages = scratch[: ((size - done) // PAGE + 1) * PAGE]
            count = read_direct(descriptor, pages, done)
            digest.update(pages[:count])
            done += count
            if count < len(pages):
                break
        return digest.digest() if done == size else None
    finally:
        system.close(descriptor)
