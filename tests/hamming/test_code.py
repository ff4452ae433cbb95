from itertools import combinations, product

import pytest
from bitarray import bitarray, frozenbitarray
from bitarray.util import count_and, count_xor, hex2ba, int2ba, zeros
from crc import Calculator, Configuration
from hypothesis import given, settings
from hypothesis import strategies as st

from hamfile.hamming.code import HammingCode

SEEDED = settings(derandomize=True, max_examples=40, deadline=None, database=None)
SMBUS = Calculator(Configuration(width=8, polynomial=0x07))
FILE_CODE = HammingCode.file_code()
FILE_DATA = hex2ba("0123456789abcdef")
VARIANTS = [
    {"secded": secded, "odd": odd, "order": order}
    for secded, odd, order in product([False, True], [False, True], ["rtl", "ltr"])
]


def flipped(word, *indices):
    damaged = word.copy()
    for index in indices:
        damaged.invert(index)
    return damaged


def all_data(code):
    return [int2ba(value, code.data_bits) for value in range(2**code.data_bits)]


def times(data, rows):
    total = zeros(len(rows[0]))
    for index in data.search(1):
        total ^= rows[index]
    return total


def orthogonal(code, *, systematic):
    generator = code.generator_matrix(systematic=systematic)
    parity_check = code.parity_check_matrix(systematic=systematic)
    assert (len(generator), len(parity_check)) == (code.data_bits, code.length - code.data_bits)
    return not any(count_and(g, h) % 2 for g in generator for h in parity_check)


@pytest.mark.parametrize(
    ("data", "options", "codeword"),
    [
        ("1011", {}, "1010101"),
        ("1010", {}, "1010010"),
        ("1", {}, "111"),
        ("1011", {"odd": True}, "1011110"),
        ("1010", {"secded": True}, "11010010"),
        ("10011010", {"order": "ltr"}, "011100101010"),
        ("1011", {"order": "ltr", "secded": True}, "01100110"),
        ("1011", {"order": "ltr", "secded": True, "odd": True}, "10110110"),
    ],
)
def test_known_codewords(data, options, codeword):
    assert HammingCode(len(data), **options).encode(data).to01() == codeword


@pytest.mark.parametrize("check_bits", range(2, 10))
def test_one_more_data_bit_than_a_perfect_code_needs_one_more_check_bit(check_bits):
    length = 2**check_bits - 1
    assert HammingCode(length - check_bits).length == length
    assert HammingCode(length - check_bits + 1).length == length + 2


@pytest.mark.parametrize("secded", [False, True])
def test_the_length_gives_the_code_or_is_refused(secded):
    codes = [HammingCode(size, secded=secded) for size in range(1, 130)]
    data_bits = {code.length: code.data_bits for code in codes}
    for length in range(max(data_bits)):
        if length in data_bits:
            assert HammingCode.for_length(length, secded=secded).data_bits == data_bits[length]
        else:
            with pytest.raises(ValueError, match=f"has length {length}"):
                HammingCode.for_length(length, secded=secded)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_small_codes_correct_every_single_error_in_every_codeword(options):
    for size in range(1, 7):
        code = HammingCode(size, **options)
        for data in all_data(code):
            word = code.encode(data)
            clean = code.decode(word)
            assert (clean.status, clean.position, clean.data) == ("clean", None, data)
            for index, position in enumerate(code.positions):
                decoded = code.decode(flipped(word, index))
                assert (decoded.status, decoded.position) == ("corrected", position)
                assert (decoded.codeword, decoded.data) == (word, data)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_detect_only_sees_every_error_lighter_than_the_distance(options):
    code = HammingCode(8, **options)
    word = code.encode("10011010")
    assert code.decode(word, detect_only=True).status == "clean"
    for weight in range(1, code.distance):
        for indices in combinations(range(code.length), weight):
            decoded = code.decode(flipped(word, *indices), detect_only=True)
            assert (decoded.status, decoded.data) == ("detected", None)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_the_stated_distance_is_the_real_one(options):
    for size in range(1, 7):
        code = HammingCode(size, **options)
        words = [code.encode(data) for data in all_data(code)]
        assert min(count_xor(*pair) for pair in combinations(words, 2)) == code.distance


def test_a_syndrome_past_the_end_is_uncorrectable():
    decoded = HammingCode(2).decode("01010")
    assert (decoded.status, decoded.syndrome, decoded.codeword) == ("uncorrectable", 6, None)


