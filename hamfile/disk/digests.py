"""Digests many files from the medium, in an order and at a depth that suit any kind of disk."""

import os
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from threading import Lock

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.local import SMALL_FILE, read_direct
from hamfile.format.geometry import PAGE, ceil_div
from hamfile.streams.buffers import LargeScratch, Scratch
from hamfile.streams.chunks import Background

_MOST_THREADS, _FILES_WORTH_A_THREAD = 8, 4

#: A file's status, and the digest of its content.
Digested = tuple[os.stat_result, bytes]


def digest_files(files: Sequence[tuple[str, int]]) -> list[Digested | None]:
    """Digest each file, given its path and size. One that fails or has another size gives None.

    They are asked for in order. Several small ones are under way at once, as an SSD needs. A large
    one has the disk to itself, or a hard disk would seek between them.
    """
    found: list[Digested | None] = [None] * len(files)
    waiting, turn = enumerate(files), Lock()

    def work() -> None:
        with Scratch() as scratch:
            while True:
                with turn:
                    at, (path, size) = next(waiting, (-1, ("", 0)))
                    if at < 0:
                        return
                    if size > SMALL_FILE:
                        with LargeScratch() as large, suppress(OSError):
                            found[at] = digest_file(path, size, large)
                        continue
                with suppress(OSError):
                    found[at] = digest_file(path, size, scratch)

    with ExitStack() as threads:
        for _ in range(1, min(ceil_div(len(files), _FILES_WORTH_A_THREAD), _MOST_THREADS)):
            threads.enter_context(Background()).start(work)
        threads.callback(deque, waiting, 0)  # after an interruption, leave them nothing to do
        work()
    return found


def digest_file(path: str, size: int, scratch: memoryview) -> Digested | None:
    """Digest a file in requests as large as `scratch`, unless it has another size.

    A bad sector raises.
    """
    descriptor, _ = system.open_uncached(path)
    try:
        status, digest, done = system.fstat(descriptor), xxh3_128(), 0
        system.evict_beneath(descriptor, status.st_dev)
        while done <= size:  # asking for more than is expected shows a file that has grown
            pages = scratch[: ((size - done) // PAGE + 1) * PAGE]
            count = read_direct(descriptor, pages, done)
            digest.update(pages[:count])
            done += count
            if count < len(pages):
                break
        return (status, digest.digest()) if done == size else None
    finally:
        system.close(descriptor)
