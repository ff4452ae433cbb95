"""Content says which file it is, whatever its path."""

import os
import shutil
import unicodedata
from pathlib import Path

import pytest

import hamfile
from tests.model.commands import run
from tests.support import MIB, OLD_MTIME, slashed
from tests.verdict.acts import (
    SIZE,
    WHOLE_SECOND,
    add,
    assert_healed,
    assert_settled,
    flip,
    lose_history,
    news,
    overwrite,
    read,
    save,
    shell,
)

with_any_mtime = pytest.mark.parametrize(
    "mtime", [None, OLD_MTIME, WHOLE_SECOND], ids=["own mtimes", "one mtime", "one whole second"]
)
with_or_without_history = pytest.mark.parametrize(
    "forget", [lambda: None, lose_history], ids=["history kept", "history lost"]
)


def moves(*arguments):
    reports = run(*arguments, "--json").reports.values()
    return {
        slashed(each["moved_from"]): slashed(each["path"]) for each in reports if each["moved_from"]
    }


@with_or_without_history
@pytest.mark.parametrize("mtime", [OLD_MTIME, WHOLE_SECOND])
@pytest.mark.parametrize("size", [15, 3000, SIZE])
def test_a_stranger_of_the_same_name_size_and_mtime_is_a_new_file(size, mtime, forget):
    add("t/alice/note", size, mtime)
    add("t/other")
    bobs = add("bob/note", size, mtime)
    run("protect", "t")
    shell("rm -r t/alice && mv bob t/")
    forget()
    assert news("scrub", "t") == {"t/alice/note": "missing", "t/bob/note": "unprotected"}
    run("repair", "t/bob/note")
    assert read("t/bob/note") == bobs


@with_any_mtime
@with_or_without_history
def test_rot_in_renumbered_files_can_still_be_healed_after_an_update(mtime, forget):
    contents = [add(f"t/{number}.jpg", mtime=mtime) for number in (1, 2, 3)]
    run("protect", "t")
    shell("cd t && mv 3.jpg 4.jpg && mv 2.jpg 3.jpg && mv 1.jpg 2.jpg")
    flip("t/2.jpg")
    forget()
    run("protect", "--update", "--prune", "t")
    assert_healed("t/2.jpg", contents[0])
    assert [read(f"t/{number}.jpg") for number in (2, 3, 4)] == contents


def test_renumbered_files_are_reported_as_moves(good):
    shell("cd t && mv b z && mv a b")
    assert moves("scrub", "t") == {"t/b": "t/z", "t/a": "t/b"}
    assert moves("scrub", "t") == {}


@with_any_mtime
@with_or_without_history
def test_files_that_swap_names_keep_their_own_sidecars(mtime, forget):
    first, second = add("t/a", mtime=mtime), add("t/b", mtime=mtime)
    run("protect", "t")
    shell("cd t && mv a x && mv b a && mv x b")
    flip("t/a")
    forget()
    assert news("scrub", "--update", "t", status=0) == {"t/a": "repaired"}
    assert (read("t/a"), read("t/b")) == (second, first)
    assert_settled()


@pytest.mark.parametrize("choice", [0, -1])
@pytest.mark.parametrize("new", ["t/sub/a", "t/z", "t/it's -a $name"])
def test_the_hints_about_a_moved_and_rotten_file_heal_it(good, new, choice):
    os.rename("t/a", new)
    flip(new)
    for hints in run("verify", "t", status=1).hints.values():
        run(*[hint for hint in hints if "-f" not in hint][choice])
    assert read(new) == good["t/a"]
    assert_settled()


@pytest.mark.parametrize(
    "command",
    [
        "protect t/sub/z",
        "protect --update t/sub/z",
        "protect --prune t/a",
        "protect --update --prune t/sub",
        "scrub --update t/sub/z",
        "verify t/sub/z",
        "repair t/sub/z",
    ],
)
def test_a_command_on_either_name_follows_the_move(good, command):
    os.rename("t/a", "t/sub/z")
    flip("t/sub/z")
    assert run(*command.split()).status in (0, 1)
    assert_healed("t/sub/z", good["t/a"])


def test_pruning_the_folder_that_a_file_has_left_keeps_its_sidecar(good):
    add("t/sub/stays")
    run("protect", "t")
    os.rename("t/sub/c", "t/z")
    flip("t/z")
    run("protect", "--prune", "t/sub")
    assert_healed("t/z", good["t/sub/c"])


