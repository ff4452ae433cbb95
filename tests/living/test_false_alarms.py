"""A program's habits are asked about once at most, and rot is still told from them."""

import os
from pathlib import Path

import pytest

from tests.living.nights import old_files, write
from tests.model.commands import run
from tests.support import noise
from tests.verdict.acts import drill, flip, lose_history, overwrite, read

FILE, SIZE = "t/a", 100_000


def with_a_bit_flipped():
    content = bytearray(read(FILE))
    content[30] ^= 1
    return bytes(content)


def tagged():
    overwrite(FILE, noise(40, read(FILE)[5000]))


HABITS = {
    "truncated": lambda: write(FILE, read(FILE)[:20_000]),
    "zeroed": lambda: write(FILE, bytes(8192) + read(FILE)[8192:]),
    "grew_with_lone_bits": lambda: write(FILE, with_a_bit_flipped() + noise(4096)),
    "lone_bits": lambda: write(FILE, with_a_bit_flipped()),
    "kept_mtime": tagged,
}


@pytest.fixture(autouse=True)
def folder(calendar):
    old_files("t", 2, SIZE)
    write(FILE, SIZE, days_ago=100)
    run("protect", "t", status=0)


def assert_asked(night, doubt):
    assert night.status == 1 and f"unsure, {doubt}" in night.out, str(night)


def fill_again(calendar):
    write(FILE, SIZE)
    calendar.assert_quiet()
    calendar.assert_quiet(after=40)


@pytest.mark.parametrize("answer", ["-f", "--reason"])
@pytest.mark.parametrize("doubt", HABITS)
def test_a_doubt_that_was_overruled_is_not_raised_again(calendar, doubt, answer):
    HABITS[doubt]()
    assert_asked(calendar.night(), doubt)
    run("protect", *(["-f", FILE] if answer == "-f" else ["--reason", doubt, "t"]), status=0)
    fill_again(calendar)
    HABITS[doubt]()
    meant = read(FILE)
    calendar.assert_quiet()
    drill(FILE)
    calendar.assert_quiet()
    assert read(FILE) == meant


@pytest.mark.parametrize("was_asked", [True, False])
def test_an_update_overrules_only_a_doubt_that_the_user_was_told_of(calendar, was_asked):
    write(FILE, b"")
    if was_asked:
        assert_asked(calendar.night(), "truncated")
    run("protect", "--update", "t", status=0)
    fill_again(calendar)
    write(FILE, b"")
    assert calendar.night().status == (0 if was_asked else 1)


def test_the_answer_is_for_one_doubt_and_one_file_and_goes_with_the_history(calendar):
    write(FILE, b"")
    run("protect", "-f", FILE, status=0)
    fill_again(calendar)
    write("t/0", b"")
    HABITS["zeroed"]()
    night = calendar.night()
    assert_asked(night, "zeroed")
    assert_asked(night, "truncated")
    run("protect", "-f", "t", status=0)
    fill_again(calendar)
    write(FILE, b"")
    calendar.assert_quiet()
    fill_again(calendar)
    lose_history()
    write(FILE, b"")
    assert_asked(calendar.night(), "truncated")


def test_the_answer_follows_a_rename_but_not_a_new_file_under_the_name(calendar):
    write(FILE, b"")
    run("protect", "-f", FILE, status=0)
    fill_again(calendar)
    os.rename(FILE, "t/b")
    calendar.assert_quiet()
    write("t/b", b"")
    calendar.assert_quiet()
    os.remove("t/b")
    calendar.assert_quiet()
    write("t/b", SIZE)
    calendar.assert_quiet()
    write("t/b", b"")
    assert_asked(calendar.night(), "truncated")


@pytest.mark.parametrize("overruled", ["kept_mtime", "lone_bits"])
def test_lone_bits_under_the_old_mtime_are_a_doubt_of_their_own(calendar, overruled):
    HABITS[overruled]()
    run("protect", "-f", FILE, status=0)
    flip(FILE)
    assert_asked(calendar.night(), "lone_bits")


def test_edits_under_an_overruled_doubt_count_towards_the_limit(calendar):
    tagged()
    run("protect", "-f", FILE, status=0)
    tagged()
    calendar.assert_held("--max-changes", "0")


def test_lone_bits_in_a_file_that_is_in_use_are_an_edit(calendar):
    write(FILE, SIZE)
    calendar.assert_quiet()
    for _ in range(3):
        HABITS["lone_bits"]()
        calendar.assert_quiet(after=25)
    HABITS["lone_bits"]()
    assert_asked(calendar.night(after=31), "lone_bits")


def test_lone_bits_in_a_copy_of_a_file_that_is_in_use_are_asked_about(calendar):
    write(FILE, SIZE)
    calendar.assert_quiet()
    write("copy", with_a_bit_flipped())
    Path("copy").replace(FILE)
    assert_asked(calendar.night(), "lone_bits")
