"""`scrub --if-present`, with a disk that comes and goes."""

import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import hamfile
from tests.living.removable import plug_in, unplug
from tests.model.commands import run
from tests.patrol.trees import Tree, add_file
from tests.support import HAMFILE, make_file, posix_only, rot

MINUTE = 1 / 1440


def night(*options, status, path="t"):
    return run("scrub", "-q", "--if-present", "-j1", *options, path, status=status).text


@pytest.mark.parametrize("leaving", [[], ["t"], ["t/sub/deep", "t/lost+found"]])
def test_a_disk_is_passed_over_until_twice_the_period(tree, calendar, leaving):
    options = "--sync", "--every", "10d", "--on-error", "cat > alarm"
    night(*options, status=0)
    unplug(leaving=leaving)
    for calendar.days in (1, 20 - MINUTE):
        assert night(*options, status=0) == ""
    assert not os.path.exists("alarm")
    calendar.days = 20
    assert "t: it is overdue: no scrub has found its disk since 20" in night(*options, status=4)
    assert '"absent"' in Path("alarm").read_text(encoding="utf-8")
    assert not os.path.exists("t/.hamfile")
    plug_in()
    assert night(*options, status=0) == ""
    unplug()
    assert night(*options, status=0) == ""


@pytest.mark.parametrize(
    ("before", "now", "days"),
    [([], [], 60), (["--every", "5d"], [], 10), (["--every", "5d"], ["--older-than", "2d"], 4)],
)
def test_the_period_is_known_while_the_store_is_away(tree, calendar, before, now, days):
    run("scrub", "t", *before)
    night(status=0)
    unplug()
    calendar.days = days - MINUTE
    night(*now, status=0)
    calendar.days = days
    night(*now, status=4)


def test_a_folder_that_was_never_there_counts_from_the_first_miss(calendar):
    assert run("scrub", "--if-present", "t").out == "t: passed over, since its disk is not there\n"
    calendar.days = 60
    night(status=4)


def test_the_command_that_it_suggests_starts_the_count_again(tree, calendar):
    night(status=0)
    unplug()
    calendar.days = 70
    suggested = night(status=4).rpartition(": hamfile ")[2].split()
    plug_in()
    run(*suggested, status=0)
    unplug()
    night(status=0)


def test_the_other_folders_are_scrubbed(tree, calendar):
    for calendar.days, status in ((0, 0), (60, 4)):
        rot(tree / "a")
        assert "t/a: repaired" in run("scrub", "--if-present", "gone", "t", status=status).out


def test_a_folder_that_has_lost_its_store_is_a_problem_at_once(tree):
    night(status=0)
    shutil.rmtree(tree.store)
    for _ in range(2):
        assert "its store is gone" in night("--sync", status=4)
    tree.protect()
    night(status=0)


def test_a_folder_that_has_lost_its_files_is_a_problem_at_once(tree):
    for path in ("a", "b", "sub/c", "sub/deep/d"):
        (tree / path).unlink()
    night(status=2)


def test_a_deleted_part_of_a_folder_that_is_there_is_missing(tree):
    night(status=0, path="t/sub")
    shutil.rmtree("t/sub")
    assert "missing" in night(status=2, path="t/sub")
    unplug()
    night(status=0, path="t/sub")


def test_a_mount_point_within_another_protected_folder_is_passed_over(tree):
    Tree.protected(".", names=["top"])
    unplug(leaving=["t"])
    assert night("--sync", status=0) == ""


@pytest.mark.parametrize(("content", "status"), [(b"stray", 4), (hamfile.encode(b"stray"), 0)])
def test_no_store_is_made_for_what_lies_on_a_mount_point(content, status):
    make_file(Path("t/stray" + ".ham" * (not status)), content)
    night("--sync", "--every", "30d", status=status)
    assert not os.path.exists("t/.hamfile")


@pytest.mark.parametrize(("away", "words"), [("t", "its disk"), ("store", "its store's disk")])
def test_either_disk_may_be_away_when_the_store_is_on_another(calendar, away, words):
    Tree.protected("t", Path("store"))
    night("--store", "store", "--every", "1d", status=0)
    unplug(away, leaving=[away])
    assert night("--store", "store", "--sync", status=0) == ""
    calendar.days = 2
    assert f"found {words} since" in night("--store", "store", "--sync", status=4)
    assert not os.listdir(away)
    plug_in(away)
    assert night("--store", "store", "--sync", status=0) == ""


def test_a_named_store_gives_the_period_of_a_folder_that_was_never_met(calendar):
    Tree.protected("t", Path("store")).scrub(every="1d")
    unplug()
    night("--store", "store", status=0)
    calendar.days = 2
    night("--store", "store", status=4)


def test_an_absence_that_cannot_be_counted_is_a_problem(tree, state_folder):
    state_folder.touch()
    assert night(status=0) == ""
    assert "cannot be kept" in night(status=4, path="gone")


@pytest.mark.parametrize("damage", ["", "[]", '{"since": "x"}', "\0" * 50])
def test_a_damaged_record_starts_the_count_again(calendar, state_folder, damage):
    night(status=0)
    (record,) = state_folder.glob("presence/*")
    record.write_text(damage, encoding="utf-8")
    night(status=0)
    calendar.days = 60
    night(status=4)


def test_a_wrong_clock_does_not_put_off_the_problem(tree, calendar):
    calendar.days = 5000
    night(status=0)
    unplug()
    for calendar.days, status in ((0, 0), (60, 4)):
        night(status=status)


