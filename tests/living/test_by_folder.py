"""Recovery of a whole folder: from a mirror, and onto another disk."""

import os
import shutil
from pathlib import Path

import pytest

import hamfile
from tests.disk.mounts import make_read_only, small_disk
from tests.living.acts import tag, true_rot
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, edit, news, snapshot
from tests.support import MIB, has_mode, make_file, noise, rot, run, sure_rot


def files(folder):
    return {name: each for name, each in snapshot(Path(folder)).items() if ".hamfile" not in name}


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_file_takes_its_copy_from_the_same_place_in_the_mirror(tree, jobs):
    Tree.protected("t/inner", names=["x"])
    good, mirror = files("t"), Path(shutil.copytree("t", "mirror"))
    for name in ("a", "sub/c", "inner/x"):
        rot(tree / name, 0, 10_000)
        rot(mirror / name, 11_000, 9000)
    shutil.rmtree(tree / "sub/deep")
    before = snapshot(mirror)
    repaired = dict.fromkeys(["a", "sub/c", "inner/x", "sub/deep/d"], "repaired")
    assert news(tree.repair(copies=["mirror"], jobs=jobs)) == repaired
    assert (files("t"), snapshot(mirror)) == (good, before)


def test_a_mirror_of_a_subfolder_that_lacks_a_file_or_has_another_version(tree):
    shutil.copytree("t/sub", "mirror")
    edit(Path("mirror/c"), noise(20_000, 7))
    os.unlink("mirror/deep/d")
    for name in ("sub/c", "sub/deep/d"):
        rot(tree / name, 0, 15_000)
    before = files("t")
    assert set(tree.repair("sub", copies=["mirror"]).values()) == {"uncorrectable"}
    assert files("t") == before
    assert b"a folder that mirrors" in run("repair", "t", "--from", "typo", status=3).stderr


def test_a_mirror_takes_back_no_edit_and_no_accepted_deletion(tree):
    shutil.copytree("t", "mirror")
    (tree / "b").unlink()
    tree.scrub(sync=True)
    edit(tree / "a", noise(20_000, 7))
    assert news(tree.repair(copies=["mirror"])) == {"a": "edited", "b": "deleted"}


def test_a_read_only_disk_is_rescued_whole(tmp_path):
    with small_disk(tmp_path / "disk", 4 * MIB) as disk:
        tree = Tree.protected(disk / "t")
        hamfile.protect(add_file(Path("loose")))
        for name in ("loose", "loose.hamp"):
            shutil.copy2(name, tree / name)
        make_file(tree / "box.ham", hamfile.encode(noise(9000)))
        add_file(tree / "left out.tmp")
        tree.protect(exclude="*.tmp")
        add_file(tree / "new").chmod(0o600)
        edit(tree / "b", noise(5000, 7))
        (tree / "empty").mkdir()
        (tree / "link").symlink_to("a")
        good = files(tree.root)
        for name in ("a", "loose", "box.ham"):
            true_rot(tree / name)
        make_read_only(disk)
        run("repair", tree.root, "-o", "out", status=1)
    assert files("out") == good
    assert os.readlink("out/link") == "a" and os.path.isdir("out/empty")
    assert has_mode("out/new", 0o600)


def test_a_rescue_goes_on_where_it_stopped_and_salvages_only_when_told(tree, tmp_path):
    true_rot(tree / "a", *sure_rot(15000), "--seed", "1")
    before = snapshot(tree.root)
    assert news(tree.repair(output="out")) == {"a": "uncorrectable"}
    assert files("out").keys() == set(NAMES[1:])
    assert b"3 already copied" in run("repair", "t", "-o", "out", "--salvage", status=2).stdout
    assert Path("out/a").read_bytes() == (tree / "a").read_bytes()
    assert snapshot(tree.root) == before


def test_a_rescue_overwrites_nothing_without_force(tree):
    make_file(Path("out/a"), b"mine")
    assert tree.repair(output="out") == all_clean() | {"a": "error"}
    assert Path("out/a").read_bytes() == b"mine"
    assert tree.repair(output="out", force=True) == all_clean()
    assert files("out") == files("t")


def test_a_rescue_keeps_both_versions_of_what_may_be_an_edit(tree):
    good, tagged = (tree / "a").read_bytes(), tag(tree / "a")
    said = run("repair", "-q", "t", "-o", "out", status=1).stdout
    assert Path("out/a").read_bytes() == tagged and b"a.protected" in said
    assert Path("out/a.protected").read_bytes() == good


def test_a_file_whose_sidecar_is_wrecked_is_rescued_as_it_is(tree):
    tree.sidecar("a").write_bytes(b"")
    assert news(tree.repair(output="out")) == {"a": "error"}
    assert files("out") == files("t")
