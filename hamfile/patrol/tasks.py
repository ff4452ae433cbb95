"""What passes between a patrol and its workers. All of it can be pickled."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hamfile.jobs.examine import Examination
from hamfile.patrol.store import Kind, Store
from hamfile.report import Report


class Orders(NamedTuple):
    action: Literal["verify", "heal", "protect"]
    update: bool = False
    force: bool = False
    salvage: bool = False
    burst: int | None = None


class Stamp(NamedTuple):
    size: int
    mtime_ns: int
    inode: int


class Task(NamedTuple):
    tree: str
    #: The absolute path, and the one below the root.
    path: str
    tree_path: bytes
    key: str
    stamp: Stamp
    store: Store | None
    #: None for a file that is new to the store.
    kind: Kind | None
    #: The key of its sidecar, which differs after a move that could not be recorded.
    sidecar_key: str
    resume: Examination | None = None
    #: Whether the user named this very file, so that it must be protected in some way.
    named: bool = False


@dataclass(eq=False, repr=False)
class Outcome:
    key: str
    tree_path: bytes
    #: None for a file that stays unknown to the store.
    kind: Kind | None
    #: None for a sidecar or undo record beside its file, and while the file is `paused`.
    report: Report | None
    #: Given when the file is known to match what protects it.
    stamp: Stamp | None = None
    paused: Examination | None = None
    bytes_read: int = 0
