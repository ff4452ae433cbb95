"""When `--notify` runs, and what it is given."""

import os
import shutil
from pathlib import Path

import pytest

from hamfile.cli import alerts
from tests.living.acts import tag, true_rot
from tests.living.nights import old_files, write
from tests.living.removable import plug_in, unplug
from tests.model.commands import run
from tests.patrol.trees import Tree, edit
from tests.support import posix_only, rot, slashed

HOUR = 1 / 24


def told(*arguments, hook="cat >> told"):
    """Scrub, and return the message with short paths, or nothing if there was none."""
    run("scrub", "-q", "-j1", "--notify", hook, *(arguments or ["t"]))
    if not os.path.exists("told"):
        return ""
    message = Path("told").read_text(encoding="utf-8")
    os.remove("told")
    return slashed(message.replace(os.path.join(os.getcwd(), ""), "/"))


def test_a_good_night_says_nothing_and_keeps_nothing(tree, state_folder):
    write("t/new")
    assert told("t", "--sync") == "" and not state_folder.exists()


def test_a_message_has_a_subject_the_files_and_what_to_type(tree):
    (tree / "b").unlink()
    assert told() == (
        "hamfile: t: 1 file missing\n\n"
        "/t/b: it is missing\n"
        "  with another copy, even a damaged one: hamfile repair /t/b --from COPY\n"
        "  if you meant to delete it: hamfile protect --prune /t/b\n"
    )


def test_a_lasting_problem_is_told_once_a_week(tree, calendar):
    (tree / "b").unlink()
    for calendar.days in range(16):
        assert bool(told()) == (calendar.days in (0, 7, 14))


def test_a_reminder_comes_on_the_seventh_night_even_if_that_is_a_little_early(tree, calendar):
    (tree / "b").unlink()
    told()
    calendar.days = 7 - 6.1 * HOUR
    assert not told()
    calendar.days = 7 - 5.9 * HOUR
    message = told()
    assert message.startswith("hamfile reminder: t: 1 file missing\n") and "--prune /t/b" in message


def test_a_new_problem_is_told_at_once_and_recalls_the_others(tree, calendar):
    (tree / "b").unlink()
    told()
    calendar.days = 3
    edit(tree / "a", b"new")
    message = told()
    assert message.startswith("hamfile: t: 1 file edited\n")
    assert message.index("/t/a: edited") < message.index("as reported before, 1 file missing")
    calendar.days = 7
    assert not told()
    calendar.days = 10
    assert "reminder: t: 1 file missing, 1 file edited" in told()


def test_a_problem_that_ends_and_returns_is_new(tree):
    for content in (b"one", b"two"):
        edit(tree / "a", content)
        assert "1 file edited" in told()
        tree.protect(update=True)
        assert not told()


def test_each_repair_is_told(tree):
    for _ in range(2):
        true_rot(tree / "a")
        message = told("t", "--careful")
        assert message.startswith("hamfile: t: 1 file repaired\n") and "failing disk" in message
    assert not told()


def test_notices_are_told_once(tree):
    tag(tree / "a")
    assert "hamfile undo /t/a" in told()
    tree.history.write_bytes(b"damaged" * 1000)
    assert "its history was damaged" in told()
    assert not told()


def test_what_the_spare_cannot_do_is_told():
    old_files("t", 60)
    run("protect", "t", "--spare", "6%")
    write("t/large", 60_000)
    message = told("t", "--sync")
    assert "notice" in message.splitlines()[0] and "t/large" in message


def test_a_hold_is_one_problem(album):
    for folder in "012":
        shutil.rmtree(album / folder)
    message = told("t", "--sync")
    assert message.startswith("hamfile: t: too many changes\n") and "--max-changes 100%" in message
    assert not told("t", "--sync")


