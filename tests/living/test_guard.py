"""Ransomware, a wrong `rm` and an unmounted disk are not accepted unasked."""

import os
import shutil
import time
from pathlib import Path

import pytest

from tests.living.acts import hint, silent, true_rot
from tests.patrol.trees import Tree, add_file, edit, news
from tests.support import noise, run, run_json

NAMES = [f"{number // 10}/{number}" for number in range(50)]
HARMS = {
    "scrambled": lambda path: edit(path, noise(20_000, "x")),
    "deleted": Path.unlink,
    "scrambled and renamed": lambda path: edit(path.rename(f"{path}.locked"), noise(20_000, "x")),
}


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_too_many_changes_are_held_until_the_named_command_accepts_them(album, harm):
    good = (album / NAMES[-1]).read_bytes()
    sidecars = {name: album.sidecar(name) for name in NAMES[:21]}
    before = {name: path.read_bytes() for name, path in sidecars.items()}
    for name in NAMES[:21]:
        HARMS[harm](album / name)
    true_rot(album / NAMES[-1])
    add_file(album / "new")
    for _ in range(2):
        said = run("scrub", "-q", "--sync", "t", status=1)
        assert len(said.stdout.splitlines()) == 4 and b"too many" in said.stdout
        assert {name: path.read_bytes() for name, path in sidecars.items()} == before
    assert (album / NAMES[-1]).read_bytes() == good and album.sidecar("new").exists()
    assert hint(run("status", "-q", "t", status=1), "yours") == hint(said, "yours")
    assert b"21 " in run(*hint(said, "to see them")).stdout.splitlines()[-2]
    run(*hint(said, "yours"))
    assert silent(run("scrub", "-q", "--sync", "t")) and silent(run("status", "-q", "t"))


def test_edits_and_deletions_count_together(album):
    for number, name in enumerate(NAMES[:21]):
        HARMS["deleted" if number % 2 else "scrambled"](album / name)
    reports, _ = run_json("scrub", "-q", "--sync", "t", status=1)
    assert sorted(report["reason"] for report in reports) == ["held"] * 21 + ["too_many_changes"]


@pytest.mark.parametrize(
    ("changes", "limit", "accepted"),
    [(20, None, True), (21, None, False), (3, 2, False), (30, "30", True), (25, "50%", True)],
)
def test_the_threshold(album, changes, limit, accepted):
    for name in NAMES[:changes]:
        HARMS["scrambled"](album / name)
    found = album.scrub(sync=True, max_changes=limit)
    assert {found[name] for name in NAMES[:changes]} == {"protected" if accepted else "edited"}


def test_a_tenth_of_a_large_tree_may_change():
    tree = Tree("t")
    for number in range(300):
        add_file(tree / str(number), 10)
    tree.protect()
    for number in range(30):
        (tree / str(number)).unlink()
    assert set(news(tree.scrub(sync=True)).values()) == {"deleted"}


@pytest.mark.parametrize("limit", ["many", "-1", "101%", "1.5", ""])
def test_a_senseless_threshold_is_refused(tree, limit):
    assert b"like 50 or 25%" in run("scrub", "--sync", "--max-changes", limit, "t", status=3).stderr


@pytest.mark.parametrize("change", ["touch", "rename"])
def test_files_that_are_intact_do_not_count(album, change):
    for name in NAMES[2:]:
        os.utime(album / name) if change == "touch" else (album / name).rename(album / f"{name}x")
    edit(album / NAMES[0], noise(5000, 7))
    (album / NAMES[1]).unlink()
    assert news(album.scrub(sync=True)) == {NAMES[0]: "protected", NAMES[1]: "deleted"}
    assert len(album.reports) == len(NAMES)


@pytest.mark.slow
def test_short_runs_accept_nothing_before_they_know_how_much_has_changed(album):
    for name in NAMES[:25]:
        HARMS["scrambled"](album / name)
    before = album.sidecars()
    for _ in range(25):
        statuses = album.scrub(sync=True, duration=0)
    assert statuses["."] == "edited" and album.sidecars() == before


@pytest.mark.slow
@pytest.mark.parametrize("edited", [NAMES[0], NAMES[14], NAMES[29]])
@pytest.mark.parametrize(("size", "runs"), [(5000, 13), (20_000, 31)], ids=["resized", "same size"])
def test_short_runs_accept_a_few_edits_among_many_touched_files(album, edited, size, runs):
    """Each run reads one file. Once ten are known to be intact, the rest are few enough."""
    for name in NAMES[:30]:
        edit(album / name, noise(size, 7)) if name == edited else os.utime(album / name)
    told = {}
    for _ in range(runs):
        told |= news(album.scrub(sync=True, duration=0))
    assert told == {edited: "protected"}


def test_an_unmounted_disk_loses_no_sidecar_however_long_it_stays_away(monkeypatch):
    tree = Tree.protected("disk", Path("store"), names=NAMES)
    shutil.move("disk", "away")
    os.mkdir("disk")
    run("scrub", "--sync", *tree.arguments, status=1)
    later = time.time() + 40 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    assert tree.scrub(sync=True)["."] == "edited"
    os.rmdir("disk")
    os.rename("away", "disk")
    assert tree.scrub(sync=True) == dict.fromkeys(NAMES, "clean")
    assert silent(run("status", "-q", *tree.arguments))


def test_nested_stores_count_as_one_tree():
    for inner in "ab":
        Tree.protected(f"t/{inner}", names=NAMES[:15])
    Tree.protected("t", names=["top"])
    for path in Path("t").glob("?/?/*"):
        HARMS["scrambled"](path)
    assert b"30 were edited" in run("scrub", "-q", "--sync", "t", status=1).stdout
