"""Memory that is reused from one chunk, or one stripe, to the next."""

from typing import ClassVar

from bitarray import bitarray

from hamfile.format.geometry import KIB, MIB, PAGE, Geometry
from hamfile.hamming.lanes import bits
from hamfile.memory import HUGE_PAGE, allocate

#: Small enough to stay in the processor's cache between being read and being worked on.
CHUNK = MIB
#: As one request, this keeps an SSD busy, and takes a hard disk several times as long as a seek.
LARGE_CHUNK = 4 * MIB
_SMALL = 128 * KIB


def clear(view: memoryview) -> None:
    if view:
        bits(view).setall(0)


def is_zero(data: bytes | memoryview) -> bool:
    return not data or not bits(data).any()


class Scratch:
    """Lends a chunk of memory, with a page to spare at each end, for a `with` block."""

    _SIZE = CHUNK + 2 * PAGE
    _spare: ClassVar[list[memoryview]] = []

    def __enter__(self) -> memoryview:
        try:
            self._chunk = self._spare.pop()
        except IndexError:
            self._chunk = allocate(self._SIZE)
        return self._chunk

    def __exit__(self, *_: object) -> None:
        self._spare.append(self._chunk)


class HugeScratch(Scratch):
    """Scratch memory in a huge page.

    That costs more to get and less to use, so it is for a long file.
    """

    _SIZE = HUGE_PAGE
    _spare: ClassVar[list[memoryview]] = []


class LargeScratch(Scratch):
    """Scratch memory for one large request."""

    _SIZE = LARGE_CHUNK
    _spare: ClassVar[list[memoryview]] = []


class StripeBuffer:
    """Holds one stripe's sectors at a time: the data, padded, and then the check sectors."""

    def __init__(self) -> None:
        self._memory = memoryview(b"")
        self._sectors: list[bitarray] = []

    def view(self, geometry: Geometry) -> memoryview:
        size = geometry.sectors * geometry.sector_size
        if size > len(self._memory):
            self._memory, self._sectors = memoryview(b""), []  # let go before asking for more
            self._memory = allocate(size) if size > _SMALL else memoryview(bytearray(size))
        return self._memory[:size]

    def sectors(self, geometry: Geometry) -> list[bitarray]:
        view, size, sectors = self.view(geometry), geometry.sector_size, self._sectors
        if len(sectors) != geometry.sectors or (sectors and sectors[0].nbytes != size):
            self._sectors = [bits(view[at : at + size]) for at in range(0, len(view), size)]
        return self._sectors
