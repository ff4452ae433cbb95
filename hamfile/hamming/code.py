"""Hamming codes of any length, written to be read: the reference for the fast lane code.

Every bit of a codeword has a position number. The check bits sit at the powers of two and make
the XOR of the set bits' positions zero, so after one bit flips, that XOR is its position.
The overall parity bit has position 0, which leaves the XOR alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from bitarray import bitarray
from bitarray.util import zeros

from hamfile.hamming.bitstrings import MAX_DATA_BITS, check_data_size, parse_bits

Order = Literal["rtl", "ltr"]
WordStatus = Literal["clean", "corrected", "detected", "uncorrectable"]

_FILE_POLYNOMIAL = 0b1_0000_0111  # x^8 + x^2 + x + 1


@dataclass(frozen=True, kw_only=True)
class Decoded:
    """What `HammingCode.decode` found."""

    status: WordStatus
    """`detected` is any error under `detect_only`."""
    syndrome: int
    """The sum of the positions of the failed check bits."""
    overall_parity_failed: bool
    """Always false without `secded`."""
    position: int | None = None
    """The position number of the corrected bit."""
    codeword: bitarray | None = None
    """None unless the status is `clean` or `corrected`."""
    data: bitarray | None = None
    """None unless the status is `clean` or `corrected`."""


class HammingCode:
    """The shortest Hamming code for `data_bits` bits, from 1 to 4096.

    `secded` adds an overall parity bit after the highest position. `odd` makes every parity odd.
    `order` puts position 1 and the first data bit on the right ("rtl") or on the left ("ltr").
    Bits go in as a bitarray or a string, and come out as a new big-endian bitarray whose index 0
    is the leftmost bit. Bad arguments raise ValueError.
    """

    def __init__(
        self, data_bits: int, *, secded: bool = False, odd: bool = False, order: Order = "rtl"
    ) -> None:
        _check_whole_number(data_bits, "data_bits")
        check_data_size(data_bits)
        if order not in ("rtl", "ltr"):
            raise ValueError(f"order must be 'rtl' or 'ltr', not {order!r}")
        check_bits = 2
        while 2**check_bits < data_bits + check_bits + 1:
            check_bits += 1
        positions = list(range(1, data_bits + check_bits + 1))
        if secded:
            positions.append(0)
        if order == "rtl":
            positions.reverse()
        self._positions = tuple(positions)
        self._odd = bool(odd)

    @classmethod
    def for_length(
        cls, length: int, *, secded: bool = False, odd: bool = False, order: Order = "rtl"
    ) -> HammingCode:
        """Return the code whose codewords have `length` bits."""
        _check_whole_number(length, "length")
        highest = length - 1 if secded else length
        refusal = f"no Hamming code {'with SECDED ' if secded else ''}has length {length}"
        if highest < 3:
            raise ValueError(f"{refusal}: the shortest has {4 if secded else 3} bits")
        if is_check_position(highest):
            nearest = f"the nearest have {length - 1} and {length + 1} bits"
            other = "without" if secded else "with"
            raise ValueError(f"{refusal}: {nearest}; was it encoded {other} SECDED?")
        data_bits = highest - highest.bit_length()
        if data_bits > MAX_DATA_BITS:
            raise ValueError(f"a codeword of {length} bits holds over {MAX_DATA_BITS} data bits")
        return cls(data_bits, secded=secded, odd=odd, order=order)

    @classmethod
    def file_code(cls) -> HammingCode:
        """Return the (72,64) code that guards files: 64 data bits, then their CRC-8/SMBUS.

        The bit `e` places from the end has the parity-check column x^e modulo the CRC's
        polynomial, and that column less its top bit is the position number.
        """
        positions = []
        column = 1
        for _ in range(72):
            positions.append(column & 0x7F)
            column <<= 1
            if column & 0x100:
                column ^= _FILE_POLYNOMIAL
        code = cls(64, secded=True)
        code._positions = tuple(reversed(positions))
        return code

    @property
    def positions(self) -> tuple[int, ...]:
        """The position number of each bit of a codeword, from left to right."""
        return self._positions

    @property
    def length(self) -> int:
        """The number of bits in a codeword."""
        return len(self._positions)

    @property
    def data_bits(self) -> int:
        """The number of data bits in a codeword."""
        return len(self._data_indices())

    @property
    def secded(self) -> bool:
        """Whether there is an overall parity bit."""
        return 0 in self._positions

    @property
    def odd(self) -> bool:
        """Whether parity is odd."""
        return self._odd

    @property
    def rate(self) -> float:
        """The share of a codeword that is data."""
        return self.data_bits / self.length

    @property
    def distance(self) -> int:
        """The least number of bits in which two codewords differ."""
        return 4 if self.secded else 3

    def __repr__(self) -> str:
        return f"<HammingCode ({self.length},{self.data_bits})>"

    def encode(self, bits: bitarray | str) -> bitarray:
        """Return the codeword for `data_bits` bits of data."""
        word = zeros(self.length, endian="big")
        word[self._data_indices()] = self._parse(bits, self.data_bits, "data bits")
        failed = self._syndrome(word)
        for index in self._check_indices():
            word[index] = bool(failed & self._positions[index])
        if self._overall_parity_fails(word):
            word.invert(self._positions.index(0))
        return word

    def decode(self, bits: bitarray | str, *, detect_only: bool = False) -> Decoded:
        """Check a received word of `length` bits, and correct one error unless `detect_only`."""
        word = self._parse(bits, self.length, "bits in a codeword")
        syndrome = self._syndrome(word)
        parity_failed = self._overall_parity_fails(word)
        double_error = self.secded and not parity_failed
        status: WordStatus
        if not syndrome and not parity_failed:
            status = "clean"
        elif detect_only:
            status = "detected"
        elif double_error or syndrome not in self._positions:
            status = "uncorrectable"
        else:
            status = "corrected"
            word.invert(self._positions.index(syndrome))
        intact = status in ("clean", "corrected")
        return Decoded(
            status=status,
            syndrome=syndrome,
            overall_parity_failed=parity_failed,
            position=syndrome if status == "corrected" else None,
            codeword=word if intact else None,
            data=word[self._data_indices()] if intact else None,
        )

    def generator_matrix(self, *, systematic: bool = False) -> list[bitarray]:
        """Return the rows of G: what each data bit, from left to right, adds to a codeword.

        `systematic` moves the check columns to the right, which gives [I | P].
        """
        data_indices, check_indices = self._data_indices(), self._check_indices()
        checks = [(index, self._positions[index]) for index in check_indices]
        rows = []
        for data_index in data_indices:
            row = zeros(self.length, endian="big")
            row[data_index] = 1
            for index, check in checks:
                row[index] = bool(self._positions[data_index] & check)
            if self.secded:
                row[self._positions.index(0)] = row.count() % 2
            rows.append(row[data_indices + check_indices] if systematic else row)
        return rows

    def parity_check_matrix(self, *, systematic: bool = False) -> list[bitarray]:
        """Return the rows of H: the bits that check bits 1, 2, 4 ... and then 0 cover.

        `systematic` gives [P transposed | I], to go with the systematic G.
        """
        if systematic:
            data_bits = self.data_bits
            generator = self.generator_matrix(systematic=True)
            rows = []
            for column in range(data_bits, self.length):
                row = zeros(self.length, endian="big")
                row[:data_bits] = bitarray(data_row[column] for data_row in generator)
                row[column] = 1
                rows.append(row)
            return rows
        return [
            bitarray((covers(check, position) for position in self._positions), endian="big")
            for check in check_positions(self)
        ]

    def _data_indices(self) -> list[int]:
        return [i for i, position in enumerate(self._positions) if not is_check_position(position)]

    def _check_indices(self) -> list[int]:
        return [i for i, position in enumerate(self._positions) if is_check_position(position)]

    def _syndrome(self, word: bitarray) -> int:
        # Odd parity turns every check's verdict round.
        syndrome = sum(check_positions(self)) if self._odd else 0
        for position, bit in zip(self._positions, word, strict=True):
            if bit:
                syndrome ^= position
        return syndrome

    def _overall_parity_fails(self, word: bitarray) -> bool:
        return self.secded and word.count() % 2 != self._odd

    def _parse(self, bits: bitarray | str, expected: int, what: str) -> bitarray:
        parsed = parse_bits(bits)
        if len(parsed) != expected:
            name = f"({self.length},{self.data_bits})"
            raise ValueError(f"the {name} code has {expected} {what}, not {len(parsed)}")
        return parsed


def is_check_position(position: int) -> bool:
    """Tell whether `position` is 0 or a power of two."""
    return position.bit_count() <= 1


def check_positions(code: HammingCode) -> list[int]:
    """Return 1, 2, 4 ... and last, if the code has an overall parity bit, 0."""
    return sorted(filter(is_check_position, code.positions), key=lambda check: (not check, check))


def covers(check: int, position: int) -> bool:
    """Tell whether the check bit at `check` covers the bit at `position`."""
    return check == 0 or bool(check & position)


def _check_whole_number(value: object, name: str) -> None:
    if not isinstance(value, int) or isinstance(value, bool):
        raise ValueError(f"{name} must be an integer, not {type(value).__name__}")
