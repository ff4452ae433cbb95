import os
import random
import shutil
from pathlib import Path

import pytest
from crc import Calculator, Configuration
from hypothesis import given, settings
from hypothesis import strategies as st

import hamfile
from hamfile.format.manifest import Kind
from hamfile.hamming.lanes import bits
from hamfile.spare import containers
from hamfile.spare.losses import beyond_reach, lanes_used
from hamfile.spare.sets import LANES, MANIFESTS, list_sets
from tests.spare.trees import Tree
from tests.support import KIB, MIB, noise, rot, rotting


def part(tree, name):
    return Path(list_sets(tree.spare)[0].path(name))


def test_check_lanes_are_the_crc_of_an_outside_library(tree):
    tree.add("a", 9000)
    tree.add("b", 23_001)
    manifest = tree.build(2500, window=48)
    size, stored = manifest.lane_size, hamfile.decode(part(tree, LANES).read_bytes())
    windows = [stored[at : at + 64 * 48] for at in range(0, len(stored), 64 * 48)]
    checks = b"".join(
        window[row * len(window) // 64 :][: len(window) // 64]
        for row in range(64)
        for window in windows
    )
    data = (tree.originals["a"] + tree.originals["b"]).ljust(manifest.lanes * size, b"\0")
    crc = Calculator(Configuration(64, sum(1 << power for power in (39, 31, 22, 16, 12, 0))))
    for bit in range(0, 8 * size, 37):
        word = int(bits(data)[bit :: 8 * size].to01(), 2).to_bytes(40, "big")
        assert int(bits(checks)[bit :: 8 * size].to01(), 2) == crc.checksum(word)


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([0, 1, 64, 700, 5000, 30_000]), min_size=1, max_size=30),
    st.sampled_from([100, 600, 2500]),
    st.sampled_from([40, 64, 4096]),
    st.randoms(use_true_random=False),
)
def test_what_is_said_to_be_within_reach_is_rebuilt(tmp_path_factory, sizes, share, window, chance):
    tree = Tree(tmp_path_factory.mktemp("tree"))
    for number, size in enumerate(sizes):
        tree.add(f"{number:02}", size)
    manifest = tree.build(share, window=window)
    lost = sorted(chance.sample(range(len(sizes)), chance.randint(1, min(4, len(sizes)))))
    for number in lost:
        tree[f"{number:02}"].unlink()
    within_reach = {f"{number:02}" for number in set(lost) - beyond_reach(manifest, lost)}
    assert within_reach <= set(tree.rebuilt(*tree.originals))


@pytest.mark.parametrize("first", [0, 37, 192])
def test_a_run_as_long_as_the_whole_spare_is_rebuilt(tree, first):
    names = tree.add_many("d", 256, 1024)
    assert tree.build(2500).lane_size == 1024
    for name in names[first : first + 64]:
        tree[name].unlink()
    assert tree.rebuilt(*names) == names


def test_past_its_reach_the_files_that_are_still_determined_are_rebuilt(tree):
    names = tree.add_many("d", 256, 1024)
    manifest = tree.build(2500)
    for name in names[:65]:
        tree[name].unlink()
    generator = {64 - power for power in (64, 39, 31, 22, 16, 12, 0)}
    assert beyond_reach(manifest, range(65)) == generator
    assert lanes_used(manifest, range(65)) == 65
    assert set(names) - set(tree.rebuilt(*names)) == {names[number] for number in generator}


def test_the_other_members_are_healed_first_but_not_written(tree):
    names = tree.add_many("d", 30, 40 * KIB, sidecar=True)
    tree.add("e.ham", 200 * KIB)
    tree.build(600)
    for name in [*names, "e.ham"]:
        for offset in range(5, 40 * KIB, 1000):
            rot(tree[name], offset)
    tree[names[7]].unlink()
    before = tree[names[8]].read_bytes()
    assert tree.rebuilt(names[7]) == [names[7]]
    assert tree[names[8]].read_bytes() == before


@pytest.mark.slow
def test_a_small_member_that_is_gone_comes_from_its_sidecar_and_costs_the_spare_nothing(tree):
    names = tree.add_many("d", 100, 3000, sidecar=True)
    tree.add("large", 15_000)
    tree.build(600)
    for name in (*names, "large"):
        tree[name].unlink()
    assert tree.rebuilt(*names, "large") == [*names, "large"]


@pytest.mark.parametrize("name", ["big", "big.ham"])
def test_only_the_ranges_that_its_own_check_data_cannot_heal_are_asked_for(tree, name):
    tree.add(name, 3 * MIB, sidecar=name == "big")
    tree.build(2500 if name == "big.ham" else 1500)
    with rotting(tree[name]) as content:
        chance = random.Random(1)
        for page in chance.sample(range(4, 760), 70):
            content[page * 4096 : (page + 1) * 4096] = bytes(4096)
        for at in range(20_000, len(content), 90_000):
            content[at] ^= 1
    assert hamfile.verify(tree[name]).status == "uncorrectable"
    assert tree.rebuilt(name) == [name]


