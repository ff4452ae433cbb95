"""The values that a scan makes, and that the later stages pass on."""

from enum import Enum
from typing import NamedTuple

from hamfile.files.file import Stamp
from hamfile.store.store import Protection, key_of

#: A tree's number in the run, and a key in its store.
Slot = tuple[int, str]
#: The statuses of a file that was intact when it was last read.
WELL = ("clean", "protected", "repaired")


class Record(NamedTuple):
    """What is on record about a protected file. From `path` on, these are the history's columns."""

    #: Whether the store still has its sidecar, or the mark of a file that needs none there.
    has_entry: bool
    protection: Protection
    #: As it was when it was last known to be intact.
    stamp: Stamp
    #: Empty if neither the history nor the sidecar could tell.
    path: bytes
    status: str = "protected"
    resume: str | None = None
    digest: str | None = None
    reason: str | None = None
    #: When it last had its turn, when that last gave a verdict, and when it was found deleted.
    visited: float | None = None
    checked: float | None = None
    deleted: float | None = None
    seal: bytes | None = None
    moved_from: bytes | None = None
    old_mtime_ns: str | None = None
    #: The file's stamp, as text, when its content last showed that this record is its own.
    matched: str | None = None
    #: The same, when it was last found edited.
    judged: str | None = None
    #: When an edit was last accepted, and the doubts that the user has overruled, between spaces.
    edited: float | None = None
    waived: str | None = None
    #: Since when another program has kept it from being checked.
    waiting: float | None = None
    #: Its mode and owner, if they may have changed since it was protected.
    access: str | None = None
    #: When its sidecar was made.
    protected: float | None = None

    @property
    def last_read(self) -> float | None:
        return self.protected if self.checked is None else self.checked


class Unprotected(NamedTuple):
    """What is on record about a file that is not protected. These are the history's columns."""

    status: str
    visited: float | None
    waiting: float | None = None


class Fresh(NamedTuple):
    """The times of a last check that keep a well and unchanged file from being due."""

    since: float
    until: float
    #: Whether a file that was never checked goes by when it was protected.
    counts_protecting: bool


class Absence(Enum):
    """Why a walk did not meet a protected file."""

    GONE = "gone"
    EXCLUDED = "excluded"
    #: It or its folder cannot be looked at, so it need not be missing.
    UNSEEN = "unseen"
    #: It was met under another spelling, or in an inner store.
    SHADOWED = "shadowed"
    #: Only its placeholder is on the disk.
    IN_CLOUD = "in cloud"


class Change(Enum):
    """How a file's stamp differs from its record's. If `TOUCHED`, only its inode or ctime does."""

    SAME, TOUCHED, MODIFIED, NEW, GONE = range(5)


class Findings(NamedTuple):
    """What this run has found out about a file, beyond its stamp and its record."""

    #: Whether the user named this very file.
    named: bool = False
    #: Its sidecar, if that is not in the usual place. One that is `borrowed` is only read.
    sidecar: str | None = None
    borrowed: bool = False
    #: A power cut leaves empty sidecars, on a disk that ignores a sync. They protect nothing.
    has_empty_sidecar: bool = False
    #: Whether another protected file was moved over it, and whether this run has accepted that.
    replaced: bool = False
    accepted: bool = False
    #: Whether another sidecar has a claim to it, and says something else than its own.
    disputed: bool = False
    #: For a file that is gone: the tree and the path of the one that it was moved over.
    moved_over: tuple[int, bytes] | None = None
    #: Whether a sidecar of one of its names records its present mtime.
    mtime_vouched: bool = False
    #: Whether its present inode and ctime were found intact under one of its names.
    ctime_vouched: bool = False
    #: For a new name: the sidecar of another of its names, which holds for this one too.
    sibling: str | None = None
    #: Whether it is gone, and is to be brought back.
    wanted: bool = False
    #: Whether a sync has read it already, to count the edits.
    was_read: bool = False
    #: Whether it needs no further turn: it is intact, or an operation on its sidecar has failed.
    done: bool = False
    #: Whether its inode and times show that it has only been moved, along with its folder.
    untouched: bool = False
    #: Whether it may have been given a lookalike's content in place. A check is to rule that out.
    uncompared: bool = False


NO_FINDINGS = Findings()


class Pair(NamedTuple):
    """One key of a tree: the file that was seen there, and the record that is kept there."""

    tree: int
    key: str
    path: bytes
    seen: Stamp | None
    record: Record | None
    #: Whether it lies within what the user named. The others matter only for moves and links.
    asked: bool = True
    #: With no `seen` either, the walk has not been there.
    absence: Absence | None = None
    #: Given if the file has other names, and the same for them all.
    link: str | None = None
    unprotected: Unprotected | None = None
    findings: Findings = NO_FINDINGS

    @property
    def slot(self) -> Slot:
        return self.tree, self.key

    @property
    def change(self) -> Change:
        seen, record = self.seen, self.record
        if seen is None:
            return Change.GONE
        if record is None:
            return Change.NEW
        if seen[:4] == record.stamp[:4]:
            return Change.SAME
        return Change.TOUCHED if seen[:2] == record.stamp[:2] else Change.MODIFIED

    @property
    def protection(self) -> Protection | None:
        """What protects it, going by the store itself and not by the history."""
        return self.record.protection if self.record and self.record.has_entry else None

    @property
    def is_new(self) -> bool:
        """Whether there is a file, for which the store has nothing."""
        return self.seen is not None and self.protection is None

    @property
    def is_parked(self) -> bool:
        """Whether its record lies under a key that no path has."""
        return self.seen is None and self.key != key_of(self.path)

    @property
    def is_nameless(self) -> bool:
        """Whether its key is not its path's, though it is not known to have been parked."""
        is_open = self.record is not None and self.record.status not in ("skipped", "deleted")
        return is_open and self.is_parked


def stamp_as_text(stamp: Stamp) -> str:
    """Write a stamp as `Record.matched` has it. An object has no inode and no ctime."""
    size, mtime_ns, inode, ctime_ns, _ = stamp
    return f"{size} {mtime_ns}" if inode is None else f"{size} {mtime_ns} {inode} {ctime_ns}"
