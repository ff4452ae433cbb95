import errno
import os
import time

import pytest

import hamfile
from hamfile.disk import system
from hamfile.store import events
from tests.living.acts import true_rot
from tests.patrol.trees import Tree, add_file, edit
from tests.release import released  # noqa: F401
from tests.support import noise, posix_only, rot, run, run_json, sure_rot


def logged(*arguments):
    found, _ = run_json("log", *arguments)
    return [(each["event"], each["path"]) for each in found]


@pytest.mark.slow
def test_what_happened_is_listed_once_and_in_order(tree):
    for change in (
        lambda: true_rot(tree / "a", "--flips", "3"),
        lambda: (tree / "b").rename(tree / "z"),
        lambda: edit(tree / "z", (tree / "z").read_bytes() + b"more"),
        lambda: (tree / "sub/c").unlink(),
        lambda: true_rot(tree / "sub/deep/d", *sure_rot(15000)),
        lambda: None,
    ):
        change()
        tree.scrub(sync=True)
    found, _ = run_json("log", "t")
    assert [each["event"] for each in found][1::2] == ["pass"] * 5
    repaired, moved, accepted, deleted, lost, last = found[::2]
    assert (repaired["path"], repaired["corrected_bits"], repaired["read_errors"]) == ("t/a", 3, 0)
    assert (moved["event"], moved["path"], moved["moved_from"]) == ("moved", "t/z", "t/b")
    assert accepted["event"] == "accepted" and "grew by 4 bytes" in accepted["message"]
    assert (deleted["event"], deleted["path"]) == ("deleted", "t/sub/c")
    assert (lost["event"], last["event"]) == ("lost", "pass") and lost["lost_bytes"] >= 15_000
    text = run("log", cwd="t").stdout.decode()
    assert " repaired   ./a: 3 bits in " in text and " moved      ./z: from ./b\n" in text


def test_a_read_error_is_logged_with_its_repair(tree, monkeypatch):
    before, read_at = system.stat(str(tree / "a")), system.read_at

    def failing(descriptor, view, offset):
        now = system.fstat(descriptor)  # as on a disk, the sector is dead until it is written
        if (now.st_ino, now.st_ctime_ns, offset) == (before.st_ino, before.st_ctime_ns, 0):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return read_at(descriptor, view, offset)

    monkeypatch.setattr(system, "read_at", failing)
    assert tree.scrub(careful=True)["a"] == "repaired"
    assert b"1 read error" in run("log", "t/a").stdout


def test_a_path_limits_it_and_a_file_keeps_its_past_when_it_moves_or_goes(tree):
    for name in ("a", "sub/c"):
        rot(tree / name)
    tree.scrub()
    (tree / "a").rename(tree / "z")
    tree.scrub()
    (tree / "z").unlink()
    tree.scrub()
    assert logged("t/sub") == [("repaired", "t/sub/c")]
    assert logged("t/z") == [("repaired", "t/a"), ("moved", "t/z"), ("missing", "t/z")]


def test_a_named_repair_and_an_inner_store_are_in_it():
    inner = Tree.protected("t/inner")
    Tree.protected("t", names=["top"])
    rot(inner / "a")
    run("repair", "t/inner/a")
    run("undo", "t/inner/a")
    assert logged("t") == [("repaired", "t/inner/a"), ("undone", "t/inner/a")]


@pytest.mark.slow
def test_since_takes_a_time_or_a_date(tree):
    tree.scrub()
    tree.sql("UPDATE events SET time = time - 10 * 86400")
    tree.scrub()
    date = time.strftime("%Y-%m-%d", time.localtime(time.time() - 5 * 86400))
    counts = [len(logged("t", "--since", since)) for since in ("30d", "1w", date, "2999-01-01")]
    assert counts == [2, 1, 1, 0]
    for since in ("yesterday", "2026-13-01"):
        run("log", "t", "--since", since, status=3)


@pytest.mark.slow
def test_it_is_bounded_and_many_moves_push_out_no_repair(album, monkeypatch):
    monkeypatch.setattr(events, "MOST_EVENTS", 8)
    rot(album / "0/0")
    for round_ in range(10):
        for folder in list(album.root.glob("[0-9]*")):
            folder.rename(f"{folder}{round_}")
        album.scrub()
    counts = dict(album.sql("SELECT event, count(*) FROM events GROUP BY event"))
    assert counts == {"repaired": 1, "moved": 8, "pass": 8}


@posix_only("names that Windows cannot hold")
def test_names_stay_text(tree):
    name = os.fsdecode(b"\x1b[2J\n\xff")
    (tree / "a").rename(tree / name)
    tree.scrub()
    assert b"\x1b" not in run("log", "t").stdout
    assert ("moved", f"t/{name}") in logged("t")


def test_a_folder_without_a_store_has_none():
    add_file(Tree("t") / "a")
    assert b"no store" in run("log", "t", status=4).stderr


@pytest.mark.slow
@pytest.mark.parametrize("first", ["log", "scrub"])
def test_a_store_of_the_release_is_migrated_with_its_counts(released, first):  # noqa: F811
    tree = Tree("t")
    for name in "abc":
        add_file(tree / name)
    released.run("protect", "t")
    rot(tree / "a")
    released.run("scrub", "t")
    run(first, "t")
    add_file(tree / "new")
    edit(tree / "b", noise(5000, 7))
    (tree / "c").unlink()
    run("scrub", "--sync", "t")
    true_rot(tree / "a")
    run("scrub", "--sync", "t")
    assert run_json("status", "t")[1]["repairs"] == 2
    news = {each for each in logged("t") if each[0] != "pass"}
    assert news == {
        ("accepted", "t/b"),
        ("added", "t/new"),
        ("deleted", "t/c"),
        ("repaired", "t/a"),
    }


def test_new_files_are_listed_once_but_not_those_that_a_store_began_with(tree):
    def added():
        return [path for event, path in logged("t") if event == "added"]

    add_file(tree / "synced", 1)
    tree.scrub()
    assert added() == []
    (tree / "a").rename(tree / "moved")
    (tree / "box.ham").write_bytes(hamfile.encode(b"box"))
    for _ in range(2):
        tree.scrub(sync=True)
    assert sorted(added()) == ["t/box.ham", "t/synced"]
    add_file(tree / "protected", 2)
    tree.protect()
    assert added()[2:] == ["t/protected"]
    assert b" added      t/synced\n" in run("log", "t/synced").stdout


def test_a_new_file_under_a_deleted_name_is_only_added(tree):
    (tree / "a").unlink()
    tree.scrub(sync=True)
    (tree / "a").write_bytes(noise(9000, 99))
    tree.scrub(sync=True)
    assert logged("t/a") == [("deleted", "t/a"), ("added", "t/a")]
    # The spare still learns that the name's content changes.
    assert tree.sql("SELECT path FROM events WHERE event = 'accepted'") == [(b"a",)]
    edit(tree / "a", noise(5000, 7))
    tree.scrub(sync=True)
    assert logged("t/a")[2:] == [("accepted", "t/a")]
