"""The upkeep's rules, on values. The tree has 64,000 pages, and its spare a tenth of that."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hamfile.format.deletions import Deletion
from hamfile.format.manifest import Manifest, Member
from hamfile.spare.deletions import KEPT_SECONDS, admitted, merged
from hamfile.spare.losses import beyond_reach, can_rebuild_all, equations, ranges_of
from hamfile.spare.plan import (
    FULL_MANIFEST,
    Edited,
    Loose,
    Standing,
    Step,
    deal,
    kept_out,
    next_step,
    worth_rescuing,
)
from hamfile.spare.room import expected_room, place_of, proven_room

TREE = 64_000 * 4096
X = TREE // 10
FRESH = Standing(1000, X // 64, TREE)
PART = Standing(1000, X // 128, TREE // 2, FULL_MANIFEST * 3 // 4)


def step(sets=(FRESH,), room=X, tree=TREE, share=1000, waiting=0, copied=0, files=1):
    return next_step(sets, room, tree, share, Loose(files * bool(waiting), waiting), copied)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, Step.NOTHING),
        ({"sets": []}, Step.NOTHING),
        ({"sets": [], "waiting": 1}, Step.RENEW),
        ({"waiting": X // 5 - 4096}, Step.NOTHING),
        ({"waiting": X // 5 - 4095}, Step.EXTEND),
        ({"waiting": X // 6, "copied": X * 2 // 5}, Step.EXTEND),
        ({"waiting": X // 100, "files": 2000}, Step.EXTEND),
        ({"sets": [FRESH._replace(used=23)]}, Step.NOTHING),
        ({"sets": [FRESH._replace(used=24)]}, Step.REFRESH),
        ({"tree": TREE * 125 // 100}, Step.NOTHING),
        ({"tree": TREE * 126 // 100}, Step.RENEW),
        ({"tree": TREE * 80 // 100}, Step.NOTHING),
        ({"tree": TREE * 79 // 100}, Step.RENEW),
        ({"room": X // 2}, Step.NOTHING),
        ({"room": X // 2 - 1}, Step.RENEW),
        ({"room": X * 2 // 5, "sets": [FRESH._replace(used=9)]}, Step.REFRESH),
        ({"share": 1100}, Step.RENEW),
        ({"sets": [FRESH, FRESH._replace(lane_size=64)]}, Step.RENEW),
        ({"sets": [FRESH, FRESH]}, Step.RENEW),
        ({"sets": [PART, PART]}, Step.NOTHING),
        ({"sets": [FRESH._replace(size=8192 * X // 64)], "waiting": X}, Step.RENEW),
        ({"sets": [FRESH._replace(manifest_size=33 << 20)], "waiting": X}, Step.RENEW),
    ],
)
def test_the_next_step(given, expected):
    assert step(**given) is expected


def test_files_that_keep_changing_come_first_and_never_go_into_the_set():
    small, large, huge = (Edited(b"%d" % size, size, True) for size in (10, 30, 45))
    once, larger_once = Edited(b"a", 5, False), Edited(b"b", 20, False)
    assert kept_out([huge, once, large, small], 100) == ([small, large], [huge])
    assert kept_out([larger_once, once, small], 100) == ([small, once], [])


def test_each_part_gets_its_share_of_every_folder_and_of_the_manifest():
    files = [(1000, 1)] * 90 + [(10**6, 1)] + [(1, 1)] * 209
    parts = list(deal(files, 3, 300))
    assert [parts[:30].count(part) for part in range(3)] == [10, 10, 10]
    assert max(map(parts.count, range(3))) <= 125


def gone(name, size=10, time=0, **flags):
    return Deletion(Member(name, size, 0, name.ljust(16)), time, **flags)


def test_a_deletion_outlives_its_record_until_it_expires_or_is_settled():
    listed = [gone(b"old"), gone(b"reused", time=9), gone(b"back", time=9), gone(b"on", kept=True)]
    found = merged(listed, [gone(b"on")], lambda each: each.path == b"back", KEPT_SECONDS + 5)
    assert found == [gone(b"on", kept=True), gone(b"reused", time=9)]


def test_a_later_deletion_never_takes_the_room_of_one_that_was_promised():
    listed = [gone(b"a", 40), gone(b"beyond"), gone(b"b", 70, kept=True), gone(b"c", 30)]
    found = admitted(listed, lambda each: None if each.path == b"beyond" else each.size, 100)
    assert [each.kept for each in found] == [False, False, True, True]


@pytest.mark.parametrize(
    ("first", "last", "place"),
    [
        (b"a/b", b"a/b", b"a/b"),
        (b"a/b", b"a/bc", b"a/"),
        (b"a/b/c", b"a/b/d/e", b"a/b/"),
        (b"a", b"b/c", b""),
    ],
)
def test_a_content_with_several_names_is_lost_only_with_a_folder_that_has_all(first, last, place):
    assert place_of(first, last) == place


def test_the_last_lanes_count_only_as_far_as_the_promise_needs_them():
    assert [expected_room(used, 1, 26) for used in (0, 1, 30, 35, 39, 70)] == [
        64,
        55,
        26,
        26,
        25,
        0,
    ]


def of_lanes(count):
    return Manifest.draft([Member(b"a", 64, 0, bytes(16))] * count, 600, lane_size=64)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 60), st.sets(st.integers(0, 130), max_size=20))
def test_the_quick_test_of_reach_agrees_with_solving(run, others):
    manifest, lost = of_lanes(200), sorted({*range(30, 30 + run), *others})
    solved = equations(manifest.lanes, tuple(lost))[0]
    assert can_rebuild_all(manifest, ranges_of(manifest, lost)) == (len(solved) == len(lost))


def test_the_room_ends_below_a_folder_that_a_count_of_lanes_would_promise():
    """Lanes 0, 25, 33, 42, 48, 52 and 64 add up to zero."""
    manifest, album = of_lanes(200), range(25, 55)
    names = {
        number: b"%s/%03d" % (b"album" if number in album else b"x", number)
        for number in range(200)
    }

    def room(*lost):
        places = sorted((name, number) for number, name in names.items() if number not in lost)
        size_of = lambda place: 64 * sum(name.startswith(place) for name, _ in places)  # noqa: E731
        return proven_room(manifest, lost, places, size_of, 46 * 64)

    assert beyond_reach(manifest, [0, *album, 64]) and room(0, 64) == 30 * 64 - 1
    assert not beyond_reach(manifest, [0, *album, 65]) and room(0, 65) == 46 * 64


@pytest.mark.parametrize(("spare", "chosen"), [(0, b"b"), (4, b"b"), (5, b"bc"), (9, b"abc")])
def test_the_smallest_files_in_doubt_are_rescued_and_always_one(spare, chosen):
    assert b"".join(sorted(worth_rescuing({b"a": 4, b"b": 2, b"c": 3}, spare))) == chosen
