import json
import os
import re
import subprocess

import pytest

import hamfile
from hamfile.cli import scrub
from tests.cli.terminal import FORCED_BARS, on_terminal
from tests.model import commands
from tests.patrol.trees import NAMES, Tree, add_file, edit
from tests.support import HAMFILE, make_file, posix_only, rot, run, run_json


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tree.protected("tree")


def paths(reports):
    return sorted(report["path"] for report in reports)


@pytest.mark.slow
def test_a_good_run_is_one_line_and_a_quiet_one_none(tree):
    assert run("scrub", "tree").stdout == b"4 files: 4 clean\n"
    add_file(tree / "new")
    (tree / "link").symlink_to("a")
    for more in ([], ["--json"]):
        run("damage", "tree/a", "--in-place", "--flips", "1")
        result = run("scrub", "-q", "tree", *more)
        assert result.stdout + result.stderr == b""


def test_the_exit_status_is_that_of_the_worst_file(tree):
    rot(tree / "a")
    run("scrub", "--no-repair", "tree", status=1)
    run("scrub", "tree")
    edit(tree / "a", b"new")
    assert b"protect --update tree/a" in run("scrub", "-q", "tree", status=1).stdout
    run("scrub", "tree", "nowhere", status=4)
    (tree / "b").unlink()
    run("scrub", "--update", "tree", "nowhere", status=2)
    run("protect", "--prune", "tree")
    run("scrub", "--update", "--no-repair", "tree", status=3)


def test_several_paths_are_each_checked_once(tree):
    Tree.protected("other", names=["x"])
    make_file(tree.root.parent / "box.ham", hamfile.encode(b"a"))
    reports, _ = run_json("scrub", "tree/sub", "tree/sub/c", "other/", "tree/a", "box.ham")
    assert paths(reports) == ["box.ham", "other/x", "tree/a", "tree/sub/c", "tree/sub/deep/d"]


def test_a_mistyped_path_beside_a_good_one_is_an_error(tree):
    assert b"tree/typo: No such file" in run("scrub", "tree/a", "tree/typo", status=4).stderr


def test_naming_part_of_a_nested_tree_too_does_not_narrow_it(tree):
    Tree.protected(".", names=["top"])
    reports, _ = run_json("scrub", "tree/sub", ".")
    assert len(reports) == 1 + len(NAMES)


def test_two_trees_cannot_share_a_store(tmp_path):
    for name in ("one/a", "two/b"):
        add_file(tmp_path / name)
    result = run("protect", "one", "two", "--store", "store", cwd=tmp_path, status=4)
    assert result.stderr.startswith(b"hamfile: two: the store")


@pytest.mark.slow
@posix_only("names that Windows cannot hold")
def test_odd_names_give_valid_json_and_no_control_character(tree):
    names = ["\x1b[2J", "new\nline", os.fsdecode(b"\xff"), "\N{FLOPPY DISK}"]
    for name in names:
        add_file(tree / name)
    environment = {**os.environ, "LC_ALL": "C"}
    run("protect", "tree", env=environment)
    for name in names:
        edit(tree / name, b"new")
    for command in ("scrub", "status"):
        assert not re.search(rb"[\0-\t\x0b-\x1f]|new\n", run(command, "tree", status=1).stdout)
        reports, _ = run_json(command, "-q", "tree", env=environment, status=1)
        assert paths(reports) == sorted(f"tree/{name}" for name in names)


@pytest.mark.slow
def test_a_time_limit_says_what_is_left(tree):
    assert b"3 files to go; the next run goes on" in run("scrub", "--for", "0", "tree").stdout
    assert run_json("scrub", "--older-than", "1h", "tree")[1]["files"] == 3
    assert run("scrub", "--older-than", "1h", "tree").stdout == b"nothing is due for a check\n"


def test_a_second_scrub_is_refused_and_leaves_the_metrics_to_the_first(tree):
    first = hamfile.scrub("tree")
    next(first)
    result = run("scrub", "--continuous", "--metrics", "metrics", "tree", status=4)
    first.close()
    assert b"another scrub" in result.stderr
    assert not os.path.exists("metrics")


def test_a_continuous_scrub_heals_later_rot_and_tells_a_lasting_problem_once(tree):
    edit(tree / "a", b"new")
    command = [HAMFILE, "scrub", "--continuous", "--for", "60s", "--json", "tree"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        seen = []
        for line in map(json.loads, process.stdout):
            seen.append(line.get("status", "summary"))
            if seen[-1] == "summary" and seen.count("summary") == 1:
                rot(tree / "b")
            if seen[-1] == "summary" and "repaired" in seen:
                break
        process.terminate()
    assert (seen.count("edited"), seen.count("repaired"), line["exit_status"]) == (1, 1, 1)


def test_a_terminal_gets_one_bar_in_bytes_with_the_time_remaining(tree):
    for number in range(12):
        add_file(tree / f"more/{number}", 1 << 18)
    tree.protect()
    drawn = on_terminal("scrub", "tree", stdout=subprocess.DEVNULL, env=os.environ | FORCED_BARS)
    assert set(re.findall(rb"\d/([\d.]+ MiB) ", drawn)) == {b"3.1 MiB"}
    assert re.search(rb"checking: +\d+%[^\r]*<\d\d:\d\d", drawn)
    assert b"\n" not in drawn


def test_a_spare_is_advised_once_and_for_the_folder_that_had_the_loss(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Tree.protected("well")
    (Tree.protected("ill") / "a").unlink()
    rests = iter([True, True, False])
    monkeypatch.setattr(scrub, "_rest", lambda *_: next(rests))
    said = commands.run("scrub", "-q", "well", "ill", "--continuous", status=2).out
    assert said.count("--spare") == 1 and "--spare 6% ill\n" in said
