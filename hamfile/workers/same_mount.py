"""Makes sure that a worker, which may be on another machine, sees the client's own files."""

import os

from hamfile.disk import system
from hamfile.errors import HamfileError


class WorkerError(HamfileError):
    """The workers cannot go on. It ends the run, and says nothing about any file."""


def inode_at(path: str) -> int | None:
    """Return the inode at `path`, or None.

    A copy has another, though its size and mtime may agree. An edit has the same.
    """
    try:
        return system.stat(path).st_ino
    except OSError:
        return None


def is_same_file_here(path: str, inode: int | None) -> bool:
    """Tell whether `path` has this inode on this machine. URLs always pass."""
    return not os.path.isabs(path) or inode_at(path) == inode


def require_held(lock: str | None) -> None:
    """Raise `WorkerError` unless the client's lock is seen to be held.

    That tells the store from a clone of it, and shows that flock works.
    """
    if lock is None:
        return
    store = os.path.dirname(lock)
    try:
        if system.is_locked(lock):
            return
    except OSError as error:
        raise unseen(f"{store} ({error.strerror})", system.host_name()) from None
    raise WorkerError(
        f"a worker on {system.host_name()} sees another store at {store}, "
        "or not this run's lock on it; "
        "mount the same file system, with working flock, on every worker"
    )


def unseen(what: str, host: str) -> WorkerError:
    return WorkerError(
        f"a worker on {host} cannot see {what}; "
        "mount the same file system at the same path on every worker"
    )
