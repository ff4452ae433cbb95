"""Keeps `scrub --sync` from accepting ransomware, a wrong `rm` or an unmounted disk."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hamfile.patrol.model import Absence, Change, Pair, Record, stamp_as_text
from hamfile.patrol.policy import Policy
from hamfile.report import DOUBTS, EDITS
from hamfile.store.ledger import Accepted, Hold, Ledger
from hamfile.store.store import Protection

#: For how long a change counts, and after how long without one a file is still.
MONTH = 30 * 86400
_FEW_FILES, _FEW_DELETIONS, _USUAL_SHARE = 20, 5, 0.1


class Pending(NamedTuple):
    """An edit or a deletion that is not accepted yet, with the protected digest and size."""

    tree: int
    key: str
    digest: str | None
    size: int
    is_deletion: bool
    #: False for a file that may only have been touched, until it is read.
    is_certain: bool = True
    #: Whether it had been left alone for a month, and whether it had an edit accepted in that time.
    was_still: bool = True
    was_in_use: bool = False

    @property
    def version(self) -> str:
        """What a hold knows it by, even after a rename."""
        return self.digest or self.key


class Changes(NamedTuple):
    """What has changed in a tree and the trees within it."""

    #: The protected files, changed or not, and their size.
    files: int
    size: int
    pending: Sequence[Pending]
    #: What was accepted in the last month and still counts.
    earlier: Sequence[Accepted] = ()
    holds: Sequence[Hold] = ()
    #: Whether any file was moved over another.
    has_replacement: bool = False


def may_be_edited(pair: Pair) -> bool:
    """Tell whether only reading a file can rule out an edit, which would cost it its sidecar."""
    has_sidecar = pair.protection in (Protection.STORE, Protection.BESIDE)
    may_keep_mtime = pair.change is Change.TOUCHED and bool(pair.record and pair.record.waived)
    has_changed = has_sidecar and (pair.change is Change.MODIFIED or may_keep_mtime)
    return pair.asked and (has_changed or pair.findings.replaced) and not pair.findings.done


def is_known_edit(pair: Pair) -> bool:
    """Tell whether a file was found edited, and has not changed since."""
    record = pair.record
    if not (record and pair.seen and record.status == "edited"):
        return False
    return record.reason in (*EDITS, *DOUBTS) and record.judged == stamp_as_text(pair.seen)


def is_unread(pair: Pair) -> bool:
    """Tell whether a file must be read before the edits can be counted."""
    return may_be_edited(pair) and not (pair.findings.was_read or is_known_edit(pair))


def is_in_use(record: Record, now: float) -> bool:
    return _is_recent(record.edited, now)


def pending_of(pair: Pair, now: float) -> Pending | None:
    """Return the change that a sync would accept for a file, if there may be one."""
    record, is_deletion, unread = pair.record, _is_newly_deleted(pair), is_unread(pair)
    if not record or not (is_deletion or may_be_edited(pair)):
        return None
    size, mtime_ns = record.stamp[:2]
    in_use = is_in_use(record, now)
    was_still = not (in_use or _is_recent(mtime_ns and mtime_ns / 1e9, now))
    return Pending(*pair.slot, record.digest, size or 0, is_deletion, not unread, was_still, in_use)


def still_counting(
    accepted: Iterable[Accepted], records: Iterable[tuple[str, str | None, bool]], now: float
) -> list[Accepted]:
    """Leave out what is too old, never happened, has come back or was pruned by the user.

    `records` has each file's key and digest, and whether it is deleted.
    """
    recent = {each.key: each for each in accepted if _is_recent(each.time, now)}
    wanted = {each.digest for each in recent.values()}
    at_key, alive = {}, set()
    for key, digest, is_deleted in records if recent else ():
        if key in recent:
            at_key[key] = is_deleted or digest != recent[key].digest
        if digest in wanted and not is_deleted:
            alive.add(digest)
    return [
        each
        for key, each in recent.items()
        if at_key.get(key, not each.is_deletion and each.digest not in alive)
    ]


def must_read_first(changes: Changes, policy: Policy) -> bool:
    """Tell whether the files that may be edited must be read before any change is accepted."""
    return changes.has_replacement or not within_limit(changes, policy).accepts_edits


def within_limit(changes: Changes, policy: Policy) -> Policy:
    """Return a sync's policy for these changes. Until enough is read, it may do neither thing."""
    most, is_held = policy.max_changes, count_awaited(changes, policy) > 0
    certain = changes._replace(pending=[each for each in changes.pending if each.is_certain])
    return policy._replace(
        accepts_edits=not (is_held or are_too_many(changes, most)),
        holds=is_held or are_too_many(certain, most),
    )


