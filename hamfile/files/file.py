"""A container, or a protected file with its sidecar, open and with its indexes read."""

import os
from collections.abc import Container, Sequence
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.base import StoredFile
from hamfile.disk.clock import is_same_mtime
from hamfile.disk.local import LocalFile
from hamfile.disk.open import open_stored
from hamfile.disk.undo_state import read_state
from hamfile.errors import FormatError, HamfileError, UnsupportedVersionError
from hamfile.files.paths import FilePaths
from hamfile.format.index import NO_DIGEST
from hamfile.format.metadata import MAX_NAME, MAX_TREE_PATH, Metadata
from hamfile.report import SIDECAR_GONE, Report
from hamfile.streams.chunks import Tick, no_tick
from hamfile.streams.damage import DamageTally
from hamfile.streams.locate import Cursor
from hamfile.streams.reader import Reader
from hamfile.streams.sources import Source


class Stamp(NamedTuple):
    """What the file system says of a file. In a record from before, any of it may be unknown."""

    size: int | None = None
    mtime_ns: int | None = None
    inode: int | None = None
    ctime_ns: int | None = None
    #: Its folder's inode, which tells a copy of the tree from a file that took its place.
    folder: int | None = None

    @property
    def place(self) -> int:
        """A number by which files sort about as they lie on their disk.

        Most file systems give out inodes and blocks in step. NTFS has a counter above bit 48.
        """
        return (self.inode or 0) % (1 << 48)


def stamp_of(path: str, status: os.stat_result) -> Stamp:
    folder = system.stat(os.path.dirname(path) or ".").st_ino
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns, folder)


def metadata_of(paths: FilePaths, data: LocalFile) -> Metadata:
    """Return what a sidecar is to record of its file."""
    mode = data.attributes.plain_mode if system.HAS_MODES else None
    return Metadata(paths.name, mode, data.attributes.mtime_ns, paths.tree_path)


class Known(NamedTuple):
    """What is known of a file beyond its own sidecar. `Evidence` explains the plain fields."""

    #: As it was at its last clean check. None if it is in no store, and none was noted.
    stamp: Stamp | None = None
    #: Whether the sidecar of another of its names records its present mtime.
    mtime_vouched: bool = False
    replaced: bool = False
    disputed: bool = False
    maybe_not_container: bool = False
    #: Whether it had an edit accepted in the last month.
    edited_lately: bool = False
    waived: tuple[str, ...] = ()
    #: Whether it is on record under this name and inode, whatever name its sidecar still has.
    name_vouched: bool = False
    #: Whether its sidecar is lean, and lies where sidecars must be whole.
    needs_whole_sidecar: bool = False


class Outcome(NamedTuple):
    """A file's report, and what the history is to remember with it."""

    report: Report
    #: Given when the file, as it then was, is known to match what protects it.
    stamp: Stamp | None = None
    digest: str | None = None
    #: Whether the truth about it was settled anew, which holds for its other names too.
    settled: bool = False
    #: The mtime that its sidecar had, if the file is intact under another.
    old_mtime_ns: int | None = None
    seal: bytes | None = None
    #: The doubt against which it was accepted. See `verdict.waiver_for`.
    waiver: str | None = None


def _has_other_names(file: StoredFile | None) -> bool:
    return isinstance(file, LocalFile) and file.status.st_nlink > 1


class _Absent(Source):
    size = 0

    def _fill(self, view: memoryview, offset: int) -> int:
        return 0


