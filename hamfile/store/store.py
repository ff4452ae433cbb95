"""A tree's store: its sidecars, each filed under a hash of its file's path.

A hash suits any name, on any file system. docs/format.md specifies the layout.
"""

import os
import re
import warnings
from contextlib import suppress
from enum import Enum
from itertools import count
from typing import Any

from xxhash import xxh3_128_hexdigest

from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.batch import STAGED_SUFFIX
from hamfile.disk.litter import is_litter
from hamfile.disk.names import is_absent, true_path
from hamfile.disk.output import NewFile, is_temporary, make_folders, remove_leftover
from hamfile.errors import (
    CANNOT_WRITE,
    HamfileError,
    Notice,
    Remark,
    UnsupportedVersionError,
    require_local,
)
from hamfile.files.paths import SIDECAR_SUFFIX, remove_if_there
from hamfile.store.settings import (
    LEAN_VERSION,
    VERSION,
    Settings,
    format_settings,
    illegible,
    is_ours,
    parse_settings,
)
from hamfile.streams.sources import write_all
from hamfile.urls import is_url, public

STORE_NAME = ".hamfile"
#: A store has this for as long as it may have lean sidecars.
_SETTINGS_COPY = "store-copy.json"
_LONG_AGO = 10**18  # in 2001


class Protection(str, Enum):
    """What protects a file: a sidecar in the store, one beside it, or the file itself."""

    STORE, BESIDE, CONTAINER = "file", "pair", "container"


_SUFFIXES = {
    Protection.STORE: SIDECAR_SUFFIX,
    Protection.BESIDE: ".pair",
    Protection.CONTAINER: ".container",
}
_PROTECTIONS = {suffix: protection for protection, suffix in _SUFFIXES.items()}


def key_of(tree_path: bytes) -> str:
    return xxh3_128_hexdigest(tree_path)


