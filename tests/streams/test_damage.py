"""Damage that leaves every other byte in its place."""

import random

import pytest

import hamfile
from tests.streams.harness import (
    STRIPE,
    Pipe,
    file_or_pipe,
    flipped,
    indexes,
    overwritten,
    read,
    salvage,
    sidecar_of,
    without_indexes,
)
from tests.support import KIB, MIB, container_with_small_stripes, noise

TINY = noise(9)
DATA = noise(4 * STRIPE + 1234)
CONTAINER = container_with_small_stripes(DATA)
STRIPES = indexes(CONTAINER)
FILLS = {"zeros": bytes, "ones": lambda size: b"\xff" * size, "garbage": lambda n: noise(n, n)}


@pytest.mark.slow
@file_or_pipe
def test_each_bit_of_a_container_can_flip(medium):
    container = hamfile.encode(TINY)
    for bit in range(8 * len(container)):
        outcome = salvage(flipped(container, bit), medium)
        outcome.require_exact(TINY)
        assert (outcome.report.status, outcome.report.corrected_bits) == ("repaired", 1)


@pytest.mark.slow
def test_each_bit_of_a_sidecar_or_of_its_file_can_flip():
    sidecar = sidecar_of(TINY)
    pairs = [(flipped(sidecar, bit), TINY) for bit in range(8 * len(sidecar))]
    pairs += [(sidecar, flipped(TINY, bit)) for bit in range(8 * len(TINY))]
    for stored, data in pairs:
        outcome, healed = read(stored, data)
        outcome.require_exact(TINY)
        assert (healed, outcome.report.corrected_bits) == (sidecar, 1)
        assert ("data" in outcome.report.damage) == (data != TINY)


def test_an_empty_file_has_its_index_healed_and_its_digest_believed():
    container = hamfile.encode(b"")
    assert read(flipped(container, 0))[1] == container
    [index] = indexes(container)
    assert salvage(b"".join(index._replace(data_digest=bytes(16)).sealed().copies(b""))).lost


@file_or_pipe
@pytest.mark.parametrize("fill", FILLS.values(), ids=FILLS)
def test_the_guaranteed_run_is_repaired_at_any_offset(fill, medium):
    run = fill(min(index.geometry.guaranteed_run for index in STRIPES))
    for offset in range(0, len(CONTAINER), 499):
        salvage(overwritten(CONTAINER, offset, run), medium).require_exact(DATA)


@pytest.mark.parametrize("length", [MIB, MIB + 5 * 4096 + 1])
def test_the_guaranteed_run_is_repaired_across_many_blocks(length):
    data = noise(length)
    container = hamfile.encode(data)
    geometry = indexes(container)[0].geometry
    size = geometry.guaranteed_run
    for end in size, size + 4097, geometry.check_offsets[0] + 1, geometry.check_offsets[1] + 1:
        damaged = overwritten(container, end - size, noise(size, seed=1))
        assert read(damaged)[1] == container


@pytest.mark.parametrize("length", [1, 100, 4096, 4097, 20_000, 100_000])
def test_a_protected_file_of_any_size_survives_a_lost_page(length):
    data = noise(length)
    sidecar = sidecar_of(data, MIB)
    for page in range(0, length, 4 * KIB):
        read(sidecar, overwritten(data, page, bytes(4 * KIB)))[0].require_exact(data)


def test_a_run_in_a_sidecar_is_healed():
    sidecar = sidecar_of(DATA)
    for offset in range(0, len(sidecar), 331):
        assert read(overwritten(sidecar, offset, noise(2000, seed=1)), DATA)[1] == sidecar


@file_or_pipe
@pytest.mark.parametrize("fill", FILLS.values(), ids=FILLS)
def test_a_longer_run_is_reported_truly(fill, medium):
    for offset in range(200, len(CONTAINER) - 2 * STRIPE, 2999):
        outcome = salvage(overwritten(CONTAINER, offset, fill(14_000)), medium)
        assert outcome.lost
        outcome.require_honest(DATA)


def test_heavy_garbage_is_repaired_or_reported():
    losses = 0
    for seed in range(200):
        rng, damaged = random.Random(seed), CONTAINER
        for _ in range(rng.randrange(80)):
            damaged = overwritten(damaged, rng.randrange(len(damaged)), rng.randbytes(60))
        outcome = salvage(damaged)
        outcome.require_honest(DATA)
        losses += outcome.lost
    assert 20 < losses < 180


@file_or_pipe
@pytest.mark.parametrize("number", range(3))
def test_a_stripe_without_indexes_costs_no_other(number, medium):
    damaged = flipped(CONTAINER, *[8 * (index.stored_offset + 1000) for index in STRIPES])
    outcome = salvage(without_indexes(damaged, STRIPES[number]), medium)
    outcome.require_honest(DATA)
    assert outcome.report.uncorrectable_ranges == [(number * STRIPE, (number + 1) * STRIPE)]
    assert outcome.report.size == len(DATA)


def test_a_sidecar_stripe_without_indexes_costs_no_other():
    sidecar = sidecar_of(DATA)
    outcome, _ = read(without_indexes(sidecar, indexes(sidecar)[1]), flipped(DATA, 0, 8 * 30_000))
    assert outcome.output == DATA
    assert outcome.report.uncorrectable_ranges == [(STRIPE, 2 * STRIPE)]


def test_without_its_last_stripe_the_length_is_unknown():
    outcome = salvage(without_indexes(CONTAINER, STRIPES[-1]), Pipe)
    assert (outcome.lost, outcome.report.size) == (True, None)
    assert outcome.output == DATA[: 3 * STRIPE]
