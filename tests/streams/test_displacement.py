"""Bytes that were cut off, dropped, inserted or appended."""

import pytest

import hamfile
from tests.streams.harness import (
    STRIPE,
    copies_of,
    file_or_pipe,
    indexes,
    read,
    salvage,
    sidecar_of,
    spliced,
)
from tests.support import MIB, container_with_small_stripes, noise

DATA = noise(4 * STRIPE + 1234)
CONTAINER = container_with_small_stripes(DATA)
STRIPES = indexes(CONTAINER)
SHIFTS = [-3000, -1, 1, 139, 20_000]


@file_or_pipe
def test_a_container_cut_to_any_length_is_exact_or_refused(medium):
    data = noise(100)
    container = hamfile.encode(data)
    for length in range(1, len(container)):
        outcome = salvage(container[:length], medium)
        outcome.require_honest(data)
        assert outcome.report.status != "clean"
        assert not outcome.lost or length < container.index(data) + len(data)


def test_a_sidecar_cut_to_any_length_is_never_clean():
    data = noise(100)
    sidecar = sidecar_of(data)
    for length in range(1, len(sidecar)):
        outcome, healed = read(sidecar[:length], data)
        assert outcome.lost or (healed, outcome.report.status) == (sidecar, "repairable")


@file_or_pipe
def test_a_cut_between_stripes_is_a_loss(medium):
    for index in STRIPES[:-1]:
        outcome = salvage(CONTAINER[: index.stored_end], medium)
        assert outcome.lost and outcome.output == DATA[: index.end]


@file_or_pipe
@pytest.mark.parametrize("size", [1, 8, 139, 140, 3000])
def test_a_lost_head_and_tail_are_rebuilt(size, medium):
    salvage(CONTAINER[size:-size], medium).require_exact(DATA)


@file_or_pipe
@pytest.mark.parametrize("shift", SHIFTS)
def test_bytes_dropped_or_inserted_anywhere_are_put_right(shift, medium):
    in_headers = [at + byte for index in STRIPES for at in copies_of(index) for byte in (5, 70)]
    for offset in [*range(200, len(CONTAINER), 1999), *in_headers]:
        salvage(spliced(CONTAINER, offset, shift), medium).require_exact(DATA)


@file_or_pipe
@pytest.mark.parametrize("shift", SHIFTS)
def test_every_stripe_may_have_its_own_displacement(shift, medium):
    damaged = CONTAINER
    for index in reversed(STRIPES):
        damaged = spliced(damaged, index.stored_offset + 1000 * (index.number + 1), shift)
    salvage(damaged, medium).require_exact(DATA)
    assert read(damaged)[1] == CONTAINER


@file_or_pipe
def test_a_drop_in_a_last_copy_does_not_hide_the_next_stripes_first(medium):
    damaged = spliced(CONTAINER, STRIPES[1].stored_offset + 6000, 50)
    salvage(spliced(damaged, STRIPES[0].stored_end - 20, -10), medium).require_exact(DATA)


@file_or_pipe
def test_displacements_in_stripes_too_large_for_a_pipes_own_memory(medium):
    data = noise(MIB) * 16
    damaged = hamfile.encode(data, burst=MIB)
    for index, shift in zip(reversed(indexes(damaged)), (5 * MIB, -1), strict=True):
        damaged = spliced(damaged, index.stored_offset + 3 * MIB, shift)
    salvage(damaged, medium).require_exact(data)


@file_or_pipe
def test_a_dropped_stripe_costs_no_other(medium):
    outcome = salvage(spliced(CONTAINER, STRIPES[1].stored_offset, -STRIPES[1].stride), medium)
    outcome.require_honest(DATA)
    assert outcome.report.uncorrectable_ranges == [(STRIPE, 2 * STRIPE)]


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("offset", [0, 5000, STRIPE, len(DATA) - 3000, len(DATA) - 1])
def test_bytes_dropped_or_inserted_in_a_protected_file_are_put_right(offset, shift):
    outcome, _ = read(sidecar_of(DATA), spliced(DATA, offset, shift))
    outcome.require_exact(DATA)
    assert outcome.report.damage == ["data"]


@file_or_pipe
def test_trailing_zeros_are_ignored_and_other_bytes_are_reported(medium):
    assert salvage(CONTAINER + bytes(10_240), medium).report.status == "clean"
    outcome = salvage(CONTAINER + bytes(2 * MIB) + b"junk", medium)
    outcome.require_exact(DATA)
    assert (outcome.report.status, outcome.report.damage) == ("repaired", ["trailing"])
    assert f"{2 * MIB + 4} bytes follow" in outcome.report.message
