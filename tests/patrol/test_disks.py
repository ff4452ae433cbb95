"""Full and read-only file systems."""

import os

import pytest

import hamfile
from tests.disk.mounts import fill, make_read_only, small_disk
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, news
from tests.support import KIB, MIB, make_file, noise, rot, run, run_json


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk", 4 * MIB) as point:
        yield point


def statuses(reports, tree):
    return {os.path.relpath(report["path"], tree.root): report["status"] for report in reports}


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 8 * KIB, 100 * KIB])
def test_protect_on_a_full_disk_leaves_no_partial_sidecar_and_a_rerun_finishes(disk, room):
    tree = Tree.protected(disk / "tree")
    new = [f"new/{number}" for number in range(30)]
    for name in new:
        add_file(tree / name)
    filler = fill(disk, leaving=room)
    assert b"No space left" in run("protect", tree.root, status=4).stderr
    assert set(tree.verify().values()) == {"clean", "unprotected"}
    filler.unlink()
    tree.protect()
    assert tree.scrub() == all_clean(*NAMES, *new)
    assert all(name.endswith(".hamp") for name in tree.sidecars())


@pytest.mark.parametrize("history", ["kept", "deleted"])
def test_a_scrub_of_a_full_disk_checks_everything_and_heals_what_needs_no_room(disk, history):
    tree = Tree.protected(disk / "tree")
    rot(make_file(tree / "box.ham", hamfile.encode(noise(9000))), 3000)
    rot(tree / "a")
    (tree / "b").unlink()
    (tree / "sub").rename(tree / "new")
    if history == "deleted":
        tree.history.unlink()
    filler = fill(disk)
    reports, _ = run_json("scrub", tree.root, status=2)
    assert statuses(reports, tree) == all_clean("new/c", "new/deep/d") | {
        "box.ham": "repaired",
        "a": "repairable",
        "b": "missing",
        ".": "error",
    }
    filler.unlink()
    assert news(tree.scrub()) == {"a": "repaired", "b": "missing"}


@pytest.mark.parametrize("outside", [False, True])
def test_a_read_only_disk_is_scrubbed(disk, tmp_path, outside):
    tree = Tree.protected(disk / "tree", tmp_path / "store" if outside else None)
    rot(tree / "a")
    make_read_only(disk)
    assert tree.scrub(older_than=3600) == all_clean() | {"a": "repairable"}
    assert "Read-only file system" in tree.reports["a"].message
    assert len(tree.scrub(older_than=3600)) == (1 if outside else len(NAMES))
