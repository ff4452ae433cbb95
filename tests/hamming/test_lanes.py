"""The fast encoder, held to the plain code and to an outside CRC library."""

import pytest
from bitarray import bitarray
from crc import Calculator, Crc8
from hypothesis import given
from hypothesis import strategies as st

from hamfile import HammingCode
from hamfile.hamming.lanes import CheckLanes, bits
from hamfile.hamming.small import divider
from tests.support import noise

SMBUS = Calculator(Crc8.CCITT)


def check_lanes(data, lane_size):
    checks = CheckLanes(lane_size, 64 * lane_size - len(data))
    checks.feed(memoryview(data))
    return bytes(checks.result)


def codewords(data, lane_size):
    lanes = bits(data + check_lanes(data, lane_size))
    return [bitarray(lanes[k :: 8 * lane_size], endian="big") for k in range(8 * lane_size)]


def test_the_outside_library_is_set_to_crc8_smbus():
    assert SMBUS.checksum(b"123456789") == 0xF4


def test_check_bits_are_the_crc8_of_the_data_bits():
    for word in codewords(noise(64 * 24), 24):
        assert word[64:].tobytes()[0] == SMBUS.checksum(word[:64].tobytes())


def test_codewords_are_those_of_the_plain_code():
    code = HammingCode.file_code()
    for word in codewords(noise(64 * 24, seed=1), 24):
        assert word == code.encode(word[:64])


@pytest.mark.parametrize("zeros", [1, 15, 16, 17, 8 * 16, 63 * 16 + 15])
def test_imagined_zeros_count_as_real_ones(zeros):
    data = noise(64 * 16 - zeros)
    assert check_lanes(data, 16) == check_lanes(bytes(zeros) + data, 16)


@given(st.lists(st.integers(0, 1000), max_size=8))
def test_the_size_of_the_pieces_makes_no_difference(cuts):
    data, checks, cuts = noise(1000), CheckLanes(16, 24), sorted(cuts)
    for start, end in zip([0, *cuts], [*cuts, 1000], strict=True):
        checks.feed(memoryview(data)[start:end])
    assert checks.result == check_lanes(data, 16)


@given(st.sampled_from([8, 64, 512]), st.integers(1, 5), st.data())
def test_long_division_gives_the_same_lanes_however_its_buffer_was_left(size, blocks, choices):
    for _ in range(2):
        data = noise(length := choices.draw(st.integers(1, 64 * blocks * size)), seed=length)
        padded, reused = data + bytes(-length % size), divider(blocks * size, size)
        assert b"".join(reused.load(memoryview(data))) == padded
        checks, sectors = reused.divide()
        assert checks == b"".join(sectors) == check_lanes(padded, blocks * size)
