"""One root that a run covers, with its store and its history open."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from hamfile import urls
from hamfile.disk import system
from hamfile.disk.names import relative
from hamfile.errors import BusyError, HamfileError, UnsupportedVersionError, explain
from hamfile.report import SIDECAR_GONE
from hamfile.store.database import open_database, open_scratch
from hamfile.store.history import History
from hamfile.store.lookup import find_store
from hamfile.store.presence import is_away
from hamfile.store.store import STORE_NAME, Protection, Store
from hamfile.store.tally import Tally


class Scope(NamedTuple):
    """A place below the root that was asked for."""

    #: As the user wrote it, and so with any credentials.
    shown: str
    is_file: bool = False
    #: Whether it was met within another tree, so that its disk is sure to be mounted.
    is_inner: bool = False
    #: The patterns that were given for it, relative to itself.
    exclude: Sequence[str] = ()


def tree_name(root: str, store: Store | None) -> str:
    return store.path if store else root


class Tree:
    """A root, its store and its history. Unless it is `recording`, the history is a copy.

    It may be suspended to free its descriptors. Its next use takes them again, and `on_resume`
    hears of that.
    """

    def __init__(
        self,
        root: str,
        store: Store | None,
        *,
        record: bool,
        on_resume: Callable[["Tree"], object] = lambda _: None,
    ) -> None:
        self.root, self.store, self.name = root, store, tree_name(root, store)
        self.remote = "://" in root and urls.is_url(root)
        self.scopes: dict[bytes, Scope] = {}
        self._record, self._on_resume = record, on_resume
        self.recording = self._may_record = bool(store and record and store.is_writable())
        self._history = History(open_scratch(None, ":memory:"))
        #: The history's file, if that is what is open and not a copy.
        self._history_path: str | None = None
        #: Why this pass goes unrecorded. That must not keep files from being checked and repaired.
        self.history_failure: Exception | None = None
        #: The jobs whose locks it has, and while it is not suspended, the descriptor for each.
        self.jobs: set[str] = set()
        self._locks: dict[str, int] = {}
        #: Why a lock could not be had again. Nothing more may then be done in it.
        self.lock_failure: Exception | None = None
        #: Its tasks that workers have in hand, and which rely on its locks.
        self.tasks_in_hand = 0
        self._is_suspended = True

    @property
    def history(self) -> History:
        self.resume()
        return self._history

    @property
    def folders(self) -> list[bytes]:
        return [path for path, scope in self.scopes.items() if not scope.is_file]

    @property
    def is_inner(self) -> bool:
        return b"" in self.scopes and self.scopes[b""].is_inner

    @property
    def shown(self) -> str:
        return (self.scopes.get(b"") or next(iter(self.scopes.values()), Scope(self.root))).shown

    @property
    def may_write(self) -> bool:
        """Whether its sidecars may be written, in its store or beside their files."""
        return self.recording if self.store else self._record

    def lock(self, job: str) -> None:
        if self.store and not self.holds(job):
            try:
                self._locks[job] = self.store.lock(job)
            except BusyError:
                time.sleep(0.05)  # `status` takes the lock for an instant, to see whether it can
                self._locks[job] = self.store.lock(job)
            self.jobs.add(job)

    def unlock(self, job: str) -> None:
        self.jobs.discard(job)
        if job in self._locks:
            system.close(self._locks.pop(job))

    def holds(self, job: str) -> bool:
        self.resume()
        return job in self._locks

    @contextmanager
    def surveying(self, *, wait: bool) -> Iterator[None]:
        """Keep other runs from moving sidecars meanwhile.

        Following a swap twice would undo it. Rather than `wait`, the tree may be only read.
        """
        while self.store and self.recording and not self.holds("survey"):
            try:
                self._locks["survey"] = self.store.lock("survey")
                self.jobs.add("survey")
            except BusyError:
                time.sleep(0.02)
                if not wait:
                    self.recording = False
                    self._open_history()
        try:
            yield
        finally:
            self.unlock("survey")

    def begin(self) -> None:
        """Open the history for a pass. It may have been deleted, or have rotted, since the last."""
        self.recording, self.lock_failure = self._may_record, None
        self._open_history()

    def _open_history(self) -> None:
        path, self.history_failure = self.store.history_path if self.store else None, None
        self._history_path = None
        self.history.database.close()  # or Windows could not set a damaged one aside
        try:
            if path and self.recording:
                self._use(open_database(path, check=bool(self.folders)), path)
            else:
                self._use(open_scratch(path, ""))
        except (sqlite3.Error, OSError, UnsupportedVersionError) as error:
            self.do_without_history(error)
            if isinstance(error, UnsupportedVersionError) and self.folders:
                raise

    def do_without_history(self, failure: Exception) -> None:
        """Go on with a copy in memory, since the disk may be full."""
        self.history_failure = failure
        try:
            self._use(open_scratch(self.store.history_path if self.store else None, ":memory:"))
        except (sqlite3.Error, OSError, UnsupportedVersionError):
            self._use(open_scratch(None, ":memory:"))

    def flush(self) -> None:
        if not self._is_suspended:
            with self.tolerating_history_errors():
                self._history.flush()

    def suspend(self) -> None:
        self.flush()
        if self._history_path:
            self._history.database.close()
        while self._locks:
            system.close(self._locks.popitem()[1])
        self._is_suspended = True

    def resume(self) -> None:
        if not self._is_suspended:
            return
        self._is_suspended = False
        self._on_resume(self)
        try:
            for job in sorted(self.jobs):
                self.lock(job)
        except (BusyError, OSError) as error:
            self.lock_failure, self.recording, self.jobs = error, False, set(self._locks)
        if self._history_path:
            try:
                self._history.connect(open_database(self._history_path, check=False))
            except (sqlite3.Error, OSError, UnsupportedVersionError) as error:
                self.do_without_history(error)

    @contextmanager
    def tolerating_history_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self.history_failure = error

    def address(self, tree_path: bytes) -> str:
        """Return what opens a file: for an object, with the credentials of its scope."""
        if not self.remote:
            return system.join_tree_path(self.root, tree_path)
        scope = self.scope_of(tree_path) or b""
        rest, url = tree_path[len(scope) + bool(scope) :], self.scopes[scope].shown
        return urls.below(url, system.fsdecode(rest)) if rest else url

    def show(self, tree_path: bytes) -> str:
        """Return a path as the user would write it."""
        name, separator = system.fsdecode(tree_path), "/" if self.remote else os.sep
        outside = name.startswith("../") or os.path.isabs(name)  # where a file was moved from
        scope = None if outside else self.scope_of(tree_path)
        if scope is None and self.remote:
            return f"{self.root.removesuffix('/')}/{name}"
        if scope is None:
            path = os.path.normpath(os.path.join(self.root, name))
            absolute = any(os.path.isabs(each.shown) for each in self.scopes.values())
            return path if absolute else relative(path)
        below = system.fsdecode(tree_path[len(scope) + 1 :]) if scope else name
        below = below.replace("/", separator)
        shown = urls.public(self.scopes[scope].shown)
        return shown.rstrip("/" + separator) + separator + below if below else shown

    def scope_of(self, tree_path: bytes) -> bytes | None:
        while tree_path and tree_path not in self.scopes:
            tree_path = tree_path.rpartition(b"/")[0]
        return tree_path if tree_path in self.scopes else None

    def knows(self, scope: bytes) -> bool:
        """Tell whether the history has a file at or below `scope`."""
        query = "SELECT 1 FROM files WHERE :at = x'' OR path = :at OR path BETWEEN :from AND :to"
        bounds = {"at": scope, "from": scope + b"/", "to": scope + b"/" + b"\xff" * 256}
        return self.history.database.execute(query, bounds).fetchone() is not None

    def close(self) -> None:
        self._history.database.close()
        for job in list(self.jobs):
            self.unlock(job)

    def _use(self, database: sqlite3.Connection, path: str | None = None) -> None:
        self._history.database.close()
        self._history, self._history_path = History(database), path


def open_trees(
    path: str, named_store: str | None, stack: ExitStack, *, within: bool = False
) -> list[Tree]:
    """Open for reading the history that covers a path, and those of the trees in its tree.

    With `within`, only those within the path, which may then be one that is gone.
    """
    if urls.is_url(path) and named_store is None:
        raise HamfileError("the history of a URL is kept in a local store; name it with --store")
    store = find_store(path, named_store)
    if not (urls.is_url(path) or (within and store)):
        system.stat(path)
    if store is None and is_away(path, None):
        raise HamfileError("it is empty, and has no store; is its disk mounted?")
    if store is None:
        # The current folder is only the default, and may be one that should not be protected.
        step = "name a protected folder" if path == os.curdir else "`hamfile protect` makes one"
        raise HamfileError(f"it has no store, and so no history; {step}")
    tree = stack.enter_context(closing(Tree(store.root, store, record=False)))
    tree.scopes[store.tree_path(path)] = Scope(path)
    tree.begin()
    if tree.history_failure:
        raise HamfileError(f"its history cannot be read: {tree.history_failure}")
    tally = Tally(store, tree.history)
    lost = [key for prefix in tally.absent() for key in tree.history.kinds(prefix)]
    _note_lost_sidecars(tree, lost + tree.history.catch_up(store, tally.changed))
    trees = [tree]
    for subtree in tree.history.inner_stores():
        wanted = tree.scope_of(subtree) is not None or not within
        nested = b".." not in subtree.split(b"/")
        if wanted and nested and system.isdir(os.path.join(tree.address(subtree), STORE_NAME)):
            trees += open_trees(tree.show(subtree), None, stack)
    return trees


def _note_lost_sidecars(tree: Tree, keys: Iterable[str]) -> None:
    """Put into our copy of a history what the next scrub will find.

    If the file is gone too, the record may only be left over from a move.
    """
    for key in keys:
        for _, kind, path, status in tree.history.select(key, "path, status"):
            was_well = kind == Protection.STORE and status in ("clean", "protected", "repaired")
            if was_well and system.isfile(tree.address(path)):
                tree.history.update(key, status="error", reason=None, message=SIDECAR_GONE)


def history_error(error: BaseException) -> HamfileError:
    cause = explain(error) if isinstance(error, OSError) else error
    return HamfileError(f"its history cannot be kept: {cause}")
