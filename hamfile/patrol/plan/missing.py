"""What becomes of the protected files that a walk did not meet, once the moves are known."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from hamfile.format.geometry import PAGE
from hamfile.patrol.model import WELL, Absence, Change, Findings, Pair, Record
from hamfile.patrol.options import Goal
from hamfile.patrol.plan.operations import (
    Annotate,
    Drop,
    MarkMissing,
    MarkPresent,
    MarkSkipped,
    MarkUnreachable,
    Operation,
    Prune,
)
from hamfile.patrol.policy import Policy
from hamfile.report import Reason, Status
from hamfile.store.store import Protection

KEPT_DAYS = 30


class Outlook(NamedTuple):
    """What else bears on a file that is gone."""

    #: Whether the user named its path, and whether a file may be written there.
    is_named: bool = False
    is_free: bool = True
    #: Whether the spare has its content, and whether that can be rebuilt despite the other losses.
    is_in_spare: bool = False
    can_be_rebuilt: bool = False
    #: Whether a new file of its size could not be read, and so may be this one.
    may_have_moved: bool = False
    #: When the log and the spare say that it was found gone.
    gone_at: Sequence[float] = ()


def plan_absence(pair: Pair, outlook: Outlook, policy: Policy, now: float) -> Operation | None:
    """Decide whether a file that was not met is forgotten, brought back or reported."""
    record, is_gone = pair.record, pair.absence is Absence.GONE
    if not (record and pair.asked) or pair.findings.done or policy.goal is Goal.UNDO:
        return None
    if pair.absence is Absence.UNSEEN:
        return MarkUnreachable(pair) if record.status in WELL else None
    if pair.absence is Absence.IN_CLOUD:
        return MarkSkipped(pair, None, None) if record.status != "skipped" else None
    is_awaited = pair.findings.moved_over is not None
    if is_to_be_forgotten(record, policy, now) and not (is_gone and outlook.may_have_moved):
        # The sidecar of one that was moved over another still belongs to that file.
        return MarkSkipped(pair, "forgotten", record.deleted) if is_awaited else Prune(pair)
    if not is_gone:
        is_news = pair.absence is Absence.EXCLUDED and record.status != "skipped"
        return MarkSkipped(pair, "excluded" if is_news else None, record.deleted)
    if not pair.is_parked and _is_wanted_back(record, outlook, policy):
        return Annotate(pair, Findings(wanted=True))
    if record.status == "skipped" and (pair.is_parked or is_awaited):
        return MarkSkipped(pair, None, record.deleted or now)  # it is nobody's loss
    return _mark_missing(pair, record, outlook, policy, now)


def is_to_be_forgotten(record: Record, policy: Policy, now: float) -> bool:
    has_expired = (record.deleted or now) < now - KEPT_DAYS * 86400
    return policy.prunes or (policy.accepts_deletions and has_expired)


def plan_presence(pair: Pair, can_be_rebuilt: bool) -> Operation | None:
    """Decide what becomes of a record whose path has a file, which it may not have had before."""
    assert pair.record
    if may_be_a_successor(pair) and not can_be_rebuilt:
        return Drop(pair)  # nothing is left of the old file, so this one is new
    is_back = pair.record.status in ("missing", "deleted", "skipped")
    return MarkPresent(pair, is_back) if is_back or pair.record.path != pair.path else None


def may_be_a_successor(pair: Pair) -> bool:
    """Tell whether another file has the path of one that was lost along with its sidecar."""
    was_lost = pair.record is not None and pair.record.status in ("missing", "deleted")
    return was_lost and pair.is_new and pair.change is Change.MODIFIED


def may_be_unmounted(policy: Policy, *, is_store_outside: bool, is_empty: bool) -> bool:
    """Tell whether to refuse a tree that has none of its protected files.

    An unmounted disk looks just like a tree whose every file was deleted.
    """
    if policy.forces or policy.holds or policy.max_changes == "100%":
        return False
    return (is_store_outside or is_empty) if policy.prunes else (is_store_outside and is_empty)


def may_be_incomplete(*, lost_settings: bool, lost_history: bool, lost_sidecars: bool) -> bool:
    """Tell whether a store may be only partly there, as in a pool that lacks one of its disks."""
    return lost_settings + lost_history + lost_sidecars >= 2


def has_lost_its_sidecar(pair: Pair, set_up_ns: int) -> bool:
    """Tell whether a file has no sidecar, though it had one or is older than the store."""
    if pair.record:
        return not pair.record.has_entry
    is_ours = pair.path.lower().endswith((b".hamp", b".hamu"))
    return pair.seen is not None and (pair.seen.ctime_ns or set_up_ns) < set_up_ns and not is_ours


def _is_to_be_restored(record: Record, outlook: Outlook, policy: Policy) -> bool:
    """Tell whether `restore` asks for a file. An absence from before its last check is over."""
    times = (each for each in outlook.gone_at if each >= (record.checked or 0))
    return policy.restores and min(record.deleted or inf, inf, *times) >= policy.since


def _is_wanted_back(record: Record, outlook: Outlook, policy: Policy) -> bool:
    if policy.goal is not Goal.REPAIR or not (outlook.is_named or outlook.is_free):
        return False
    restores = _is_to_be_restored(record, outlook, policy)
    is_asked_for = outlook.is_named or restores
    is_in_mirror = bool(policy.copies) and record.status != "deleted" and not policy.output
    by_sidecar = outlook.is_named or is_in_mirror or (restores and _is_small(record))
    has_sidecar = record.protection is not Protection.CONTAINER
    return (has_sidecar and by_sidecar) or (is_asked_for and outlook.is_in_spare)


def _mark_missing(
    pair: Pair, record: Record, outlook: Outlook, policy: Policy, now: float
) -> MarkMissing:
    by_sidecar = _is_small(record) and pair.protection not in (None, Protection.CONTAINER)
    restorable = not pair.is_parked and (by_sidecar or outlook.can_be_rebuilt)
    is_awaited, was_deleted = pair.findings.moved_over is not None, record.status == "deleted"
    status: Status = "missing"
    reason: Reason | None = None
    if was_deleted or (policy.accepts_deletions and not is_awaited):
        status, reason = "deleted", None if was_deleted else "deleted"
    elif policy.syncs:
        reason = "held"
    elif is_awaited:
        reason, restorable = "moved", False
    deleted = min(record.deleted or now, now) if status == "deleted" else None
    # Without a hold, it waits in silence until the changed files have all been read.
    is_reported = reason != "held" or policy.holds
    is_refused = was_deleted and _is_to_be_restored(record, outlook, policy)
    return MarkMissing(pair, status, reason, restorable, deleted, is_reported, is_refused)


def _is_small(record: Record) -> bool:
    """Tell whether a sidecar holds all of the file."""
    return record.stamp.size is not None and record.stamp.size <= PAGE