@with_any_mtime
@pytest.mark.parametrize(
    ("old", "new"),
    [("IMG.JPG", "img.jpg"), ("café", unicodedata.normalize("NFD", "café")), ("a", "b/c")],
    ids=["letter case", "unicode form", "another name"],
)
def test_a_renamed_file_is_healed_unasked(old, new, mtime):
    content = add(f"t/{old}", mtime=mtime)
    run("protect", "t")
    os.renames(f"t/{old}", f"t/{new}")
    flip(f"t/{new}")
    assert_healed(f"t/{new}", content)


def test_a_move_is_told_with_both_names(good):
    os.renames("t/a", "t/lost+found/#1234")
    told = run("scrub", "t", status=0).out
    assert "t/a" in told and "t/lost+found/#1234" in told


def test_the_api_reports_where_a_file_came_from(good):
    os.rename("t/a", "t/z")
    assert {
        slashed(each.path): each.moved_from and slashed(each.moved_from)
        for each in hamfile.scrub("t")
    } == {
        "t/z": "t/a",
        "t/b": None,
        "t/sub/c": None,
    }


def test_a_file_moved_over_another_is_an_edit_whose_rot_stays_rot(good):
    os.rename("t/a", "t/b")
    rotten = overwrite("t/b", b"garbage")
    assert news("scrub", "t") == {"t/a": "missing", "t/b": "edited"}
    assert read("t/b") == rotten
    run("protect", "--update", "--prune", "t")
    assert_healed("t/b", good["t/a"])


def test_pruning_first_does_not_lose_the_sidecar_of_a_file_moved_over_another(good):
    os.rename("t/a", "t/b")
    overwrite("t/b", b"garbage")
    run("protect", "--prune", "t")
    run("protect", "--update", "t")
    run("protect", "--prune", "t")
    assert_healed("t/b", good["t/a"])


def test_a_rotated_log_keeps_its_protection_and_its_successor_is_an_edit(good):
    os.rename("t/a", "t/a.1")
    successor = add("t/a", 500)
    flip("t/a.1")
    assert news("scrub", "t", status=1) == {"t/a": "edited", "t/a.1": "repaired"}
    assert (read("t/a"), read("t/a.1")) == (successor, good["t/a"])


def test_an_edit_to_a_moved_file_is_not_reverted(good):
    os.rename("t/a", "t/z")
    edited = save("t/z", overwrite("t/z", b"another word"))
    assert run("scrub", "t").status != 0
    run("protect", "--update", "--prune", "t", status=0)
    assert_settled()
    assert read("t/z") == edited


def test_a_tiny_file_that_moved_and_rotted_keeps_its_sidecar_until_it_is_pruned(good):
    content = add("t/tiny", 5)
    run("protect", "t")
    shutil.copy2("t/tiny", "t/moved")  # so that not even its inode tells
    os.unlink("t/tiny")
    flip("t/moved", 0)
    assert news("protect", "--update", "t") == {"t/tiny": "missing", "t/moved": "protected"}
    run("repair", "t/tiny", status=0)
    assert read("t/tiny") == content


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="only Linux counts bytes read")
def test_new_files_of_a_missing_files_size_are_sampled_and_not_read(good):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    add("t/large", 8 * MIB)
    run("protect", "t")
    os.unlink("t/large")
    for number in range(3):
        add(f"t/new{number}", 8 * MIB)
    before = bytes_read()
    statuses = {slashed(each.path): each.status for each in hamfile.scrub("t")}
    assert bytes_read() - before < 8 * MIB
    assert (statuses["t/large"], statuses["t/a"]) == ("missing", "clean")


@pytest.mark.parametrize("name", ["t/a", "t/b"])
def test_the_first_hint_for_either_name_of_a_file_moved_over_another_ends_its_report(good, name):
    os.rename("t/a", "t/b")
    run(*run("scrub", "t").hints[name][0], status=0)
    assert name not in news("scrub", "t")


@with_any_mtime
@pytest.mark.parametrize("size", [15, SIZE])
def test_forcing_one_of_two_swapped_files_keeps_the_sidecar_of_the_other(size, mtime):
    first = add("t/a", size, mtime)
    add("t/b", size, mtime)
    run("protect", "t")
    shell("cd t && mv a x && mv b a && mv x b")
    run("protect", "-f", "t/a", status=0)
    assert_settled()
    flip("t/b", 0)
    assert_healed("t/b", first)


def test_the_sidecar_that_a_moved_file_waits_for_is_copied_only_once():
    add("t/a"), add("t/c")
    run("protect", "t")
    overwrite("t/a", b"edit")
    os.rename("t/a", "t/b")
    run("scrub", "--careful", "t")
    lose_history()
    os.replace("t/b", "t/c")
    add("t/b", size=0)
    run("scrub", "--careful", "t")
    first = set(Path("t").rglob("*.hamp"))
    run("scrub", "--careful", "t")
    assert set(Path("t").rglob("*.hamp")) == first
