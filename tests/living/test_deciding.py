"""Previews, and one command for many files."""

import os
import shutil
from pathlib import Path

import pytest

import hamfile
from tests.living.acts import hint, silent, tag, true_rot
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, edit, news, snapshot
from tests.support import noise, rotting, run, run_json, sure_rot

SONGS = [f"0/{number}" for number in range(10)] + ["1/10", "1/11"]


def test_a_dry_run_lists_what_protect_would_do_and_writes_nothing(tree, tmp_path):
    add_file(tree / "new")
    edit(tree / "a", (tree / "a").read_bytes() + b"caption")
    (tree / "b").unlink()
    (tree / "sub/c").rename(tree / "c")
    before, command = snapshot(tmp_path), ("protect", "--update", "--prune", "t")
    said = run(*command, "--dry-run").stdout.decode()
    previewed, _ = run_json(*command, "--dry-run")
    assert snapshot(tmp_path) == before
    for line in (
        "t/new: would be protected",
        "t/a: edit would be accepted: it grew by 7 bytes; the rest is intact",
        "t/b: would be forgotten",
        "t/c: clean: moved from t/sub/c",
    ):
        assert line in said
    done, _ = run_json(*command)
    facts = ("path", "status", "reason", "moved_from")
    assert [[each[fact] for fact in facts] for each in previewed] == [
        [each[fact] for fact in facts] for each in done
    ]


@pytest.mark.parametrize("arguments", [["t"], ["t/a"], ["-f", "t"], ["--prune", "t/gone"]])
def test_a_dry_run_makes_no_store_and_touches_no_loose_sidecar(tmp_path, arguments):
    add_file(Path("t/a"))
    for name in ("t/gone", "t/linked"):
        hamfile.protect(add_file(Path(name)))
    os.link("t/linked", "t/link")
    os.unlink("t/gone")
    before = snapshot(tmp_path)
    said = run("protect", "-n", *arguments, status=2 if arguments[-1] == "t" else 0).stdout
    assert b"would be" in said and snapshot(tmp_path) == before


def test_a_plain_scrub_suggests_the_command_for_many_changes(tree):
    edit(tree / "a", noise(5000, 7))
    (tree / "b").unlink()
    said = run(*hint(run("scrub", "t", status=2), "if they are yours")).stdout
    assert b"t/a: edit accepted" in said
    assert silent(run("scrub", "-q", "t"))


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
def test_one_command_settles_the_tagged_songs_and_accepts_no_rot(album, keep):
    good = {name: (album / name).read_bytes() for name in (*SONGS, "2/20", "2/21")}
    tagged = {name: tag(album / name) for name in SONGS}
    true_rot(album / "2/20", *sure_rot(500))
    with rotting(album / "2/21") as content:
        content[5] ^= 1
    said = run("protect", "--careful", "t", status=1)
    assert len(said.stdout.splitlines()) < 2 * len(SONGS) + 20
    assert hint(run("status", "-q", "t", status=1), "they are right") == hint(
        said, "they are right"
    )
    run(*hint(said, "they are right" if keep else "they are damaged"), status=1)
    assert news(album.scrub(careful=True)) == {"2/20": "repaired", "2/21": "repairable"}
    run("repair", "--reason", "lone_bits", "t")
    assert {name: (album / name).read_bytes() for name in good} == good | (tagged if keep else {})


def test_a_reason_is_settled_only_within_the_folder(album):
    for name in ("0/0", "1/10"):
        tag(album / name)
    assert news(album.protect("0", reason="kept_mtime")) == {"0/0": "protected"}
    assert news(album.scrub(careful=True)) == {"1/10": "repairable"}
    with pytest.raises(ValueError, match="no reason 'rot'"):
        album.protect(reason="rot")


@pytest.mark.parametrize("named", [["t"], ["t/a", "t/sub/c"]])
def test_undo_gives_back_many_edits_and_no_rot(tree, named):
    good = (tree / "b").read_bytes()
    tagged = {name: tag(tree / name) for name in ("a", "sub/c")}
    true_rot(tree / "b")
    tree.scrub()
    run("undo", *named)
    assert {name: (tree / name).read_bytes() for name in (*tagged, "b")} == tagged | {"b": good}
    assert news(tree.scrub(sync=True)) == dict.fromkeys(tagged, "protected")


def test_undo_says_so_where_a_folder_has_nothing_to_undo(tree):
    assert b"no repair" in run("undo", "t", status=4).stderr


def test_one_file_that_cannot_be_undone_does_not_stop_the_others(tree):
    tagged = tag(tree / "b")
    tree.scrub()
    run("undo", "t/a", "t/b", status=4)
    assert (tree / "b").read_bytes() == tagged and b"t/a" not in run("status", "t", status=1).stdout


@pytest.mark.slow
@pytest.mark.parametrize("first", ["verify", "scrub"])
def test_mtimes_that_a_copy_lost_are_offered_and_restored_on_intact_files(tree, first):
    copy = Tree(shutil.copytree("t", "c", copy_function=shutil.copy))
    edit(copy / "a", noise(5000, 7))
    edited = (copy / "a").stat().st_mtime_ns
    run(*hint(run(first, "c", status=1), "a copy lost"), status=1)
    mtimes = [[(each / name).stat().st_mtime_ns for name in NAMES] for each in (tree, copy)]
    assert mtimes[1] == [edited, *mtimes[0][1:]]
    assert copy.scrub(careful=True) == all_clean() | {"a": "edited"}
    assert b"restore-mtimes" not in run("scrub", "c", status=1).stdout
