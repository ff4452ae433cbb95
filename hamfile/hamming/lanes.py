"""The (72,64) code with a whole lane in the place of each bit.

Bit k of every lane makes codeword k, so one XOR of two lanes works on all codewords at once.
`HammingCode.file_code()` is the plain equivalent, a codeword at a time.
"""

from collections.abc import Iterable, Sequence

from bitarray import bitarray

from hamfile.memory import allocate

DATA_LANES = 64
CHECK_LANES = 8
LANES = DATA_LANES + CHECK_LANES

_SMALL = 1 << 20
_CHEAPER_TO_COPY = 2048  # than to view
_GENERATOR = 0x107  # x^8 + x^2 + x + 1


def _columns() -> tuple[int, ...]:
    powers = [1]
    while len(powers) < LANES:
        doubled = powers[-1] << 1
        powers.append(doubled ^ _GENERATOR if doubled & 0x100 else doubled)
    return tuple(reversed(powers))


#: Each lane's parity-check column. The top bit belongs to the first check lane.
COLUMNS = _columns()


def bits(buffer: memoryview | bytearray | bytes) -> bitarray:
    """View `buffer` as bits, in the order in which CRC-32 takes them. Nothing is copied."""
    return bitarray(buffer=buffer, endian="little")


def bits_apart(one: bytes, other: bytes) -> int:
    """Count the bits in which two strings of one length differ."""
    return (bits(one) ^ bits(other)).count()


def shift_in(register: Sequence[bitarray], first_lane: int, lanes: Iterable[bitarray]) -> None:
    """Clock consecutive data lanes into CRC-8's shift register, in place.

    The register starts as eight zero lanes and, after the last data lane, holds the check lanes.
    Rather than move its contents, each step takes the next of the eight for the top bit.
    """
    for number, lane in enumerate(lanes, first_lane):
        top = number % CHECK_LANES
        feedback, tap_x, tap_x2 = register[top], register[top - 1], register[top - 2]
        feedback ^= lane
        tap_x ^= feedback
        tap_x2 ^= feedback


def _lanes(data: memoryview, size: int) -> list[bitarray]:
    if size > _CHEAPER_TO_COPY:
        return [bits(data[at : at + size]) for at in range(0, len(data), size)]
    whole, length = bits(data), 8 * size
    return [whole[at : at + length] for at in range(0, len(whole), length)]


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
                shift_in(self._register, lane, _lanes(data[:taken], size))
            else:
                taken = min(len(data), size - start)
                shift_in(self._register_part(start, taken), lane, [bits(data[:taken])])
            self._position += taken
            data = data[taken:]

    def _register_part(self, start: int, size: int) -> list[bitarray]:
        starts = (lane * self._lane_size + start for lane in range(CHECK_LANES))
        return [bits(self.result[at : at + size]) for at in starts]
