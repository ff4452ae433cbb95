"""Good sectors taken from other copies."""

import pytest

from tests.streams.harness import (
    STRIPE,
    flipped,
    indexes,
    overwritten,
    read,
    sidecar_of,
    spliced,
    without_indexes,
)
from tests.support import container_with_small_stripes, noise

DATA = noise(3 * STRIPE)
CONTAINER = container_with_small_stripes(DATA)
RUINED = overwritten(CONTAINER, 300, bytes(5000))
DONORS = {
    "container": overwritten(CONTAINER, 5700, bytes(7000)),
    "displaced container": spliced(CONTAINER, 100, -33),
    "original": overwritten(DATA, 5700, bytes(7000)),
    "displaced original": spliced(DATA, 0, 33),
}


@pytest.mark.parametrize("donor", DONORS.values(), ids=DONORS)
def test_a_damaged_copy_makes_a_container_whole(donor):
    assert read(RUINED)[0].lost
    assert read(RUINED, donors=[donor])[1] == CONTAINER


@pytest.mark.parametrize("donor", DONORS.values(), ids=DONORS)
def test_a_damaged_copy_makes_a_protected_file_whole(donor):
    sidecar, ruined = sidecar_of(DATA), overwritten(DATA, 0, bytes(5000))
    assert read(sidecar, ruined)[0].lost
    read(sidecar, ruined, [donor])[0].require_exact(DATA)


def test_several_copies_each_give_a_part():
    ruined = overwritten(CONTAINER, 300, bytes(10_000))
    halves = [DATA[:4096] + bytes(len(DATA) - 4096), bytes(4096) + DATA[4096:]]
    assert all(read(ruined, donors=[half])[0].lost for half in halves)
    assert read(ruined, donors=halves)[1] == CONTAINER


@pytest.mark.parametrize("number", range(3))
def test_a_copy_gives_the_indexes_that_are_lost(number):
    damaged = without_indexes(CONTAINER, indexes(CONTAINER)[number])
    assert read(damaged, donors=[CONTAINER])[1] == CONTAINER


def test_a_flipped_bit_in_the_copy_is_corrected_and_the_rest_still_counted():
    plain, _ = read(RUINED, donors=[DATA])
    outcome, _ = read(RUINED, donors=[flipped(DATA, *range(8000, 40_000, 4096))])
    outcome.require_exact(DATA)
    assert outcome.report.corrected_bits == pytest.approx(plain.report.corrected_bits, abs=16)


@pytest.mark.parametrize("other", [b"", noise(len(DATA), seed=1)], ids=["empty", "unrelated"])
def test_another_file_gives_nothing_and_does_no_harm(other):
    outcome, _ = read(RUINED, donors=[other, container_with_small_stripes(other)])
    assert outcome == read(RUINED)[0]
