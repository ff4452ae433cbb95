"""`status` of several folders, and of a store that is named from elsewhere."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

import hamfile
from hamfile.cli import text
from tests.cli.terminal import on_terminal
from tests.living.nights import Calendar, old_files, write
from tests.model.commands import run
from tests.support import noise, posix_only, rot, slashed


@pytest.fixture(autouse=True)
def folders():
    for name in ("well", "edited", "lost"):
        old_files(name, 3, size=20_000)
        hamfile.protect(name)
    write("edited/1", 30_000)
    os.unlink("lost/2")
    run("scrub", "well", "edited", "lost", status=2)


def table_and_details(*folders, status):
    table, *details = run("status", *folders, status=status).out.rstrip().split("\n\n")
    return [re.split("  +", line) for line in table.splitlines()], details


def test_each_has_a_line_and_those_that_need_something_have_details():
    table, (lost, edited) = table_and_details("lost", "well", "edited", status=2)
    assert [line[:2] + line[3:] for line in table] == [
        ["folder", "state", "files", "size", "spare room"],
        ["lost", "DATA IS LOST", "3", "58.59 KiB", "no spare"],
        ["well", "no known problems", "3", "58.59 KiB", "no spare"],
        ["edited", "NEEDS A DECISION", "3", "58.59 KiB", "no spare"],
    ]
    assert "lost/2: it is missing" in lost and "hamfile protect --prune lost\n" in lost
    assert "edited/1: edited" in edited and "hamfile protect --update edited\n" in edited


def test_a_store_that_is_named_twice_counts_once():
    table, details = table_and_details("well", "well/0", "./well", status=0)
    assert len(table) == 2 and details == []


def test_new_files_are_something_to_do_though_no_problem():
    write("well/new")
    run("scrub", "well", status=0)
    _, (details,) = table_and_details("well", "well/0", status=0)
    assert "add 1 new file: hamfile protect well" in details


def too_new():
    hamfile.protect(old_files("bad", 1)[0].parent)
    Path("bad/.hamfile/store.json").write_text('{"format": 99}', encoding="utf-8")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(lambda: None, "check the path"), (lambda: write("bad/a"), "no store"), (too_new, "newer")],
)
def test_one_that_fails_stops_no_other(spoil, cause):
    spoil()
    table, (bad, edited) = table_and_details("bad", "edited", "well", status=4)
    assert [line[1] for line in table[1:]] == [
        "STATE UNKNOWN",
        "NEEDS A DECISION",
        "no known problems",
    ]
    assert cause in bad and "edited/1" in edited
    quiet = run("status", "-q", "bad", "lost", "well", status=2)
    assert cause in quiet.err and "lost/2" in quiet.out and "well" not in quiet.text


def test_json_has_each_folder_as_it_would_be_alone_and_then_the_worst_status():
    names = ["edited", "nowhere", "well"]
    *each, last = run("status", "--json", *names, status=4).out.splitlines()
    alone = [line for name in names for line in run("status", "--json", name).out.splitlines()]
    assert each == alone
    assert json.loads(last) == {"summary": True, "folders": 3, "exit_status": 4}
    summaries = [line for line in map(json.loads, each) if "path" not in line]
    assert [(line["folder"], line["state"], line["exit_status"]) for line in summaries] == [
        ("edited", "needs_decision", 1),
        ("nowhere", "unknown", 4),
        ("well", "ok", 0),
    ]
    assert run("status", "-q", "--json", "well", "well/0", status=0).text == ""


@pytest.mark.slow
@posix_only("a terminal, and an escape in a name")
def test_a_narrow_window_loses_columns_and_breaks_no_path():
    name = "my \x1b[2J old holiday photos"
    os.rename("lost", name)
    plain = os.environ | {"NO_COLOR": "1"}
    shown = on_terminal("status", "well", name, status=2, columns=56, env=plain).decode()
    lines = shown.splitlines()
    assert lines[0].split() == ["folder", "state"] and "\x1b[2J" not in shown
    assert any("my \\x1b[2J old holiday photos/2:" in line for line in lines)
    assert any(line.endswith(f"{os.getcwd()}/my \\x1b[2J old holiday photos") for line in lines)


@pytest.mark.parametrize("store", ["store", "t/.hamfile"])
@pytest.mark.parametrize("place", [".", "well"])
def test_a_named_store_stands_for_its_own_folder(store, place, monkeypatch):
    root, store = os.path.realpath("t"), os.path.realpath(store)
    old_files("t/deep", 3)
    hamfile.protect("t", store=store if "hamfile" not in Path(store).name else None)
    write("t/deep/1", noise(3000))
    run("scrub", "t", "--store", store, status=1)
    monkeypatch.chdir(place)
    assert hamfile.status(store=store).root == root
    assert [event.path for event in hamfile.log(store=store)] == [root]
    (hint,) = run("status", "-q", "--store", store, status=1).hints.popitem()[1][:1]
    run(*hint, status=0)
    assert slashed(f"folder: {root}\n") in run("status", "--store", store, status=0).out


def test_another_folder_is_refused_unless_the_files_have_moved_there():
    old_files("t/deep", 3)
    hamfile.protect("t", store="store")
    for command in ("status", "log"):
        assert "it is not in" in run(command, "well", "--store", "store", status=4).err
    shutil.move("t", "moved")
    assert hamfile.status("moved", store="store").root == os.path.realpath("moved")


def test_repairs_and_rebuilds_are_told_apart():
    files = old_files("t", 30, size=20_000)
    hamfile.protect("t", spare="10%")
    assert "repairs: none\n" in run("status", "t").out
    rot(files[0])
    files[1].unlink()
    run("repair", "t", "--restore", status=None)
    run("repair", "t/0", status=0)
    shown = run("status", "t").out
    assert "repairs: 1 damaged file repaired, 1 lost file rebuilt\n" in shown


def test_a_file_that_is_too_large_for_the_spare_is_named_with_a_size_that_does():
    old_files("t", 30, size=20_000)
    write("t/film", 50_000, days_ago=100)
    assert "t/film" in run("protect", "t", "--spare", "2%", status=0).out
    shown = run("status", "t", status=0).out
    assert "too small for" in shown and "such as t/film\n" in shown
    (command,) = re.findall("to cover the large files: hamfile (.*)", shown)
    run(*command.split(), status=0)
    assert "too small" not in run("status", "t", status=0).out
    write("t/longer", 900_000, days_ago=100)
    assert "even the largest spare, 25%" in run("protect", "t", status=0).out


@pytest.mark.parametrize("columns", [20, 45, 60, 80])
def test_no_window_breaks_a_path_in_any_line(columns, monkeypatch):
    name, store = "my old holiday photos", "a store of its own"
    files = [write(f"{name}/in the hills/no {n} of all", 20_000, days_ago=99) for n in range(30)]
    files.append(write(f"{name}/the long film", 90_000, days_ago=99))
    hamfile.protect(name, store=store, spare="5%")
    files[0].unlink()
    os.replace(files[1], files[2])
    files.append(write(f"{name}/a new one"))
    run("scrub", name, "--store", store, "--every", "1s", status=2)
    Calendar(monkeypatch).days = 1

    def shown():
        several = run("status", name, "well", "not there at all", "--store", store).out
        return several + run("status", name, "--store", store).out

    whole, paths = shown(), [name, store, "not there at all", *map(slashed, map(str, files))]
    monkeypatch.setattr(text, "width", lambda: columns)
    narrow = shown()
    assert narrow.count("\n") > whole.count("\n") and "it is not in" in whole
    assert [narrow.count(path) for path in paths] == [whole.count(path) for path in paths]
