import json
import os

import pytest

import hamfile
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, news, snapshot
from tests.support import KIB, posix_only, rot


@pytest.fixture
def split(tmp_path):
    return Tree.protected(tmp_path / "tree", tmp_path / "store")


def test_a_store_outside_leaves_the_tree_as_it_was(split):
    assert snapshot(split.root).keys() == set(NAMES)


@posix_only("modes")
def test_a_store_is_private_and_a_sidecar_as_private_as_its_file(tree):
    add_file(tree / "secret").chmod(0o600)
    tree.protect()
    rot(tree / "secret")
    tree.scrub()
    sidecar = tree.sidecar("secret")
    for path in (tree.store, tree.history, sidecar, sidecar.with_suffix(".hamu")):
        assert path.stat().st_mode & 0o077 == 0


def test_a_tree_may_be_mounted_elsewhere(split, tmp_path):
    moved = Tree(split.root.rename(tmp_path / "elsewhere"), split.store)
    (moved / "b").unlink()
    rot(moved / "a")
    assert news(moved.scrub()) == {"a": "repaired", "b": "missing"}
    with pytest.raises(hamfile.HamfileError, match="protect NEW_PATH"):
        moved.scrub("sub")
    moved.protect()
    assert moved.scrub("sub") == all_clean("sub/c", "sub/deep/d")


def test_the_store_of_another_tree_is_refused_though_a_name_is_shared(tree, tmp_path):
    other = Tree(tmp_path / "other", tree.store)
    for name in ("a", "x", "y"):
        add_file(other / name)
    before = tree.sidecars()
    with pytest.raises(hamfile.HamfileError, match="another folder"):
        other.protect(update=True, prune=True, force=True)
    assert tree.sidecars() == before


def test_a_scrub_makes_no_store_where_the_named_one_is_not_mounted(tmp_path):
    tree = Tree(tmp_path / "tree", tmp_path / "mount point")
    tree.store.mkdir()
    add_file(tree / "a.ham").write_bytes(hamfile.encode(b"a"))
    with pytest.raises(hamfile.HamfileError, match="no store at"):
        tree.scrub(older_than=60)
    assert not os.listdir(tree.store)


def test_a_folder_with_other_content_is_not_made_a_store(tmp_path):
    add_file(tmp_path / "papers/thesis")
    with pytest.raises(hamfile.HamfileError, match="not empty"):
        Tree.protected(tmp_path / "tree", tmp_path / "papers")


@pytest.mark.filterwarnings("ignore::hamfile.errors.Notice")
@pytest.mark.parametrize(
    "settings", ["", "\0\0", "[]", '{"format": 1e999}', '{"format": 1, "burst": 7, "root": "/x"}']
)
def test_rotten_settings_stop_nothing(split, settings):
    (split.store / "store.json").write_text(settings)
    rot(split / "a")
    add_file(split / "new")
    assert news(split.scrub()) == {"a": "repaired", "new": "unprotected"}
    assert news(split.protect()) == {"new": "protected"}
    assert json.loads((split.store / "store.json").read_text())["root"] == str(split.root)


def test_the_burst_is_remembered_even_when_sidecars_are_replaced(tree):
    tree.protect(burst=64 * KIB)
    add_file(tree / "new")
    for force in (False, True):
        tree.protect(force=force)
        stripe_size = tree.sidecar("new").read_bytes()[32:36]
        assert int.from_bytes(stripe_size, "little") == 512 * KIB


def test_a_second_scrub_is_refused_but_protect_and_verify_are_not(tree):
    first = hamfile.scrub(tree.root, store=tree.store)
    next(first)
    with pytest.raises(hamfile.HamfileError, match="already running"):
        tree.scrub()
    add_file(tree / "new")
    assert news(tree.protect()) == {"new": "protected"}
    assert news(tree.verify()) == {}
    assert [report.status for report in first] == ["clean"] * 3
    assert tree.scrub() == all_clean("new", *NAMES)
