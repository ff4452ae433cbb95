"""What does not concern every file does not look at every file, and still misses nothing."""

import os
import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

import hamfile
from hamfile.disk import system
from hamfile.disk.space import size_on_disk
from hamfile.patrol import alone, queue
from hamfile.patrol.scan import listing
from hamfile.spare.census import Census
from hamfile.store.temporary import TemporaryDatabase
from tests.model.commands import run
from tests.support import OLD_MTIME, posix_only
from tests.verdict.acts import add, assert_settled, drill, flip, lose_history, news, read, save

FILES, SIZE = 30, 20_000
fine_times = posix_only("a folder's times to be kept to the nanosecond")


@pytest.fixture
def good():
    """Files of one size and one mtime, with a spare."""
    contents = {f"t/old/{n}": add(f"t/old/{n}", SIZE, OLD_MTIME) for n in range(FILES)}
    run("protect", "t", "--spare", "25%", status=0)
    run("scrub", "t", status=0)
    return contents


@pytest.fixture
def work(good, monkeypatch):
    """Counts the files walked, the folders of sidecars listed, and the counts of the spare."""
    counts = Counter()

    def count(owner, name, label, applies=lambda *_: True):
        def counted(*arguments, **options):
            counts.update([label] * applies(*arguments))
            return original(*arguments, **options)

        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, counted)

    count(listing, "_describe", "walked")
    count(system, "listdir", "listed", lambda path: Path(path).parent.name == "sidecars")
    count(Census, "__init__", "censuses")
    return counts


@pytest.fixture(params=[5, 1000], ids=["crowd", "few"])
def crowd(request, monkeypatch):
    monkeypatch.setattr(alone, "CROWD", request.param)


def forget_what_was_counted():
    with closing(sqlite3.connect("t/.hamfile/history.sqlite")) as history, history:
        history.execute("DELETE FROM facts WHERE name IN ('spare_cover', 'sidecar_folders')")


@fine_times
def test_status_lists_neither_the_tree_nor_the_store(work):
    run("status", "t", status=0)
    assert not work
    assert hamfile.status("t").store_bytes == size_on_disk("t/.hamfile")


@fine_times
@pytest.mark.parametrize("command", ["repair", "scrub"])
def test_one_bit_is_repaired_without_a_walk(good, work, crowd, command):
    flip("t/old/3")
    run(command, "t/old/3", status=0)
    run("status", "t", status=0)
    assert read("t/old/3") == good["t/old/3"]
    assert work.keys() <= {"listed"} and work["listed"] <= 2


@fine_times
def test_one_file_is_protected_without_a_walk(work, crowd):
    add("t/new", 5000)
    run("protect", "t/new", status=0)
    recalled = hamfile.status("t")
    assert work.keys() == {"listed"} and work["listed"] <= 2
    assert recalled.spare["uncovered"] == 1
    forget_what_was_counted()
    counted = hamfile.status("t")
    assert work["censuses"] == 1
    assert (recalled.spare, recalled.store_bytes) == (counted.spare, counted.store_bytes)


@pytest.mark.parametrize(
    "change",
    [
        lambda: (shutil.copy("t/old/1", "t/new"), run("protect", "t/new")),
        lambda: (add("t/new", 20 * SIZE), run("protect", "t/new")),
        lambda: (save("t/old/1", b"new" * 99), run("protect", "--update", "t/old/1")),
        lambda: (os.unlink("t/old/1"), run("protect", "--prune", "t/old/1")),
        lambda: (os.unlink("t/old/1"), run("scrub", "t")),
        lambda: next(Path("t/.hamfile/spare").glob("*/lanes.ham")).unlink(),
    ],
    ids=["copy", "large", "edit", "prune", "loss", "spare"],
)
def test_status_recalls_nothing_that_has_changed(good, change):
    change()
    recalled = hamfile.status("t")
    forget_what_was_counted()
    assert recalled == hamfile.status("t")


