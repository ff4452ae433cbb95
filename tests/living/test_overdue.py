"""A file that has gone without a check for twice the time between checks is named."""

import os

import pytest

from tests.living.nights import old_files, write
from tests.model.commands import run
from tests.support import WINDOWS
from tests.verdict.acts import lose_history

needs_leases = pytest.mark.skipif(
    not (WINDOWS or hasattr(__import__("fcntl"), "F_SETLEASE")),
    reason="it needs a system that tells when a file is open for writing",
)


@pytest.fixture(autouse=True)
def folder(calendar):
    old_files("t", 12)
    run("protect", "t", status=0)
    calendar.assert_quiet()


def assert_overdue(night, name):
    assert night.status == 4 and f"{name}: " in night.text and "overdue" in night.text, str(night)
    assert "overdue" in run("status", "-q", "t", status=4).out
    assert "see why files are overdue" in run("status", "t", status=4).out
    assert run("status", "--json", "t").reports[name]["reason"] == "overdue"


@needs_leases
@pytest.mark.parametrize("name", ["t/0", "t/new"])
def test_a_file_that_is_kept_open(calendar, name):
    with write(name).open("r+b"):
        for days in 1, 28, 28:
            calendar.assert_quiet(after=days)
        assert_overdue(calendar.night(after=5), name)
        assert_overdue(calendar.night(), name)
    calendar.assert_quiet()
    with write(name).open("r+b"):
        calendar.assert_quiet()


@needs_leases
def test_the_time_is_that_of_older_than(calendar):
    with write("t/0").open("r+b"):
        calendar.assert_quiet("--older-than", "2d")
        assert_overdue(calendar.night("--older-than", "2d", after=4), "t/0")


@needs_leases
def test_a_file_that_is_open_on_the_first_night_after_a_long_pause_is_not_overdue(calendar):
    with write("t/0").open("r+b"):
        calendar.assert_quiet(after=200)


@needs_leases
def test_a_lost_history_does_not_start_the_wait_again(calendar):
    with write("t/0").open("r+b"):
        calendar.assert_quiet(after=50)
        lose_history()
        assert_overdue(calendar.night(after=15), "t/0")


def test_files_that_short_runs_never_reach(calendar):
    for _ in range(4):
        calendar.assert_quiet("--for", "0", after=15 - 0.1)
    night = calendar.night("--for", "0", after=20)
    assert "--for" in night.text
    assert_overdue(night, night.text.removeprefix("hamfile: ").partition(":")[0])
    calendar.assert_quiet()


def test_short_runs_that_catch_up_after_a_long_pause_are_quiet(calendar):
    calendar.days += 200
    for _ in range(13):
        calendar.assert_quiet("--for", "0")


def test_status_agrees_with_a_night_that_found_no_folder(calendar):
    os.rename("t/.hamfile", "store")
    run("protect", "t", "--store", "store", status=0)
    os.rename("t", "unmounted")
    os.mkdir("t")
    assert calendar.night("--store", "store", "--max-changes", "50").status == 4
    assert "is the disk mounted?" in run("status", "-q", "t", "--store", "store", status=4).out
    os.rmdir("t")
    os.rename("unmounted", "t")
    assert calendar.night("--store", "store").status == 0
    run("status", "t", "--store", "store", status=0)
