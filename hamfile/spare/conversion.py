"""Makes the sidecars of large files lean or whole, as the store and its spare call for.

A sidecar is made anew from its file, and replaced only if that has the recorded digest. So a file
that has rotted keeps the sidecar that it has.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.errors import FAILURES
from hamfile.files.file import OpenFile
from hamfile.files.paths import FilePaths
from hamfile.files.recognise import last_index_of_sidecar
from hamfile.files.sidecars import link_sidecar
from hamfile.format.geometry import LEAN_ABOVE
from hamfile.progress import Stage
from hamfile.spare.census import Census, Condition
from hamfile.spare.pace import Pace
from hamfile.spare.plan import Reliance, should_be_lean
from hamfile.spare.sets import size_of
from hamfile.store.store import Store, key_of
from hamfile.store.tree import Tree
from hamfile.streams.chunks import Tick

_STORE_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_EXCLUDED = "SELECT key, path, size FROM files WHERE status = 'skipped' AND size > ?"


class Change(NamedTuple):
    path: bytes
    size: int
    #: What its sidecar is to be.
    lean: bool
    is_excluded: bool = False


class Converter:
    """Converts the sidecars of one tree. The caller holds the lock on protecting."""

    def __init__(self, tree: Tree, store: Store) -> None:
        self._tree, self._store = tree, store
        #: How many sidecars have become lean and whole, and the files for which that failed.
        self.made_lean = self.made_whole = 0
        self.left: list[bytes] = []
        #: Those of them that were thought to be well.
        self.failed: list[bytes] = []
        #: Whether another run could do more, though nothing else had changed.
        self.is_unfinished = False
        #: The new sidecar for the other names of a hard-linked file, by its inode and the sort.
        self._shared: dict[tuple[int, bool], str] = {}

    def run(self, census: Census, pace: Pace, *, has_room: bool) -> None:
        """Do what there is time for. Unless the spare `has_room`, no sidecar becomes lean."""
        is_lean = self._store.is_lean()
        changes = [each for each in self._changes(census, is_lean) if has_room or not each.lean]
        changes.sort(key=lambda each: each.lean)  # those that have nothing else come first
        with Stage("converting sidecars", sum(each.size for each in changes)) as stage:
            for change in changes:
                if not pace.has_time():
                    self.is_unfinished = True
                    return
                if self._convert(change, stage.ticking(pace.tick)):
                    self.made_lean += change.lean
                    self.made_whole += not change.lean
                elif not change.is_excluded:
                    self.left.append(change.path)
                    self.failed.append(change.path)
                    self.is_unfinished = True
        if not (is_lean or self.left):
            self._store.save_as_full()

    def _changes(self, census: Census, is_lean: bool) -> Iterator[Change]:
        for path, size, state, reliance in census.large_files(LEAN_ABOVE):
            was_lean = has_lean_sidecar(self._store, path, size)
            lean = should_be_lean(reliance if is_lean else Reliance.NOTHING, bool(was_lean))
            if was_lean is not None and lean != was_lean:
                if state >= Condition.WELL:
                    yield Change(path, size, lean)
                elif not is_lean:
                    self.left.append(path)
        for key, path, size in self._tree.history.database.execute(_EXCLUDED, [LEAN_ABOVE]):
            if key == key_of(path) and has_lean_sidecar(self._store, path, size):
                yield Change(path, size, lean=False, is_excluded=True)

    def _convert(self, change: Change, tick: Tick) -> bool:
        from hamfile.files.protect import renew_sidecar

        path = change.path
        sidecar = self._store.entry(key_of(path))
        paths = FilePaths(self._tree.address(path), sidecar, path)
        try:
            with OpenFile(paths, tick=tick) as file:
                if not (file.data and file.last) or file.has_new_mtime():
                    return False
                file.lock()
                sort = file.data.status.st_ino, change.lean
                if not _share(self._shared.get(sort), sidecar, file.digest):
                    renew_sidecar(file, lean=change.lean)
                    if file.data.status.st_nlink > 1:
                        self._shared[sort] = sidecar
        except FAILURES as error:
            if isinstance(error, OSError) and error.errno in _STORE_FAILURES:
                raise
            return False
        return True


def _share(made: str | None, sidecar: str, digest: bytes) -> bool:
    """Replace a sidecar with a link to one that was `made` of the same content, if that can be."""
    last = last_index_of_sidecar(made) if made else None
    if made and last and last.digest_through == digest:
        with suppress(OSError):  # its disk may have no hard links
            link_sidecar(made, sidecar, overwrite=True)
            system.sync_folder(os.path.dirname(sidecar))
            return True
    return False


def has_lean_sidecar(store: Store, path: bytes, size: int) -> bool | None:
    """Tell by its size, since a whole one has an eighth of its file's. None if there is none."""
    stored = size_of(store.entry(key_of(path)))
    return 8 * stored < size if stored else None


def count_bare(store: Store, census: Census) -> int:
    """Count the files that have a lean sidecar, and nothing in the spare."""
    return sum(
        bool(has_lean_sidecar(store, path, size))
        for path, size, state, reliance in census.large_files(LEAN_ABOVE)
        if state >= Condition.WELL and reliance is Reliance.NOTHING
    )