def test_status_counts_a_sidecar_that_never_reached_the_history(good):
    history = read("t/.hamfile/history.sqlite")
    add("t/new")
    run("protect", "t/new", status=0)
    Path("t/.hamfile/history.sqlite").write_bytes(history)
    assert hamfile.status("t").files == FILES + 1


@pytest.mark.parametrize("history", ["kept", "lost"])
def test_a_named_file_that_moved_and_rotted_keeps_its_sidecar(good, history):
    os.rename("t/old/3", "t/moved")
    flip("t/moved")
    if history == "lost":
        lose_history()
    run("protect", "t/moved")
    run("repair", "t/moved", status=0)
    assert read("t/moved") == good["t/old/3"]


def test_a_named_file_is_followed_by_its_inode_or_its_digest_in_a_crowd(good, crowd):
    os.rename("t/old/3", "t/rotten")
    flip("t/rotten")
    run("protect", "t/rotten")
    run("repair", "t/rotten", status=0)
    assert read("t/rotten") == good["t/old/3"]
    shutil.copy2("t/old/4", "t/copied")
    os.unlink("t/old/4")
    run("protect", "t/copied", status=0)
    assert_settled()


def test_a_lookalike_that_was_copied_over_a_named_file_is_not_taken_for_rot(good, crowd):
    shutil.copy2("t/old/1", "t/similar")
    similar = flip("t/similar")
    run("protect", "t", status=0)
    shutil.copy2("t/similar", "t/old/1")
    os.unlink("t/similar")
    run("scrub", "t/old/1", status=1)
    assert read("t/old/1") == similar


@pytest.mark.parametrize("change", ["rot", "tagger"])
def test_a_repair_that_needs_the_spare_finds_the_files_that_moved(good, work, change):
    os.mkdir("t/new")
    for number in range(1, FILES):
        os.rename(f"t/old/{number}", f"t/new/{number}")
    if change == "rot":
        drill("t/old/0", "--flips", "30000")
    else:
        Path("t/old/0").write_bytes(bytes(SIZE))
        os.utime("t/old/0", ns=(OLD_MTIME, OLD_MTIME))
    run("repair", "t/old/0", status=0)
    assert work["walked"] == FILES
    assert read("t/old/0") == good["t/old/0"]
    assert_settled()


@pytest.mark.parametrize("pace", [["--older-than", "30d"], ["--every", "3000d"]], ids=" ".join)
def test_a_night_asks_no_rule_about_a_file_that_is_fresh_and_unchanged(good, pace, monkeypatch):
    asked, place = [], queue.Queue._place
    monkeypatch.setattr(
        queue.Queue, "_place", lambda *all: asked.append(all[2].path) or place(*all)
    )
    flip("t/old/7")
    assert news("scrub", "--sync", *pace, "t", status=1) == {"t/old/7": "repairable"}
    assert asked == [b"old/7"]


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 0.5, 1])
def test_work_among_identical_files_is_not_quadratic(lost, monkeypatch):
    """Count the steps of SQLite's engine, to protect them, and to restore some and one other."""
    steps, connect = Counter(), TemporaryDatabase.__init__

    def counting(self, *arguments, **options):
        connect(self, *arguments, **options)
        self.set_progress_handler(lambda: steps.update(["all"]), 100)

    def steps_to(*arguments):
        steps.clear()
        run(*arguments, "-j1", status=0)
        return steps["all"]

    def steps_among(files):
        root = f"t{files}"
        contents = add(f"{root}/0", 100, OLD_MTIME), add(f"{root}/other", 30 * files + 4000)
        add(f"{root}/padding", 1000 * files)
        for number in range(1, files):
            shutil.copy2(f"{root}/0", f"{root}/{number}")
        protecting = steps_to("protect", root, "--spare", "25%")
        for name in "other", *range(max(1, int(lost * files))):
            os.unlink(f"{root}/{name}")
        restoring = steps_to("repair", "--restore", root)
        assert (read(f"{root}/0"), read(f"{root}/other")) == contents
        return protecting, restoring

    monkeypatch.setattr(TemporaryDatabase, "__init__", counting)
    for few, many in zip(steps_among(50), steps_among(200), strict=True):
        assert many < 4.5 * few
