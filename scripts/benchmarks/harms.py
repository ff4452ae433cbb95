"""The kinds of damage in the survival table."""

import os
import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from measure import KIB, MIB

PAGE = 4 * KIB
Harm = Callable[[int, int, random.Random], None]


class Kind(NamedTuple):
    harms: list[Harm]
    #: Whether it hits the sidecar, or par2's recovery files, as well as the data.
    everywhere: bool = False

    def apply(self, path: str, chance: random.Random) -> None:
        before = os.stat(path)
        with open(path, "r+b", buffering=0) as file:
            for harm in self.harms:
                harm(file.fileno(), before.st_size, chance)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def flip_bits(rate: float, file: int, size: int, chance: random.Random) -> None:
    bit = int(chance.expovariate(rate))
    for start in range(0, size, MIB):
        chunk = bytearray(os.pread(file, MIB, start))
        while bit < 8 * (start + len(chunk)):
            chunk[bit // 8 - start] ^= 1 << bit % 8
            bit += 1 + int(chance.expovariate(rate))
        os.pwrite(file, chunk, start)


def zero_pages(share: float, file: int, size: int, chance: random.Random) -> None:
    for start in range(0, size, PAGE):
        if chance.random() < share:
            os.pwrite(file, bytes(min(PAGE, size - start)), start)


def garble_runs(count: int, length: int, file: int, size: int, chance: random.Random) -> None:
    for _ in range(count):
        start = chance.randrange(size - length)
        for at in range(0, length, MIB):
            os.pwrite(file, chance.randbytes(min(MIB, length - at)), start + at)


def zero_ends(file: int, size: int, _: random.Random) -> None:
    for start in (0, size - 64 * KIB):
        os.pwrite(file, bytes(64 * KIB), start)


def cut_tail(file: int, size: int, _: random.Random) -> None:
    os.ftruncate(file, size - MIB)


def drop_byte(file: int, size: int, chance: random.Random) -> None:
    for start in range(chance.randrange(size), size, MIB):
        os.pwrite(file, os.pread(file, MIB, start + 1), start)
    os.ftruncate(file, size - 1)


KINDS = {
    "bit error rate 1e-6": Kind([partial(flip_bits, 1e-6)], True),
    "bit error rate 1e-5": Kind([partial(flip_bits, 1e-5)], True),
    "bit error rate 1e-4": Kind([partial(flip_bits, 1e-4)], True),
    "0.5% of pages zeroed": Kind([partial(zero_pages, 0.005)], True),
    "0.1% of pages, and 1e-6": Kind([partial(zero_pages, 0.001), partial(flip_bits, 1e-6)], True),
    "20 runs of 64 KiB": Kind([partial(garble_runs, 20, 64 * KIB)]),
    "one run of 3.9 MiB": Kind([partial(garble_runs, 1, int(3.9 * MIB))]),
    "first and last 64 KiB zeroed": Kind([zero_ends]),
    "last 1 MiB cut off": Kind([cut_tail]),
    "one byte dropped": Kind([drop_byte]),
    "bit error rate 1e-3": Kind([partial(flip_bits, 1e-3)], True),
    "3% of pages zeroed": Kind([partial(zero_pages, 0.03)], True),
    "one run of 12 MiB": Kind([partial(garble_runs, 1, 12 * MIB)]),
}
