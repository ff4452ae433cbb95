from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest

import hamfile
from hamfile.api.run import Goal, Options, Run
from tests.disk.processes import succeeds_without_root
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, news, snapshot
from tests.support import rot


@pytest.fixture
def as_a_user(tmp_path):
    for module in ("ctypes", "json", "signal", "urllib.parse"):
        import_module(module)
    yield lambda task: succeeds_without_root(tmp_path, task)
    make_writable(tmp_path)


def make_read_only(folder):
    for path in [folder, *folder.rglob("*")]:
        path.chmod(path.stat().st_mode & ~0o222)


def make_writable(folder):
    folder.chmod(0o700)
    for child in filter(Path.is_dir, folder.iterdir()):
        make_writable(child)


@pytest.mark.slow
def test_an_unreadable_folder_or_file_is_reported_and_never_pruned(as_a_user):
    def task():
        tree = Tree.protected("tree")
        for name in ("sub", "b"):
            (tree / name).chmod(0)
        rot(tree / "a")
        assert tree.scrub() == {"sub": "error", "b": "error", "a": "repaired"}
        assert tree.column("status")["sub/c"] == "error"
        assert tree.fact("last_pass") is None
        tree.protect(prune=True)
        for name in ("sub", "b"):
            (tree / name).chmod(0o700)
        assert tree.scrub(older_than=3600) == all_clean("b", "sub/c", "sub/deep/d")

    assert as_a_user(task)


def test_an_unreadable_folder_on_a_mount_point_does_not_allow_pruning(as_a_user):
    def task():
        tree = Tree.protected("tree", Path("store"), names=["a"])
        (tree / "a").unlink()
        (tree / "lost+found").mkdir(0)
        with pytest.raises(hamfile.HamfileError, match="is the disk mounted"):
            tree.protect(prune=True)

    assert as_a_user(task)


def test_read_only_files_are_healed_by_their_owner_and_stay_so(as_a_user):
    def task():
        tree = Tree.protected("tree", Path("store"))
        rot(tree / "a")
        make_read_only(tree.root)
        assert news(tree.scrub()) == {"a": "repaired"}
        assert (tree / "a").stat().st_mode & 0o222 == 0

    assert as_a_user(task)


def test_a_read_only_store_is_used_for_checking_and_refuses_new_files(as_a_user):
    def task():
        tree = Tree.protected("tree")
        rot(tree / "a")
        add_file(tree / "new", 5)
        make_read_only(tree.store)
        before = snapshot(tree.root)
        assert news(tree.scrub()) == {"a": "repairable", "new": "unprotected"}
        assert "cannot be written" in tree.reports["a"].message
        with pytest.raises(OSError, match="--store"):
            tree.protect()
        assert snapshot(tree.root) == before

    assert as_a_user(task)


def test_a_move_that_cannot_be_recorded_is_followed_in_every_pass(as_a_user):
    def task():
        tree = Tree.protected("tree")
        make_read_only(tree.store)
        (tree / "sub").rename(tree / "new")
        with closing(Run(["tree"], Options(Goal.SCRUB))) as patrol:
            for _ in range(3):
                assert [report.status for report in patrol.run_pass()] == ["clean"] * len(NAMES)

    assert as_a_user(task)


def test_a_history_that_may_not_be_written_is_not_replaced(as_a_user):
    def task():
        tree = Tree.protected("tree")
        tree.history.chmod(0o400)
        before = tree.history.read_bytes()
        rot(tree / "a")
        with pytest.raises(hamfile.HamfileError, match="history cannot be kept"):
            tree.scrub()
        assert (tree.verify(), tree.history.read_bytes()) == (all_clean(), before)

    assert as_a_user(task)


def test_a_store_that_may_not_be_read_is_not_taken_for_none(as_a_user):
    def task():
        tree = Tree.protected("tree")
        tree.store.chmod(0)
        with pytest.raises(PermissionError):
            tree.scrub()

    assert as_a_user(task)
