"""A folder whose store remembers a period is overdue once a file has waited twice that."""

import re
import time
from pathlib import Path

import pytest

import hamfile
from tests.living.nights import DAY, old_files, write
from tests.model.commands import run
from tests.verdict.acts import lose_history


@pytest.fixture(autouse=True)
def folder(calendar):
    old_files("t", 12)
    run("protect", "t", status=0)


def night(*options, every="30d"):
    return run("scrub", "-q", "--sync", "--every", every, "--jobs", "1", *options, "t")


def assert_well():
    assert "no known problems" in run("status", "t", status=0).out
    assert not hamfile.status("t").overdue


def assert_overdue(cause):
    shown, quiet = run("status", "t", status=1).out, run("status", "-q", "t", status=1).out
    assert "state: OVERDUE\n" in shown and cause in shown
    assert f"t: it is overdue: {cause}" in quiet
    assert hamfile.status("t").overdue
    run("status", "-q", "t", "--html", "page.html", status=1)
    assert cause in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("every", "days"), [("30d", 60), ("2d", 4), ("1d", 2.5), ("6h", 0.5)])
def test_a_job_that_has_stopped(calendar, every, days):
    night(every=every)
    calendar.days = days - 0.01
    assert_well()
    calendar.days = days + 0.01
    assert_overdue("no scrub has finished for")
    assert hamfile.status("t").overdue_files == 12
    run("scrub", "--careful", "t", status=0)
    assert_well()


def test_a_job_that_never_started(calendar):
    run("schedule", "t", "--sync", "-o", "units", status=0)
    calendar.days = 59
    assert_well()
    calendar.days = 61
    assert_overdue("no scrub of it is on record")


@pytest.mark.parametrize("limit", [("--for", "0"), ("--exclude", "7")])
def test_a_job_that_does_not_get_to_every_file(calendar, limit):
    for _ in range(8):
        calendar.days += 1
        night(*limit, every="2d")
    assert_overdue("its scrubs do not get to every file")


@pytest.mark.slow
def test_missed_nights_and_new_files_raise_no_alarm(calendar):
    for day in range(12):
        calendar.days += 1
        write(f"t/new/{day}", days_ago=400)
        run("protect", "t", status=0)
        assert_well()
        if day % 2:
            assert night(every="1d").status == 0


def test_a_drill_is_no_cause(calendar):
    calendar.days = 100
    night()
    run("damage", "t/0", "--in-place", "--flips", "1", status=0)
    assert_well()


def test_without_a_period_no_folder_is_overdue(calendar):
    night()
    night(every="never")
    calendar.days = 200
    assert_well()


def test_a_lost_history_does_not_hide_it(calendar):
    night()
    calendar.days = 200
    lose_history()
    assert_overdue("no scrub of it is on record")


def test_a_store_within_counts(calendar):
    old_files("outer/inner", 2)
    write("outer/a")
    for name in ("outer/inner", "outer"):
        hamfile.protect(name)
    run("scrub", "outer", status=0)
    run("scrub", "outer/inner", "--every", "1w", status=0)
    calendar.days = 15
    standing = hamfile.status("outer")
    assert (standing.overdue_files, standing.every) == (2, 7 * DAY)
    assert Path(standing.longest_unchecked).parent == Path("outer/inner")


def test_the_metrics_say_when_it_will_be_overdue_since_a_stopped_job_writes_none(calendar):
    def metric(name):
        text = Path("m.prom").read_text(encoding="utf-8")
        return float(re.search(rf"^hamfile_overdue_{name}{{.*}} (.*)", text, re.MULTILINE)[1])

    night("--metrics", "m.prom")
    assert metric("files") == 0
    assert metric("timestamp_seconds") == pytest.approx(time.time() + 60 * DAY, abs=600)
    calendar.days = 61
    night("--metrics", "m.prom", "--exclude", "[01]")
    assert metric("files") == 2
