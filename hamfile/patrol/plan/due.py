"""Which files get a turn, and in what order."""

import math

from hamfile.patrol.model import Change, Fresh, Pair, Record
from hamfile.patrol.options import Goal
from hamfile.patrol.plan.identity import is_settled
from hamfile.patrol.policy import Policy
from hamfile.report import EDITS, PROBLEMS
from hamfile.store.periods import USUAL_PERIOD, overdue_after
from hamfile.store.store import Protection

#: The lowest goes first. Equal ones go in the order of the listing.
Priority = tuple[bool, float, int, int]
#: These come before any time at which a file can have had its last turn.
_PAUSED, _EDITED, _UNPROTECTED, _NEVER_VISITED = -3, -2, -1, 0
#: Waits may count as equal if they differ by less than this share, and less than so many seconds.
_AS_LONG, _ONE_NIGHT = 0.1, 6 * 3600
#: Seconds that cover any rounding of a time.
_MARGIN = 1e-3


def is_due(pair: Pair, policy: Policy, now: float) -> bool:
    """Tell whether a file gets a turn in this run."""
    record, findings = pair.record, pair.findings
    if not (pair.asked and (pair.seen or findings.wanted)) or findings.done:
        return False
    if findings.named and policy.goal is not Goal.SCRUB:
        return True
    if policy.protects:
        return _needs_protecting(pair, policy)
    if record is None:
        return not policy.reasons
    is_stale = _is_stale(record, policy, now)
    if not policy.reasons and (is_stale or record.resume is not None or is_suspect(pair)):
        return True
    return record.status in PROBLEMS or may_have_been_written(pair)


def surely_fresh(policy: Policy, now: float) -> Fresh | None:
    """Return times for which `is_due` need not be asked about a well and unchanged file."""
    if policy.protects:
        return None
    if policy.portion is not None:
        last = policy.portion.last
        return Fresh(last[0] + _MARGIN if last else 0, now - _MARGIN, counts_protecting=True)
    if policy.older_than is None:
        return None
    return Fresh(max(0, now - policy.older_than) + _MARGIN, now - _MARGIN, counts_protecting=False)


def comes_along(pair: Pair, policy: Policy, now: float) -> bool:
    """Tell whether a name gets a turn because another name of its file has one."""
    return pair.asked and is_settled(pair) and not pair.findings.done


def needs_first_check(pair: Pair, policy: Policy, now: float) -> bool:
    """Tell whether a file is due, and is yet to be told from its lookalikes.

    A new name of a protected file comes along, so that one reading may serve it too.
    """
    is_new_name = pair.record is None and pair.findings.sibling is not None
    is_new_name |= pair.link is not None and has_moved_unchecked(pair)
    return (pair.findings.uncompared or is_new_name) and is_due(pair, policy, now)


def only_looking(policy: Policy) -> Policy:
    """Return the policy for a first check, which may meet another file's content."""
    return policy._replace(careful=True, accepts_edits=False)


def priority(pair: Pair, policy: Policy, now: float) -> Priority:
    """Return a due file's place in the order: by urgency, and then by its place on the disk.

    A disputed file goes last, since what is decided under its other names may settle it.
    """
    urgency = _rounded(_urgency(pair, policy, now), now) if policy.goal is Goal.SCRUB else 0
    place = pair.seen.place if pair.seen and not pair.findings.named else 0
    return pair.findings.disputed, urgency, pair.tree, place


def may_have_been_written(pair: Pair) -> bool:
    """Tell whether a file's stamp gives cause to read it.

    A new inode alone does not, where the ctime is only the mtime again: FAT's drivers and some
    shares number their files anew at each mount.
    """
    if pair.change is not Change.TOUCHED:
        return pair.change is not Change.SAME
    assert pair.seen and pair.record
    mtime_ns, ctime_ns = pair.seen.mtime_ns or 0, pair.seen.ctime_ns or 0
    return ctime_ns != pair.record.stamp.ctime_ns or ctime_ns // 10**9 != mtime_ns // 10**9


def is_suspect(pair: Pair) -> bool:
    """Tell whether something other than its stamp gives cause to read a file."""
    record, found = pair.record, pair.findings
    if found.replaced or found.accepted or found.disputed or found.borrowed:
        return True
    if record is None:
        return False
    is_open = record.status in ("edited", "error", "busy")
    return is_open or not record.has_entry or has_moved_unchecked(pair)


