"""Files that a cloud drive has taken off the disk. A flag that any user can set stands in."""

import os
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest

import hamfile
from hamfile.disk import system
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, edit, news
from tests.support import WINDOWS, make_file, noise, posix_only, rot

FLAG = stat.S_IWUSR if WINDOWS else stat.S_ISVTX


@pytest.fixture(autouse=True)
def downloads(tmp_path, monkeypatch):
    """Return the names of the placeholders that were opened."""
    monkeypatch.chdir(tmp_path)
    if WINDOWS:
        flag = "hamfile.disk.windows.attributes._RECALL_ON_DATA_ACCESS"
        monkeypatch.setattr(flag, stat.FILE_ATTRIBUTE_READONLY)
    else:
        monkeypatch.setattr(system, "is_placeholder", lambda status: bool(status.st_mode & FLAG))
    opened = []

    def watched(call):
        def wrapped(path, *rest):
            if os.path.exists(path) and system.is_placeholder(system.stat(path)):
                opened.append(os.path.basename(path))
            return call(path, *rest)

        return wrapped

    for name in ("open_for_reading", "open_uncached", "list_entries"):
        monkeypatch.setattr(system, name, watched(getattr(system, name)))
    yield opened
    assert not opened


def toggle(*paths):
    """Evict each, or download it."""
    for path in paths:
        os.chmod(path, os.stat(path).st_mode ^ FLAG)


def test_the_systems_own_flag_is_known(monkeypatch):
    monkeypatch.undo()
    field, flag = ("st_file_attributes", 0x40_0000) if WINDOWS else ("st_flags", 0x4000_0000)
    for flags, expected in (flag, True), (~flag, False):
        status = SimpleNamespace(st_mode=stat.S_IFREG, **{field: flags})
        assert system.is_placeholder(status) is expected


def test_a_new_one_is_skipped_until_it_is_here():
    tree = Tree("t")
    add_file(tree / "here")
    toggle(add_file(tree / "away"))
    assert tree.protect() == {"here": "protected", "away": "skipped"}
    assert tree.reports["away"].reason == "not_on_disk"
    toggle(tree / "away")
    assert tree.scrub(sync=True)["away"] == "protected"


@pytest.mark.parametrize("place", ["a", pytest.param("sub", marks=posix_only("dataless folders"))])
def test_a_protected_one_is_never_missing_and_keeps_its_sidecar(place):
    tree = Tree.protected("t")
    tree.protect(spare="25%")
    sidecars = tree.sidecars()
    toggle(tree / place)
    for found in (
        *(tree.scrub(), tree.verify(), tree.scrub(sync=True), tree.repair(restore=True)),
        *(tree.protect(prune=True), tree.protect(spare="20%"), tree.repair(output="copy")),
    ):
        assert found[place] == "skipped" and not {"missing", "deleted", "error"} & {*found.values()}
    assert tree.sidecars() == sidecars
    toggle(tree / place)
    rot(tree / (name := next(each for each in NAMES if each.startswith(place))))
    assert news(tree.scrub(older_than="30d")) == {name: "repaired"}


def test_all_may_go_at_once_without_a_hold():
    tree = Tree.protected("t", names=list(map(str, range(40))))
    toggle(*tree.root.glob("[0-9]*"))
    assert set(tree.scrub(sync=True, max_changes=0).values()) == {"skipped"}


@pytest.mark.parametrize("scope", ["", "sub"])
def test_one_that_is_moved_is_followed_when_it_is_back(scope):
    tree = Tree.protected("t")
    toggle(tree / "sub/c")
    os.rename(tree / "sub/c", tree / "moved")
    assert not news(tree.scrub(scope)) and not news(tree.scrub(scope, sync=True))
    toggle(tree / "moved")
    rot(tree / "moved")
    assert news(tree.scrub()) == {"moved": "repaired"}


def test_one_that_is_deleted_is_missing_and_one_that_was_edited_is_an_edit():
    tree = Tree.protected("t")
    toggle(tree / "a", tree / "b")
    assert not news(tree.scrub())
    toggle(tree / "a", tree / "b")
    os.unlink(tree / "a")
    edit(tree / "b", noise(20_000))
    assert news(tree.scrub()) == {"a": "missing", "b": "edited"}


def test_naming_one_downloads_it(downloads):
    tree = Tree.protected("t")
    toggle(tree / "a")
    assert hamfile.verify(tree / "a").status == "clean" and set(downloads) == {"a"}
    downloads.clear()


def test_the_stub_of_an_older_icloud_stands_for_its_file():
    tree = Tree.protected("t")
    os.rename(tree / "sub/c", "cloud")
    stub = make_file(Path("t/sub/.c.icloud"), b"bplist00".ljust(160, b"\0"))
    assert tree.scrub(sync=True) == all_clean() | {"sub/c": "skipped"}
    assert hamfile.verify(tree / "sub/c").reason == "not_on_disk"
    stub.unlink()
    os.rename("cloud", tree / "sub/c")
    assert tree.scrub() == all_clean()
