"""Each rule of the plan, on values."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamfile.files.file import Stamp
from hamfile.files.verdict import Verdict
from hamfile.patrol.model import Absence, Findings
from hamfile.patrol.options import Goal
from hamfile.patrol.plan import identity, missing
from hamfile.patrol.plan import operations as op
from hamfile.patrol.plan.choose import (
    Action,
    Diagnosis,
    Job,
    choose,
    choose_job,
    keeps_verdict,
    waived_after,
)
from hamfile.patrol.plan.identity import Candidate, Fit, Match
from hamfile.patrol.plan.links import Link, may_disagree, plan_links, plan_sharing
from hamfile.patrol.plan.missing import Outlook, plan_absence, plan_presence
from hamfile.patrol.plan.moves import give_way
from hamfile.patrol.task import Task
from hamfile.store.store import Protection
from tests.patrol.values import (
    DAY,
    NOW,
    STAMP,
    gone,
    modified,
    new,
    pair,
    parked,
    policy,
    touched,
)

ELSEWHERE = STAMP._replace(inode=2, ctime_ns=9)
SYNC, HELD = policy(sync=True, accepted=True), policy(sync=True, held=True)
PRUNE = policy("protect", prune=True)


# When two files are the same.


@pytest.mark.parametrize(("share", "fits"), [(0.1, False), (0.5, False), (0.51, True), (1, True)])
def test_a_file_elsewhere_is_a_version_if_it_has_over_half_of_it(share, fits):
    assert bool(identity.best_fits([Match(new(seen=ELSEWHERE), gone(), "v", share)])) == fits


@pytest.mark.parametrize(
    ("file", "fits"),
    [
        (new(), True),
        (new(seen=STAMP._replace(ctime_ns=9)), True),
        (new(seen=STAMP._replace(inode=2)), False),
        (new(seen=STAMP._replace(size=1)), False),
        (new(seen=STAMP._replace(mtime_ns=9)), False),
        (pair(stamp=ELSEWHERE), True),
        (pair(seen=STAMP._replace(ctime_ns=10), stamp=ELSEWHERE), False),
    ],
)
def test_with_nothing_in_common_the_inode_size_and_mtime_still_tell(file, fits):
    assert identity.best_fits([Match(file, gone(), "v", 0)]) == [Fit("v")] * fits


def test_rot_does_not_make_a_file_its_neighbour_unless_the_digests_agree():
    file, neighbour = touched(), gone(stamp=ELSEWHERE)
    own = Match(file, file, "own", 0.6)
    assert identity.best_fits([own, Match(file, neighbour, "other", 0.9)]) == [Fit("own")]
    exact = Match(file, neighbour, "other", 1, exact=True)
    assert identity.best_fits([own, exact]) == [Fit("other", exact=True)]


def test_a_renamed_link_keeps_its_own_sidecar_though_another_fits_better():
    file = new(link="x")
    matches = [Match(file, gone(), "own", 0.6), Match(file, touched(), "other", 1, exact=True)]
    assert identity.best_fits(matches) == [Fit("own")]


@pytest.mark.parametrize(
    ("shares", "read_whole"),
    [([], False), ([0.3], False), ([0.4], True), ([0.79], True), ([0.9], False), ([1, 0.9], True)],
)
def test_a_large_file_is_read_whole_only_if_its_samples_are_too_close(shares, read_whole):
    assert identity.worth_reading_whole(shares) == read_whole


@pytest.mark.parametrize(
    ("subject", "in_question"),
    [
        (pair(), False),
        (touched(), True),
        (touched(matched="50000 7 1 9"), False),
        (touched(matched="50000 7 1 8"), True),
        (touched(protection=Protection.CONTAINER), False),
        (gone(), True),
        (gone(has_entry=False), False),
        (gone(absence=Absence.UNSEEN), False),
    ],
)
def test_which_records_may_be_another_files(subject, in_question):
    assert identity.is_in_question(subject) == in_question


@pytest.mark.parametrize(
    ("rules", "asked", "may_have_rotted", "allowed"),
    [
        (policy(), True, False, False),
        (policy(update=True), True, False, True),
        (policy(update=True), False, False, False),
        (policy(update=True), True, True, False),
        (policy("protect", force=True), True, True, True),
        (policy("repair", force=True), True, False, False),
        (policy("protect", reasons=["replaced"]), True, True, False),
        (policy("protect", reasons=["sidecars_disagree"]), True, True, True),
    ],
)
def test_giving_up_a_sidecar_is_accepting_an_edit(rules, asked, may_have_rotted, allowed):
    file = Candidate(modified(asked=asked), "own", may_have_rotted=may_have_rotted)
    plan, answer = give_way(file, "other", rules)
    assert answer == allowed == any(isinstance(each, op.Forget) for each in plan)


@pytest.mark.parametrize(
    ("subject", "rules", "is_wider"),
    [
        (pair(), policy(), False),
        (new(), policy("protect"), True),
        (gone(), policy(), True),
        (gone(absence=Absence.EXCLUDED), policy(), False),
        (modified(), policy("protect"), True),
        (touched(), policy(), True),
        (touched(), policy("protect"), False),
        *((touched(), policy("protect", **{flag: True}), True) for flag in ("update", "careful")),
    ],
)
def test_when_the_rest_of_the_tree_must_be_scanned_too(subject, rules, is_wider):
    assert identity.calls_for_wider_scan(subject, rules) == is_wider


def test_another_file_at_the_same_path_goes_by_its_share_alone():
    file = pair(seen=ELSEWHERE)
    matches = [Match(file, file, "own", 0.6), Match(file, gone(), "other", 0.9)]
    assert identity.best_fits(matches) == [Fit("other")]


# A file's several names.


def test_only_a_changed_file_has_its_names_compared():
    subjects = pair(link="x"), touched(), touched(link="x")
    assert list(map(may_disagree, subjects)) == [False, False, True]


def test_names_without_any_sidecar_need_no_plan():
    assert list(plan_links([Link(new("a")), Link(new("b"))], SYNC)) == []


def test_a_file_is_checked_against_the_shadow_that_it_differs_from():
    links = [
        Link(touched("a"), "a", "v", exact=True),
        Link(gone("b", Absence.SHADOWED), "b", "v", exact=True),
        Link(gone("c", Absence.SHADOWED), "c", "other", 0.9),
    ]
    notes = [each.findings for each in plan_links(links, SYNC) if isinstance(each, op.Annotate)]
    assert [each.sidecar for each in notes if each.sidecar] == ["c"]


def test_an_accepted_sidecar_removes_a_shadow_only_if_a_real_name_has_it():
    shadow, real = Link(gone("b", Absence.SHADOWED), "b", "old"), Link(pair("a"), "a", "new")
    assert list(plan_sharing([real, shadow], "a", "new")) == [op.Forget(shadow.pair, "old")]
    assert list(plan_sharing([shadow], "a", "new")) == [op.Overwrite(shadow.pair, "a")]


def test_two_sidecars_that_cannot_be_read_are_not_taken_to_agree():
    assert list(plan_sharing([Link(pair("b"), "b")], "a", "")) == [op.Overwrite(pair("b"), "a")]


def findings_in(plan, name):
    notes = [e.findings for e in plan if isinstance(e, op.Annotate) and e.target.path == name]
    return {field for note in notes for field, value in note._asdict().items() if value}


def test_names_whose_sidecars_disagree_are_disputed_and_vouch_for_no_ctime():
    links = [Link(pair("a"), "a", "one", 0.9), Link(touched("b"), "b", "two")]
    assert findings_in(plan_links(links, SYNC), b"b") == {"disputed"}


def test_one_name_that_was_found_intact_vouches_for_the_others():
    links = [Link(pair("a"), "a", "v", has_same_mtime=True), Link(touched("b"), "b", "v")]
    assert findings_in(plan_links(links, SYNC), b"b") == {"mtime_vouched", "ctime_vouched"}


def test_an_undo_under_one_name_disputes_only_the_others():
    links = [Link(touched("a"), "a", "v", unfinished="UNDONE"), Link(touched("b"), "b", "v")]
    plan = list(plan_links(links, policy()))
    assert (findings_in(plan, b"a"), findings_in(plan, b"b")) == (set(), {"disputed"})


@pytest.mark.parametrize(("unfinished", "copied"), [(None, False), ("REPAIRING", True)])
def test_a_new_name_gets_a_sidecar_of_its_own_only_if_nothing_is_open(unfinished, copied):
    links = [Link(touched("a"), "a", "v", unfinished=unfinished), Link(new("b"))]
    plan = list(plan_links(links, SYNC))
    assert any(isinstance(each, op.Copy) for each in plan) == copied
    assert ("sibling" in findings_in(plan, b"b")) != copied


@pytest.mark.parametrize(("version", "fate"), [("v", op.Forget), ("other", op.Keep)])
def test_a_shadow_goes_only_once_the_real_name_has_the_same_sidecar(version, fate):
    shadow = gone("b", Absence.SHADOWED)
    plan = plan_links([Link(touched("a"), "a", "v"), Link(shadow, "b", version)], PRUNE)
    assert [type(each) for each in plan if each.target == shadow] == [fate]


def test_an_accepted_sidecar_replaces_those_that_differ():
    links = [Link(pair(name), name, version) for name, version in zip("abc", "nno", strict=True)]
    assert list(plan_sharing(links, "a", "n")) == [op.Overwrite(pair("c"), "a")]


# Files that are gone.


def fate(subject, rules, **outlook):
    planned = plan_absence(subject, Outlook(**outlook), rules, NOW)
    if isinstance(planned, op.MarkMissing):
        return planned.status, planned.reason
    return planned and type(planned)


def deleted(days):
    return gone(status="deleted", deleted=NOW - days * DAY)


MOVED_OVER = {"moved_over": (0, b"b")}
SMALL = STAMP._replace(size=4096)


@pytest.mark.parametrize(
    ("subject", "rules", "outlook", "expected"),
    [
        (gone(), policy(), {}, ("missing", None)),
        (gone(), SYNC, {}, ("deleted", "deleted")),
        (gone(), HELD, {}, ("missing", "held")),
        (gone(), policy(update=True), {}, ("missing", None)),
        (gone(asked=False), PRUNE, {}, None),
        (gone(found={"done": True}), PRUNE, {}, None),
        (gone(), policy("undo"), {}, None),
        (gone(), PRUNE, {}, op.Prune),
        (gone(), PRUNE, {"may_have_moved": True}, ("missing", None)),
        (gone(found=MOVED_OVER), PRUNE, {}, op.MarkSkipped),
        (gone(found=MOVED_OVER), policy(), {}, ("missing", "moved")),
        (gone(found=MOVED_OVER), SYNC, {}, ("missing", "held")),
        (gone(absence=Absence.UNSEEN), PRUNE, {}, op.MarkUnreachable),
        (gone(absence=Absence.UNSEEN, status="edited"), PRUNE, {}, None),
        (gone(absence=Absence.EXCLUDED), policy(), {}, op.MarkSkipped),
        (gone(absence=Absence.EXCLUDED), PRUNE, {}, op.Prune),
        (deleted(30), SYNC, {}, ("deleted", None)),
        (deleted(30.01), SYNC, {}, op.Prune),
        (deleted(99), HELD, {}, ("deleted", None)),
        (deleted(99), policy(), {}, ("deleted", None)),
        (parked(), policy(), {}, op.MarkSkipped),
        (parked(), policy("repair", restore=True), {"is_in_spare": True}, op.MarkSkipped),
        (gone(), policy("repair"), {"is_named": True, "is_free": False}, op.Annotate),
        (gone(), policy("repair"), {"is_in_spare": True}, ("missing", None)),
        (gone(), policy("repair", restore=True), {}, ("missing", None)),
        (gone(), policy("repair", restore=True), {"is_in_spare": True}, op.Annotate),
        (gone(stamp=SMALL), policy("repair", restore=True), {}, op.Annotate),
        (gone(stamp=SMALL), policy("repair", restore=True), {"is_free": False}, ("missing", None)),
        (gone(), policy(), {"is_named": True}, ("missing", None)),
        (gone(stamp=SMALL), policy("repair"), {}, ("missing", None)),
        (gone(), policy("repair", copies=["mirror"]), {}, op.Annotate),
        (deleted(1), policy("repair", copies=["mirror"]), {}, ("deleted", None)),
    ],
)
def test_what_becomes_of_a_file_that_was_not_met(subject, rules, outlook, expected):
    assert fate(subject, rules, **outlook) == expected


@given(st.floats(-99, 29))
def test_the_days_for_which_a_deleted_file_is_kept_count_from_the_first_night(days):
    assert plan_absence(deleted(days), Outlook(), SYNC, NOW).deleted == NOW - max(days, 0) * DAY


@pytest.mark.parametrize(
    ("subject", "can_be_rebuilt", "restorable"),
    [
        (gone(), False, False),
        (gone(), True, True),
        (gone(stamp=SMALL), False, True),
        (gone(stamp=SMALL._replace(size=4097)), False, False),
        (gone(stamp=SMALL, has_entry=False), False, False),
        (gone(stamp=SMALL, protection=Protection.CONTAINER), False, False),
    ],
)
def test_only_what_can_come_back_is_said_to(subject, can_be_rebuilt, restorable):
    planned = plan_absence(subject, Outlook(can_be_rebuilt=can_be_rebuilt), policy(), NOW)
    assert planned.restorable == restorable


@pytest.mark.parametrize(
    ("subject", "can_be_rebuilt", "expected"),
    [
        (pair(), False, None),
        (pair(status="deleted"), False, op.MarkPresent),
        (modified(status="missing"), False, op.MarkPresent),
        (modified(status="missing", has_entry=False), False, op.Drop),
        (modified(status="missing", has_entry=False), True, op.MarkPresent),
        (touched(status="missing", has_entry=False), False, op.MarkPresent),
    ],
)
def test_what_becomes_of_a_record_whose_path_has_a_file_again(subject, can_be_rebuilt, expected):
    planned = plan_presence(subject, can_be_rebuilt)
    assert (planned and type(planned)) == expected


@pytest.mark.parametrize(
    ("rules", "is_store_outside", "is_empty", "refused"),
    [
        (policy(), True, True, True),
        (policy(), False, True, False),
        (policy(), True, False, False),
        (PRUNE, False, True, True),
        (PRUNE, True, False, True),
        (PRUNE, False, False, False),
        (policy("protect", prune=True, force=True), True, True, False),
        (policy(sync=True, max_changes="100%"), True, True, False),
    ],
)
def test_when_a_folder_without_its_files_may_be_unmounted(
    rules, is_store_outside, is_empty, refused
):
    answer = missing.may_be_unmounted(rules, is_store_outside=is_store_outside, is_empty=is_empty)
    assert answer == refused


@pytest.mark.parametrize(
    ("subject", "is_lost"),
    [
        (pair(), False),
        (pair(has_entry=False), True),
        (new(), True),
        (new(seen=STAMP._replace(ctime_ns=9)), False),
        (new("a.hamp"), False),
    ],
)
def test_which_files_show_that_sidecars_are_missing(subject, is_lost):
    assert missing.has_lost_its_sidecar(subject, set_up_ns=9) == is_lost


# A file's turn.


@pytest.mark.parametrize(
    ("rules", "facts", "job"),
    [
        (policy(), {"findings": Findings(named=True)}, Job.CHECK),
        (policy("repair"), {}, Job.CHECK),
        (policy("repair"), {"findings": Findings(named=True)}, Job.RESTORE),
        (policy("repair", reasons=["zeroed"]), {"reverts": True}, Job.CHECK),
        (policy("repair"), {"reverts": True, "stamp": Stamp()}, Job.RESTORE),
        (policy("repair", restore_mtimes=True), {}, Job.RESTORE_MTIME),
        (policy("repair"), {"output": "out"}, Job.RESCUE),
        (policy("undo"), {}, Job.UNDO),
        (policy("undo"), {"protection": None}, Job.NOTHING),
        (policy(), {"protection": None}, Job.COUNT),
        (SYNC, {"protection": None}, Job.PROTECT),
    ],
)
def test_the_job_for_a_task(rules, facts, job):
    task = Task("a", STAMP, Protection.STORE, rules)._replace(**facts)
    assert choose_job(task, task.protection) == job


@pytest.mark.parametrize(
    ("asked_about", "accepted_as", "is_waived"),
    [(None, "zeroed", True), ("zeroed", "edit", True), (None, "edit", False)],
)
def test_a_doubt_is_waived_only_if_the_user_has_heard_it(asked_about, accepted_as, is_waived):
    waived = waived_after(pair(reason=asked_about).record, "zeroed", accepted_as)
    assert waived == ("zeroed" if is_waived else None)


ROT, EDIT = Diagnosis(Verdict.ROT, "repairable", "rot"), Diagnosis(Verdict.EDIT, "edited", "edit")
DOUBT = Diagnosis(Verdict.UNSURE, "repairable", "kept_mtime", restorable=True)
CLEAN = Diagnosis(Verdict.INTACT, "clean")
LOST = ROT._replace(status="uncorrectable")


@pytest.mark.parametrize(
    ("found", "rules", "action"),
    [
        (ROT, policy(), Action.REPAIR),
        (ROT, policy("protect"), Action.REPORT),
        (ROT, policy("protect", update=True), Action.REFUSE),
        (LOST, policy("repair"), Action.REPORT),
        (LOST, policy("repair", salvage=True), Action.REPAIR),
        (EDIT, policy(), Action.REPORT),
        (EDIT, SYNC, Action.ACCEPT),
        (EDIT, HELD, Action.REPORT),
        (EDIT._replace(replaced=True), SYNC, Action.REPORT),
        (DOUBT, SYNC, Action.REPORT),
        (DOUBT, policy("repair", salvage=True), Action.REPORT),
        (DOUBT, policy("protect", reasons=["kept_mtime"]), Action.ACCEPT),
        (DOUBT, policy("repair", reasons=["kept_mtime"]), Action.REVERT),
        (DOUBT, policy("repair", reasons=["zeroed"]), Action.REPORT),
        (DOUBT._replace(restorable=False), policy("repair", reasons=["kept_mtime"]), Action.REPORT),
        (CLEAN, SYNC, Action.REPORT),
        (CLEAN._replace(has_stale_records=True), policy(), Action.REPAIR),
        (CLEAN._replace(has_other_burst=True), policy("protect"), Action.REPORT),
        (CLEAN._replace(has_other_burst=True), policy("protect", update=True), Action.REENCODE),
    ],
)
def test_the_action_for_a_verdict_is_the_same_in_a_dry_run(found, rules, action):
    assert (
        choose(found, rules) == choose(found, rules._replace(dry_run=True, writes=False)) == action
    )


@pytest.mark.parametrize(
    ("was", "status", "reason", "goal", "kept"),
    [
        ("truncated", "uncorrectable", "edit", Goal.REPAIR, True),
        ("truncated", "error", None, Goal.REPAIR, True),
        ("truncated", "repaired", "reverted", Goal.REPAIR, False),
        ("truncated", "uncorrectable", "salvaged", Goal.REPAIR, False),
        ("truncated", "edited", "zeroed", Goal.REPAIR, False),
        ("truncated", "edited", "edit", Goal.SCRUB, False),
        ("edit", "error", None, Goal.REPAIR, False),
    ],
)
def test_a_doubt_outlasts_only_a_repair_that_does_not_answer_it(was, status, reason, goal, kept):
    assert keeps_verdict(was, status, reason, goal) == kept
