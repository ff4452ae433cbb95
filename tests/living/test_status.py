"""What is on record, through `status` and through Python."""

import os
import re
import shlex
import shutil
import subprocess
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import hamfile
from tests.cli.terminal import on_terminal
from tests.living.acts import true_rot
from tests.patrol.trees import Tree
from tests.support import make_file, noise, posix_only, run, run_json, slashed

COLOURED = os.environ | {"TERM": "xterm", "NO_COLOR": ""}


def page(*arguments, **options):
    return run("status", *arguments, **options).stdout.decode()


@pytest.mark.slow
def test_without_a_path_it_covers_the_tree_above_and_the_stores_within():
    Tree.protected("t/inner", names=["x", "y"])
    Tree.protected("t", names=["a", "deep/b"])
    os.unlink("t/inner/x")
    run("scrub", "t", status=2)
    shown = page(cwd="t/deep", status=2)
    assert "protected: 4 files" in shown and "../inner/x: it is missing" in shown
    assert b"no store" in run("status", status=4).stderr


@pytest.mark.slow
def test_it_shows_a_scrub_that_is_running_or_part_way(album):
    scrub = hamfile.scrub("t")
    for _ in range(7):
        next(scrub)
    assert hamfile.status("t").running and "scrub: running now" in page("t")
    scrub.close()
    standing = hamfile.status("t")
    assert (standing.running, standing.pass_files) == (False, 7)
    assert "this pass has checked 7 of 50 files" in page("t")
    run("scrub", "t")
    assert hamfile.status("t").pass_started is None and "this pass" not in page("t")


def test_it_shows_why_the_last_scrub_failed_until_one_succeeds(tree):
    run("scrub", "t", "t/nowhere", status=4)
    assert "No such file" in hamfile.status("t").last_error
    assert "error: in the last scrub:" in page("t")
    run("scrub", "t")
    assert hamfile.status("t").last_error is None


@pytest.mark.slow
@posix_only("a line break in a name")
def test_it_names_the_unprotected_files(tree):
    make_file(Path("t/new\n1"), b"new")
    run("scrub", "t")
    assert hamfile.status("t").unprotected_paths == ["t/new\n1"]
    assert "not protected:\n  t/new\\n1\n" in page("t")
    run("protect", "t")
    assert run_json("status", "t")[1]["unprotected_paths"] == []


@posix_only("du")
def test_it_counts_the_room_that_the_store_takes_as_du_does(album):
    counted = subprocess.check_output(["du", "-sB1", "t/.hamfile"]).split()[0]
    assert hamfile.status("t").store_bytes == int(counted)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["status", "verify"])
def test_problems_are_coloured_on_a_terminal_unless_that_is_refused(album, command):
    os.unlink("t/0/1")
    run("scrub", "t", status=2)
    assert re.search(
        rb"\x1b\[1;31m *t/0/1: it is missing", on_terminal(command, "t", status=2, env=COLOURED)
    )
    plain = on_terminal(command, "t", status=2, env=COLOURED | {"NO_COLOR": "1"})
    assert b"\x1b[1;" not in plain + run(command, "t", status=2, env=COLOURED).stdout


def test_the_page_fits_a_narrow_window_and_its_commands_stay_whole(album):
    os.unlink("t/0/1")
    run("scrub", "t", status=2)
    shown = on_terminal("status", "t", status=2, columns=40, env=COLOURED | {"NO_COLOR": "1"})
    lines = shown.decode().splitlines()
    assert [line for line in lines if len(line) > 40 and os.getcwd() not in line] == []
    assert "  hamfile protect --prune t" in lines


@posix_only("git")
def test_git_ignores_a_store(tree):
    os.unlink("t/.hamfile/.gitignore")  # as in a store of the first release
    run("protect", "t")
    subprocess.run(["git", "init", "-q", "t"], check=True)
    untracked = subprocess.check_output(["git", "-C", "t", "status", "--porcelain", "-uall"])
    assert untracked and b".hamfile" not in untracked


@pytest.mark.slow
@posix_only("cron")
def test_the_scheduled_command_has_the_options_that_were_given(album):
    given = [
        "--no-repair",
        "--json",
        "--jobs=1",
        "--exclude=1/",
        "--exclude=a b",
        "--older-than=0s",
    ]
    line = run("schedule", "t", "--cron", *given).stdout.decode()
    words = shlex.split(line.partition(" scrub ")[2])
    assert set(given) <= set(words)
    true_rot("t/0/1")
    assert b'"repairable"' in run("scrub", *words, status=1).stdout
    run("schedule", "t", "--sync", "--no-repair", status=3)


def test_python_gets_the_problems_and_the_log(album):
    true_rot("t/0/1")
    os.unlink("t/0/2")
    run("scrub", "t", status=2)
    standing = hamfile.status(Path("t"))
    assert [(slashed(each.path), each.status) for each in standing.problems] == [
        ("t/0/2", "missing")
    ]
    assert (standing.files, standing.repairs) == (50, 1)
    (event,) = hamfile.log("t/0/1", since=timedelta(hours=1))
    assert (event.event, slashed(event.path), event.corrected_bits) == ("repaired", "t/0/1", 1)
    assert hamfile.log("t", since=datetime.now() + timedelta(hours=1)) == []
    with pytest.raises(TypeError, match="since"):
        hamfile.log("t", since=[])


def test_python_describes_joined_containers():
    make_file(Path("both.ham"), hamfile.encode(noise(700)) + hamfile.encode(b"tail"))
    first = hamfile.info("both.ham")
    assert (first.kind, first.size, [each.size for each in first.joined]) == ("container", 700, [4])
    with pytest.raises(FileNotFoundError):
        hamfile.info("nowhere")


@pytest.mark.parametrize("bare", ["t", "t/inner"])
def test_a_spare_that_was_asked_for_and_is_not_there_is_a_problem(bare):
    for folder in ("t/inner", "t"):
        make_file(Path(folder, "a"), noise(5000, seed=len(folder)))
        hamfile.protect(folder, spare="6%")
    shutil.rmtree(f"{bare}/.hamfile/spare")
    shown = page("t", status=1)
    assert "no known problems" not in shown and "a spare was asked for, and is not there" in shown
    assert " build the spare: hamfile protect t\n" in shown
    assert "hamfile protect t\n" in page("t", "-q", status=1)
    assert run_json("status", "t", status=1)[1]["spare"]["absent"] == 1
    hamfile.protect("t")
    assert "no known problems" in page("t")


def test_a_folder_of_empty_files_has_all_the_spare_that_it_needs():
    make_file(Path("t/empty"), b"")
    hamfile.protect("t", spare="6%")
    assert "no known problems" in page("t")