def are_too_many(changes: Changes, max_changes: int | str | None) -> bool:
    """Tell whether the pending changes pass the limit, alone or with the last month's."""
    files, size, pending, earlier = changes[:4]
    if _exceed(pending, files, size, max_changes):
        return True
    gone = [each.size for each in earlier if each.is_deletion]
    still = [each for each in pending if each.was_still]
    return bool(still) and _exceed(
        [*earlier, *still], files + len(gone), size + sum(gone), max_changes
    )


def count_awaited(changes: Changes, policy: Policy) -> int:
    """Count the files that an earlier night has held, that are not back, and not answered for."""
    lasting = (hold for hold in changes.holds if not _answers(policy.max_changes, hold))
    awaited = frozenset().union(*(hold.awaited for hold in lasting))
    return sum(each.version in awaited for each in changes.pending)


def next_ledger(
    old: Ledger, tree: int, changes: Changes, policy: Policy, now: float, *, saw_all: bool
) -> Ledger:
    """Return one tree's ledger, given what `within_limit` has decided for its family."""
    own = [each for each in changes.pending if each.tree == tree]
    accepted = {each.key: each for each in old.accepted if _is_recent(each.time, now)}
    awaited = old.hold.awaited if old.hold else frozenset()
    if policy.accepts_edits:
        for each in (each for each in own if each.was_still):
            accepted[each.key] = Accepted(now, each.key, each.digest, each.size, each.is_deletion)
        awaited -= {each.version for each in own}
    elif policy.holds:
        awaited |= {each.version for each in _newly_held(changes, policy) if each.tree == tree}
    if saw_all:
        awaited &= {each.version for each in own}
    limit = old.hold.max_changes if old.hold else policy.max_changes
    kept = () if _allows_all(policy.max_changes) else tuple(accepted.values())
    return Ledger(kept, Hold(limit, awaited) if awaited else None)


def _newly_held(changes: Changes, policy: Policy) -> Sequence[Pending]:
    """Return the files that a hold is to wait for from now on.

    It does not wait for a few later changes, nor for a file that is edited every day.
    """
    awaited = frozenset().union(*(hold.awaited for hold in changes.holds))
    new = [each for each in changes.pending if each.version not in awaited]
    if not are_too_many(changes._replace(pending=new), policy.max_changes):
        return []
    return [each for each in new if not each.was_in_use] or new


def _exceed(
    changes: Sequence[Pending | Accepted], files: int, size: int, max_changes: int | str | None
) -> bool:
    if isinstance(max_changes, int):
        return len(changes) > max_changes
    share, deleted = _share(max_changes), [each.size for each in changes if each.is_deletion]
    many_bytes = len(deleted) > _FEW_DELETIONS and sum(deleted) > share * size
    return share < 1 and (many_bytes or len(changes) > max(_FEW_FILES, share * files))


def _answers(max_changes: int | str | None, hold: Hold) -> bool:
    """Tell whether the user has named a limit by which the held changes are to be judged anew."""
    if max_changes in (None, hold.max_changes):
        return _allows_all(max_changes)
    if isinstance(max_changes, int) or isinstance(hold.max_changes, int):
        return True
    return _share(max_changes) > _share(hold.max_changes)


def _allows_all(max_changes: int | str | None) -> bool:
    return isinstance(max_changes, str) and _share(max_changes) >= 1


def _share(max_changes: str | None) -> float:
    return _USUAL_SHARE if max_changes is None else float(max_changes[:-1]) / 100


def _is_recent(time: float | None, now: float) -> bool:
    """Tell whether a time is within a month of now, on either side, as a clock may be ahead."""
    return time is not None and abs(now - time) < MONTH


def _is_newly_deleted(pair: Pair) -> bool:
    is_gone = pair.asked and pair.absence is Absence.GONE and pair.findings.moved_over is None
    return is_gone and pair.record is not None and pair.record.status not in ("skipped", "deleted")
