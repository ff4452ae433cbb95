"""Shortened cyclic Hamming codes with a whole lane in the place of each bit.

Bit k of every lane makes codeword k, so one XOR of two lanes works on all codewords at once.
`HammingCode.file_code()` is the plain equivalent of `FILE_CODE`, a codeword at a time.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from bitarray import bitarray

from hamfile.memory import allocate

_SMALL = 1 << 20


class Code:
    """The code whose generator is x^rows + 1, plus x to the power of each of the `taps`."""

    def __init__(self, rows: int, taps: Sequence[int]) -> None:
        #: The number of check lanes, and so of rows in the parity-check matrix.
        self.rows = rows
        self.taps = taps
        self.generator = sum(1 << power for power in (rows, *taps, 0))

    def columns(self, lanes: int) -> tuple[int, ...]:
        """Return each lane's parity-check column. The top bit belongs to the first check lane."""
        powers = [1]
        while len(powers) < lanes:
            doubled = powers[-1] << 1
            powers.append(doubled ^ self.generator if doubled >> self.rows else doubled)
        return tuple(reversed(powers))


#: The (72,64) code within a file. Its generator is that of CRC-8.
FILE_CODE = Code(8, (2, 1))
#: The code across files. Taps that lie far apart make scattered lanes likelier to be independent.
SPARE_CODE = Code(64, (39, 31, 22, 16, 12))

DATA_LANES = 64
CHECK_LANES = FILE_CODE.rows
LANES = DATA_LANES + CHECK_LANES
COLUMNS = FILE_CODE.columns(LANES)


def bits(buffer: memoryview | bytearray | bytes) -> bitarray:
    """View `buffer` as bits, in the order in which CRC-32 takes them. Nothing is copied."""
    return bitarray(None, "little", buffer)  # with keywords it takes twice as long


def bits_apart(one: bytes, other: bytes) -> int:
    """Count the bits in which two strings of one length differ."""
    return (bits(one) ^ bits(other)).count()


def shift_in(
    register: Sequence[bitarray], first_lane: int, lanes: Iterable[bitarray], code: Code = FILE_CODE
) -> None:
    """Clock consecutive data lanes into the code's shift register, in place.

    The register starts as `code.rows` zero lanes. Rather than move its contents, each step takes
    the next of them for the top bit. So it ends with the check lanes in order if the data lanes
    are numbered to end just before a multiple of `code.rows`.
    """
    rows, taps = code.rows, code.taps
    for number, lane in enumerate(lanes, first_lane):
        top = number % rows
        feedback = register[top]
        feedback ^= lane
        for power in taps:
            tap = register[top - power]
            tap ^= feedback


def _shift_in_pairs(register: Sequence[bitarray], first_lane: int, lanes: list[bitarray]) -> None:
    """Do what `shift_in` does in five XORs for two lanes, which `FILE_CODE`'s taps allow."""
    for number in range(0, len(lanes) - 1, 2):
        top = (first_lane + number) % CHECK_LANES
        far, near, first, second = (register[(top + step) % CHECK_LANES] for step in range(-2, 2))
        first ^= lanes[number]
        second ^= lanes[number + 1]
        far ^= first
        first ^= second
        near ^= first
    if len(lanes) % 2:
        shift_in(register, first_lane + len(lanes) - 1, lanes[-1:])


@lru_cache(maxsize=256)
def slices(length: int, size: int) -> list[slice]:
    return [slice(at, at + size) for at in range(0, length, size)]


class CheckLanes:
    """Computes the check lanes of data that arrives in order, in pieces of any size."""

    def __init__(self, lane_size: int, leading_zeros: int) -> None:
        size = CHECK_LANES * lane_size
        self.result = allocate(size) if size > _SMALL else memoryview(bytearray(size))
        self._lane_size = lane_size
        self._position = leading_zeros
        self._register = self._register_part(0, lane_size)

    def feed(self, data: memoryview) -> None:
        size = self._lane_size
        while data:
            lane, start = divmod(self._position, size)
            if start == 0 and len(data) >= size:
                taken = len(data) // size * size
                lanes = map(bits, map(data.__getitem__, slices(taken, size)))
                _shift_in_pairs(self._register, lane, list(lanes))
            else:
                taken = min(len(data), size - start)
                shift_in(self._register_part(start, taken), lane, [bits(data[:taken])])
            self._position += taken
            data = data[taken:]

    def _register_part(self, start: int, size: int) -> list[bitarray]:
        starts = (lane * self._lane_size + start for lane in range(CHECK_LANES))
        return [bits(self.result[at : at + size]) for at in starts]
