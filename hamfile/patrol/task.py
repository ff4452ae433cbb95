"""One file's turn: what a worker is told, and what it answers. Both can be pickled."""

import copyreg
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from hamfile.files.file import Known, Outcome, Stamp
from hamfile.files.paths import FilePaths, beside
from hamfile.files.verify import FileScan
from hamfile.format.index import parse_header
from hamfile.patrol.model import NO_FINDINGS, Findings
from hamfile.patrol.policy import Policy
from hamfile.store.store import Protection, Store
from hamfile.streams.sources import Source


class Home(NamedTuple):
    """What the tasks of one tree have in common."""

    #: The tree's number in the run. None for a file that needed no scan.
    tree: int | None = None
    store: Store | None = None
    #: The file that the run has locked in that store.
    lock: str | None = None
    #: Whether a suffix is enough to know a wrecked container or sidecar by.
    trusts_suffixes: bool = False
    #: Whether a large new file gets a lean sidecar at once.
    starts_lean: bool = False


class Task(NamedTuple):
    #: What opens it. A URL may hold credentials.
    path: str
    #: As it was scanned.
    stamp: Stamp
    #: None for a file that is new to the store.
    protection: Protection | None
    policy: Policy
    home: Home = Home()
    tree_path: bytes = b""
    key: str = ""
    known: Known = Known()
    findings: Findings = NO_FINDINGS
    #: Whether a repair may take back its edits: not if it was the sidecar that was named.
    reverts: bool = False
    #: Whether its record or the findings give cause to read it.
    suspect: bool = False
    #: On record: its last check, and the mtime that it had before a copy or a `touch`.
    checked: float | None = None
    old_mtime_ns: int | None = None
    #: Given if nothing is known to have happened to it since its last clean check.
    seal: bytes | None = None
    resume: FileScan | None = None
    #: Other copies of it, and where its repaired version is to go if not in its place.
    copies: Sequence[str] = ()
    output: str | None = None
    #: The mode and owner that it was last seen with, for a file that is gone.
    access: str | None = None
    #: What the spare has of it, which cannot be pickled.
    rebuilt: Source | None = None

    def paths(self, protection: Protection) -> FilePaths:
        sidecar, store = self.findings.sidecar, self.home.store
        if protection is Protection.CONTAINER:
            return FilePaths(self.path)
        if protection is Protection.STORE and store:
            return FilePaths(self.path, sidecar or store.entry(self.key), self.tree_path)
        return FilePaths(self.path, sidecar) if sidecar else beside(self.path)

    def may_be_lean(self, protection: Protection) -> bool:
        """Tell whether its sidecar is in a lean store. That may change during a long run."""
        store = self.home.store
        return protection is Protection.STORE and store is not None and store.is_lean()

    @property
    def named(self) -> bool:
        """Whether the user named this very file, so that it must be protected in some way."""
        return self.findings.named

    @property
    def was_scanned(self) -> bool:
        return self.home.tree is not None

    @property
    def inode(self) -> int | None:
        return self.stamp.inode

    @property
    def lock(self) -> str | None:
        return self.home.lock

    @property
    def is_routine(self) -> bool:
        then = self.known.stamp
        is_unedited = then is not None and then[:2] == self.stamp[:2]
        return is_unedited and self.policy.only_checks and not self.suspect

    @property
    def remaining(self) -> int:
        if self.resume is None:
            return self.stamp.size or 0
        cursor = self.resume.cursor
        index = parse_header(cursor.header)
        is_container = self.protection is Protection.CONTAINER
        done = cursor.position if is_container or not index else index.end
        return max(0, (self.stamp.size or 0) - done)


class Result(NamedTuple):
    #: None for a file that stays unknown to the store.
    protection: Protection | None
    #: None for a sidecar or undo record beside its file, while there is a `rest`, and if `sealed`.
    outcome: Outcome | None
    rest: Task | None = None
    error: BaseException | None = None
    #: Its digest, if it is just as it was when last found intact, so that there is no more to say.
    sealed: bytes | None = None
    bytes_read: int = 0

    @property
    def status(self) -> str | None:
        return self.outcome.report.status if self.outcome else "clean" if self.sealed else None


class Dispatch(Protocol):
    """Has the workers do so many tasks of so many bytes, as a stage of this name."""

    def __call__(
        self, tasks: Iterator[Task], files: int, size: int, name: str | None = None
    ) -> Iterator[tuple[Task, Result]]: ...


# A run may send a million of these to and fro, and pickle's own way with them is twice as slow.
for _record in (Task, Known, Stamp, Result, Outcome):
    copyreg.pickle(_record, lambda record: (tuple.__new__, (type(record), tuple(record))))
