"""Damage to real files ends in the exact original, or in an honest report and no change."""

import os
import random

import pytest

import hamfile
from hamfile.disk import system
from tests.files.guarded import PAGE, STRIPE, Guarded, in_both_forms, right_outside, snapshot
from tests.support import KIB, STRIDE, noise, rot, rotting

BOUNDARIES = [8, 512, PAGE, 64 * PAGE, STRIPE, 2 * STRIPE, 3 * STRIPE]


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(system, "sync_file", lambda *_, **__: None)


def heals_or_is_left_alone(file):
    damaged = file.contents()
    try:
        status = hamfile.repair(file.path).status
    except hamfile.FormatError:
        status = "error"
    assert file.contents() == (file.intact if status in ("repaired", "clean") else damaged)
    for path, content in zip((file.path, file.stored), file.intact, strict=True):
        with rotting(path) as found:
            found[:] = content
    return status


@pytest.mark.slow
@in_both_forms
def test_files_of_every_awkward_size_are_healed(tmp_path, form):
    for size in [0, 1, *(size + step for size in BOUNDARIES for step in (-1, 0, 1))]:
        file = Guarded(tmp_path, form, noise(size), str(size))
        assert hamfile.verify(file.path).status == "clean"
        for path in {file.path, file.stored} if size else [file.stored]:
            rot(path, path.stat().st_size - 1)
            assert file.heals()
            rot(path, path.stat().st_size // 2)
            assert file.heals()


@pytest.mark.slow
@in_both_forms
def test_a_flipped_bit_in_any_byte_of_a_small_file_is_healed(tmp_path, form):
    file = Guarded(tmp_path, form, noise(20))
    for path in {file.path, file.stored}:
        for offset in range(0, path.stat().st_size, STRIDE**2):
            with rotting(path) as content:
                content[offset] ^= 1 << offset % 8
            assert file.heals(), offset


@pytest.mark.slow
@in_both_forms
def test_a_stored_file_cut_to_any_length_is_healed_or_left_alone(tmp_path, form):
    file = Guarded(tmp_path, form, noise(20))
    statuses = set()
    for length in range(0, len(file.intact[1]), STRIDE**2):
        os.truncate(file.stored, length)
        statuses.add(heals_or_is_left_alone(file))
    assert statuses == {"error", "uncorrectable", "repaired"}


@pytest.mark.slow
@in_both_forms
@pytest.mark.parametrize("filling", [bytes(1), b"\xff", None], ids=["zeros", "ones", "garbage"])
def test_a_run_within_the_guarantee_is_healed_anywhere(tmp_path, form, filling):
    file = Guarded(tmp_path, form, noise(2 * STRIPE))
    size = STRIPE // 8 - PAGE
    last = len(file.intact[0]) - size
    for start in [*range(0, last, 77_777), last]:
        with rotting(file.path) as content:
            content[start : start + size] = filling * size if filling else noise(size, 1)
        assert file.heals(), start


@pytest.mark.slow
@in_both_forms
def test_heavy_garbage_is_healed_or_left_alone(tmp_path, form):
    file = Guarded(tmp_path, form, noise(20 * KIB))
    statuses = set()
    for seed in range(200):
        chance = random.Random(seed)
        for _ in range(chance.randint(1, 12)):
            with rotting(chance.choice([file.path, file.stored])) as content:
                start = chance.randrange(len(content))
                size = min(chance.randint(1, 1500), len(content) - start)
                content[start : start + size] = chance.randbytes(size)
        statuses.add(heals_or_is_left_alone(file))
    assert statuses >= {"repaired", "uncorrectable"}


@pytest.mark.parametrize(("place", "part"), [(0, "index"), (0.3, "check"), (0.99, "index")])
def test_a_damaged_sidecar_is_healed_without_writing_the_file(tmp_path, place, part):
    file = Guarded(tmp_path, "sidecar", noise(100 * KIB))
    rot(file.stored, int(place * len(file.intact[1])))
    ctime = system.stat(str(file.path)).st_ctime_ns
    report = hamfile.verify(file.path)
    assert (report.status, report.damage) == ("repairable", [part])
    assert file.heals()
    assert system.stat(str(file.path)).st_ctime_ns == ctime
    assert sorted(snapshot(tmp_path)) == ["file", "file.hamp"]


@pytest.mark.parametrize("named", ["file", "file.hamp"])
def test_a_file_and_its_sidecar_are_healed_together(tmp_path, named):
    file = Guarded(tmp_path, "sidecar", noise(100 * KIB))
    rot(file.path, 5000, 100)
    rot(file.stored, 0, 4000)
    assert sorted(hamfile.repair(tmp_path / named).damage) == ["check", "data", "index"]
    assert file.contents() == file.intact


@in_both_forms
@pytest.mark.parametrize(("size", "status"), [(PAGE, "repaired"), (STRIPE, "uncorrectable")])
def test_swapped_parts_never_pass_as_clean(tmp_path, form, size, status):
    file = Guarded(tmp_path, form, noise(3 * STRIPE))
    one, other = (slice(at, at + size) for at in map(file.offset_of, (0, STRIPE)))
    with rotting(file.path) as content:
        content[one], content[other] = content[other], content[one]
    assert heals_or_is_left_alone(file) == status


@in_both_forms
@pytest.mark.parametrize(
    ("part", "put"),
    [
        (slice(0, 20 * KIB), b""),
        (slice(-20 * KIB, None), b""),
        (slice(1 << 40, None), b"appended" * 1000),
        (slice(700_000, 700_001), b""),
        (slice(700_000, 700_000), b"inserted" * 1000),
    ],
    ids=["head lost", "tail lost", "appended", "dropped", "inserted"],
)
def test_a_change_of_length_is_healed(tmp_path, form, part, put):
    file = Guarded(tmp_path, form, noise(3 * STRIPE + 5))
    with rotting(file.path) as content:
        content[part] = put
    assert file.heals()


@in_both_forms
def test_a_loss_is_reported_truly_and_only_salvage_writes(tmp_path, form):
    file = Guarded(tmp_path, form, noise(3 * STRIPE))
    file.overwrite(STRIPE + 10 * KIB, 200 * KIB)
    file.overwrite(2 * STRIPE, 10 * KIB)
    before = snapshot(tmp_path)
    report = hamfile.repair(file.path)
    assert report.status == "uncorrectable" and snapshot(tmp_path) == before
    ((start, end),) = report.uncorrectable_ranges
    assert STRIPE <= start <= STRIPE + 10 * KIB and STRIPE + 210 * KIB <= end < STRIPE + 220 * KIB
    assert hamfile.repair(file.path, salvage=True).uncorrectable_ranges == [(start, end)]
    lost = (file.offset_of(start), file.offset_of(end))
    assert right_outside([lost], file.path.read_bytes(), file.intact[0])
    assert hamfile.verify(file.path).uncorrectable_ranges == [(start, end)]


def test_a_sidecar_that_lost_a_whole_stripe_is_made_anew_from_a_sound_file(tmp_path):
    file = Guarded(tmp_path, "sidecar", noise(4 * STRIPE))
    stride = len(file.intact[1]) // 4
    for number in range(3):
        rot(file.stored, number * stride, stride)
        assert hamfile.verify(file.path).status == "repairable"
        assert file.heals()


def test_a_sidecar_that_lost_a_whole_stripe_is_not_made_anew_from_rot(tmp_path):
    file = Guarded(tmp_path, "sidecar", noise(4 * STRIPE))
    stride = len(file.intact[1]) // 4
    rot(file.stored, stride, stride)
    rot(file.path, STRIPE + 5)
    assert hamfile.protect(file.path, update=True).uncorrectable_ranges == [(STRIPE, 2 * STRIPE)]
    assert heals_or_is_left_alone(file) == "uncorrectable"


def test_a_sidecar_that_lost_a_whole_stripe_still_heals_the_others(tmp_path):
    file = Guarded(tmp_path, "sidecar", noise(4 * STRIPE))
    stride = len(file.intact[1]) // 4
    rot(file.stored, stride, stride)
    rot(file.path, 5)
    assert hamfile.repair(file.path, output=tmp_path / "output").status == "repaired"
    assert (tmp_path / "output").read_bytes() == file.data
    assert file.heals()