@SEEDED
@given(st.integers(1, 4096), st.sampled_from(VARIANTS), st.randoms(use_true_random=True))
def test_large_codes_correct_one_error_and_with_secded_detect_two(size, options, random):
    code = HammingCode(size, **options)
    data = int2ba(random.getrandbits(size), size)
    word = code.encode(data)
    first, second = random.sample(range(code.length), 2)
    assert code.decode(flipped(word, first)).data == data
    double = code.decode(flipped(word, first, second))
    assert double.status == "uncorrectable" if code.secded else double.codeword != word


@pytest.mark.parametrize("systematic", [False, True])
def test_g_times_h_transposed_is_zero_for_small_codes_and_the_file_code(systematic):
    codes = [HammingCode(size, **options) for size in range(1, 28) for options in VARIANTS]
    assert all(orthogonal(code, systematic=systematic) for code in [*codes, FILE_CODE])


@SEEDED
@given(st.integers(28, 502), st.sampled_from(VARIANTS), st.booleans())
def test_g_times_h_transposed_is_zero_for_large_codes(size, options, systematic):
    assert orthogonal(HammingCode(size, **options), systematic=systematic)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_encoding_adds_rows_of_g_to_the_codeword_of_zero(options):
    code = HammingCode(6, **options)
    generator, origin = code.generator_matrix(), code.encode("000000")
    assert all(origin ^ times(data, generator) == code.encode(data) for data in all_data(code))


def test_systematic_matrices_are_those_of_the_textbook():
    code = HammingCode(4, order="ltr")
    generator = [row.to01() for row in code.generator_matrix(systematic=True)]
    parity_check = [row.to01() for row in code.parity_check_matrix(systematic=True)]
    assert generator == ["1000110", "0100101", "0010011", "0001111"]
    assert parity_check == ["1101100", "1011010", "0111001"]


def test_the_file_code_gives_the_known_check_byte():
    assert FILE_CODE.encode(FILE_DATA).tobytes().hex() == "0123456789abcdef1e"


def test_the_file_code_agrees_with_crc_8_smbus_on_every_data_bit():
    assert SMBUS.checksum(b"123456789") == 0xF4  # the catalogued check value
    for shift in range(64):
        data = int2ba(1 << shift, 64)
        assert FILE_CODE.encode(data) == data + int2ba(SMBUS.checksum(data.tobytes()), 8)


@SEEDED
@given(st.binary(min_size=8, max_size=8))
def test_the_file_code_agrees_with_crc_8_smbus_on_any_data(data):
    assert FILE_CODE.encode(bitarray(data)).tobytes() == data + bytes([SMBUS.checksum(data)])


def test_the_file_code_corrects_all_72_single_errors():
    word = FILE_CODE.encode(FILE_DATA)
    decodings = [FILE_CODE.decode(flipped(word, index)) for index in range(72)]
    assert [(d.status, d.data) for d in decodings] == [("corrected", FILE_DATA)] * 72
    assert tuple(decoded.position for decoded in decodings) == FILE_CODE.positions


def test_the_file_code_detects_all_2556_double_errors():
    word = FILE_CODE.encode(FILE_DATA)
    decodings = [FILE_CODE.decode(flipped(word, *pair)) for pair in combinations(range(72), 2)]
    assert [(d.status, d.data) for d in decodings] == [("uncorrectable", None)] * 2556


@pytest.mark.parametrize(
    "bits", [bitarray("1110010", endian="little"), bitarray("1110010"), frozenbitarray("1110010")]
)
def test_a_bitarray_is_read_in_index_order_and_left_unchanged(bits):
    assert HammingCode(4).decode(bits).codeword.to01() == "1010010"
    assert bits.to01() == "1110010"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: HammingCode(0), "from 1 to 4096, not 0"),
        (lambda: HammingCode(10**12), "from 1 to 4096"),
        (lambda: HammingCode(4.0), "integer, not float"),
        (lambda: HammingCode(4, order="up"), "'rtl' or 'ltr'"),
        (lambda: HammingCode.for_length("7"), "integer, not str"),
        (lambda: HammingCode.for_length(4110), "over 4096 data bits"),
        (lambda: HammingCode(4).encode("101"), "has 4 data bits, not 3"),
        (lambda: HammingCode(4).decode("101"), "has 7 bits in a codeword, not 3"),
        (lambda: HammingCode(4).encode(11), "not int"),
    ],
)
def test_bad_arguments_raise_value_error_with_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
