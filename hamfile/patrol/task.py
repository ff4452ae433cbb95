"""One file's turn: what the survey knows of it, and what comes of it. Both can be pickled."""

import copyreg
from collections.abc import Sequence
from typing import NamedTuple

from hamfile.files.file import Known, Outcome, Stamp
from hamfile.files.paths import FilePaths, beside
from hamfile.files.verify import FileScan
from hamfile.format.index import parse_header
from hamfile.store.store import Protection, Store
from hamfile.streams.sources import Source


class Task(NamedTuple):
    #: What opens it. A URL may hold credentials.
    path: str
    #: As it was surveyed.
    stamp: Stamp
    #: None for a file that is new to the store.
    protection: Protection | None = None
    known: Known = Known()
    #: Whether the user named this very file, so that it must be protected in some way.
    explicit: bool = False
    #: Whether a repair may take back its edits: not if it was the sidecar that was named.
    reverts: bool = False
    #: Whether its history, or the survey, gives cause to read it.
    suspect: bool = False
    #: Whether a clear edit is to be accepted, and whether it is to be protected if it is new.
    accepts: bool = False
    adds: bool = False
    #: Other copies of it, and where its repaired version is to go if not in its place.
    copies: Sequence[str] = ()
    output: str | None = None
    #: What the spare has of it, which cannot be pickled. Until that is tried, nothing is salvaged.
    rebuilt: Source | None = None
    may_salvage: bool = True
    #: On record: its last status and check, and the mtime that it had before a copy or a `touch`.
    was: str | None = None
    checked: float | None = None
    old_mtime_ns: int | None = None
    #: The name of its tree, if it is in one, and its place there.
    tree: str | None = None
    tree_path: bytes = b""
    key: str = ""
    store: Store | None = None
    lock: str | None = None
    #: Its sidecar, if that is not in the usual place. One that is `borrowed` is only read.
    sidecar: str | None = None
    borrowed: bool = False
    #: Whether a suffix is enough to know a wrecked container or sidecar by.
    by_name: bool = False
    #: Whether this run has let it replace the file that it was moved over.
    accepted: bool = False
    moved_from: bytes | None = None
    #: Shared by all the names of one file.
    link: str | None = None
    #: The sidecar of another of its names, which holds for this one too.
    sibling: str | None = None
    #: Given if nothing is known to have happened to it since its last clean check.
    seal: bytes | None = None
    resume: FileScan | None = None

    def paths(self, protection: Protection) -> FilePaths:
        if protection is Protection.CONTAINER:
            return FilePaths(self.path)
        if protection is Protection.STORE and self.store:
            return FilePaths(self.path, self.sidecar or self.store.entry(self.key), self.tree_path)
        return FilePaths(self.path, self.sidecar) if self.sidecar else beside(self.path)

    @property
    def inode(self) -> int | None:
        return self.stamp.inode

    @property
    def remaining(self) -> int:
        if self.resume is None:
            return self.stamp.size or 0
        cursor = self.resume.cursor
        index = parse_header(cursor.header)
        done = (
            cursor.position if self.protection is Protection.CONTAINER or not index else index.end
        )
        return max(0, (self.stamp.size or 0) - done)


class Result(NamedTuple):
    #: None for a file that stays unknown to the store.
    protection: Protection | None
    #: None for a sidecar or undo record beside its file, while there is a `rest`, and if `sealed`.
    outcome: Outcome | None
    rest: Task | None = None
    error: BaseException | None = None
    #: Whether it is just as it was when it was last found intact, so that there is no more to say.
    sealed: bool = False
    bytes_read: int = 0

    @property
    def status(self) -> str | None:
        return self.outcome.report.status if self.outcome else "clean" if self.sealed else None


AS_SEALED = Result(Protection.STORE, None, sealed=True)


# A run may send a million of these to and fro, and pickle's own way with them is twice as slow.
for _record in (Task, Known, Stamp, Result, Outcome):
    copyreg.pickle(_record, lambda record: (tuple.__new__, (type(record), tuple(record))))
