"""`scrub --every` spreads the reading over its period."""

import json
import os
from collections import Counter
from datetime import timedelta
from pathlib import Path

import pytest

import hamfile
from tests.living.nights import DAY, old_files, write
from tests.model.commands import run
from tests.verdict.acts import lose_history

FILES = 58


@pytest.fixture(autouse=True)
def folder(calendar):
    old_files("t", FILES)
    run("protect", "t", status=0)


@pytest.fixture
def night(calendar):
    def scrub(after=1, path="t", every="30d", **options):
        calendar.days += after
        return [Path(each.path).as_posix() for each in hamfile.scrub(path, every=every, **options)]

    return scrub


def remembered():
    return json.loads(Path("t/.hamfile/store.json").read_bytes()).get("every")


def test_it_counts_from_protect(night):
    assert night(after=0) == []
    assert len(night()) == 2
    assert night(after=0) == []


def test_each_night_takes_its_share_and_each_file_its_turn(night):
    nights = [night() for _ in range(35)]
    assert {len(each) for each in nights} == {2}
    assert len({path for each in nights[:29] for path in each}) == FILES
    assert nights[29:] == nights[:6]


def test_missed_nights_are_made_up(night):
    assert [len(night(after=days)) for days in (1, 1, 8, 1, 200, 1)] == [2, 2, 16, 2, FILES, 2]


def test_a_run_that_had_no_time_is_made_up(night):
    assert len(cut_short := night(after=3, duration=0)) < 6
    assert len(cut_short + night()) == 8


def test_a_whole_scrub_counts(night):
    night(after=20, every=None)
    assert len(night()) == 2


def test_files_that_are_protected_later_count_from_then(night):
    for _ in range(4):
        night(after=10)
    old_files("t/new", FILES)
    run("protect", "t", status=0)
    assert not [path for path in night() if "new" in path]


def test_a_weekly_job_keeps_the_period(night):
    times = Counter()
    for _ in range(3):
        month = Counter(path for _ in range(4) for path in night(after=7))
        assert len(month) == FILES
        times += month
    assert set(times.values()) == {3}


def test_what_has_changed_does_not_wait_for_its_turn(night):
    write("t/57")
    write("t/new")
    assert sorted(night(after=0, sync=True)) == ["t/57", "t/new"]


def test_a_drill_is_found_by_the_next_run(night):
    run("damage", "t/40", "--in-place", "--flips", "1", status=0)
    assert [each.status for each in hamfile.scrub("t", every=timedelta(days=30))] == ["repaired"]


def test_a_part_of_the_tree_has_a_share_of_its_own_and_no_say_in_the_period(night):
    old_files("t/part", 29)
    run("protect", "t", status=0)
    assert len(night(after=3, path="t/part")) == 3
    assert remembered() is None
    assert len(night(after=0, exclude=["part"])) == 6


def test_without_a_history_it_counts_from_when_the_store_was_set_up(night):
    night(after=0)
    lose_history()
    assert len(night(after=40)) == FILES


def test_the_store_remembers_the_period_until_it_is_told_never(night):
    set_up = os.stat("t/.hamfile/store.json").st_mtime_ns
    run("scrub", "--every", "2w", "t", status=0)
    assert remembered() == 14 * DAY and os.stat("t/.hamfile/store.json").st_mtime_ns == set_up
    run("protect", "--burst", "1M", "t", status=0)
    assert len(night(after=0, every=None)) == FILES and remembered() == 14 * DAY
    assert "--every=14d" in run("schedule", "t", status=0).out
    assert "--every" not in run("schedule", "--older-than", "3d", "t", status=0).out
    assert night(after=100, every="never") == [] and remembered() is None
    assert "--every=30d" in run("schedule", "t", status=0).out


@pytest.mark.parametrize("options", [{"every": 0}, {"every": "soon"}, {"older_than": "2d"}])
def test_a_wrong_period_is_refused(night, options):
    with pytest.raises(ValueError, match="every"):
        night(**options)
    assert remembered() is None
