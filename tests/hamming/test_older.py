import pytest

from hamfile.hamming.older import ParityCode, RepetitionCode, TwoOutOfFiveCode

DIGITS = "0123456789"


def single_errors(word):
    return [word[:i] + "10"[int(bit)] + word[i + 1 :] for i, bit in enumerate(word)]


@pytest.mark.parametrize(
    ("code", "data", "codeword"),
    [
        (ParityCode(), "1011", "10111"),
        (ParityCode(odd=True), "1011", "10110"),
        (
            TwoOutOfFiveCode(),
            DIGITS,
            "11000 00011 00101 00110 01001 01010 01100 10001 10010 10100".replace(" ", ""),
        ),
        (RepetitionCode(3, detect_only=True), "101", "111000111"),
    ],
)
def test_known_codewords_decode_and_every_single_error_is_detected(code, data, codeword):
    assert code.encode(data) == codeword
    assert (code.decode(codeword).status, code.decode(codeword).data) == ("clean", data)
    verdicts = [code.decode(word) for word in single_errors(codeword)]
    assert {(verdict.status, verdict.data) for verdict in verdicts} == {("detected", None)}


def test_repetition_takes_the_majority():
    verdict = RepetitionCode(5).decode("10101 01001")
    assert (verdict.status, verdict.codeword, verdict.data) == ("corrected", "1111100000", "10")


def test_a_tie_is_uncorrectable():
    verdict = RepetitionCode(4).decode("1111 0110")
    assert (verdict.status, verdict.reason) == ("uncorrectable", "group 2, 0110, is a tie")


@pytest.mark.parametrize(
    ("call", "text", "cause"),
    [
        (ParityCode().decode, "1", "before the parity bit"),
        (TwoOutOfFiveCode().encode, "1a", "not a decimal digit"),
        (TwoOutOfFiveCode().decode, "110000", "multiple of 5, not 6"),
        (RepetitionCode().decode, "1111", "multiple of 3, not 4"),
        pytest.param(RepetitionCode().encode, "1" * 4097, "4096, not 4097", id="too long"),
    ],
)
def test_bad_input_is_refused_with_the_cause(call, text, cause):
    with pytest.raises(ValueError, match=cause):
        call(text)
