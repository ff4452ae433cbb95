"""One root that a patrol covers, with its store and its history open."""

import errno
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing

from hamfile.errors import HamfileError
from hamfile.patrol.database import open_database, open_scratch
from hamfile.patrol.history import History
from hamfile.patrol.store import Store
from hamfile.patrol.walk import Exclusions


def tree_name(root: str, store: Store | None) -> str:
    return store.path if store else root


class Tree:
    """`job` is the lock to hold on the store. With none, nothing is written there."""

    def __init__(
        self, root: str, store: Store | None, job: str | None, exclude: Sequence[str]
    ) -> None:
        self.root, self.store = root, store
        #: The places below the root that were asked for, and how the user wrote each.
        self.scopes: dict[bytes, str] = {}
        #: Folders with stores of their own, as they are to be shown.
        self.subtrees: list[str] = []
        self.pruned = False
        self.history_failure: Exception | None = None
        self.name = tree_name(root, store)
        self.recording = bool(store and job and store.is_writable())
        self._exclude = exclude
        self.read_exclusions()
        with ExitStack() as resources:
            if store and job:
                resources.callback(os.close, store.lock(job))
            if store and self.recording:
                database = open_database(store.history_path)
            else:
                database = open_scratch(store.history_path if store else None)
            self.history = History(resources.enter_context(closing(database)))
            self._resources = resources.pop_all()

    def read_exclusions(self) -> None:
        self.exclusions = Exclusions(
            [*(self.store.exclusions() if self.store else ()), *self._exclude]
        )

    def absolute(self, tree_path: bytes) -> str:
        return f"{self.root.rstrip('/')}/{os.fsdecode(tree_path)}"

    def show(self, tree_path: bytes) -> str:
        """Return a path as the user would write it."""
        scope = tree_path
        while scope and scope not in self.scopes:
            scope = scope.rpartition(b"/")[0]
        if scope not in self.scopes:
            return self.absolute(tree_path)
        below = os.fsdecode(tree_path[len(scope) :].lstrip(b"/"))
        return f"{self.scopes[scope].rstrip('/')}/{below}" if below else self.scopes[scope]

    def require_protected_files(self) -> None:
        """A run that had nothing to look at must not pass for a good one."""
        query = "SELECT 1 FROM files WHERE path = :scope OR (path > :after AND path < :before)"
        for scope in self.scopes:
            # "0" is the byte after "/".
            bounds = (
                {"after": scope + b"/", "before": scope + b"0"}
                if scope
                else {"after": b"", "before": b"\xff" * 256}
            )
            if self.history.database.execute(query, {"scope": scope, **bounds}).fetchone():
                return
        if not any(os.path.lexists(self.absolute(scope)) for scope in self.scopes):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        if any(os.path.isdir(self.absolute(scope)) for scope in self.scopes):
            raise HamfileError(
                "nothing is protected here; is the disk mounted? If so, run `hamfile protect` on it"
            )

    def close(self) -> None:
        self._resources.close()
