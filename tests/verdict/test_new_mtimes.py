"""Rot under an mtime that a copy, a clock or a killed repair has changed."""

import os
from pathlib import Path

import pytest

from tests.model.commands import run, run_until_step
from tests.verdict.acts import (
    assert_healed,
    assert_settled,
    drill,
    flip,
    kill_after_first_write,
    lose_history,
    news,
    overwrite,
    read,
    save,
    shell,
    sidecars,
    touch,
)


def copied_without_times():
    shell("cp -R t copy && rm -r t && mv copy t")


def an_hour_later():
    for path in ("t/a", "t/b", "t/sub/c"):
        touch(path)


retimed = pytest.mark.parametrize("retime", [copied_without_times, an_hour_later])


@retimed
@pytest.mark.parametrize("command", ["scrub", "protect"])
def test_a_flipped_bit_is_not_accepted_as_an_edit(good, retime, command):
    retime()
    flip("t/a")
    result = run(command, "--update", "t", status=1)
    assert "1 bit" in result.out
    assert result.hints["t/a"][0] == ["repair", "t/a"]
    run("repair", "t/a", status=0)
    assert_healed("t/a", good["t/a"])


@retimed
def test_a_clean_check_records_the_new_mtimes_so_that_later_rot_is_healed(good, retime):
    retime()
    assert_settled()
    overwrite("t/a", b"a run of garbage")
    assert_healed("t/a", good["t/a"])


@pytest.mark.parametrize("command", ["scrub", "protect"])
def test_every_accepted_edit_is_named_unless_quiet(good, command):
    for path in ("t/a", "t/sub/c"):
        save(path, b"new")
    named = run(command, "--update", "t", status=0).out
    assert "t/a" in named and "t/sub/c" in named and "t/b" not in named
    save("t/a", b"newer")
    assert run(command, "--update", "-q", "t", status=0).text == ""


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda old: old + b"fourteen bytes", "14 bytes"), (lambda old: b"", "empty")],
    ids=["grown", "emptied"],
)
def test_a_report_of_an_edit_says_what_differs(good, change, words):
    save("t/a", change(good["t/a"]))
    result = run("scrub", "t", status=1)
    assert words in result.out


def test_the_likelier_hint_for_an_append_keeps_it(good):
    save("t/a", good["t/a"] + b"one more line\n")
    assert run("scrub", "t").hints["t/a"][0][0] == "protect"


def test_force_says_when_it_accepts_what_looks_like_rot(good):
    flip("t/a")
    assert " rot" in run("protect", "-f", "t/a", status=0).text
    assert " rot" not in run("protect", "-f", "t/b", status=0).text


@pytest.mark.parametrize("history", ["kept", "lost"])
@pytest.mark.parametrize("command", ["scrub", "protect"])
def test_rot_after_a_killed_repair_is_not_accepted(good, command, history):
    for offset in (100, 30_000):
        overwrite("t/a", b"garbage", offset)
    kill_after_first_write("t/a", "repair", "t/a")
    flip("t/a", 90_000)
    if history == "lost":
        lose_history()
    found, before = read("t/a"), sidecars()
    run(command, "--update", "t", status=1)
    assert (read("t/a"), sidecars()) == (found, before)
    assert list(Path("t/.hamfile").rglob("*.hamu"))
    run("repair", "t/a", status=0)
    assert_healed("t/a", good["t/a"])


def test_a_killed_repair_is_finished_after_the_file_has_moved(good):
    drill("t/a", "--sectors", "2")
    kill_after_first_write("t/a", "repair", "t/a")
    os.rename("t/a", "t/sub/z")
    run("protect", "--update", "--prune", "t")
    assert_healed("t/sub/z", good["t/a"])


@pytest.mark.slow
def test_an_undo_that_was_cut_short_is_neither_accepted_nor_repaired(good):
    shell("mv t protected")
    for step in range(100):
        shell("rm -rf t && cp -a protected t")
        overwrite("t/a", b"Artist=X", 100)
        tagged = overwrite("t/a", b"Title=Y", 30_000)
        run("scrub", "t")
        if not run_until_step(step, "undo", "t/a"):
            break
        if (found := read("t/a")) not in (good["t/a"], tagged):
            assert list(news("scrub", "--update", "t", status=1)) == ["t/a"]
            assert read("t/a") == found
        run("undo", "t/a")
        assert read("t/a") == tagged
    assert 2 < step < 99
