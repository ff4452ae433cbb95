"""Programs that edit a file and put its mtime back."""

import mmap
import os
from pathlib import Path

import pytest

import hamfile
from tests.disk.processes import NOBODY
from tests.model.commands import run, run_until_step
from tests.support import WINDOWS, posix_only, slashed
from tests.verdict.acts import (
    add,
    assert_settled,
    drill,
    lose_history,
    news,
    overwrite,
    read,
    shell,
)


@pytest.mark.parametrize("output", [["-q"], ["--json"], ["-q", "--json"]], ids=" ".join)
@pytest.mark.parametrize("command", ["scrub", "repair"])
def test_taking_a_tag_back_is_never_silent(good, command, output):
    tagged = overwrite("t/a", b"Artist=X")
    notice = run(command, *output, "t", status=0).err
    assert "t/a" in notice and "hamfile undo" in notice
    run("undo", "t/a", status=0)
    assert read("t/a") == tagged


def test_status_lists_a_repair_that_may_have_taken_an_edit_back(good):
    overwrite("t/a", b"Artist=X")
    assert run("scrub", "--json", "t").reports["t/a"]["reason"] == "maybe_edit"
    for _ in range(2):  # the next night's scrub must not hide it
        listed = run("status", "t", status=0).out
        assert "t/a" in listed and "undo" in listed
        run("scrub", "t")


def test_a_tag_that_was_given_back_stays_and_can_be_accepted(good):
    tagged = overwrite("t/a", b"Artist=X")
    run("scrub", "t")
    run("undo", "t/a")
    assert news("scrub", "t", status=1) == {"t/a": "edited"}
    run("protect", "--update", "t", status=0)
    assert_settled()
    assert read("t/a") == tagged


@pytest.mark.parametrize(
    "second", [lambda: overwrite("t/a", b"Title=Y", 50_000), lambda: drill("t/a")]
)
def test_a_second_repair_does_not_lose_the_first_tag(good, second):
    first = overwrite("t/a", b"Artist=X")
    run("scrub", "-q", "t")
    second()
    run("scrub", "-q", "t")
    run("undo", "--back", "2", "t/a", status=0)
    assert read("t/a") == first


def test_undo_does_not_spoil_a_tag_that_was_written_after_the_repair(good):
    drill("t/a", "--sectors", "1")
    run("scrub", "t")
    tagged = overwrite("t/a", b"".join(b"Title=Y".ljust(4096) for _ in range(24)), 0)
    run("undo", "t/a", status=4)
    assert read("t/a") == tagged


@pytest.mark.slow
def test_a_tag_is_not_taken_back_unsaid_by_a_scrub_that_is_killed(good):
    shell("mv t protected")
    for step in range(100):
        shell("rm -rf t && cp -a protected t")
        run("scrub", "t")
        tagged = overwrite("t/a", b"Artist=X")
        if not run_until_step(step, "scrub", "t"):
            break
        told = run("scrub", "-q", "t", status=0).err + run("status", "t").out
        assert "undo" in told, step
        run("undo", "t/a", status=0)
        assert read("t/a") == tagged
    assert 3 < step < 99


def test_a_tagger_that_writes_a_new_file_is_not_reverted(good):
    shell("echo Artist=X >> new && cat t/a >> new && touch -r t/a new && mv new t/a")
    tagged = read("t/a")
    run("scrub", "-q", "t", status=1)
    assert read("t/a") == tagged


def test_a_careful_scrub_keeps_asking_however_often_it_runs(good):
    tagged = overwrite("t/a", b"Artist=X")
    for _ in range(3):
        (report,) = (each for each in hamfile.scrub("t", careful=True) if each.status != "clean")
        assert (slashed(report.path), report.reason) == ("t/a", "kept_mtime")
        hamfile.protect("t", update=True, careful=True)
    assert read("t/a") == tagged


def test_a_tag_makes_a_file_due_however_recent_its_check(good):
    overwrite("t/a", b"Artist=X")
    assert list(news("scrub", "--careful", "--older-than", "30d", "t", status=1)) == ["t/a"]


def test_a_clean_check_after_a_chmod_lets_a_careful_scrub_heal_again(good):
    os.chmod("t/a", 0o600)
    run("scrub", "--careful", "t", status=0)
    drill("t/a")
    assert run("scrub", "-q", "--careful", "t", status=0).text == ""
    assert read("t/a") == good["t/a"]


def test_a_drill_is_healed_by_a_careful_scrub_with_a_store_elsewhere():
    content = add("t/a")
    run("protect", "t", "--store", "store")
    drill("t/a", "--store", "store")
    run("scrub", "--careful", "t", "--store", "store", status=0)
    assert read("t/a") == content


@pytest.mark.parametrize("form", [[], pytest.param(["--cron"], marks=posix_only("cron"))])
def test_a_scheduled_scrub_is_careful(good, form):
    assert "--careful" in run("schedule", "t", *form, status=0).out


@pytest.mark.skipif(
    WINDOWS or os.geteuid() != 0, reason="only root can make a file for another owner"
)
def test_a_write_through_another_owners_memory_map_is_not_reverted(as_user):
    as_user(lambda: add("t/own"))
    add("t/shared")
    os.chown("t/shared", 0, NOBODY)
    os.chmod("t/shared", 0o664)
    with Path("t/shared").open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[:5] = b"first"
        as_user(lambda: run("protect", "t"))
        stamp = os.stat("t/shared")
        mapped[:6] = b"second"
        # Only the first write to a page since it was last synced sets the mtime.
        os.utime("t/shared", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
        as_user(lambda: run("scrub", "t"))
        assert mapped[:6] == b"second"


@pytest.mark.parametrize("size", [15, 60_000])
def test_no_hint_overwrites_another_file_under_the_old_mtime_without_naming_undo(good, size):
    mtime = os.stat("t/a").st_mtime_ns
    os.rename("t/a", "t/z")
    other = add("t/a", size, mtime)
    lose_history()
    told = run(*run("protect", "t").hints["t/a"][0]).text
    assert read("t/a") == other or "hamfile undo" in told