def has_moved_unchecked(pair: Pair) -> bool:
    """Tell whether a file has moved, and nothing has shown since that it is what it was."""
    return bool(pair.record and pair.record.moved_from is not None and not pair.findings.untouched)


def usable_seal(pair: Pair, policy: Policy) -> bytes | None:
    """Return a file's seal, if agreeing with that is all that its turn need show."""
    record, found = pair.record, pair.findings
    if not (record and record.seal and record.status in ("clean", "protected")):
        return None
    is_usual = record.protection is Protection.STORE and not (found.named or found.sidecar)
    is_untouched = pair.change is Change.SAME and not is_suspect(pair)
    return record.seal if is_usual and is_untouched and policy.only_checks else None


def overdue_before(policy: Policy, now: float) -> float:
    """Return the time before which a wait must have begun for a file to be overdue."""
    return now - overdue_after(_interval(policy))


def start_of_wait(last_check: float, first_missed: float, policy: Policy) -> float:
    """Date a wait from the last check, but leave out any time in which no scrub ran."""
    return min(max(last_check, first_missed - _interval(policy)), first_missed)


def busy_since(pair: Pair, policy: Policy, now: float) -> float:
    """Return since when a file that is busy now has been waiting."""
    record, known = pair.record, pair.record or pair.unprotected
    if known and known.waiting is not None:
        return min(known.waiting, now)
    if record and record.visited is None and record.stamp.inode is None:
        # The history was lost, so it may have been waiting ever since its sidecar was made.
        return min((record.stamp.mtime_ns or 0) / 1e9, now)
    return start_of_wait((record and (record.checked or record.edited)) or now, now, policy)


def _is_stale(record: Record, policy: Policy, now: float) -> bool:
    """Tell whether the time since a file's last check is cause enough to read it."""
    if policy.portion is not None:
        return policy.portion.includes(record.last_read, record.path, now)
    # A check in the future was a clock's mistake.
    age = now - record.checked if record.checked is not None else -1
    return policy.older_than is None or not 0 <= age <= policy.older_than


def _interval(policy: Policy) -> float:
    return policy.every or policy.older_than or USUAL_PERIOD


def _needs_protecting(pair: Pair, policy: Policy) -> bool:
    """Tell whether `protect` must look at a file. One whose sidecar has vanished is new to it."""
    if policy.forces or policy.burst is not None or pair.protection in (None, Protection.BESIDE):
        return True
    may_hide_an_edit = pair.protection is Protection.STORE and may_have_been_written(pair)
    has_changed = pair.change is Change.MODIFIED or (policy.careful and may_hide_an_edit)
    return has_changed or is_suspect(pair) or pair.findings.has_empty_sidecar


def _rounded(moment: float, now: float) -> float:
    """Round the start of a wait, so that the files of one night share it and go in disk order.

    The steps grow with the wait. Fixed ones would let a short run take the same files each time.
    """
    if not 0 < moment < now:
        return moment
    halvings = math.ceil(math.log2(_ONE_NIGHT / (_AS_LONG * (now - moment))))
    return moment - moment % math.ldexp(_ONE_NIGHT, -max(halvings, 0))


def _urgency(pair: Pair, policy: Policy, now: float) -> float:
    """Put a paused file first, then in a sync what nothing protects yet, then the longest waiting.

    A file that the store does not know waits from when it was first seen, unless its name promises
    something to check.
    """
    record, other = pair.record, pair.unprotected
    if record is None:
        if policy.syncs and not (other and other.status == "error"):
            return _UNPROTECTED
        if other:
            return min(other.visited or 0, now)
        return _NEVER_VISITED if pair.path.lower().endswith(b".ham") else now + 1
    if record.resume is not None:
        return _PAUSED
    if not record.has_entry and record.status not in PROBLEMS:
        return _UNPROTECTED
    if policy.accepts_deletions and record.status == "edited" and record.reason in EDITS:
        return _EDITED
    if policy.syncs and pair.change is Change.MODIFIED and record.status not in PROBLEMS:
        is_resized = pair.seen is not None and pair.seen.size != record.stamp.size
        return _EDITED if is_resized else _UNPROTECTED
    turns = record.visited, record.last_read if policy.every else None
    return max((turn for turn in turns if turn and turn <= now), default=_NEVER_VISITED)