def test_rot_without_a_sidecar_is_found_by_the_crcs(tree):
    tree.add("big", 2 * MIB)
    tree.build(600)
    rot(tree["big"], 500_000, 60_000)
    assert tree.rebuilt("big") == ["big"]


def test_a_small_file_reads_only_its_columns(tree):
    tree.add("big", 8 * MIB)
    tree.add("small", 100)
    manifest = tree.build(2500)
    tree["small"].unlink()
    tree.read = 0
    assert tree.rebuilt("small") == ["small"]
    assert tree.read <= (manifest.lanes + 1) * 4096 < MIB + 64 * KIB


def test_unnoticed_rot_in_those_columns_is_not_trusted(tree):
    tree.add("big", 8 * MIB)
    tree.add("small", 100)
    manifest = tree.build(2500)
    tree["small"].unlink()
    rot(tree["big"], 8 * MIB % manifest.lane_size + 5)
    assert tree.rebuilt("small") == ["small"]


def test_many_lost_files_read_the_set_about_once(tree):
    tree.add("big", 8 * MIB)
    names = tree.add_many("d", 100, 10_000)
    manifest = tree.build(2500)
    shutil.rmtree(tree["d"])
    tree.read = 0
    assert tree.rebuilt(*names) == names
    assert tree.read < 1.5 * manifest.size


def test_a_member_that_had_rotted_when_it_was_read_spoils_no_other(tree):
    names = tree.add_many("d", 40, 20_000, sidecar=True)
    rot(tree[names[3]], 100, 3)
    tree.build(1000)
    assert hamfile.repair(tree[names[3]]).status == "repaired"
    tree[names[9]].unlink()
    assert tree.rebuilt(names[9]) == [names[9]]


def test_members_that_change_during_the_build_are_marked_and_spoil_no_other(tree):
    names = tree.add_many("d", 100, 20_000)

    def meddle(count):
        tree.tick(count)
        if tree.read > MIB and tree[names[2]].exists():
            tree[names[2]].unlink()
            tree[names[1]].write_bytes(noise(20_000))

    manifest = tree.build(1000, meddle, window=128)
    assert [each.kind for each in manifest][:4] == [Kind.FILE, *[Kind.SPOILED] * 2, Kind.FILE]
    tree[names[9]].unlink()
    assert tree.rebuilt(names[9]) == [names[9]]


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 40, 58, 59])
def test_check_lanes_of_many_stripes_are_entered_in_the_middle(tree, monkeypatch, lost):
    monkeypatch.setattr(containers, "STRIPE_SIZE", 8 * KIB)
    names = tree.add_many("d", 60, 7001)
    tree.build(2500, window=400)
    rot(part(tree, LANES), 0, 200)
    tree[names[lost]].unlink()
    assert tree.rebuilt(names[lost]) == [names[lost]]


def test_lost_check_lanes_are_losses_like_any_other(tree):
    names = tree.add_many("d", 100, 80 * KIB)
    tree.build(2500)
    rot(part(tree, LANES), 100 * KIB, 400 * KIB)
    assert hamfile.verify(part(tree, LANES)).status == "uncorrectable"
    tree[names[9]].unlink()
    assert tree.rebuilt(names[9]) == [names[9]]


@pytest.mark.parametrize(
    "lanes", [None, b"", b"junk" * 999, hamfile.encode(noise(9000))], ids=range(4)
)
def test_missing_or_foreign_check_lanes_rebuild_nothing(tree, lanes):
    names = tree.add_many("d", 40, 3000)
    tree.build(600)
    part(tree, LANES).unlink()
    if lanes is not None:
        part(tree, LANES).write_bytes(lanes)
    tree[names[9]].unlink()
    assert tree.rebuilt(names[9]) == []


def test_either_manifest_will_do_and_so_will_half_of_each(tree):
    tree.add_many("d", 700, 10)
    packed = tree.build(600).packed
    spare, (first, second) = list_sets(tree.spare)[0], (part(tree, name) for name in MANIFESTS)
    whole = first.read_bytes()
    first.unlink()
    assert spare.read_manifest().packed == packed
    first.write_bytes(whole)
    rot(first, 2000, 15_000)
    rot(second, 20_000, 15_000)
    assert spare.read_manifest().packed == packed
    second.unlink()
    with pytest.raises(hamfile.FormatError, match="both copies"):
        spare.read_manifest()


def test_a_fifo_in_a_member_s_place_is_a_loss(tree):
    names = tree.add_many("d", 40, 3000)
    tree.build(600)
    tree[names[9]].unlink()
    os.mkfifo(tree[names[9]])
    assert tree.rebuilt(names[9]) == [names[9]]
