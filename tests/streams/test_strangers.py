"""Valid indexes and sectors that do not belong where they are found."""

import io
import tarfile
from itertools import combinations

import pytest

import hamfile
from tests.streams.harness import (
    STRIPE,
    copies_of,
    file_or_pipe,
    flipped,
    indexes,
    overwritten,
    salvage,
    spliced,
    without_indexes,
)
from tests.support import container_with_small_stripes, noise

DATA = noise(5 * STRIPE)
CONTAINER = container_with_small_stripes(DATA)
STRIPES = indexes(CONTAINER)


def tar_of(content):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        member = tarfile.TarInfo("inner.ham")
        member.size = len(content)
        tar.addfile(member, io.BytesIO(content))
    return archive.getvalue()


def stripe_of(container, number):
    index = indexes(container)[number]
    return container[index.stored_offset : index.stored_end]


@file_or_pipe
@pytest.mark.parametrize("pack", [hamfile.encode, container_with_small_stripes])
@pytest.mark.parametrize("inner", [hamfile.encode(b"inner"), CONTAINER], ids=["tiny", "striped"])
@pytest.mark.parametrize("size", [1, 200, 1000, 3000])
def test_the_outer_file_comes_back_when_its_head_is_destroyed(size, inner, pack, medium):
    archive = tar_of(inner)
    outer = pack(archive)
    for damaged in outer[size:], overwritten(outer, 0, bytes(size)), outer[size:-300]:
        salvage(damaged, medium).require_exact(archive)


@file_or_pipe
@pytest.mark.parametrize(("slack", "inserted"), [(0, 0), (-50, 5000), (50, 5000)])
def test_an_inner_container_left_at_the_start_is_not_vouched_for(slack, inserted, medium):
    inner = hamfile.encode(b"inner")
    outer = hamfile.encode(tar_of(inner))
    outcome = salvage(spliced(outer[outer.index(inner) + slack :], 8000, inserted), medium)
    assert outcome.report.uncorrectable_ranges == [(0, len(outcome.output))]


@file_or_pipe
def test_an_inner_container_is_refused_when_the_outer_has_no_index_left(medium):
    outer = hamfile.encode(tar_of(CONTAINER))
    with pytest.raises(hamfile.FormatError, match="only a part"):
        salvage(without_indexes(outer, indexes(outer)[0]), medium)


@file_or_pipe
def test_an_inner_index_echoed_in_the_check_sectors_is_no_stranger(medium):
    inner = hamfile.encode(b"")
    for padding in range(0, 2000, 97):
        data = bytes(padding) + inner + bytes(2000 - padding)
        outer = hamfile.encode(data)
        salvage(outer[: copies_of(indexes(outer)[0])[2]], medium).require_exact(data)


@file_or_pipe
def test_swapped_sectors_are_put_right(medium):
    first, size = STRIPES[0].geometry.index_size, STRIPES[0].geometry.sector_size
    damaged = overwritten(CONTAINER, first, DATA[size : 2 * size] + DATA[:size])
    outcome = salvage(damaged, medium)
    outcome.require_exact(DATA)
    assert outcome.report.repaired_sectors == 2


@file_or_pipe
@pytest.mark.parametrize(("one", "other"), list(combinations(range(5), 2)))
def test_swapped_stripes_are_never_clean_or_wrong(one, other, medium):
    stripes = [stripe_of(CONTAINER, number) for number in range(5)]
    stripes[one], stripes[other] = stripes[other], stripes[one]
    outcome = salvage(b"".join(stripes), medium)
    outcome.require_honest(DATA)
    assert outcome.report.status != "clean"


@file_or_pipe
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_a_stripe_of_another_version_is_found_out(number, medium):
    version = flipped(DATA, *[8 * STRIPE * each for each in range(1, 5)])
    stripe = stripe_of(container_with_small_stripes(version), number)
    damaged = overwritten(CONTAINER, STRIPES[number].stored_offset, stripe)
    outcome = salvage(damaged + CONTAINER, medium)
    outcome.require_honest(DATA * 2)
    assert "different versions" in outcome.report.message
    assert outcome.report.uncorrectable_ranges == [(STRIPE, len(DATA))]


@file_or_pipe
@pytest.mark.parametrize("number", [0, 2, 4])
@pytest.mark.parametrize("size", [200, 3000])
def test_a_stale_head_of_another_version_is_repaired(size, number, medium):
    version = overwritten(DATA, number * STRIPE, noise(STRIPE, seed=1))
    head = stripe_of(container_with_small_stripes(version), number)[:size]
    damaged = overwritten(CONTAINER, STRIPES[number].stored_offset, head)
    salvage(damaged, medium).require_exact(DATA)


@file_or_pipe
def test_neither_of_two_files_is_believed_if_both_can_be_rebuilt(medium):
    one, other = hamfile.encode(noise(500)), hamfile.encode(noise(500, seed=1))
    outcome = salvage(
        overwritten(one, 0, other[: indexes(other)[0].geometry.check_offsets[0]]), medium
    )
    assert outcome.report.uncorrectable_ranges == [(0, 500)]
    assert "two different files" in outcome.report.message


@file_or_pipe
@pytest.mark.parametrize("number", [0, 3, 4])
def test_a_misdirected_copy_of_its_own_index_does_not_lead_the_reader_astray(number, medium):
    stray = stripe_of(CONTAINER, number)[:500]
    damaged = overwritten(CONTAINER, copies_of(STRIPES[1])[2] - 50, stray)
    salvage(damaged, medium).require_exact(DATA)


@file_or_pipe
def test_a_container_behind_foreign_bytes_is_refused(medium):
    salvage(spliced(CONTAINER, 0, 139), medium).require_exact(DATA)
    with pytest.raises(hamfile.FormatError, match="byte 140"):
        salvage(spliced(CONTAINER, 0, 140), medium)
