"""The fast decoder, on blocks whose codewords come from the plain code."""

import random
from itertools import combinations

import pytest
from bitarray import bitarray

from hamfile import HammingCode
from hamfile.hamming import blocks

CODE = HammingCode.file_code()
PAIRS = list(combinations(range(72), 2))


def valid_words(count, sectors=72):
    rng = random.Random(count)
    return [CODE.encode(f"{rng.getrandbits(sectors - 8):064b}") for _ in range(count)]


def block_of(words, sectors=72):
    return [bitarray([word[lane] for word in words], "little") for lane in range(72 - sectors, 72)]


def copy_of(block):
    return [sector.copy() for sector in block]


def is_rebuilt(block, places):
    damaged = copy_of(block)
    for number, place in enumerate(places):
        damaged[place].invert(number)
        damaged[place].invert(-1)
    return blocks.solve(damaged, blocks.syndrome_planes(damaged), places) and damaged == block


@pytest.mark.parametrize("sectors", [9, 10, 41, 72])
def test_every_single_error_is_corrected(sectors):
    block = block_of(valid_words(sectors + 1, sectors), sectors)
    damaged = copy_of(block)
    for place, sector in enumerate(damaged):
        sector.invert(place)
    planes = blocks.syndrome_planes(damaged)
    assert blocks.faulty_codewords(planes).to01() == "1" * sectors + "0"
    blocks.correct_singles(damaged, planes, range(sectors))
    assert damaged == block


def test_every_double_error_is_detected_and_left_alone():
    damaged = block_of(valid_words(len(PAIRS)))
    for codeword, pair in enumerate(PAIRS):
        for place in pair:
            damaged[place].invert(codeword)
    as_found, planes = copy_of(damaged), blocks.syndrome_planes(damaged)
    assert blocks.faulty_codewords(planes).count() == 2556
    blocks.correct_singles(damaged, planes, range(72))
    assert damaged == as_found


def test_arbitrary_words_are_decoded_as_the_plain_code_does():
    rng = random.Random(0)
    words = [bitarray(f"{rng.getrandbits(72):072b}") for _ in range(500)]
    block = block_of(words)
    blocks.correct_singles(block, blocks.syndrome_planes(block), range(72))
    assert block == block_of([CODE.decode(word).codeword or word for word in words])


def test_singles_are_corrected_only_in_the_given_sectors():
    block = block_of(valid_words(16))
    damaged = copy_of(block)
    damaged[3].invert(0)
    damaged[4].invert(1)
    blocks.correct_singles(damaged, blocks.syndrome_planes(damaged), [4])
    assert [place for place in range(72) if damaged[place] != block[place]] == [3]


def test_any_eight_neighbouring_sectors_are_rebuilt():
    block = block_of(valid_words(16))
    assert all(is_rebuilt(block, range(first, first + 8)) for first in range(65))


@pytest.mark.slow
def test_any_three_sectors_are_rebuilt():
    block = block_of(valid_words(16))
    assert all(is_rebuilt(block, places) for places in combinations(range(72), 3))


def test_sectors_that_make_up_a_codeword_are_not_rebuilt():
    block = block_of(valid_words(16))
    places = list(CODE.encode("0" * 63 + "1").search(1))
    assert not blocks.independent(block, places)
    assert not is_rebuilt(block, places)


def test_nothing_is_changed_if_the_lost_sectors_do_not_explain_the_syndromes():
    damaged = block_of(valid_words(16))
    damaged[5].invert(0)
    damaged[9].invert(1)
    as_found = copy_of(damaged)
    assert not blocks.solve(damaged, blocks.syndrome_planes(damaged), [5, 6])
    assert damaged == as_found