class Store:
    """The folder at `path` that protects the tree at `root`. Both are absolute.

    The root may also be a URL, which then holds no credentials.
    """

    def __init__(self, path: str, root: str) -> None:
        self.path, self.root = path, root
        #: What new files are protected with, if not the default.
        self.burst: int | None = None
        self.sidecars = os.path.join(path, "sidecars")
        self.spare = os.path.join(path, "spare")
        self.history_path = os.path.join(path, "history.sqlite")
        self.settings_path = os.path.join(path, "store.json")

    @classmethod
    def find(cls, path: str, named: str | None) -> "Store | None":
        """Return the `named` store, or else the nearest one at or above `path`."""
        require_local(named, "a store is a local folder, not a URL")
        if is_url(path):
            return None if named is None else cls._open_named(system.realpath(named), public(path))
        path = true_path(path)
        if named is not None:
            return cls._open_named(system.realpath(named), path)
        while True:
            store = cls(os.path.join(path, STORE_NAME), path)
            if store.exists():
                store.burst = store.settings().get("burst")
                return store
            if system.isdir(store.path) and not system.access(store.path, os.X_OK):
                said = f"you may not open the store {store.path}; run hamfile as its owner or root"
                warnings.warn(said, Remark, stacklevel=1)
            path, name = os.path.split(path)
            if not name:
                return None

    @classmethod
    def create(cls, root: str, named: str | None) -> "Store":
        store = cls(
            system.realpath(os.path.join(root, STORE_NAME) if named is None else named), root
        )
        with suppress(FileExistsError):
            system.mkdir(
                store.path, 0o700
            )  # it names every file, and its sidecars can rebuild some
            if named is None:
                system.hand_over(store.path)
        if _without_litter(store.path):
            raise HamfileError(f"{store.path} is not a store, and is not empty")
        make_folders(store.sidecars, 0o700)
        store.save_settings()
        system.sync_folder(os.path.dirname(store.path))
        return store

    def settings(self) -> dict[str, Any]:
        """Return the usable settings in store.json, and give notice of any others.

        No repair needs these, so a file that is lost or rotten stops nothing. But without them a
        lean store would fill its disk, so that keeps a copy.
        """
        own = self._read_settings()
        if own.faults or not (own.values or system.exists(self.settings_path)):
            with suppress(OSError):
                return parse_settings(self.read(_SETTINGS_COPY)).values | own.values
        return own.values

    def _read_settings(self) -> Settings:
        try:
            with system.open_file(self.settings_path, "rb") as file:
                settings = parse_settings(file.read())
        except (FileNotFoundError, NotADirectoryError):
            return Settings({}, {}, [])
        except OSError as error:
            settings = illegible(f"it cannot be read ({error.strerror or error})")
        if settings.version > VERSION and settings.version != LEAN_VERSION:
            cause = f"it has format version {settings.version}"
            raise UnsupportedVersionError(f"the store {self.path} needs a newer hamfile: {cause}")
        for fault in settings.faults:
            warnings.warn(f"{self.settings_path}: {fault}", Notice, stacklevel=1)
        return settings

    def every(self) -> float | None:
        """Return the seconds within which each file is to be checked, if that was ever said."""
        return self.settings().get("every")

    def set_up_ns(self) -> int | None:
        """Return when `protect` last changed the settings, or None if their file is gone."""
        path = self.settings_path
        return None if is_absent(path) else system.stat(path).st_mtime_ns

    def exists(self) -> bool:
        """Tell whether there is a store here, even one that has lost its sidecars."""
        return system.isdir(self.path) and (
            system.isdir(self.sidecars)
            or (self.is_inside() and self.has_spare())
            or self.has_own_settings()
        )

    def has_own_settings(self) -> bool:
        """Tell whether store.json looks like ours."""
        with suppress(OSError):
            return is_ours(self.read("store.json"))
        return False

    def is_inside(self) -> bool:
        return self.path == os.path.join(self.root, STORE_NAME)

    def has_spare(self) -> bool:
        return system.isdir(self.spare)

    def has_set(self) -> bool:
        """Tell whether its spare has a set that is finished."""
        return self.has_spare() and any(map(str.isdigit, system.listdir(self.spare)))

    def is_lean(self) -> bool:
        """Tell whether large files are to have lean sidecars, which only `protect` can set up."""
        settings = self.settings()
        is_chosen = "lean" in settings and self.may_have_lean_sidecars()
        return is_chosen and ("spare" in settings or self.has_set())

    def may_have_lean_sidecars(self) -> bool:
        """Tell whether it is lean, or has been and is not yet full again."""
        has_copy = system.exists(os.path.join(self.path, _SETTINGS_COPY))
        return has_copy or self._read_settings().version == LEAN_VERSION

    def is_at_home(self) -> bool:
        """Tell whether `root` is the place where the tree was last protected."""
        return self.is_inside() or self.settings().get("root") == self.root

    def save_settings(
        self, burst: int | None = None, spare: int | None = None, lean: bool | None = None
    ) -> None:
        """Change the settings that are given. The spare stays while any sidecar may be lean."""
        if not system.exists(os.path.join(self.path, ".gitignore")):
            # With an mtime in the past, it shows whether this file system keeps a ctime.
            self.write(".gitignore", b"*\n", mtime_ns=_LONG_AGO)
        self.burst = burst or self.settings().get("burst")
        if not spare and self.may_have_lean_sidecars():
            spare = None
        chosen = {"burst": burst, "spare": spare, "lean": lean}
        chosen = {name: value for name, value in chosen.items() if value is not None}
        self._change_settings({"root": None if self.is_inside() else self.root, **chosen})

    def save_as_full(self) -> None:
        """Record that no sidecar is lean any more."""
        settings = self.settings() | {"lean": False}
        self._change_settings(settings, self.set_up_ns(), is_full=True)

    def save_every(self, every: float | None) -> None:
        """Remember a period, or forget it.

        The settings' mtime stays, and lost ones stay lost: both tell what `protect` has done.
        """
        if (set_up_ns := self.set_up_ns()) is not None and self._read_settings().is_legible:
            self._change_settings({"every": every}, set_up_ns)

    def _change_settings(
        self, changes: dict[str, Any], mtime_ns: int | None = None, *, is_full: bool = False
    ) -> None:
        """Set some settings, or with a false value remove them. What cannot be read is kept."""
        old = self._read_settings()
        before = old.values | old.unusable
        known = before | self.settings()
        kept = {name: value for name, value in known.items() if name not in changes}
        after = kept | {name: value for name, value in changes.items() if value}
        is_chosen = after.get("lean") is True and ("spare" in after or self.has_set())
        is_lean = not is_full and (is_chosen or self.may_have_lean_sidecars())
        version = LEAN_VERSION if is_lean else VERSION
        text = format_settings(after, version)
        if not is_lean:
            remove_if_there(os.path.join(self.path, _SETTINGS_COPY))
        elif self.read(_SETTINGS_COPY) != text:
            self.write(_SETTINGS_COPY, text)
        if (after, version) == (before, old.version) and system.exists(self.settings_path):
            return
        if not old.is_legible:
            names = (f"{self.settings_path}.damaged{number or ''}" for number in count())
            system.rename(self.settings_path, aside := next(filter(is_absent, names)))
            warnings.warn(f"{self.settings_path}: it is set aside as {aside}", Notice, stacklevel=1)
        self.write("store.json", text, mtime_ns)

    def read(self, name: str) -> bytes:
        try:
            with system.open_file(os.path.join(self.path, name), "rb") as file:
                return file.read()
        except FileNotFoundError:
            return b""

    def write(self, name: str, content: bytes, mtime_ns: int | None = None) -> None:
        path = os.path.join(self.path, name)
        with NewFile(path, Attributes(0o600, mtime_ns), overwrite=True) as file:
            write_all(file, [content])
        system.hand_over(path)

    def lock(self, job: str) -> int:
        """Return a descriptor that holds the lock on a job until it is closed."""
        path = os.path.join(self.path, f"{job}.lock")
        try:
            is_new = not system.exists(path)
            descriptor = system.open_descriptor(path, os.O_RDWR | os.O_CREAT, 0o644)
            if is_new:
                system.hand_over(path)
        except OSError as error:
            if error.errno not in CANNOT_WRITE:
                raise
            descriptor = system.open_descriptor(
                path if system.exists(path) else self.path, os.O_RDONLY
            )
        try:
            system.lock(descriptor, f"another {job} of the store {self.path} is already running")
        except BaseException:
            system.close(descriptor)
            raise
        return descriptor

    def is_locked(self, job: str) -> bool:
        with suppress(OSError):
            return system.is_locked(os.path.join(self.path, f"{job}.lock"))
        return False

    def is_writable(self) -> bool:
        return system.access(self.path, os.W_OK)

    def tree_path(self, path: str) -> bytes:
        """Return where `path` lies below the root: nothing for the root itself."""
        if is_url(path):
            below = _as_folder(public(path)).removeprefix(_as_folder(self.root))
            return system.fsencode(below.removesuffix("/"))
        below = _as_folder(true_path(path)).removeprefix(_as_folder(self.root))
        return system.to_tree_path(below.removesuffix(os.sep))

    def entry(self, key: str, protection: Protection = Protection.STORE) -> str:
        return f"{self.sidecars}{os.sep}{key[:2]}{os.sep}{key[2:]}{_SUFFIXES[protection]}"

    def holds(self, sidecar: str) -> bool:
        return os.path.dirname(os.path.dirname(sidecar)) == self.sidecars

    def protection_of(self, key: str) -> Protection | None:
        return next(
            (protection for protection in Protection if not is_absent(self.entry(key, protection))),
            None,
        )

    def prefixes(self) -> list[str]:
        """Return the names of the folders of sidecars, each the first two digits of its keys."""
        return [] if is_absent(self.sidecars) else sorted(_without_litter(self.sidecars))

    def entries(self, prefix: str, *, tidy: bool = False) -> dict[str, Protection]:
        """Return the keys in one folder. A sidecar outranks a mark that a crash left beside it.

        To `tidy` away what a killed `protect` left, hold its lock.
        """
        found: dict[str, Protection] = {}
        with suppress(FileNotFoundError, NotADirectoryError):
            for name in system.listdir(folder := os.path.join(self.sidecars, prefix)):
                if (suffix := name[30:]) == SIDECAR_SUFFIX:
                    found[prefix + name[:30]] = Protection.STORE
                elif suffix in _PROTECTIONS:
                    found.setdefault(prefix + name[:30], _PROTECTIONS[suffix])
                elif tidy and name.endswith(STAGED_SUFFIX) and not is_litter(name):
                    system.unlink(os.path.join(folder, name))
                elif tidy and is_temporary(system.fsencode(name)):
                    remove_leftover(os.path.join(folder, name))
        return found

    def make_room(self, key: str) -> None:
        make_folders(os.path.join(self.sidecars, key[:2]), 0o700)

    def mark(self, key: str, protection: Protection, tree_path: bytes) -> None:
        """Remember a file that needs no sidecar here, so that its loss is noticed."""
        self.make_room(key)
        with system.open_file(self.entry(key, protection), "wb") as file:
            file.write(tree_path)
        system.hand_over(self.entry(key, protection))

    @classmethod
    def _open_named(cls, path: str, below: str) -> "Store | None":
        store = cls(path, os.path.dirname(path))
        if not store.exists():
            return None
        settings = store.settings()
        root = settings.get("root", store.root if store.is_inside() else None)
        if not (root and _as_folder(below).startswith(_as_folder(root))):
            if is_url(root or "") or not system.isdir(below):
                raise HamfileError(
                    f"it is not in {root or 'the folder'}, which the store {path} protects"
                )
            root = below  # the tree is mounted elsewhere now
        store.root, store.burst = root, settings.get("burst")
        return store


def _without_litter(folder: str) -> list[str]:
    return [name for name in system.listdir(folder) if not is_litter(name)]


def _as_folder(path: str) -> str:
    return path.removesuffix("/") + "/" if "://" in path else os.path.join(path, "")


def is_store(folder: str) -> bool:
    """Tell a store that `--store` named from a folder that happens to use the same names."""
    store = Store(folder, folder)
    if not system.isdir(store.sidecars):
        return store.has_spare() and store.has_own_settings()
    with suppress(OSError):
        keyed = all(re.fullmatch("[0-9a-f]{2}", name) for name in _without_litter(store.sidecars))
        return keyed and store.has_own_settings()
    return False


NO_SIDECARS = "a URL cannot have a sidecar; store a container there with `hamfile encode -o URL`"


def no_store(named: str) -> HamfileError:
    return HamfileError(f"there is no store at {named}; is its disk mounted?")
