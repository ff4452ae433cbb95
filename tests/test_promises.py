"""Holds each number that the manual promises at its very edge, from both sides.

The numbers are written out, so that a changed constant fails here. Those of the limit on changes
are in patrol/test_plan_limit.py, and that of lone bits in verdict/test_table.py.
"""

import json
import os
import time
from itertools import combinations
from pathlib import Path

import pytest

import hamfile
from hamfile.format.geometry import Geometry
from hamfile.spare.census import Census
from hamfile.store import events
from hamfile.store.database import open_scratch
from tests.living.nights import DAY, NIGHT, old_files, write
from tests.living.test_overdue import needs_leases
from tests.model.commands import run
from tests.streams.harness import (
    flipped,
    indexes,
    overwritten,
    read,
    salvage,
    sidecar_of,
    spliced,
)
from tests.support import KIB, MIB, STRIDE, make_file, noise, rot
from tests.support import run as run_process
from tests.verdict.acts import WHOLE_SECOND, flip, overwrite, set_mtime, touch

PAGE = 4 * KIB


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def night(monkeypatch):
    """Return a function that runs the nightly job, exactly so many seconds after the first."""
    start = now = float(int(time.time()))
    monkeypatch.setattr(time, "time", lambda: now)

    def at(seconds, *options):
        nonlocal now
        now = start + seconds
        return run(*NIGHT, *options, "t")

    old_files("t", 30)
    run("protect", "t", status=0)
    return at


def with_sectors_lost(data, geometry: Geometry, sectors):
    damaged, size = bytearray(data), geometry.sector_size
    for sector in sectors:
        damaged[sector * size : (sector + 1) * size] = noise(size, seed=1000 + sector)
    return bytes(damaged)


@pytest.mark.parametrize(
    ("size", "stripes"),
    [
        (256 * KIB, 1),
        (MIB, 1),
        pytest.param(64 * MIB - 1, 1, marks=pytest.mark.slow),
        pytest.param(64 * MIB, 2, marks=pytest.mark.slow),
    ],
)
def test_a_run_of_an_eighth_of_a_stripe_less_a_sector(size, stripes):
    path = make_file(Path("a"), (noise(MIB - 7) * 65)[:size])
    hamfile.protect(path)
    info = hamfile.info(path)
    assert info.stripes == stripes
    assert info.guaranteed_run == round(size / stripes / 8) - info.sector_size
    worst_place = info.sector_size - 1
    rot(path, worst_place, info.guaranteed_run)
    assert hamfile.repair(path).status == "repaired"
    rot(path, worst_place, info.guaranteed_run + 2)
    assert hamfile.verify(path).status == "uncorrectable"


def test_a_run_in_a_file_of_any_size_is_at_least_an_eighth_less_4_kib():
    for size in (1, 999, PAGE + 1, 33_000, 100_001, 777_777, MIB + 1):
        (index,) = indexes(sidecar_of(noise(size), 32 * MIB))
        assert index.geometry.guaranteed_run >= size / 8 - PAGE


def test_a_run_across_two_stripes():
    data = noise(4 * MIB)
    container = hamfile.encode(data, burst="256K")
    border, longest = indexes(container)[1].stored_offset, 256 * KIB - PAGE
    for before in 1, longest // 2, longest - 1:
        salvage(overwritten(container, border - before, noise(longest, 1))).require_exact(data)


@pytest.mark.slow
def test_any_3_sectors_of_a_block_and_not_any_4():
    data = noise(32 * KIB)
    sidecar = sidecar_of(data, MIB)
    geometry = indexes(sidecar)[0].geometry
    assert (geometry.blocks, geometry.data_sectors) == (1, 64)

    def is_lost(sectors):
        return read(sidecar, with_sectors_lost(data, geometry, sectors))[0].lost

    assert not any(map(is_lost, list(combinations(range(64), 3))[:: 97 * STRIDE]))
    assert is_lost([0, 6, 7, 8])  # as the code's polynomial has it
    assert not is_lost(range(20, 28)) and is_lost(range(20, 29))


def test_one_flipped_bit_in_every_codeword():
    data = noise(32 * KIB)
    sidecar = sidecar_of(data, MIB)
    words = 8 * indexes(sidecar)[0].geometry.sector_size
    bits = [word * 5 % 64 * words + word for word in range(words)]
    read(sidecar, flipped(data, *bits))[0].require_exact(data)
    a_second_in_each = [(bit + words) % (64 * words) for bit in bits]
    assert read(sidecar, flipped(data, *bits, *a_second_in_each))[0].lost


def test_bytes_are_dropped_at_one_place_in_a_file():
    data = noise(MIB)
    sidecar, once = sidecar_of(data, 32 * MIB), spliced(data, 700_000, -5)
    read(sidecar, once)[0].require_exact(data)
    assert read(sidecar, spliced(once, 300_000, -5))[0].lost


def test_as_many_bytes_are_dropped_as_a_run_may_have():
    data = noise(MIB)
    sidecar, longest = sidecar_of(data, 32 * MIB), MIB // 8 - PAGE
    read(sidecar, spliced(data, PAGE - 1, -longest))[0].require_exact(data)
    assert read(sidecar, spliced(data, PAGE - 1, -longest - 2))[0].lost


def test_so_they_are_from_a_later_stripe_and_from_each_stripe_of_a_container():
    data, longest = noise(6 * MIB), 256 * KIB - PAGE
    read(sidecar_of(data, 2 * MIB), spliced(data, 3 * MIB - 1, -longest))[0].require_exact(data)
    container = hamfile.encode(data, burst="256K")
    for index in reversed(indexes(container)):
        container = spliced(container, index.stored_offset + MIB - 1, -longest)
    salvage(container).require_exact(data)


