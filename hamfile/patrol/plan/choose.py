"""What a file's turn consists of: the job before it is read, and the action after."""

from enum import Enum
from typing import NamedTuple

from hamfile.files.verdict import Verdict
from hamfile.patrol.model import Record
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.task import Task
from hamfile.report import DOUBTS, EDITS, Reason, Status
from hamfile.store.store import Protection


class Job(Enum):
    NOTHING, COUNT, PROTECT, CHECK, RESTORE, RESTORE_MTIME, UNDO, RESCUE, REPORT_EDIT = range(9)


class Action(Enum):
    """What follows a check. `REFUSE` tells a user who asked to accept edits why this is none."""

    REPORT, REFUSE, ACCEPT, REENCODE, REPAIR, REVERT = range(6)


class Diagnosis(NamedTuple):
    """What a check has found."""

    verdict: Verdict
    status: Status
    reason: Reason | None = None
    #: Whether the protected version could be put back.
    restorable: bool = False
    #: Whether another protected file is known to have been moved over it.
    replaced: bool = False
    #: Whether its sidecar has another burst than the one that is asked for.
    has_other_burst: bool = False
    #: Whether its sidecar has an old name or mtime, or its undo record an unfinished state.
    has_stale_records: bool = False


def choose_job(task: Task, protection: Protection | None) -> Job:
    policy = task.policy
    if policy.protects or (policy.adds and protection is None):
        return Job.PROTECT
    if task.output and not task.named:
        return Job.RESCUE
    if policy.goal is Goal.UNDO:
        return Job.UNDO if protection else Job.NOTHING
    if protection is None:
        return Job.COUNT
    if policy.goal is not Goal.REPAIR:
        return Job.CHECK
    if policy.restores_mtimes:
        return Job.RESTORE_MTIME
    is_missing = task.stamp.size is None
    is_decided = (task.named and not policy.reasons) or (task.reverts and is_missing)
    return Job.RESTORE if is_decided else Job.CHECK


def choose_job_without_sidecar(task: Task, job: Job) -> Job:
    """Return the job for a file that is on record with a sidecar beside it, which is gone.

    Under another size or mtime it is another file, or an edit. Otherwise that is an error.
    """
    then, policy = task.known.stamp, task.policy
    is_other = then is not None and task.stamp.size is not None and then[:2] != task.stamp[:2]
    if task.known.replaced and job in (Job.CHECK, Job.PROTECT):
        return Job.REPORT_EDIT  # the sidecar that fits it is waiting for the user's word
    if is_other and job is Job.CHECK:
        return Job.PROTECT if policy.accepts_edits else Job.REPORT_EDIT
    return job


def choose(found: Diagnosis, policy: Policy) -> Action:
    """Return what a verdict calls for. A run that may not write has the same answer."""
    is_open = policy.awaits_spare and found.reason == "not_compared"  # it may be another doubt
    is_chosen = found.reason in policy.reasons and not is_open
    is_edit = found.verdict is Verdict.EDIT and policy.accepts_edits
    if (is_edit or (is_chosen and policy.protects)) and not found.replaced:
        return Action.ACCEPT
    if found.status == "clean":
        if policy.accepts_edits and found.has_other_burst:
            return Action.REENCODE
        return Action.REPAIR if found.has_stale_records else Action.REPORT
    if policy.protects:  # which never writes a user's file
        return Action.REFUSE if policy.accepts_edits else Action.REPORT
    if is_chosen and found.restorable:
        return Action.REVERT
    is_sure = found.verdict in (Verdict.INTACT, Verdict.ROT)
    is_repairable = found.status == "repairable" or policy.salvages
    return Action.REPAIR if is_sure and is_repairable else Action.REPORT


def waived_after(record: Record | None, waiver: str | None, reason: Reason | None) -> str | None:
    """Return the doubts that stand overruled for a file, once it is accepted against `waiver`.

    To take it for a plain edit overrules only a doubt of which the user had been told.
    """
    waived = set(record.waived.split()) if record and record.waived else set()
    if waiver and (reason not in EDITS or (record and record.reason == waiver)):
        waived.add(waiver)
    return " ".join(sorted(waived)) or None


def keeps_verdict(
    was: Reason | str | None, status: Status, reason: Reason | None, goal: Goal
) -> bool:
    """Tell whether a doubt stays on record in the place of what a turn has found.

    A repair that has failed, or has left the file alone, has not answered it.
    """
    has_failed = status in ("error", "busy", "edited", "uncorrectable") and reason != "salvaged"
    return goal is Goal.REPAIR and was in DOUBTS and has_failed and reason not in DOUBTS
