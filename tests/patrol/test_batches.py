"""The new sidecars of a batch are written together, and each has its own outcome."""

import errno
import os

import pytest

import hamfile
from hamfile.disk import system
from tests.patrol.trees import Tree, add_file, all_clean, news
from tests.support import make_file, noise

NEW = ("x", "y", "z")


@pytest.fixture
def tree(tmp_path):
    tree = Tree.protected(tmp_path, names=["a"])
    for name in NEW:
        add_file(tree / name)
    return tree


def full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_sidecar_that_does_not_fit_costs_only_its_own_file(tree):
    add_file(tree / "y", size=200_000)
    write = system.write
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "write", lambda *a: full() if len(a[1]) > 20_000 else write(*a))
        assert news(tree.protect()) == {"x": "protected", "y": "error", "z": "protected"}
    assert len(tree.sidecars()) == 3
    assert news(tree.protect()) == {"y": "protected"}
    assert tree.scrub() == all_clean("a", *NEW)


def test_after_a_failed_sync_none_is_called_protected(tree):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "sync_file_system", full)
        assert news(tree.protect()) == dict.fromkeys(NEW, "error")
    assert len(tree.sidecars()) == 1


def test_a_sidecar_that_appears_meanwhile_is_not_overwritten(tree, monkeypatch):
    def another_writer(_):
        monkeypatch.undo()
        staged = next(tree.store.glob("sidecars/*/*.staged"))
        theirs.append(make_file(staged.with_suffix(""), b"theirs"))

    theirs = []
    monkeypatch.setattr(system, "sync_file_system", another_writer)
    assert sorted(news(tree.protect()).values()) == ["error", "protected", "protected"]
    assert theirs[0].read_bytes() == b"theirs" and len(tree.sidecars()) == 4


@pytest.mark.parametrize("size", [0, 1, 300, 20_000, 70_000])
@pytest.mark.parametrize("padding", [0, 10_240])
def test_a_container_with_a_ruined_head_and_no_suffix_is_not_taken_for_new(tree, size, padding):
    whole = hamfile.encode(noise(size)) + bytes(padding)
    make_file(tree / "packed", b"ruined" + whole[6:])
    assert tree.protect()["packed"] == "skipped"
