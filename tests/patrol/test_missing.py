import shutil

import pytest

import hamfile
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, news


def empty(tree):
    shutil.rmtree(tree / "sub")
    (tree / "a").unlink()
    (tree / "b").unlink()


def test_a_deleted_folder_is_missing_until_it_is_pruned(tree):
    shutil.rmtree(tree / "sub")
    lost = {"sub/c": "missing", "sub/deep/d": "missing"}
    assert news(tree.scrub()) == news(tree.protect()) == tree.verify("sub") == lost
    tree.protect(prune=True)
    assert [tree.reports[name].reason for name in lost] == ["forgotten"] * 2
    assert tree.scrub() == all_clean("a", "b")
    assert len(tree.sidecars()) == 2


def test_pruning_stays_within_the_folder_that_was_named(tree):
    (tree / "a").unlink()
    (tree / "sub/c").unlink()
    add_file(tree / "sub/new")
    tree.protect("sub", prune=True)
    assert news(tree.scrub()) == {"a": "missing"}


def test_a_restored_file_is_checked_at_once(tree, tmp_path):
    tree.scrub()
    (tree / "a").rename(tmp_path / "backup")
    tree.scrub()
    (tmp_path / "backup").rename(tree / "a")
    tree.protect()
    assert tree.column("status")["a"] == "protected"
    assert tree.scrub(older_than=3600) == {"a": "clean"}


def test_a_file_and_a_folder_may_take_each_others_names(tree):
    (tree / "a").unlink()
    add_file(tree / "a/inner", 5)
    shutil.rmtree(tree / "sub/deep")
    add_file(tree / "sub/deep", 6)
    lost = {"a": "missing", "sub/deep/d": "missing"}
    assert news(tree.scrub()) == lost | {"a/inner": "unprotected", "sub/deep": "unprotected"}
    tree.protect(prune=True)
    assert tree.scrub() == all_clean("a/inner", "b", "sub/c", "sub/deep")


def test_a_file_deleted_during_the_run_is_reported_and_the_rest_is_checked(tree):
    reports = hamfile.scrub(tree.root, store=tree.store)
    first = next(reports)
    victim = tree / ("b" if first.path == str(tree / "a") else "a")
    victim.unlink()
    rest = {report.path: report.status for report in reports}
    assert rest.pop(str(victim)) == "missing"
    assert list(rest.values()) == ["clean", "clean"]


def test_nothing_is_pruned_from_an_empty_root(tree):
    empty(tree)
    sidecars = tree.sidecars()
    for below in ("", "sub"):
        with pytest.raises(hamfile.HamfileError, match="is the disk mounted"):
            tree.protect(below, prune=True)
    assert tree.sidecars() == sidecars
    tree.protect(prune=True, force=True)
    assert tree.sidecars() == {}


def test_a_stray_file_on_the_mount_point_does_not_allow_pruning(tmp_path):
    tree = Tree.protected(tmp_path / "disk", tmp_path / "store")
    empty(tree)
    add_file(tree / "NOT_MOUNTED", 1)
    for below in ("", "sub"):
        with pytest.raises(hamfile.HamfileError, match="is the disk mounted"):
            tree.protect(below, prune=True)
    assert len(tree.sidecars()) == len(NAMES)


@pytest.mark.parametrize("command", ["scrub", "verify", "repair", "protect"])
def test_an_empty_mount_point_is_never_a_success(tree, command):
    shutil.rmtree(tree.root)
    tree.root.mkdir()
    with pytest.raises(hamfile.HamfileError, match="is the disk mounted"):
        getattr(tree, command)()
    assert not list(tree.root.iterdir())


def test_a_lost_sidecar_is_reported_until_protect_makes_another(tree):
    tree.sidecar("a").unlink()
    assert news(tree.scrub()) == {"a": "error"}
    assert "protect it again" in tree.reports["a"].message
    assert news(tree.protect()) == {"a": "protected"}
    assert tree.scrub() == all_clean()


def test_protect_does_not_vouch_for_a_wrecked_sidecar(tree):
    tree.sidecar("a").write_bytes(bytes(5000))
    assert news(tree.scrub()) == news(tree.protect()) == {"a": "error"}
