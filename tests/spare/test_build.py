"""Sets that are extended, built over many runs, and emptied into copies."""

import os
from itertools import count, groupby
from math import inf
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hamfile
from hamfile.disk import system
from hamfile.format.manifest import Kind, Manifest
from hamfile.spare.build import Draft
from hamfile.spare.copies import Copied, Copies
from hamfile.spare.extract import extract
from hamfile.spare.pace import Pace
from hamfile.spare.readings import BaseLostError
from hamfile.spare.sets import DAMAGED, DRAFT, list_sets
from tests.spare.trees import Tree
from tests.support import KIB, MIB, noise, rot

SIZES = st.lists(st.sampled_from([0, 1, 64, 700, 5000]), min_size=1, max_size=8)


def content(spare):
    return {path.name: hamfile.decode(path.read_bytes()) for path in Path(spare.folder).iterdir()}


def time_for(tree, size):
    """A pace that runs out once so many more bytes are read."""
    end = tree.read + size
    return Pace(tree.tick, lambda: max(0, end - tree.read))


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(SIZES, SIZES, st.sampled_from([12, 40, 4096]), st.sampled_from([2000, inf]))
def test_an_extended_set_is_the_one_that_a_fresh_build_gives(
    tmp_path_factory, old, new, window, nightly
):
    tree = Tree(tmp_path_factory.mktemp("tree"))
    for number, size in enumerate(old):
        tree.add(f"a{number}", size)
    tree.build(600, lane_size=128, window=window)
    for number, size in enumerate(new):
        tree.add(f"b{number}", size)
    tree.begin_extension([f"b{number}" for number in range(len(new))])
    while not tree.advance(time_for(tree, nightly)):
        pass
    extended = content(tree.newest())
    tree.build(600, lane_size=128, window=window)
    assert extended == content(tree.newest())


def test_an_extension_reads_none_of_the_old_members_and_can_still_rebuild_them(tree):
    names = tree.add_many("a", 50, 10_000)
    tree.build(1000)
    for name in names:
        tree[name].rename(tree[name + " away"])
    tree.begin_extension(new := tree.add_many("b", 5, 10_000))
    assert tree.advance()
    list_sets(tree.spare)[1].remove()
    for name in names[1:]:
        tree[name + " away"].rename(tree[name])
    tree[new[2]].unlink()
    assert tree.rebuilt(names[0], new[2]) == [names[0], new[2]]


@pytest.mark.parametrize("harm", ["rot", "foreign"])
def test_bad_check_lanes_are_not_extended(tree, harm):
    tree.add_many("a", 50, 10_000)
    tree.build(1000)
    lanes = Path(tree.newest().lanes(0))
    if harm == "rot":
        rot(lanes, 2000, 30_000)
    else:
        lanes.write_bytes(hamfile.encode(noise(len(hamfile.decode(lanes.read_bytes())))))
    tree.begin_extension(tree.add_many("b", 5, 10_000))
    with pytest.raises(BaseLostError):
        tree.advance()
    assert tree.newest().is_marked(DAMAGED)


@pytest.mark.parametrize("window", [100, 4096])
def test_a_renewal_over_many_runs_reads_each_byte_once(tree, window):
    tree.add_many("a", 50, 10_000)
    tree.build(600)
    Draft.begin(tree.spare, Manifest.draft(tree.members(), 2500, window=window))
    tree.read = 0
    runs = next(run for run in count(1) if tree.advance(time_for(tree, 70_000)))
    assert (runs, tree.read) == (8, 500_000)
    resumed = content(tree.newest())
    tree.build(2500, window=window)
    assert resumed == content(tree.newest())


def test_rot_that_nobody_has_noticed_spoils_its_member_only(tree):
    names = tree.add_many("a", 50, 10_000)
    tree.build(600)
    rot(tree[names[7]], 9000)
    Draft.begin(tree.spare, Manifest.draft(tree.members(), 1000))
    assert tree.advance()
    kinds = [each.kind for each in tree.newest().read_manifest()]
    assert kinds == [Kind.SPOILED if name == names[7] else Kind.FILE for name in names]


