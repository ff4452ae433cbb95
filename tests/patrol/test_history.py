import random
import sqlite3
from contextlib import closing

import pytest

import hamfile
from hamfile.api.run import Goal, Options, Run
from tests.patrol.trees import NAMES, all_clean, news
from tests.support import noise, posix_only, rot, run_json

HARMS = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "garbage": lambda path: path.write_bytes(noise(20_000)),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:6000]),
    "head rotten": lambda path: rot(path, 0, 50),
    "marked read-only by rot": lambda path: rot(path, 18),
    "version rotten": lambda path: rot(path, 63),
    "last page rotten": lambda path: rot(path, path.stat().st_size - 4096, 4096),
    "stray journal": lambda path: path.with_name(f"{path.name}-journal").write_bytes(noise(5000)),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_ruined_history_is_rebuilt_from_the_store(plain_tree, harm):
    tree = plain_tree
    HARMS[harm](tree.history)
    rot(tree / "a")
    (tree / "sub/c").unlink()
    assert news(tree.scrub()) == {"a": "repaired", "sub/c": "missing"}
    assert tree.column("repairs") == dict.fromkeys(NAMES, 0) | {"a": 1}


@pytest.mark.slow
def test_no_flipped_bit_in_the_history_keeps_damage_from_being_found(plain_tree):
    tree = plain_tree
    tree.scrub()
    rot(tree / "a")
    good = tree.history.read_bytes()
    used = [place for place, byte in enumerate(good) if byte]
    choose = random.Random(1)
    for place in [*range(16, 24), *range(60, 64), *choose.sample(used, 40)]:
        rotten = bytearray(good)
        rotten[place] ^= 1 << choose.randrange(8)
        tree.history.write_bytes(rotten)
        assert tree.scrub(repair=False) == all_clean() | {"a": "repairable"}, place


@pytest.mark.parametrize(
    "change",
    [
        "files SET message = x'ff', status = 'edited'",
        "files SET status = x'ff'",
        "files SET checked = x'00', repairs = 1",
        "files SET repairs = 'many'",
        "files SET size = 1e999",
        "facts SET value = 1e999 WHERE name != 'schema_version'",
    ],
)
def test_values_of_the_wrong_kind_do_not_break_status(plain_tree, change):
    plain_tree.sql(f"UPDATE {change}")
    _, summary = run_json("status", plain_tree.root)
    assert (summary["files"], summary["bytes"]) == (4, 80_000)


def test_a_history_that_cannot_be_opened_is_reported_after_the_repairs(plain_tree):
    plain_tree.history.unlink()
    plain_tree.history.mkdir()
    rot(plain_tree / "a")
    with pytest.raises(hamfile.HamfileError, match="history cannot be kept"):
        plain_tree.scrub()
    assert plain_tree.verify() == all_clean()


def test_a_newer_history_is_refused_and_kept_and_a_named_file_is_still_healed(plain_tree):
    tree = plain_tree
    tree.sql("PRAGMA user_version = 2")
    tree.sql("UPDATE facts SET value = 2 WHERE name = 'schema_version'")
    newer = tree.history.read_bytes()
    rot(tree / "a")
    with pytest.raises(hamfile.UnsupportedVersionError):
        tree.scrub()
    assert hamfile.repair(tree / "a").status == "repaired"
    assert tree.history.read_bytes() == newer


@pytest.mark.parametrize(
    "harm", [pytest.param("deleted", marks=posix_only("to delete an open file")), "garbage"]
)
def test_a_history_ruined_between_two_passes_is_rebuilt(plain_tree, harm):
    with closing(Run([str(plain_tree.root)], Options(Goal.SCRUB))) as patrol:
        for _ in range(2):
            assert [report.status for report in patrol.run_pass()] == ["clean"] * 4
            assert plain_tree.column("status") == all_clean()
            HARMS[harm](plain_tree.history)


def test_the_totals_outlive_the_files(tree):
    rot(tree / "a")
    tree.scrub()
    (tree / "a").unlink()
    tree.protect(prune=True)
    assert (tree.fact("repairs"), tree.fact("corrected_bits")) == (1, 8)


def test_a_history_that_sqlite_may_only_read_is_not_taken_for_damaged(plain_tree, monkeypatch):
    tree, connect = plain_tree, sqlite3.connect
    good = tree.history.read_bytes()

    def read_only(name, **options):
        database = connect(name, **options)
        if name == str(tree.history.resolve()):
            database.execute("PRAGMA query_only = 1")
        return database

    monkeypatch.setattr(sqlite3, "connect", read_only)
    with pytest.raises(hamfile.HamfileError, match="readonly"):
        tree.scrub()
    assert tree.history.read_bytes() == good and not list(tree.store.glob("*.damaged"))
