"""Keeps `scrub --sync` from accepting ransomware, a wrong `rm` or an unmounted disk."""

from collections.abc import Iterable
from typing import NamedTuple

from hamfile.patrol.model import Absence, Change, Pair
from hamfile.patrol.policy import Policy
from hamfile.report import DOUBTS, EDITS
from hamfile.store.store import Protection

_FEW_FILES, _USUAL_SHARE = 20, 0.1


class Changes(NamedTuple):
    """What has changed in a tree and the trees within it, since changes were last accepted."""

    #: The protected files, changed or not.
    files: int
    deleted: int
    edited: int
    #: The files that may have been edited, and have not been read yet.
    unread: int
    #: Whether any file was moved over another.
    has_replacement: bool


def are_too_many(changed: int, files: int, max_changes: int | str | None) -> bool:
    """Tell whether so many edits and deletions among so many files must wait for the user."""
    if isinstance(max_changes, int):
        return changed > max_changes
    share = _USUAL_SHARE if max_changes is None else float(max_changes[:-1]) / 100
    return changed > max(_FEW_FILES, share * files)


def count_changes(pairs: Iterable[Pair], files: int) -> Changes:
    deleted = edited = unread = replaced = 0
    for pair in pairs:
        deleted += _is_newly_deleted(pair)
        if may_be_edited(pair):
            edited += _is_edited(pair)
            unread += not (_is_edited(pair) or pair.findings.was_read)
            replaced += pair.findings.replaced
    return Changes(files, deleted, edited, unread, replaced > 0)


def may_be_edited(pair: Pair) -> bool:
    """Tell whether only reading a file can rule out an edit, which would cost it its sidecar."""
    has_sidecar = pair.protection in (Protection.STORE, Protection.BESIDE)
    has_changed = pair.change is Change.MODIFIED or pair.findings.replaced
    return pair.asked and has_sidecar and has_changed and not pair.findings.done


def must_read_first(changes: Changes, policy: Policy) -> bool:
    """Tell whether the files that may be edited must be read before any change is accepted."""
    return changes.has_replacement or not within_limit(changes, policy).accepts_edits


def within_limit(changes: Changes, policy: Policy) -> Policy:
    """Return a sync's policy for these changes. Until enough is read, it may do neither thing."""
    known, files, most = changes.deleted + changes.edited, changes.files, policy.max_changes
    return policy._replace(
        accepts_edits=not are_too_many(known + changes.unread, files, most),
        holds=are_too_many(known, files, most),
    )


def _is_edited(pair: Pair) -> bool:
    record = pair.record
    return record is not None and record.status == "edited" and record.reason in (*EDITS, *DOUBTS)


def _is_newly_deleted(pair: Pair) -> bool:
    is_gone = pair.asked and pair.absence is Absence.GONE and pair.findings.moved_over is None
    return is_gone and pair.record is not None and pair.record.status not in ("skipped", "deleted")