class OpenFile:
    """A container, or a file and its sidecar, open for a `with` block.

    `data` is None for a container, and for a file that is missing.
    """

    def __init__(
        self,
        paths: FilePaths,
        known: Known = Known(),  # noqa: B008
        *,
        donors: Sequence[Source] = (),
        tick: Tick = no_tick,
    ) -> None:
        self.paths, self.known, self.donors, self.tick = paths, known, donors, tick
        self.data: LocalFile | None = None
        self.stored = self._open_stored()
        try:
            if paths.sidecar:
                with suppress(FileNotFoundError, NotADirectoryError):
                    self.data = LocalFile(paths.path)
            self._read_indexes()
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> "OpenFile":
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files():
            file.close()

    def reopened(self) -> "OpenFile":
        return OpenFile(self.paths, self.known, donors=self.donors, tick=self.tick)

    def reader(
        self,
        *,
        hold: bool = False,
        only: Container[int] | None = None,
        cursor: Cursor | None = None,
        tally: DamageTally | None = None,
    ) -> Reader:
        return Reader(
            self.stored,
            self.data or _Absent() if self.paths.sidecar else None,
            hold=hold,
            only=only,
            donors=self.donors,
            cursor=cursor,
            tally=tally,
            tick=self.tick,
        )

    @property
    def missing(self) -> bool:
        return self.paths.sidecar is not None and self.data is None

    @property
    def is_lean(self) -> bool:
        return self.first is not None and self.first.geometry.lean

    @property
    def version(self) -> str:
        return " ".join([file.version for file in self._files()])

    @property
    def digest(self) -> bytes:
        """The digest of the whole original, or zeros if it is lost."""
        return self.last.digest_through if self.last else NO_DIGEST

    def lock(self) -> None:
        """Keep other hamfile processes from writing this version."""
        for file in self._files():
            file.lock()
        self.require_unchanged()

    def require_unchanged(self) -> None:
        for file in self._files():
            file.require_unchanged()

    def has_new_mtime(self) -> bool:
        mtime = self.recorded.mtime_ns
        return bool(
            self.data
            and mtime is not None
            and not is_same_mtime(mtime, self.data.status.st_mtime_ns)
        )

    def has_new_name(self) -> bool:
        """Tell whether the sidecar records another name. One that is shared has any of them."""
        tree_path = self.paths.tree_path
        if tree_path is not None and all(map(_has_other_names, (self.data, self.stored))):
            return False
        return self.recorded.name not in (None, self.paths.name[:MAX_NAME]) or (
            tree_path is not None and self.recorded.tree_path != tree_path[:MAX_TREE_PATH]
        )

    def has_stale_record(self) -> bool:
        """Tell whether the sidecar records another mtime, name, mode or place than the file's.

        So does a lean one that is not in a lean store.
        """
        return self.data is not None and (
            self.known.needs_whole_sidecar
            or self.has_new_mtime()
            or self.has_new_name()
            # A sidecar from a system without modes has none, and none can be judged there.
            or (
                system.HAS_MODES
                and self.recorded.mode not in (None, self.data.attributes.plain_mode)
            )
        )

    def _files(self) -> list[StoredFile]:
        return [self.stored, self.data] if self.data else [self.stored]

    def _open_stored(self) -> StoredFile:
        try:
            return open_stored(self.paths.sidecar or self.paths.path)
        except FileNotFoundError:
            if self.paths.sidecar:
                raise HamfileError(SIDECAR_GONE) from None
            raise

    def _read_indexes(self) -> None:
        reader = self.reader()
        try:
            self.first = reader.first_index()
        except FormatError as error:
            self.require_unchanged()
            if self.paths.sidecar:
                cause = f"its sidecar {self.paths.sidecar} is unusable: {error}"
                if not isinstance(error, UnsupportedVersionError):
                    cause += "; if the file itself is good, `hamfile protect -f` makes a new one"
                raise type(error)(cause) from None
            if system.isfile(self.paths.path) and str(error).startswith("it is not a"):
                raise FormatError(
                    f"{error}, and has no sidecar. Protection must come before the damage: "
                    "if it is damaged, use a backup or its format's own tools; "
                    "if it is good, `hamfile protect` it"
                ) from None
            raise
        self.recorded = self.first.metadata if self.first else Metadata()
        self.last = reader.last_index(self.first) if self.first and self.paths.sidecar else None
        self.undo_state = None
        if self.data:
            digest = self.last.digest_through if self.last else None
            self.undo_state = read_state(self.paths.undo_record, digest)
