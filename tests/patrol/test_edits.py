import os
import shutil

import hamfile
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, edit, news, snapshot
from tests.support import MIB, rot, rotting


def test_rot_is_healed_and_counted(tree):
    before = snapshot(tree / "sub")
    rot(tree / "sub/c", 100, 2)
    assert news(tree.scrub()) == {"sub/c": "repaired"}
    assert snapshot(tree / "sub") == before
    assert tree.scrub() == all_clean()
    assert (tree.column("repairs")["sub/c"], tree.column("corrected_bits")["sub/c"]) == (1, 16)


def test_a_rotten_sidecar_is_healed(tree):
    sidecar = tree.sidecar("a")
    good = sidecar.read_bytes()
    rot(sidecar, 0, 200)
    assert news(tree.scrub()) == {"a": "repaired"}
    assert sidecar.read_bytes() == good


def test_an_edit_of_one_bit_straight_after_protect_is_kept(tree):
    (tree / "bill").write_text("pay 100")
    tree.protect()
    (tree / "bill").write_text("pay 101")
    for command in (tree.scrub, tree.repair, tree.protect):
        assert news(command()) == {"bill": "edited"}
    assert news(tree.protect(update=True)) == {"bill": "protected"}
    assert tree.scrub() == all_clean("bill", *NAMES)
    assert (tree / "bill").read_text() == "pay 101"


def test_an_undone_repair_stays_undone_until_it_is_accepted(tree):
    with rotting(tree / "a") as content:
        content[4096:8192] = b"x" * 4096
    assert news(tree.scrub()) == {"a": "repaired"}
    hamfile.undo(tree / "a", store=tree.store)
    assert news(tree.scrub()) == {"a": "edited"}
    assert news(tree.protect(update=True)) == {"a": "protected"}
    assert tree.scrub() == all_clean()
    assert (tree / "a").read_bytes() == content


def test_a_copy_without_times_is_clean_and_its_later_rot_is_rot(plain_tree, tmp_path):
    copy = Tree(shutil.copytree(plain_tree.root, tmp_path / "copy", copy_function=shutil.copy))
    assert copy.scrub(older_than=3600) == all_clean()
    rot(copy / "a")
    assert news(copy.scrub()) == {"a": "repaired"}


def test_update_accepts_edits_and_never_rot(tree):
    good = (tree / "b").read_bytes()
    edit(tree / "a", b"new")
    rot(tree / "b")
    with rotting(tree / "sub/c") as content:
        del content[-10:]
    assert news(tree.protect(update=True)) == {"a": "protected", "sub/c": "repairable"}
    edit(tree / "a", b"newer")
    assert news(tree.scrub(update=True)) == {"a": "protected", "b": "repaired", "sub/c": "repaired"}
    assert ((tree / "a").read_bytes(), (tree / "b").read_bytes()) == (b"newer", good)


def test_a_file_beyond_repair_is_left_alone_and_so_is_its_sidecar(tree):
    rot(tree / "a", 0, 15_000)
    before = (tree / "a").read_bytes(), tree.sidecars()
    assert news(tree.scrub(update=True)) == {"a": "uncorrectable"}
    tree.protect(update=True, prune=True)
    assert ((tree / "a").read_bytes(), tree.sidecars()) == before


def test_force_accepts_rot(tree):
    rot(tree / "a")
    assert tree.protect(force=True) == dict.fromkeys(NAMES, "protected")
    assert tree.verify() == all_clean()


def test_verify_and_a_dry_run_write_nothing(tree, tmp_path):
    rot(tree / "a")
    os.utime(tree / "b")
    (tree / "sub").rename(tree / "moved")
    before = snapshot(tmp_path)
    assert news(tree.verify()) == news(tree.repair(dry_run=True)) == {"a": "repairable"}
    assert snapshot(tmp_path) == before


def test_a_scrub_without_repair_records_damage_and_leaves_it(tree):
    rot(tree / "a")
    rotten = (tree / "a").read_bytes()
    assert news(tree.scrub(repair=False)) == {"a": "repairable"}
    assert ((tree / "a").read_bytes(), tree.column("status")["a"]) == (rotten, "repairable")


def test_a_file_rewritten_while_it_is_protected_gets_no_sidecar(tree):
    big, sidecars = add_file(tree / "big", 3 * MIB), tree.sidecars()
    assert news(tree.protect(progress=lambda *_: edit(big, bytes(3 * MIB)))) == {"big": "busy"}
    assert tree.sidecars() == sidecars
    assert news(tree.protect()) == {"big": "protected"}


def test_a_file_rewritten_while_it_is_scrubbed_keeps_the_write(tmp_path):
    tree = Tree.protected(tmp_path, names=["a"])
    rot(tree / "a")
    assert tree.scrub(progress=lambda *_: edit(tree / "a", b"mine")) == {"a": "busy"}
    assert (tree / "a").read_bytes() == b"mine"
    assert tree.column("checked") == {"a": None}
