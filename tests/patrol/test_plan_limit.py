"""How many changes are too many, on values."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamfile.patrol.model import Absence
from hamfile.patrol.plan import limit
from hamfile.patrol.plan.limit import Changes, Pending
from hamfile.store.ledger import Accepted, Hold, Ledger
from hamfile.store.store import Protection
from tests.patrol.values import DAY, NOW, gone, modified, new, pair, policy, touched

SYNC = policy(sync=True)


def pending(number, *, deleted=False, size=1, name="", **facts):
    return [Pending(0, f"{name}{n}", f"v{name}{n}", size, deleted, **facts) for n in range(number)]


def changes(some, files=100, size=1000, **facts):
    return Changes(files, size, some, **facts)


def accepted(some, days_ago=1):
    return [Accepted(NOW - days_ago * DAY, *each[1:5]) for each in some]


@pytest.mark.parametrize(
    ("found", "most", "too_many"),
    [
        (changes(pending(20)), None, False),
        (changes(pending(21)), None, True),
        (changes(pending(30), files=300), None, False),
        (changes(pending(31), files=300), None, True),
        (changes(pending(2)), 2, False),
        (changes(pending(3)), 2, True),
        (changes(pending(50)), "50%", False),
        (changes(pending(51)), "50%", True),
        (changes(pending(150)), "100%", False),
        (changes(pending(5, deleted=True, size=190)), None, False),
        (changes(pending(6, deleted=True, size=17)), None, True),
        (changes(pending(10, deleted=True, size=10)), None, False),
        (changes(pending(6, size=100)), None, False),
        (changes(pending(11), earlier=accepted(pending(10))), None, True),
        (changes(pending(11, was_still=False), earlier=accepted(pending(10))), None, False),
        (changes([], earlier=accepted(pending(30))), None, False),
    ],
)
def test_when_changes_are_too_many(found, most, too_many):
    assert limit.are_too_many(found, most) == too_many


@given(st.integers(0, 40), st.integers(0, 40), st.sampled_from([None, 0, 25, "30%"]))
def test_what_is_unread_can_neither_be_accepted_past_the_limit_nor_raise_a_hold(
    edited, unread, most
):
    rules, certain = policy(sync=True, max_changes=most), pending(edited)
    found = changes(certain + pending(unread, name="unread", is_certain=False))
    decided = limit.within_limit(found, rules)
    assert decided.holds == limit.are_too_many(changes(certain), rules.max_changes)
    assert decided.accepts_edits != limit.are_too_many(found, rules.max_changes)
    assert limit.must_read_first(found, rules) != decided.accepts_edits


@pytest.mark.parametrize(
    ("subject", "counts"),
    [
        *((modified(protection=kind), True) for kind in (Protection.STORE, Protection.BESIDE)),
        *((gone(protection=kind), True) for kind in Protection),
        (touched(found={"replaced": True}), True),
        (touched(waived="kept_mtime"), True),
        (touched(), False),
        (pair(waived="kept_mtime"), False),
        (new(), False),
        (modified(asked=False), False),
        (modified(found={"done": True}), False),
        (gone(asked=False), False),
        (gone(status="deleted"), False),
        (gone(absence=Absence.EXCLUDED), False),
        (gone(found={"moved_over": (0, b"b")}), False),
    ],
)
def test_which_files_count(subject, counts):
    assert (limit.pending_of(subject, NOW) is not None) == counts


@pytest.mark.parametrize(
    ("subject", "is_certain"),
    [
        (gone(), True),
        (modified(), False),
        (modified(found={"was_read": True}), True),
        (modified(status="edited", reason="edit", judged="50000 9 1 9"), True),
        (modified(status="edited", reason="edit", judged="50000 8 1 9"), False),
        (modified(status="error", reason="edit", judged="50000 9 1 9"), False),
    ],
)
def test_an_edit_is_certain_once_that_very_version_was_read(subject, is_certain):
    assert limit.pending_of(subject, NOW).is_certain == is_certain


@pytest.mark.parametrize(("days_ago", "was_still"), [(None, True), (30, True), (29, False)])
def test_a_file_is_still_after_a_month_without_an_edit(days_ago, was_still):
    found = limit.pending_of(modified(edited=days_ago and NOW - days_ago * DAY), NOW)
    assert (found.was_still, found.was_in_use, found.size) == (was_still, not was_still, 50_000)


@pytest.mark.parametrize(
    ("held_at", "most", "is_held"),
    [
        (None, None, True),
        (None, "5%", True),
        (None, "10%", True),
        (None, "100%", False),
        (3, 3, True),
        (3, 4, False),
        (3, None, True),
    ],
)
def test_a_hold_lasts_until_it_is_answered(held_at, most, is_held):
    found = changes(pending(1), holds=[Hold(held_at, frozenset(["v0"]))])
    decided = limit.within_limit(found, policy(sync=True, max_changes=most))
    assert (decided.holds, decided.accepts_edits) == (is_held, not is_held)


def after_a_night(found, old=None, rules=SYNC, saw_all=True):
    decided = limit.within_limit(found, rules)
    return limit.next_ledger(old or Ledger(), 0, found, decided, NOW, saw_all=saw_all)


def test_a_hold_waits_for_its_own_trees_files_that_are_not_in_daily_use():
    elsewhere = [each._replace(tree=1) for each in pending(1, name="inner")]
    found = changes(pending(21) + pending(1, name="db", was_in_use=True) + elsewhere)
    assert after_a_night(found) == Ledger((), Hold(None, {f"v{n}" for n in range(21)}))


@pytest.mark.parametrize("saw_all", [True, False])
def test_a_hold_ends_when_the_whole_folder_shows_its_files_to_be_back(saw_all):
    old = Ledger((), Hold(None, frozenset(["v0"])))
    assert after_a_night(changes([]), old, saw_all=saw_all) == (Ledger() if saw_all else old)


def test_the_ledger_keeps_a_month_of_changes_to_still_files_until_the_user_answers():
    old = Ledger((*accepted(pending(1, name="old"), 31), *accepted(pending(1, name="recent"))))
    found = changes(pending(1) + pending(1, name="busy", was_still=False))
    assert [each.key for each in after_a_night(found, old).accepted] == ["recent0", "0"]
    assert after_a_night(found, old, policy(sync=True, max_changes="100%")) == Ledger()


@pytest.mark.parametrize(
    ("deleted", "records", "counts"),
    [
        (False, [("0", "new", False)], True),
        (False, [("0", "v0", False)], False),
        (False, [("renamed", "new", False)], True),
        (False, [("renamed", "v0", False)], False),
        (True, [("0", "v0", True)], True),
        (True, [("0", "v0", False)], False),
        (True, [], False),
    ],
)
def test_an_accepted_change_counts_until_it_is_undone_or_pruned(deleted, records, counts):
    assert bool(limit.still_counting(accepted(pending(1, deleted=deleted)), records, NOW)) == counts


def test_a_file_that_was_edited_and_is_now_gone_is_no_known_edit():
    assert not limit.is_known_edit(gone(status="edited", reason="edit"))


def test_a_file_that_was_moved_over_another_is_read_first_however_few_there_are():
    assert limit.must_read_first(changes(pending(1), has_replacement=True), SYNC)