@pytest.mark.parametrize("nightly", [70_000, inf])
def test_a_refresh_heals_rot_and_rebuilds_what_is_lost_in_its_one_reading(tree, nightly):
    names = tree.add_many("a", 50, 10_000, sidecar=True)
    old, base, copies = tree.build(1000, window=50), tree.newest(), Copies(tree.spare)
    for number in 3, 4, 40:
        tree[names[number]].unlink()
    rot(tree[names[7]], 9000)
    Draft.begin(tree.spare, old.with_holes([3, 4, 40]), base.number)
    tree.read, wanted = 0, [old.member(number).digest for number in (3, 40)]
    while not tree.advance(time_for(tree, nightly), wanted):
        pass
    assert extract(base, [3, 40], copies, tree.locate, Pace(tree.tick))
    assert tree.read < 1.2 * old.size and sorted(copies.digests()) == sorted(wanted)
    base.remove()
    for name in names[5:10]:
        tree[name].unlink()
    assert tree.rebuilt(*names[5:10]) == names[5:10]


def test_a_file_that_goes_during_a_refresh_spoils_no_other(tree):
    names = tree.add_many("a", 50, 10_000)
    old = tree.build(1000, window=50)
    tree[names[3]].unlink()
    Draft.begin(tree.spare, old.with_holes([3]), tree.newest().number)
    assert not tree.advance(time_for(tree, 300_000))
    tree[names[40]].unlink()
    assert tree.advance()
    assert [number for number, digest in tree.newest().read_manifest().digests() if not digest] == [
        40
    ]
    list_sets(tree.spare)[1].remove()
    tree[names[20]].unlink()
    assert tree.rebuilt(names[20]) == [names[20]]


def test_a_checkpoint_that_is_beyond_repair_is_refused(tree):
    tree.add_many("a", 50, 10_000)
    Draft.begin(tree.spare, Manifest.draft(tree.members(), 1000))
    assert not tree.advance(time_for(tree, 70_000))
    rot(Path(list_sets(tree.spare, DRAFT)[0].path("checkpoint.ham")), 3000, 30_000)
    with pytest.raises(hamfile.FormatError):
        tree.advance()


@pytest.mark.parametrize("nightly", [1, inf])
def test_lost_members_are_rebuilt_into_copies_in_about_one_reading(tree, nightly):
    names = tree.add_many("a", 50, 10_000)
    tree.add("empty", 0)
    manifest, copies, lost = tree.build(1000, window=100), Copies(tree.spare), [3, 40, 50]
    for name in names[3], names[40], "empty":
        tree[name].unlink()
    tree.read = 0
    while lost := [each for each in lost if not copies.size(manifest.member(each).digest)]:
        extract(tree.newest(), lost, copies, tree.locate, time_for(tree, nightly))
    assert tree.read < 1.2 * manifest.size
    for member in map(manifest.member, [3, 40, 50]):
        copy = Path(copies.path(member.digest)).read_bytes()
        assert hamfile.decode(copy) == tree.originals[os.fsdecode(member.path)]
        assert copies.member(member.digest) == member


def test_a_file_that_is_not_as_recorded_gets_no_copy(tree):
    tree.add("a", 9000)
    (member,), copies = tree.members(), Copies(tree.spare)
    rot(tree["a"], 100)
    assert not copies.add(member, str(tree["a"]), tree.tick)
    assert os.listdir(copies.folder) == []


def test_a_damaged_copy_gives_all_that_is_left_of_it(tree):
    tree.add("a", 9 * MIB)
    (member,), copies = tree.members(), Copies(tree.spare)
    assert copies.add(member, str(tree["a"]), tree.tick)
    assert Copied(copies.path(member.digest), member, tree.tick).exact
    rot(Path(copies.path(member.digest)), 6 * MIB, 900 * KIB)
    copy = Copied(copies.path(member.digest), member, tree.tick)
    ((start, end),), original = copy.lost, tree.originals["a"]
    assert not copy.exact and end - start < MIB
    assert copy.read(0, 10 * MIB) == original[:start] + bytes(end - start) + original[end:]


@pytest.mark.parametrize("window", [16, 4096], ids=["many bands", "one band"])
def test_the_disk_is_asked_for_each_byte_once_and_by_inodes(tree, monkeypatch, window):
    for name in "dbfaec":
        tree.add(name, 3000)
    asked = []
    monkeypatch.setattr(system, "read_ahead", lambda *extent: asked.append(extent))
    bands = tree.build(600, lane_size=512, window=window).bands
    paths = sorted(map(str, tree.root.iterdir()), key=lambda p: system.stat(p).st_ino % (1 << 48))
    assert [path for path, _ in groupby(path for path, _, _ in asked)] == paths * len(bands)
    for path in paths:
        offsets = (at for each, *extent in asked if each == path for at in range(*extent))
        assert sorted(offsets) == list(range(3000))
