import time

import pytest

from tests.patrol.trees import Tree, add_file, edit, snapshot
from tests.support import WINDOWS, rot, run, run_json


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tree.protected("tree")


def page(*arguments, status=0):
    return run("status", *arguments, status=status).stdout.decode()


def test_a_new_tree_needs_a_scrub_and_then_nothing(tree):
    assert "action: check the files: hamfile scrub --careful tree\n" in page("tree")
    tree.scrub()
    before = snapshot(tree.root)
    assert "action: none\n" in page("tree")
    assert page("-q", "tree") == ""
    assert snapshot(tree.root) == before


def test_each_problem_is_listed_with_its_remedy_within_80_columns(tree):
    rot(tree / "a", 0, 15_000)
    (tree / "b").unlink()
    edit(tree / "sub/c", b"new")
    rot(tree / "sub/deep/d")
    add_file(tree / "new", 1)
    tree.scrub(repair=False)
    for name in ("repairs", "corrected_bits", "repaired_sectors"):
        tree.sql("REPLACE INTO facts VALUES (?, 1234567890)", name)
    _, *lines = page("tree", status=2).splitlines()
    assert max(map(len, lines)) <= 80
    for expected in (
        "DATA IS LOST",
        "tree/a: uncorrectable",
        "tree/b: it is missing",
        "tree/sub/c: edited",
        "tree/sub/deep/d: repairable",
        "from a backup",
        "hamfile protect --prune tree",
        "hamfile protect --update tree",
        "hamfile scrub --careful tree",
        "add 1 new file",
    ):
        assert any(expected in line for line in lines), expected


def test_a_long_list_of_problems_is_cut_short_unless_quiet(tree):
    for number in range(12):
        add_file(tree / f"more/{number}", 1)
    tree.protect()
    for number in range(12):
        (tree / f"more/{number}").unlink()
    tree.scrub()
    assert "and 2 more" in page("tree", status=2)
    assert page("-q", "tree", status=2).count("it is missing") == 12


def test_checks_are_counted_by_age(tree):
    for name, days in (("a", 0.5), ("b", 10), ("sub/c", 100)):
        then = time.time() - days * 86400
        tree.sql("UPDATE files SET checked = ? WHERE path = ?", then, name.encode())
    assert list(run_json("status", "tree")[1]["ages"].values()) == [1, 0, 1, 0, 1, 1]


def test_a_file_that_keeps_needing_repair_heads_the_list(tree):
    for names in (["a", "b"], ["b"]):
        assert "failing disk" not in page("tree")
        for name in names:
            rot(tree / name)
        tree.scrub()
    text = page("tree")
    assert text.index("2 times  tree/b") < text.index("1 time  tree/a") < text.index("failing disk")


def test_the_advice_names_a_store_outside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Tree.protected("my tree", tmp_path / "store")
    quoted = '"my tree"' if WINDOWS else "'my tree'"
    assert f"hamfile scrub --careful {quoted} --store store\n" in page(
        "my tree", "--store", "store"
    )
    assert b"no store" in run("status", "my tree", status=4).stderr