def test_other_scrubs_keep_no_state(tree, state_folder):
    run("scrub", "--sync", "--every", "1d", "t", status=0)
    assert not state_folder.exists()


def test_python_gets_a_report(calendar):
    for calendar.days, status in ((0, "skipped"), (2, "error")):
        (report,) = hamfile.scrub("t", if_present=True, every="1d")
        assert (report.path, report.status, report.reason) == ("t", status, "absent")


@pytest.mark.slow
def test_a_continuous_scrub_waits_for_the_disk(tree):
    rot(tree / "a")
    unplug()
    command = [HAMFILE, "scrub", "--continuous", "--if-present", "--for", "60s", "--json", "t"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        seen = []
        for line in map(json.loads, process.stdout):
            seen.append(line.get("status", "summary"))
            if seen == ["skipped", "summary", "summary"]:
                os.rename("unplugged", "t")
            if seen[-1] == "repaired":
                break
        process.terminate()
    assert (seen.count("skipped"), seen[-1]) == (1, "repaired")


@posix_only("symbolic links")
def test_a_store_behind_a_link_may_be_away():
    add_file(Path("t/a"))
    os.symlink("../elsewhere", "t/.hamfile")
    assert "its store's disk" in run("scrub", "--if-present", "t", status=0).out


@pytest.mark.parametrize("leaving", [[], ["t"]])
@pytest.mark.parametrize("store", [(), ("--store", "store")])
def test_status_and_the_page_know_a_disk_that_is_away(calendar, leaving, store):
    hamfile.protect(add_file(Path("t/a")).parent, store=(store and store[1]) or None)
    night("--every", "10d", *store, status=0)
    unplug(leaving=leaving)
    calendar.days = 20 - MINUTE
    assert "state: not connected\n" in run("status", "t", *store, status=0).out
    assert run("status", "-q", "t", *store, status=0).text == ""
    assert night("--html", "page.html", *store, status=0) == ""
    assert ">Not connected</h1>" in Path("page.html").read_text(encoding="utf-8")
    calendar.days = 20
    assert "state: OVERDUE\n" in run("status", "t", *store, status=1).out
    (hint,) = run("status", "-q", "t", *store, status=1).hints["t"]
    plug_in()
    run(*hint, status=0)
    assert "no known problems" in run("status", "t", *store, status=0).out


def test_status_knows_such_a_disk_from_the_day_that_its_job_is_written(tree):
    run("schedule", "t", "--if-present", "-o", "units", status=0)
    unplug()
    assert "not connected" in run("status", "t", status=0).out


def test_status_does_not_advise_protecting_a_bare_mount_point():
    os.mkdir("t")
    assert run("status", "t", status=4).err.endswith("is its disk mounted?\n")


def test_unplugging_a_disk_does_not_end_its_problem(tree):
    def beats():
        said = night("--on-success", "echo x> beat", status=0)
        assert os.path.exists("beat") != ("--on-success does not run" in said)
        return os.path.exists("beat")

    (tree / "a").unlink()
    (tree / "b").unlink()
    night(status=2)
    for name in "ab":
        unplug()
        assert not beats()
        assert "NOT CONNECTED, AND HAD A PROBLEM" in run("status", "t", status=1).out
        plug_in()
        run("protect", "--prune", tree / name, status=0)
    unplug()
    assert beats() and "not connected" in run("status", "t", status=0).out


@pytest.mark.parametrize("leaving", [[], ["t"]])
def test_a_folder_that_has_left_a_mounted_disk_is_told_of_once(tree, leaving):
    hooks = "--on-success", "echo x> beat", "--html", "page.html", "--notify", "echo x>> told"
    for times in 1, 2:
        assert night(status=0) == ""
        os.rename("t", "renamed")
        for each in leaving:
            os.mkdir(each)
        assert "it is gone or empty, though its disk" in night(*hooks, status=0)
        assert "gone or empty" not in night(*hooks, status=0)
        assert len(Path("told").read_bytes().splitlines()) == times
        assert not os.path.exists("beat") and b"gone or empty" in Path("page.html").read_bytes()
        assert "gone or empty" in run("status", "t", status=1).out
        shutil.rmtree("t", ignore_errors=True)
        os.rename("renamed", "t")


def test_so_is_a_store():
    Tree.protected("t", Path("store"))
    night("--store", "store", status=0)
    shutil.rmtree("store")
    assert "its store is gone or empty, though" in night("--store", "store", status=0)


def test_a_share_that_has_no_mount_of_its_own_is_only_absent():
    Tree.protected("shares/nas/t")
    night(status=0, path="shares/nas/t")
    os.rename("shares/nas", "away")
    assert night(status=0, path="shares/nas/t") == ""
    assert "not connected" in run("status", "shares/nas/t", status=0).out


def test_the_advice_on_an_absent_disk_syncs_as_its_job_does(tree, calendar):
    job = "--sync", "--exclude", "raw *", "--max-changes", "0"
    night(*job, status=0)
    add_file(tree / "import"), add_file(tree / "raw 1")
    unplug()
    calendar.days = 60
    (hint,) = run("status", "-q", "t", status=1).hints["t"]
    assert hint == ["scrub", "--sync", "--max-changes=0", "--exclude=raw *", "t"]
    assert shlex.split(night(*job, status=4).rpartition(": hamfile ")[2]) == hint
    assert "then: hamfile scrub --sync t" in night("--sync", "--max-changes", "100%", status=4)
    assert "then: hamfile scrub --careful t" in night(status=4)
    plug_in()
    run(*hint, status=0)
    assert "import" in tree.column("status") and "raw 1" not in tree.column("status")
