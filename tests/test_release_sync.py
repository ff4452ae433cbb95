"""What a released sync left in a store: a spare, deletions, parked sidecars, doubts and a log."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from hamfile.store.database import SCHEMA_VERSION, open_database
from tests.model.sidecars import Sidecars
from tests.release import since
from tests.support import KIB, OLD_MTIME, make_file, noise, rot, run, run_json

pytestmark = pytest.mark.slow
SIZE = 20 * KIB
released = since(1)


@pytest.fixture
def old(released, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return released


def content_of(name):
    return noise(SIZE, str(name))


def add(*names):
    for name in names:
        make_file(Path(name), content_of(name))


def is_as_added(name):
    return (Path(name).read_bytes(), os.stat(name).st_mtime_ns) == (content_of(name), OLD_MTIME)


def news(*arguments, **options):
    reports, _ = run_json(*arguments, **options)
    return {each["path"]: each["status"] for each in reports if each["status"] != "clean"}


def wreck(runner, name):
    runner("damage", name, "--in-place", "--run", str(SIZE // 2), "--seed", "1")


@pytest.fixture
def three_sets(old):
    """The first set is held by a deletion that a sync has accepted."""
    for folder, count in ("first", 60), ("second", 12), ("third", 3):
        add(*(f"t/{folder}/{number}" for number in range(count)))
        old.run("protect", "t", "--spare", "20%")
    os.remove("t/first/7")
    old.run("scrub", "--sync", "t")
    assert old.run_json("status", "t")[1]["spare"]["sets"] == 3


@pytest.mark.parametrize("history", ["kept", "lost"])
def test_each_set_of_a_spare_gives_back_its_files(three_sets, history):
    lost = ["t/first/30", "t/second/5", "t/third/1"]
    for name in lost:
        os.remove(name)
    if history == "lost":
        os.remove("t/.hamfile/history.sqlite")
    assert news("repair", "--restore", "t") == dict.fromkeys([*lost, "t/first/7"], "repaired")
    assert all(map(is_as_added, [*lost, "t/first/7"]))


def test_a_spare_keeps_its_size_and_heals_itself_and_its_files(three_sets):
    spare = run_json("status", "t")[1]["spare"]
    assert (spare["percent"], spare["sets"], spare["uncovered"], spare["damaged"]) == (20, 3, 0, 0)
    lanes = min(Path("t/.hamfile/spare").glob("*/lanes.ham"))
    intact = lanes.read_bytes()
    rot(lanes, 5000, 3)
    wreck(run, "t/second/2")
    run("scrub", "--careful", "t")
    assert is_as_added("t/second/2") and lanes.read_bytes() == intact


@pytest.mark.parametrize("upkeep", [("scrub", "--sync"), ("protect", "--spare", "10%")])
def test_what_a_held_set_could_rebuild_outlasts_the_move_to_one_set(three_sets, upkeep):
    add(*(f"t/fourth/{number}" for number in range(40)))
    for _ in range(2):
        run(*upkeep, "t")
    assert run_json("status", "t")[1]["spare"]["sets"] == 1
    for name in "t/fourth/9", "t/third/1":
        os.remove(name)
    run("repair", "--restore", "t")
    assert all(map(is_as_added, ["t/first/7", "t/fourth/9", "t/third/1"]))


def test_the_first_night_moves_a_spare_to_one_set_and_keeps_all_that_it_could_rebuild(
    old, three_sets
):
    """One file is pruned, one is only missing, and the name of a third is used again."""
    os.remove("t/first/20")
    old.run("protect", "--prune", "t/first/20")
    os.remove("t/second/5")
    Path("t/first/7").write_bytes(noise(SIZE))
    assert b"no known problems" not in run("status", "t").stdout
    assert run("scrub", "--sync", "-q", "t").stdout == b""
    spare = run_json("status", "t")[1]["spare"]
    assert (spare["sets"], spare["least_room"]) == (1, spare["size"])
    run("repair", "--restore", "t")
    assert is_as_added("t/second/5") and not os.path.exists("t/first/20")
    assert Path("t/first/7.restored").read_bytes() == content_of("t/first/7")
    run("repair", "t/first/20")
    assert is_as_added("t/first/20")


@pytest.mark.parametrize("back", ["t/a", "t/elsewhere"])
def test_an_accepted_deletion_is_quiet_and_heals_the_file_that_returns(old, back):
    add("t/a", "t/b", "t/c")
    old.run("protect", "t")
    os.rename("t/a", "bin")
    old.run("scrub", "--sync", "t")
    assert run("scrub", "--sync", "-q", "t").stdout == b""
    assert run_json("status", "t")[1]["deleted"] == 1

    rot(Path("bin"), 100)
    os.rename("bin", back)
    assert news("scrub", "t") == {back: "repaired"}
    assert Path(back).read_bytes() == content_of("t/a")
    assert run_json("status", "t")[1]["deleted"] == 0


def test_a_small_file_whose_deletion_was_accepted_returns_from_its_sidecar(old):
    add("t/a", "t/b")
    note = make_file(Path("t/note"), b"a few words")
    old.run("protect", "t")
    note.unlink()
    old.run("scrub", "--sync", "t")
    run("repair", "--restore", "t")
    assert note.read_bytes() == b"a few words"


_KILLED_ONCE_PARKED = """
import os, sys
from hamfile.cli.scrub import command
from hamfile.patrol import moves
moves.make_way = lambda *_: os._exit(9)
command.main(sys.argv[1:])
"""


@pytest.mark.parametrize("history", ["kept", "lost"])
def test_sidecars_that_a_killed_run_left_parked_find_their_files(old, history):
    add("t/a", "t/b", "t/c")
    old.run("protect", "t")
    for source, target in ("t/a", "aside"), ("t/b", "t/a"), ("aside", "t/b"):
        os.rename(source, target)
    old.run_script(_KILLED_ONCE_PARKED, "t", status=9)
    assert len(Sidecars("t").by_path) == 3 and not Sidecars("t").at("t/a", "t/b")
    if history == "lost":
        os.remove("t/.hamfile/history.sqlite")

    rot(Path("t/a"), 100)
    assert news("scrub", "t") == {"t/a": "repaired"}
    assert Path("t/a").read_bytes() == content_of("t/b")
    assert len(Sidecars("t").by_path) == len(Sidecars("t").at("t/a", "t/b", "t/c")) == 3


def test_a_sidecar_parked_for_an_open_question_heals_its_file_once_that_is_answered(old):
    """`a` was moved over `b`, and a new `a` is protected, so only a parked sidecar fits `b`."""
    add("t/a", "t/b", "t/c")
    old.run("protect", "t")
    os.rename("t/a", "t/b")
    make_file(Path("t/a"), noise(SIZE + 1))
    old.run("protect", "-f", "t/a")
    parked = Sidecars("t").of(content_of("t/a"))
    assert parked and not set(parked) & set(Sidecars("t").at("t/a", "t/b", "t/c"))

    rot(Path("t/b"), 100)
    assert news("scrub", "t", status=1)["t/b"] == "edited"
    run("scrub", "--update", "t")
    assert Path("t/b").read_bytes() == content_of("t/a")


@pytest.fixture
def eventful(old):
    """A history with a repair, a move, a deletion, a doubt, an edit, a loss and a new file."""
    add("t/repaired", "t/moving", "t/deleted", "t/doubted", "t/edited", "t/lost", "t/calm")
    old.run("protect", "t", "--exclude", "*.tmp")
    old.run("damage", "t/repaired", "--in-place", "--flips", "2", "--seed", "1")
    wreck(old.run, "t/lost")
    os.rename("t/moving", "t/moved")
    os.remove("t/deleted")
    rot(Path("t/doubted"), 100, 5)
    old.run("scrub", "--sync", "t", status=2)
    Path("t/edited").write_bytes(content_of("t/edited") + b"more")
    add("t/new", "t/ignored.tmp")
    old.run("scrub", "--careful", "t", status=2)


def test_the_status_and_the_log_are_as_the_release_told_them(old, eventful):
    def facts(reports, *names):
        return sorted((*(str(each[name]) for name in names),) for each in reports)

    (then, before), (now, after) = (
        runner("status", "t", status=2) for runner in (old.run_json, run_json)
    )
    fields = "path", "status", "reason", "repairs"
    assert facts(now, *fields) == facts(then, *fields) and len(now) >= 4
    del before["store_bytes"]
    assert after.items() >= before.items()
    then, now = old.run_json("log", "t")[0], run_json("log", "t")[0]
    fields = "time", "event", "path", "moved_from", "reason", "corrected_bits"
    assert facts(now, *fields) == facts(then, *fields) and len(now) >= 5


def test_a_night_goes_on_from_the_history_of_the_release(eventful):
    doubted = Path("t/doubted").read_bytes()
    reports, _ = run_json("scrub", "--sync", "--older-than", "30d", "t", status=2)
    told = {each["path"]: each["status"] for each in reports}
    assert told.keys().isdisjoint(["t/calm", "t/moved", "t/repaired", "t/ignored.tmp"])
    assert told["t/new"] == told["t/edited"] == "protected"
    assert Path("t/doubted").read_bytes() == doubted
    assert not Path("t/.hamfile/history.sqlite.damaged").exists()


def test_the_stamps_of_the_release_still_prove_rot(old):
    add("t/a", "t/b")
    old.run("protect", "t")
    old.run("damage", "t/a", "--in-place", "--run", "5", "--seed", "1")
    rot(Path("t/b"), 100, 5)
    assert news("scrub", "--sync", "t", status=1) == {"t/a": "repaired", "t/b": "repairable"}


def test_a_copy_of_the_whole_folder_brings_its_store_along(three_sets):
    shutil.copytree("t", "copy")
    os.remove("copy/second/3")
    run("repair", "copy/second/3")
    assert Path("copy/second/3").read_bytes() == content_of("t/second/3")


@pytest.mark.parametrize("name", ["t/a", "t/a.ham"])
def test_a_paused_check_goes_on_from_where_it_was(old, name):
    """Each of these runs reads one of the four stripes."""
    make_file(Path("t/a"), noise(2048 * KIB + 5))
    if name.endswith(".ham"):
        old.run("encode", "--rm", "t/a", "--burst", "64K")
    old.run("protect", "t", "--burst", "64K")
    for _ in range(2):
        assert old.run_json("scrub", "t", "--for", "0")[0] == []
    assert run_json("scrub", "t", "--for", "0")[0] == []
    (report,), _ = run_json("scrub", "t", "--for", "0")
    assert (report["path"], report["status"]) == (name, "clean")


def test_a_history_keeps_every_row_when_it_is_migrated(three_sets, old):
    def rows(table):
        with closing(sqlite3.connect("t/.hamfile/history.sqlite")) as database:
            database.row_factory = sqlite3.Row
            return [dict(row) for row in database.execute(f"SELECT * FROM {table} ORDER BY 1, 2")]

    add("t/new")
    old.run("scrub", "t")
    before = {table: rows(table) for table in ("files", "others", "events")}
    open_database(os.path.abspath("t/.hamfile/history.sqlite"), check=True).close()
    assert {"name": "schema_version", "value": SCHEMA_VERSION} in rows("facts")
    for table, old_rows in before.items():
        assert old_rows
        assert all(a.items() <= b.items() for a, b in zip(old_rows, rows(table), strict=True))
