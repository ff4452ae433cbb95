"""Bit strings as people type them."""

import unicodedata

from bitarray import bitarray

MAX_DATA_BITS = 4096

_IGNORED = "_\N{ZERO WIDTH NO-BREAK SPACE}"  # the second is the byte-order mark


def parse_bits(bits: bitarray | str) -> bitarray:
    """Return a new big-endian bitarray with the bits in the order they are written."""
    if isinstance(bits, str):
        bits = _keep(bits, "01", "bit", prefix="0b")
    elif not isinstance(bits, bitarray):
        raise ValueError(f"expected a bitarray or a string of bits, not {type(bits).__name__}")
    if not bits:
        raise ValueError("the bit string is empty")
    parsed = bitarray(endian="big")
    parsed.extend(bits)
    return parsed


def parse_digits(text: str) -> str:
    """Return the decimal digits in `text`, without separators."""
    digits = _keep(text, "0123456789", "decimal digit")
    if not digits:
        raise ValueError("the string of digits is empty")
    return digits


def is_blank(text: str) -> bool:
    """Tell whether `text` holds only spaces and byte-order marks."""
    return not text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").strip()


def check_data_bits(count: int) -> None:
    """Refuse a number of data bits that is outside the supported range."""
    if not 1 <= count <= MAX_DATA_BITS:
        raise ValueError(f"the number of data bits must be from 1 to {MAX_DATA_BITS}, not {count}")


def _keep(text: str, alphabet: str, noun: str, *, prefix: str = "") -> str:
    """Drop separators and the prefix, and refuse whatever else is not in `alphabet`."""
    kept = [
        (column, character)
        for column, character in enumerate(text, start=1)
        if not character.isspace() and character not in _IGNORED
    ]
    if "".join(character for _, character in kept[: len(prefix)]).lower() == prefix:
        del kept[: len(prefix)]
    for column, character in kept:
        if character not in alphabet:
            raise ValueError(f"character {column}, {_printable(character)}, is not a {noun}")
    return "".join(character for _, character in kept)


def _printable(character: str) -> str:
    if character.isascii() and character.isprintable():
        return repr(character)
    return f"U+{ord(character):04X} {unicodedata.name(character, '')}".rstrip()