@pytest.mark.parametrize("files", [5, 6])
def test_a_message_names_five_files_the_worst_first(album, files):
    edit(album / "0/0", b"new")
    for number in range(1, files):
        (album / f"0/{number}").unlink()
    message = told()
    assert message.count("it is missing") == files - 1
    assert ("and 1 more; to see them all: hamfile status -q /t" in message) == (files == 6)
    assert ("0/0: edited" in message) == (files == 5)


@pytest.mark.parametrize("failure", ["exit 3", "no-such-program"])
def test_what_a_failed_command_did_not_tell_is_told_the_next_time(tree, failure):
    true_rot(tree / "a")
    (tree / "b").unlink()
    for _ in range(2):
        assert "--notify command failed" in run("scrub", "t", "--notify", failure, status=2).err
    message = told()
    assert message.startswith("hamfile: t: 1 file missing, 1 file repaired\n")
    assert "/t/a: repaired" in message and not told()


def test_several_folders_share_a_message_and_each_has_its_own_memory(tree):
    other = Tree.protected("t2")
    (other / "a").unlink()
    message = told("gone", "t", "t2")
    assert message.startswith("hamfile: gone and 1 other folder: 1 file missing, 1 error\n")
    assert not told("t2") and not told("t2", "gone")


def test_a_problem_is_not_forgotten_while_its_disk_is_away(tree):
    (tree / "b").unlink()
    told("t", "--if-present")
    unplug()
    assert not told("t", "--if-present")
    plug_in()
    assert not told("t", "--if-present")


def test_a_disk_that_stays_away_is_told_weekly(calendar):
    nights = []
    for calendar.days in range(11):
        nights += [calendar.days] * ("a disk is not" in told("t", "--if-present", "--every", "1d"))
    assert nights == [2, 9]


def test_a_run_that_does_not_reach_a_problem_still_knows_it(album, calendar):
    rot(album / "4/49", size=15_000)
    assert "1 file beyond repair" in told()
    assert not told("t", "--for", "0")
    calendar.days = 7
    assert "reminder: t: 1 file beyond repair" in told("t", "--for", "0")


def test_a_long_pass_tells_before_its_end_and_not_again(tree, monkeypatch):
    monkeypatch.setattr(alerts, "_BETWEEN_BULLETINS", -1)
    (tree / "a").unlink()
    (tree / "b").unlink()
    assert told().count("hamfile: t: 1 file missing\n") == 2
    assert not told()


def test_a_run_that_breaks_down_is_told(tree, monkeypatch):
    def break_down(_):
        raise OSError("the cluster does not answer")

    monkeypatch.setattr("hamfile.cli.scrub.cluster_at", break_down)
    with pytest.raises(OSError, match="cluster"):
        told()
    assert "the cluster does not answer" in Path("told").read_text(encoding="utf-8")


@pytest.mark.parametrize("damage", ["", '{"told": [1], "untold": [["repaired", 1, [3]], 4]}'])
def test_a_damaged_memory_only_tells_again(tree, state_folder, damage):
    (tree / "b").unlink()
    told()
    (memory,) = state_folder.glob("notified/*")
    memory.write_text(damage, encoding="utf-8")
    assert "1 file missing" in told()


def test_without_a_memory_it_tells_each_time_and_says_why(tree, state_folder):
    state_folder.touch()
    (tree / "b").unlink()
    assert told() and told()
    assert "cannot remember" in run("scrub", "t", "--notify", "exit 0", status=2).err


@posix_only("names that Windows cannot hold")
def test_names_stay_text():
    folder, name = "~!a\nb", os.fsdecode(b"\x1b[2J\n~!$(touch x)\xff")
    (Tree.protected(folder, names=["a", name]) / name).unlink()
    lines = told(folder).split("\n")
    assert lines[0] == r"hamfile: ~!a\nb: 1 file missing" and len(lines) == 6
    assert all(line.isprintable() and not line.startswith("~") for line in lines)


def test_the_message_on_an_absent_disk_keeps_the_sync(calendar):
    told("t", "--if-present", "--sync")
    calendar.days = 60
    assert "and then: hamfile scrub --sync /t\n" in told("t", "--if-present", "--sync")
