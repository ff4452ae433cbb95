import os
import time

import pytest

import hamfile
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, edit, news
from tests.support import KIB, MIB, rot, rotting

DAY = 86400


def last_checked(tree, **days_ago):
    for name, days in days_ago.items():
        then = time.time() - days * DAY
        tree.sql("UPDATE files SET visited = ?1, checked = ?1 WHERE path = ?2", then, name.encode())


@pytest.fixture
def large(tmp_path):
    """A file of four stripes, which is next in turn, and a small one."""
    tree = Tree(tmp_path)
    add_file(tree / "large", 2 * MIB)
    add_file(tree / "small")
    tree.protect(burst=64 * KIB)
    last_checked(tree, large=2, small=1)
    return tree


def test_the_longest_unchecked_go_first_and_new_files_last(tmp_path):
    tree = Tree.protected(tmp_path, names="abcd")
    add_file(tree / "0")
    last_checked(tree, a=1, b=3, d=2)
    assert list(tree.scrub()) == ["c", "b", "d", "a", "0"]


def test_recent_checks_are_passed_over_but_not_those_from_the_future(tmp_path):
    tree = Tree.protected(tmp_path, names="abc")
    last_checked(tree, a=29, b=31, c=-400)
    assert tree.scrub(older_than=30 * DAY) == all_clean("b", "c")


def test_a_problem_or_a_change_is_due_however_recent_the_check(tree):
    rot(tree / "a")
    rot(tree / "b", 0, 15_000)
    tree.scrub(repair=False)
    edit(tree / "sub/c", b"new")
    due = {"a": "repaired", "b": "uncorrectable", "sub/c": "edited"}
    assert tree.scrub(older_than=DAY) == due


def test_short_runs_add_up_to_a_complete_pass(tree):
    checked = []
    for _ in NAMES:
        assert tree.fact("last_pass") is None
        checked += tree.scrub(duration=0)
    assert sorted(checked) == list(NAMES)
    assert tree.fact("last_pass")
    assert list(tree.scrub(duration=0)) == checked[:1]


def test_a_pass_that_began_in_the_future_still_ends(tree):
    tree.sql("REPLACE INTO facts VALUES ('pass_started', ?)", time.time() + DAY)
    tree.scrub()
    assert tree.fact("last_pass")


def test_an_abandoned_scrub_counts_only_the_files_that_it_finished(tree):
    reports = hamfile.scrub(tree.root, store=tree.store)
    first = os.path.relpath(next(reports).path, tree.root)
    reports.close()
    assert [name for name, checked in tree.column("checked").items() if checked] == [first]
    assert tree.fact("last_pass") is None


def test_a_large_file_is_checked_over_several_runs_and_counts_only_then(large):
    good, before = (large / "large").read_bytes(), large.column("checked")
    for offset in (10, 2 * MIB - 10):
        rot(large / "large", offset)
    for _ in range(3):
        assert large.scrub(duration=0) == {}
        assert large.column("checked") == before
    assert large.scrub(duration=0) == {"large": "repaired"}
    assert large.reports["large"].corrected_bits == 16
    assert (large / "large").read_bytes() == good


def test_a_large_container_is_checked_over_several_runs(tmp_path):
    tree = Tree(tmp_path)
    (tree / "box.ham").write_bytes(hamfile.encode(bytes(2 * MIB), burst=64 * KIB))
    rot(tree / "box.ham", 100_000)
    assert [tree.scrub(duration=0) for _ in range(4)] == [{}, {}, {}, {"box.ham": "repaired"}]


def test_a_change_behind_the_checkpoint_is_not_missed(large):
    large.scrub(duration=0)
    rot(large / "large")
    assert news(large.scrub()) == {"large": "repaired"}


def test_a_rotten_checkpoint_is_not_believed(large):
    rot(large / "large")
    large.scrub(duration=0)
    large.sql("UPDATE files SET resume = replace(resume, 'repairable', 'clean')")
    assert news(large.scrub()) == {"large": "repaired"}


def test_a_large_file_that_keeps_changing_does_not_starve_the_rest(large):
    large.scrub(duration=0)
    with rotting(large / "large"):
        pass
    assert large.scrub(duration=0) == {"small": "clean"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_rate_is_not_exceeded(tmp_path, jobs):
    tree = Tree.protected(tmp_path, names=[str(number) for number in range(20)])
    started = time.monotonic()
    assert len(tree.scrub(rate=800_000, jobs=jobs)) == 20
    assert time.monotonic() - started > 0.35


def test_a_time_limit_ends_a_slow_run(large):
    assert large.scrub(rate=1, duration=0.2) == {}
    assert large.column("resume")["large"]
