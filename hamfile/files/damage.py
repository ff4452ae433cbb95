"""Damages a file on purpose, as a disk would: the bytes change and the mtime does not."""

import os
import random
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.disk.open import require_distinct
from hamfile.disk.output import NewFile
from hamfile.disk.patching import Patcher
from hamfile.errors import require_local
from hamfile.format.geometry import PAGE, ceil_div
from hamfile.progress import Stage
from hamfile.streams.buffers import CHUNK
from hamfile.streams.chunks import sweep
from hamfile.streams.sources import write_all

MAX_FLIPS = 10_000_000
_ONLY_LOCAL = "`damage` takes no URL; damage a local copy, and upload that"


class DamageSpec(NamedTuple):
    flips: int
    run: int
    sectors: int
    seed: int

    def require_fit(self, size: int) -> None:
        for asked, room, what in (
            (self.flips, 8 * size, "bits"),
            (self.run, size, "bytes"),
            (self.sectors, ceil_div(size, PAGE), "sectors"),
        ):
            if asked > room:
                raise ValueError(f"cannot damage {asked} {what} of a file that has {room}")


def damage_in_place(path: str, spec: DamageSpec) -> tuple[os.stat_result, os.stat_result]:
    """Damage a file under its mtime, and return its status before and after."""
    require_local(path, _ONLY_LOCAL)
    with LocalFile(path, cached=True) as file:
        spec.require_fit(file.size)
        file.lock()
        with closing(Patcher(file)) as patcher:
            for offset, data in _harm(file.descriptor, file.size, spec):
                patcher.write(offset, data)
            patcher.restore_attributes(file.status.st_mtime_ns)
    return file.status, file.latest


def damage_copy(path: str, output: str, spec: DamageSpec, *, force: bool) -> None:
    require_local(path, _ONLY_LOCAL)
    require_local(output, _ONLY_LOCAL)
    require_distinct(output, path)
    with LocalFile(path, cached=True) as file:
        spec.require_fit(file.size)
        if system.exists(output) and not system.isfile(output):
            raise ValueError("the output must be a regular file")
        with NewFile(output, file.attributes, overwrite=force) as copy:
            with Stage("copying", file.size) as stage:
                sweep(file, file.size, lambda chunk: write_all(copy, [chunk]), tick=stage.tick)
            for offset, data in _harm(copy.descriptor, file.size, spec):
                os.lseek(copy.descriptor, offset, os.SEEK_SET)
                write_all(copy, [data])


def _harm(descriptor: int, size: int, spec: DamageSpec) -> Iterator[tuple[int, bytes]]:
    """Yield the writes to make, each before the next is worked out."""
    chance = random.Random(spec.seed)
    start = chance.randint(0, size - spec.run)
    for at in range(0, spec.run, CHUNK):
        yield start + at, chance.randbytes(min(CHUNK, spec.run - at))
    for page in chance.sample(range(ceil_div(size, PAGE)), spec.sectors):
        yield page * PAGE, bytes(min(PAGE, size - page * PAGE))
    for bit in sorted(chance.sample(range(8 * size), spec.flips)):
        (byte,) = system.pread(descriptor, 1, bit // 8)
        yield bit // 8, bytes([byte ^ 1 << bit % 8])
