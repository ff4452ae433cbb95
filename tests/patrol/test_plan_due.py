"""Which files are due and in what order, on values."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamfile.patrol.model import Unprotected
from hamfile.patrol.plan import due
from hamfile.report import PROBLEMS
from hamfile.store.store import Protection
from tests.patrol.values import DAY, NOW, STAMP, gone, modified, new, pair, policy, touched

MONTHLY = policy(older_than=30 * DAY)
NIGHT = policy(sync=True, accepted=True, older_than=30 * DAY)
PROTECT, DOUBTS = policy("protect"), policy("repair", reasons=["kept_mtime"])


def renumbered(**times):
    return pair(seen=STAMP._replace(inode=2, **times), stamp=STAMP._replace(**times))


@pytest.mark.parametrize(
    ("subject", "rules", "is_due"),
    [
        (pair(), policy(), True),
        (pair(asked=False), policy(), False),
        (pair(found={"done": True}), policy(), False),
        (gone(), policy("repair"), False),
        (gone(found={"wanted": True}), policy("repair"), True),
        (new(), MONTHLY, True),
        (pair(checked=NOW), MONTHLY, False),
        (pair(checked=NOW - 30 * DAY), MONTHLY, False),
        (pair(checked=NOW - 30 * DAY - 1), MONTHLY, True),
        (pair(checked=NOW + 1), MONTHLY, True),
        (pair(checked=None), MONTHLY, True),
        (pair(resume="paused"), MONTHLY, True),
        (pair(moved_from=b"old"), MONTHLY, True),
        (pair(found={"named": True}), MONTHLY, False),
        (touched(), MONTHLY, True),
        (renumbered(ctime_ns=STAMP.mtime_ns), MONTHLY, False),
        (renumbered(ctime_ns=STAMP.mtime_ns), policy("protect", careful=True), False),
        (renumbered(ctime_ns=STAMP.mtime_ns + 10**9), MONTHLY, True),
        *((pair(status=status), MONTHLY, True) for status in PROBLEMS),
        *((pair(found={flag: True}), MONTHLY, True) for flag in ("replaced", "accepted")),
        *((pair(found={flag: True}), MONTHLY, True) for flag in ("disputed", "borrowed")),
        (new(), DOUBTS, False),
        (pair(), DOUBTS, False),
        (touched(), DOUBTS, True),
        (pair(status="edited"), DOUBTS, True),
        (pair(found={"named": True}), DOUBTS, True),
        (pair(), PROTECT, False),
        (new(), PROTECT, True),
        (modified(), PROTECT, True),
        (touched(), PROTECT, False),
        (touched(), policy("protect", careful=True), True),
        (pair(), policy("protect", careful=True), False),
        (touched(protection=Protection.CONTAINER), policy("protect", careful=True), False),
        (pair(has_entry=False), PROTECT, True),
        (pair(protection=Protection.BESIDE), PROTECT, True),
        (pair(found={"has_empty_sidecar": True}), PROTECT, True),
        (pair(status="busy"), PROTECT, True),
        (pair(), policy("protect", force=True), True),
        (pair(), policy("protect", burst=1 << 20), True),
    ],
)
def test_when_a_file_is_due(subject, rules, is_due):
    assert due.is_due(subject, rules, NOW) == is_due


@given(st.floats(0, 99), st.floats(0, 99), st.floats(0, 99))
def test_a_file_that_is_due_stays_due_as_time_passes(age, period, later):
    subject, rules = pair(checked=NOW - age * DAY), policy(older_than=period * DAY)
    assert due.is_due(subject, rules, NOW) <= due.is_due(subject, rules, NOW + later * DAY)


def assert_in_order(rules, *subjects):
    places = [due.priority(each, rules, NOW) for each in subjects]
    assert places == sorted(set(places))


def test_the_order_of_a_scrub():
    assert_in_order(
        policy(),
        pair(resume="paused"),
        pair(visited=None),
        pair(visited=NOW - 9 * DAY),
        new()._replace(unprotected=Unprotected("unprotected", NOW - 5 * DAY, None)),
        modified(status="edited", reason="edit"),
        pair(visited=NOW),
        new(),
        pair(found={"disputed": True}, visited=None),
    )
    assert_in_order(policy(), pair(visited=NOW - 2 * DAY), modified())
    assert_in_order(policy(), new("box.HAM"), pair())
    assert_in_order(policy(), pair(visited=NOW + DAY), pair())


def test_a_sync_begins_with_what_nothing_protects():
    resized = pair(seen=STAMP._replace(size=1))
    for edited in resized, modified(status="edited", reason="edit"):
        for unprotected in new(), modified():
            assert_in_order(NIGHT, pair(resume="paused"), edited, unprotected, pair(visited=None))


@pytest.mark.parametrize(
    ("subject", "rules"),
    [
        (modified(status="edited", reason="kept_mtime"), NIGHT),
        (modified(status="edited", reason="edit"), policy(sync=True, held=True)),
        (new()._replace(unprotected=Unprotected("error", NOW - DAY, None)), NIGHT),
    ],
)
def test_what_a_sync_cannot_settle_waits_its_turn(subject, rules):
    assert_in_order(rules, pair(visited=NOW - 2 * DAY), subject)


def lying_at(inode, **facts):
    return pair(seen=STAMP._replace(inode=inode), **facts)


def test_other_commands_go_by_the_disk_alone():
    assert_in_order(PROTECT, lying_at(1, visited=NOW), lying_at(2), lying_at(3, visited=1))


def test_the_counter_in_an_ntfs_inode_is_no_part_of_its_place():
    assert_in_order(policy(), lying_at(1 | 0xFFFF << 48), lying_at(2 | 1 << 48))


def test_the_files_of_one_night_go_by_the_disk_and_before_those_of_a_much_later_one():
    old = [lying_at(10 + n, visited=NOW - 30 * DAY - 60 * (n + 1)) for n in range(5)]
    assert_in_order(policy(), *old, lying_at(1, visited=NOW - 25 * DAY))


@pytest.mark.parametrize("interval", [0.01, 60, DAY])
def test_runs_of_one_file_each_come_round_to_every_file(interval):
    visited, now = dict.fromkeys(range(50, 0, -1), NOW - DAY), NOW
    for _ in range(4):
        start = now
        for _ in range(56):
            now += interval
            files = (lying_at(inode, visited=then) for inode, then in visited.items())
            visited[min(files, key=lambda each: due.priority(each, policy(), now)).seen.inode] = now
        assert min(visited.values()) > start


@pytest.mark.parametrize(
    ("subject", "rules", "is_enough"),
    [
        (pair(seal=b"s"), policy(), True),
        (pair(seal=b"s"), policy("repair", restore_mtimes=True), False),
        (touched(seal=b"s"), policy(), False),
        (pair(seal=b"s", status="repairable"), policy(), False),
        (pair(seal=b"s", moved_from=b"old"), policy(), False),
        (pair(seal=b"s", found={"named": True}), policy(), False),
        (pair(seal=b"s", found={"sidecar": "elsewhere"}), policy(), False),
        (pair(seal=b"s", protection=Protection.BESIDE), policy(), False),
    ],
)
def test_a_seal_is_enough_only_for_a_file_to_which_nothing_has_happened(subject, rules, is_enough):
    assert (due.usable_seal(subject, rules) == b"s") == is_enough


@pytest.mark.parametrize(
    ("subject", "since"),
    [
        (pair(), NOW - DAY),
        (pair(checked=NOW - 99 * DAY), NOW - 30 * DAY),
        (pair(checked=None, edited=NOW - 2 * DAY), NOW - 2 * DAY),
        (pair(waiting=NOW - 99 * DAY), NOW - 99 * DAY),
        (pair(visited=None), NOW - DAY),
        (pair(visited=None, stamp=STAMP._replace(inode=None, mtime_ns=10**9)), 1),
        (new(), NOW),
        (new()._replace(unprotected=Unprotected("skipped", NOW, NOW - DAY)), NOW - DAY),
    ],
)
def test_since_when_a_busy_file_has_waited(subject, since):
    assert due.busy_since(subject, NIGHT, NOW) == since


@given(st.floats(1, 900 * DAY))
def test_the_disk_never_goes_before_a_wait_that_is_longer_by_a_tenth_or_by_six_hours(wait):
    shorter = wait - min(wait / 10, 6 * 3600) * 1.001
    assert_in_order(policy(), lying_at(2, visited=NOW - wait), lying_at(1, visited=NOW - shorter))


def test_with_a_period_a_file_waits_from_when_any_command_last_read_it():
    assert_in_order(
        policy(every=30 * DAY),
        lying_at(4, visited=None, checked=None, protected=NOW - 31 * DAY),
        lying_at(3, visited=NOW - 30 * DAY, checked=NOW - 30 * DAY),
        lying_at(2, visited=None, checked=None, protected=NOW - 29 * DAY),
        lying_at(1, visited=NOW - 40 * DAY, checked=NOW - 28 * DAY),
    )
