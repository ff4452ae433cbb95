"""What a Mac, Windows and a NAS leave in a folder, and in its store, does no harm."""

import os
import re
import shutil
from pathlib import Path

import pytest

import hamfile
from tests.disk.processes import succeeds_without_root
from tests.patrol.trees import Tree, add_file, news
from tests.support import make_file, noise, rot, run, run_json

APPLE_DOUBLE = b"\0\5\26\7\0\2\0\0Mac OS X        ".ljust(4096, b"\0")
NAMES = [f"sub/{number}" for number in range(12)]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def litter(top):
    """Visit each folder with the Finder, Explorer and a NAS's indexer."""
    for folder, folders, files in list(os.walk(top)):
        if "@eaDir" in folder:
            continue
        for name in (each for each in (*folders, *files) if not each.startswith("._")):
            make_file(Path(folder, f"._{name}"), APPLE_DOUBLE)
            make_file(Path(folder, "@eaDir", name, "SYNOINDEX_MEDIA_INFO"), b"index")
        for name in (".DS_Store", "Thumbs.db", "desktop.ini"):
            make_file(Path(folder, name), noise(6148))


@pytest.mark.parametrize("store", [None, Path("elsewhere"), Path("t/store")], ids=str)
def test_a_littered_store_repairs_restores_and_drops_its_spare(store):
    tree = Tree("t", store)
    good = {name: add_file(tree / name).read_bytes() for name in NAMES}
    tree.protect(spare="25%")
    add_file(tree / "young")
    tree.scrub(sync=True)
    litter(tree.store)
    assert tree.scrub(sync=True) == dict.fromkeys([*NAMES, "young"], "clean")
    rot(tree / NAMES[0])
    assert news(tree.scrub()) == {NAMES[0]: "repaired"}
    os.unlink(tree / NAMES[1])
    assert news(tree.repair(restore=True)) == {NAMES[1]: "repaired"}
    assert {name: (tree / name).read_bytes() for name in NAMES} == good
    assert "error" not in tree.protect(spare="10%").values()
    litter(tree.store / "spare")
    assert "error" not in tree.protect(spare=0).values()
    assert not (tree.store / "spare").exists()


def test_a_littered_store_of_another_folder_is_not_taken_for_files():
    os.mkdir("t")
    Tree.protected("other", Path("t/store"))
    litter("t/store")
    add_file(Path("t/a"))
    assert Tree("t").protect() == {"a": "protected", "store": "skipped"}


def test_a_store_can_be_made_where_there_is_only_litter():
    make_file(Path("disk/.Spotlight-V100/index"), b"index")
    make_file(Path("disk/.DS_Store"), b"view")
    assert not news(Tree.protected("t", Path("disk")).scrub())
    make_file(Path("used/notes"), b"mine")
    with pytest.raises(hamfile.HamfileError, match="not empty"):
        hamfile.protect("t", store="used")


@pytest.mark.parametrize("options", [[], ["--for", "1h"]], ids=["no store", "store"])
def test_the_namesakes_of_containers_and_sidecars_are_neither(options):
    run("encode", "--rm", add_file(Path("t/a")))
    run("protect", add_file(Path("t/b")))
    litter("t")
    reports, _ = run_json("scrub", "t", *options)
    assert news({each["path"]: each["status"] for each in reports if "/._" in each["path"]}) == {
        f"t/._{name}": "unprotected" for name in ("a.ham", "b", "b.hamp")
    }


def test_a_real_container_may_have_such_a_name():
    run("encode", "--rm", add_file(Path("t/._a")))
    rot(Path("t/._a.ham"), 5000)
    assert Tree("t").scrub() == {"._a.ham": "repaired"}


@pytest.mark.parametrize(
    ("closed", "status"),
    [
        *((name, "skipped") for name in (".Spotlight-V100", ".Trashes", ".fseventsd")),
        *((name, "skipped") for name in ("$RECYCLE.BIN/S-1-5-18", ".Trash-1001", "sub/@eaDir")),
        ("Spotlight", "error"),
    ],
)
def test_only_a_systems_folder_may_be_closed(tmp_path, closed, status):
    def task():
        tree = Tree.protected("t")
        (tree / closed).mkdir(0, parents=True)
        found = tree.scrub(sync=True)
        assert found.pop(closed) == status and not news(found)

    assert succeeds_without_root(tmp_path, task)


def test_a_systems_folder_that_has_protected_files_may_not_be_closed(tmp_path):
    def task():
        tree = Tree.protected("t", names=["a", ".Trashes/b"])
        (tree / ".Trashes").chmod(0)
        assert news(tree.scrub()) == {".Trashes": "error"}

    assert succeeds_without_root(tmp_path, task)


def test_litter_on_a_bare_mount_point_is_not_the_disk():
    tree = Tree.protected("t", Path("store"))
    shutil.rmtree("t")
    make_file(Path("t/.DS_Store"), b"view")
    assert b"mounted?" in run("scrub", "--sync", *tree.arguments, status=4).stderr
    reports, _ = run_json("scrub", "--sync", "--if-present", *tree.arguments)
    assert [each["reason"] for each in reports] == ["absent"]


def test_the_manuals_patterns_leave_out_the_bins_and_caches_and_nothing_else():
    page = (Path(__file__).parents[2] / "docs/stores.md").read_text("utf-8")
    patterns = re.search(r"```gitignore\n(.*?)```", page, re.DOTALL)[1]
    folders = [
        *(".Trash-1000/files", ".Trashes/501", "$RECYCLE.BIN/S-1-5-21", "$Recycle.Bin", "#recycle"),
        *("@Recycle", "#snapshot", "sub/@eaDir", "sub/.@__thumb", ".Spotlight-V100", ".fseventsd"),
        *(".TemporaryItems", ".cache", "System Volume Information", "My Previews.lrdata"),
    ]
    files = [".DS_Store", "sub/.DS_Store", "sub/Thumbs.db", "desktop.ini"]
    mine = ["recycle/a", "Trash/a", "sub/cache/a", "sub/a.db", "sub/._a.db", "My.lrcat"]
    tree = Tree.protected("t", names=mine)
    for name in (*files, *(f"{folder}/a" for folder in folders)):
        add_file(tree / name, 100)
    with open(tree.store / "exclude", "a") as file:
        file.write(patterns)
    assert tree.scrub(sync=True) == dict.fromkeys(mine, "clean")
