"""Which version is the true one: evidence in, verdict out, and no I/O.

Only `ROT` lets a file be written, and only `EDIT` lets its sidecar be replaced, unless the user
names the file and decides. docs/guarantees.md has the same rule as a table.
"""

from collections.abc import Collection
from enum import Enum, auto
from typing import Literal, NamedTuple

from hamfile.disk.undo_state import UndoState
from hamfile.report import Doubt, Reason


class Verdict(Enum):
    INTACT, ROT, EDIT, UNSURE = range(4)


#: What a difference looks like. It is `unreadable` if it lies only where the disk will not read.
Shape = Literal[
    "lone_bits",
    "grew_with_lone_bits",
    "truncated",
    "zeroed",
    "sidecar_damaged",
    "not_compared",
    "unreadable",
]


class Ctime(Enum):
    """What the inode and ctime show, beside those at the file's last clean check."""

    UNCHANGED = auto()
    #: They are the same, on a system that lets a program put the ctime back.
    UNCHANGED_OR_RESET = auto()
    #: The ctime is later, so something was done to the file, if only a `chmod`.
    LATER = auto()
    #: They are not on record, or the file system keeps no ctime.
    NO_PROOF = auto()
    #: The record is of another copy of the file, such as another machine's.
    OF_OTHER_COPY = auto()


class Evidence(NamedTuple):
    """All that a verdict rests on.

    The defaults are those of a file that has rotted where it lay.
    """

    differs: bool = True
    #: None for a difference that looks like any program's work.
    shape: Shape | None = None
    large: bool = False
    same_mtime: bool = True
    ctime: Ctime = Ctime.UNCHANGED
    #: Whether another file seems to have taken its name.
    other_file: bool = False
    #: Whether another protected file is known to have been moved over it.
    replaced: bool = False
    #: Whether it has another name, with a sidecar that says otherwise.
    disputed: bool = False
    undo_state: UndoState | None = None
    #: Whether a repair that was cut short accounts for all that differs, and was one of sure rot.
    explained: bool = False
    began_as_rot: bool = False
    #: Whether the system refuses to say if some program has it open for writing.
    writer_unknown: bool = False
    #: For what is read as a container: whether it may be a piece of one, or more than one.
    maybe_not_container: bool = False
    #: Whether it had an edit accepted in the last month, and still has the inode that it had then.
    in_use: bool = False
    #: The doubts that the user has overruled for this file, as `waiver_for` names them.
    waived: Collection[str] = ()


#: The doubts that a program's habits can raise again and again.
_WAIVABLE = ("kept_mtime", "other_file", "lone_bits", "grew_with_lone_bits", "truncated", "zeroed")


def judge(seen: Evidence, *, careful: bool) -> tuple[Verdict, Reason | None]:
    if not seen.differs:
        return Verdict.INTACT, None
    if seen.maybe_not_container:
        return Verdict.UNSURE, "maybe_not_container"
    if seen.replaced:
        return Verdict.EDIT, "replaced"
    if seen.undo_state == UndoState.UNDOING:
        return Verdict.UNSURE, "undo_cut_short"
    if seen.disputed:
        return Verdict.UNSURE, "sidecars_disagree"
    if seen.undo_state == UndoState.UNDONE:
        return Verdict.EDIT, "undone"
    if seen.undo_state == UndoState.REPAIRING:
        if not seen.explained:
            return Verdict.UNSURE, "repair_cut_short"
        return _rot_if(seen.began_as_rot, careful, "repair_cut_short")
    if _was_written(seen) and waiver_for(seen) in seen.waived:
        return Verdict.EDIT, "edit"
    return _by_times(seen, careful)


def waiver_for(seen: Evidence) -> str | None:
    """Name the doubt that a user overrules by accepting this difference, if it may come again."""
    verdict, doubt = _by_times(seen, careful=True)
    if verdict is not Verdict.UNSURE or doubt not in _WAIVABLE or seen.shape == "unreadable":
        return None
    return f"old_mtime:{doubt}" if seen.same_mtime else doubt


def is_proven_rot(ctime: Ctime, shape: Shape | None) -> bool:
    """Tell whether no program can have made a difference that lies under the recorded mtime."""
    if ctime is Ctime.UNCHANGED_OR_RESET:
        return shape in ("lone_bits", "zeroed", "unreadable")
    return ctime is Ctime.UNCHANGED


def _was_written(seen: Evidence) -> bool:
    """Tell whether a time shows that this very file has been touched since its last check."""
    return seen.ctime is Ctime.LATER if seen.same_mtime else seen.ctime is not Ctime.OF_OTHER_COPY


def _by_times(seen: Evidence, careful: bool) -> tuple[Verdict, Reason]:
    return _under_old_mtime(seen, careful) if seen.same_mtime else _under_new_mtime(seen, careful)


def _under_old_mtime(seen: Evidence, careful: bool) -> tuple[Verdict, Reason]:
    if seen.shape == "unreadable":
        return Verdict.ROT, "rot"
    if seen.other_file:
        return Verdict.UNSURE, "other_file"
    if seen.writer_unknown:  # a write through a memory map may change neither time
        return Verdict.UNSURE, "maybe_being_written"
    doubt: Doubt = "other_copy" if seen.ctime is Ctime.OF_OTHER_COPY else "kept_mtime"
    return _rot_if(is_proven_rot(seen.ctime, seen.shape), careful, seen.shape or doubt)


def _under_new_mtime(seen: Evidence, careful: bool) -> tuple[Verdict, Reason]:
    if seen.shape is None or (seen.shape == "lone_bits" and (seen.in_use or not seen.large)):
        return Verdict.EDIT, "edit"
    if seen.shape in ("truncated", "zeroed") and not careful:
        return Verdict.EDIT, "edit"
    return Verdict.UNSURE, "zeroed" if seen.shape == "unreadable" else seen.shape


def _rot_if(proven: bool, careful: bool, doubt: Doubt) -> tuple[Verdict, Reason]:
    if proven:
        return Verdict.ROT, "rot"
    return (Verdict.UNSURE, doubt) if careful else (Verdict.ROT, "maybe_edit")
