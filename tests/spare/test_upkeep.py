import errno
import os
import stat
from pathlib import Path

import pytest

import hamfile
from hamfile.disk import system
from hamfile.spare import upkeep
from hamfile.spare.plan import Standing, plan
from hamfile.spare.sets import LANES, MANIFESTS, list_sets
from tests.support import KIB, make_file, posix_only, rot


@pytest.fixture
def names(tree):
    """A hundred files, of which the spare is as large as six."""
    names = tree.add_many("d", 100, 20 * KIB)
    assert tree.keep_up().covered == 100
    tree.read = 0
    return names


def stored(tree):
    return {path: path.read_bytes() for path in Path(tree.spare).rglob("*.ham")}


def test_nothing_is_read_if_nothing_has_changed_or_files_have_only_moved(tree, names):
    tree[names[0]].rename(tree["moved"])
    tree.originals["moved"] = tree.originals.pop(names[0])
    assert tree.keep_up().covered == tree.read == 0
    assert tree.cover() == (6, 1, 120 * KIB, 120 * KIB, 120 * KIB, 0, 0, 0, 0, 0)


def test_new_files_get_a_set_that_can_rebuild_one_of_them(tree, names):
    new = tree.add_many("new", 3, 30 * KIB)
    assert tree.cover().uncovered == 3
    assert tree.keep_up().covered == 3
    tree[new[1]].unlink()
    assert tree.rebuilt(new[1]) == [new[1]]
    assert tree.cover()[1:6] == (2, 152 * KIB, 32 * KIB, 120 * KIB, 0)


def test_adding_a_hundredth_twenty_times_reads_less_than_twice_the_tree(tree, names):
    for week in range(20):
        tree.add(f"week {week}", 20 * KIB)
        tree.keep_up()
        assert len(tree.sets()) <= 4
    assert tree.cover().uncovered == 0
    assert tree.read < 1.3 * 100 * 20 * KIB


def test_a_set_is_renewed_once_a_quarter_is_used_up(tree, names):
    tree.forget(names[0])
    assert tree.keep_up().covered == 0
    assert tree.cover().least_room == (48 - 11) * 1920
    tree.forget(names[50])
    assert tree.keep_up().covered == 98
    assert tree.sets() == ["000002"]


def test_but_not_while_it_has_a_file_whose_fate_is_undecided(tree, names):
    tree.forget(*names[:2])
    tree[names[50]].unlink()
    tree.undecided.add(names[50])
    assert tree.keep_up().covered == 0
    assert tree.rebuilt(names[50]) == [names[50]]


def test_nor_if_it_has_one_whose_damage_nobody_has_noticed(tree, names):
    tree.forget(*names[:2])
    rot(tree[names[50]], 0, 20 * KIB)
    assert tree.keep_up() == (0, [names[50].encode()])
    assert tree.rebuilt(names[50]) == [names[50]]


def test_nor_does_it_go_if_a_file_vanishes_while_its_successor_is_built(tree, names):
    tree.forget(*names[:2])

    def meddle(count):
        tree.tick(count)
        if tree.read > 100 * 20 * KIB:
            tree[names[90]].unlink(missing_ok=True)

    assert tree.keep_up(tick=meddle).covered == 97
    assert tree.rebuilt(names[90]) == [names[90]]


def test_a_held_set_that_is_spent_stays_while_its_other_files_are_covered_anew(tree, names):
    tree.undecided.update(names[:10])
    assert tree.keep_up().covered == 90
    assert tree.keep_up().covered == 0
    assert tree.sets() == ["000002", "000001"]
    tree.undecided.clear()
    tree.keep_up()
    assert "000001" not in tree.sets()
    assert tree.cover().uncovered == 0


def test_another_share_renews_every_set(tree, names):
    tree.keep_up(share=1200)
    assert tree.cover()[1:3] == (1, 240 * KIB)


@pytest.mark.parametrize("lost", [[LANES], MANIFESTS])
def test_a_set_that_has_lost_a_part_is_replaced(tree, names, lost):
    for name in lost:
        os.unlink(list_sets(tree.spare)[0].path(name))
    assert (tree.cover().damaged, tree.cover().most_room) == (1, 0)
    tree.keep_up()
    assert (tree.sets(), tree.cover().damaged) == (["000002"], 0)


def test_a_set_of_a_newer_version_is_left_alone(tree, names):
    for name in MANIFESTS:
        path = Path(list_sets(tree.spare)[0].path(name))
        path.write_bytes(hamfile.encode(b"\x89HAMSPAR\2\0\0\0"))
    tree.keep_up()
    assert tree.sets() == ["000002", "000001"]


@pytest.mark.parametrize("call", ["write", "sync_file", "rename"])
def test_a_full_disk_at_any_point_leaves_a_whole_set(tree, names, monkeypatch, call):
    real, before = getattr(system, call), stored(tree)
    for allowed in range(100):
        calls = iter(range(allowed))

        def failing(*arguments, calls=calls):
            if next(calls, None) is None:
                raise OSError(errno.ENOSPC, "full")
            return real(*arguments)

        monkeypatch.setattr(system, call, failing)
        try:
            tree.keep_up(share=700)
            break
        except OSError:
            assert before.items() <= stored(tree).items()
            assert tree.cover().uncovered == tree.cover().damaged == 0
    assert allowed >= 2
    assert os.listdir(tree.spare) == ["000002"]


def test_what_a_kill_left_is_ignored_and_then_removed(tree, names):
    make_file(Path(tree.spare, "000002.tmp", LANES), b"half")
    assert tree.cover().damaged == 0
    tree.keep_up()
    assert os.listdir(tree.spare) == ["000001"]


def test_a_large_tree_is_split_evenly(tree, monkeypatch):
    monkeypatch.setattr(upkeep, "FULL_MANIFEST", 2500)
    tree.add_many("d", 100, 100)
    tree.keep_up()
    assert [len(each.read_manifest()) for each in list_sets(tree.spare)] == [32, 34, 34]


def test_a_budget_spreads_new_files_over_several_runs(tree):
    tree.add_many("d", 10, KIB)
    assert [tree.keep_up(budget=4 * KIB).covered for _ in range(4)] == [4, 4, 2, 0]


def test_a_damaged_container_waits_until_it_is_healed(tree):
    tree.add("a.ham", 9000)
    rot(tree["a.ham"], 3000)
    assert tree.keep_up() == (0, [b"a.ham"])
    hamfile.repair(tree["a.ham"])
    assert tree.keep_up() == (1, [])


@posix_only("modes")
def test_a_set_is_private_and_remembers_how_private_the_folders_were(tree):
    tree.add("private/open/a", 10)
    tree["private"].chmod(0o750)
    tree.keep_up()
    (spare,) = list_sets(tree.spare)
    assert {stat.S_IMODE(path.stat().st_mode) for path in stored(tree)} == {0o600}
    assert spare.read_manifest().member(0).folder_mode & 0o027 == 0


def test_years_of_small_additions_keep_few_sets_and_read_each_byte_a_few_times():
    sets, read = [], 0
    for week in range(1000):
        chosen = plan(sets, 1, 600)
        size = 1 + sum(each.live for each in sets if each.name in chosen.renew)
        sets = [each for each in sets if each.name not in chosen.remove]
        sets.append(Standing(str(week), 600, size, size, size))
        read += size
        assert len(sets) <= 8
    assert sum(each.live for each in sets) == 1000
    assert read < 8 * 1000
