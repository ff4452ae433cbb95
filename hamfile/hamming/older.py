"""The codes that came before Hamming's, for comparison."""

from dataclasses import dataclass
from itertools import combinations

from bitarray import bitarray

from hamfile.hamming.bitstrings import check_data_size, parse_bits, parse_digits
from hamfile.hamming.code import WordStatus

MAX_COPIES = 99

_WEIGHTS = (7, 4, 2, 1, 0)
# No two weights add up to 0, so the spare sum, 7 + 4, stands for it.
_GROUP_OF_DIGIT = {
    str(sum(pair) % 11): "".join("1" if weight in pair else "0" for weight in _WEIGHTS)
    for pair in combinations(_WEIGHTS, 2)
}
_DIGIT_OF_GROUP = {group: digit for digit, group in _GROUP_OF_DIGIT.items()}


@dataclass(frozen=True)
class Decoding:
    """What a decoder found. `codeword` and `data` are None where an error is left."""

    status: WordStatus
    reason: str | None = None
    codeword: str | None = None
    data: str | None = None


@dataclass(frozen=True)
class ParityCode:
    """One parity bit on the right: detects an odd number of errors and corrects none."""

    odd: bool = False

    def encode(self, text: str) -> str:
        word = parse_bits(text)
        check_data_size(len(word))
        word.append(word.count() % 2 != self.odd)
        return word.to01()

    def decode(self, text: str) -> Decoding:
        word = parse_bits(text)
        check_data_size(len(word) - 1, "bits before the parity bit")
        if word.count() % 2 != self.odd:
            return Decoding("detected", f"the number of ones is {'even' if self.odd else 'odd'}")
        return Decoding("clean", codeword=word.to01(), data=word[:-1].to01())


class TwoOutOfFiveCode:
    """Five bits per decimal digit, two of them set: detects one error in each digit."""

    def encode(self, text: str) -> str:
        digits = parse_digits(text)
        check_data_size(len(digits), "digits")
        return "".join(_GROUP_OF_DIGIT[digit] for digit in digits)

    def decode(self, text: str) -> Decoding:
        groups = [group.to01() for group in _split(parse_bits(text), 5, "digits")]
        for number, group in enumerate(groups, start=1):
            if group not in _DIGIT_OF_GROUP:
                return Decoding("detected", f"group {number}, {group}, does not have two ones")
        digits = "".join(_DIGIT_OF_GROUP[group] for group in groups)
        return Decoding("clean", codeword="".join(groups), data=digits)


@dataclass(frozen=True)
class RepetitionCode:
    """Each bit written `copies` times: the majority wins, and a tie is uncorrectable."""

    copies: int = 3
    detect_only: bool = False

    def encode(self, text: str) -> str:
        data = parse_bits(text)
        check_data_size(len(data))
        return "".join(bit * self.copies for bit in data.to01())

    def decode(self, text: str) -> Decoding:
        word = parse_bits(text)
        data = ""
        for number, group in enumerate(_split(word, self.copies, "data bits"), start=1):
            ones, zeros = group.count(1), group.count(0)
            if ones and zeros and self.detect_only:
                return Decoding("detected", f"group {number}, {group.to01()}, is not all alike")
            if ones == zeros:
                return Decoding("uncorrectable", f"group {number}, {group.to01()}, is a tie")
            data += "1" if ones > zeros else "0"
        codeword = self.encode(data)
        status: WordStatus = "clean" if codeword == word.to01() else "corrected"
        return Decoding(status, codeword=codeword, data=data)


def _split(word: bitarray, size: int, what: str) -> list[bitarray]:
    if len(word) % size:
        raise ValueError(f"the length must be a multiple of {size}, not {len(word)}")
    check_data_size(len(word) // size, what)
    return [word[start : start + size] for start in range(0, len(word), size)]