@pytest.mark.parametrize(("size", "status"), [(4096, 0), (4097, 2)])
def test_a_missing_file_of_4_kib_comes_back_from_its_sidecar(size, status):
    good = write("t/a", size).read_bytes()
    write("t/b")
    run("protect", "t", status=0)
    os.remove("t/a")
    run("repair", "t/a", status=status)
    assert [path.read_bytes() for path in Path("t").glob("a")] == [good] * (not status)


@pytest.mark.parametrize(
    ("earlier", "status"), [(2 * 10**9 - 100, "repaired"), (2 * 10**9, "edited")]
)
def test_an_mtime_may_be_rounded_by_under_2_seconds(earlier, status):
    path = write("t/a", 100_000)
    set_mtime(path, WHOLE_SECOND - earlier)
    run("protect", "t", status=0)
    overwrite(path, noise(100))
    set_mtime(path, WHOLE_SECOND)
    assert [each.status for each in hamfile.scrub("t")] == [status]


@pytest.mark.parametrize(("late", "comes_back"), [(0, True), (1, False)])
def test_a_deleted_file_is_kept_for_30_days(night, late, comes_back):
    run("protect", "t", "--spare", "25%", status=0)
    good = write("t/a", 5000).read_bytes()
    assert night(0).status == 0
    os.remove("t/a")
    assert night(DAY).text == night(31 * DAY + late).text == ""
    run("repair", "--restore", "t", status=0)
    assert [path.read_bytes() for path in Path("t").glob("a")] == [good] * comes_back


@pytest.mark.parametrize(("late", "status"), [(-1, 0), (1, 1)])
def test_a_file_is_in_use_for_30_days_after_an_edit(night, late, status):
    write("t/0", 100_000)
    assert night(0).status == 0
    flip("t/0")
    touch("t/0")
    assert night(30 * DAY + late).status == status


@pytest.mark.parametrize(("late", "status"), [(-1, 1), (1, 0)])
def test_changes_add_up_for_30_days(night, late, status):
    for number in range(20):
        write(f"t/{number}")
    assert night(0).status == 0
    write("t/20")
    assert night(30 * DAY + late).status == status


@pytest.mark.parametrize(("late", "uncovered"), [(-1, 1), (0, 0)])
def test_the_set_takes_a_file_that_has_been_still_for_10_days(night, late, uncovered):
    write("t/large", 10_000)
    run("protect", "t", "--spare", "25%", status=0)
    for day in 1, 2:
        night(day * DAY - 1)
        write("t/large", 10_000)
        assert night(day * DAY).status == 0
    night(12 * DAY + late)
    assert json.loads(run("status", "t", "--json").out)["spare"]["uncovered"] == uncovered


@pytest.mark.parametrize(("short", "status"), [(0, 0), (1, 1)])
def test_a_night_is_quiet_only_with_two_fifths_of_the_room(night, monkeypatch, short, status):
    run("protect", "t", "--spare", "25%", status=0)
    monkeypatch.setattr(Census, "room", lambda _self, _sets, spare: spare * 2 // 5 - short)
    write("t/0")
    assert night(0).status == run("status", "t").status == status


@needs_leases
@pytest.mark.parametrize("period", [(), ("--older-than", "2d")], ids=["60 days", "4 days"])
def test_a_busy_file_is_overdue_after_twice_the_time_between_checks(night, period):
    limit = (4 if period else 60) * DAY
    with write("t/new").open("r+b"):
        assert [night(each, *period).status for each in (0, limit, limit + 1)] == [0, 0, 4]


def test_ten_repairs_can_be_undone():
    path = write("t/a", 10_000)
    run("protect", "t", status=0)
    versions = []
    for number in range(11):
        versions.append(overwrite(path, noise(50, number)))
        run("scrub", "t/a", status=0)
    run("undo", "--back", "11", "t/a", status=4)
    run("undo", "--back", "10", "t/a", status=0)
    assert path.read_bytes() == versions[1]


def test_the_log_keeps_10000_events_of_a_kind():
    database, log = open_scratch(None, ":memory:"), events.Log()
    for number in range(10_001):
        log.add("moved", b"%d" % number)
    log.write(database)
    kept = [int(each.path) for each in events.read_events(database, b"", 0)]
    assert sorted(kept) == list(range(1, 10_001))


@pytest.mark.parametrize(
    ("option", "refused", "taken"),
    [
        ("burst", 64 * KIB - 1, 64 * KIB),
        ("burst", 64 * MIB + 1, 64 * MIB),
        ("spare", "0.99%", "1%"),
        ("spare", "25.01%", "25%"),
    ],
)
def test_the_range_of_an_option(option, refused, taken):
    write("t/a")
    with pytest.raises(ValueError, match=option):
        hamfile.protect("t", **{option: refused})
    hamfile.protect("t", **{option: taken})
    assert option in json.loads(Path("t/.hamfile/store.json").read_bytes())


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        *(
            ((f"--copies={n}", "--code=repetition", "1"), 3 * (n in (1, 100)))
            for n in (1, 2, 99, 100)
        ),
        (("1" * 4096,), 0),
        (("1" * 4097,), 3),
    ],
    ids=lambda each: str(each)[:16],
)
def test_the_limits_of_bits(arguments, status):
    run_process("bits", "encode", *arguments, status=status)


@pytest.mark.parametrize(("length", "status"), [(1_000_000, 0), (1_000_001, 3)])
def test_the_longest_piped_line(length, status):
    run_process("bits", "encode", stdin=b"1011".ljust(length) + b"\n", status=status)
