"""Lists a tree's regular files, without ever following a link, or the objects under a prefix."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from hamfile.disk import system
from hamfile.disk.names import is_absent, is_within, relative
from hamfile.disk.output import is_temporary
from hamfile.errors import explain
from hamfile.files.file import Stamp
from hamfile.format.geometry import PAGE
from hamfile.patrol.scan.exclusions import Exclusions
from hamfile.progress import tracked
from hamfile.store.store import STORE_NAME, Store, is_store
from hamfile.urls import parse

if TYPE_CHECKING:
    from hamfile.disk.remote.service import Location

#: Before macOS 14, iCloud left a small `.NAME.icloud` in the place of a file.
_STUB, _ANY_STUB = ".%s.icloud", re.compile(rb"\.(.+)\.icloud", re.DOTALL)


class File(NamedTuple):
    path: bytes
    stamp: Stamp
    #: Given if it has other names, and the same for them all.
    link: str | None = None


class Skipped(NamedTuple):
    path: bytes
    cause: str


class Unreadable(NamedTuple):
    path: bytes
    cause: str


class Placeholder(NamedTuple):
    """A file or a folder whose content is in a cloud."""

    path: bytes
    #: A file's own, where the system shows it.
    stamp: Stamp | None = None


class Subtree(NamedTuple):
    """A folder with a store of its own."""

    path: bytes


Item = File | Skipped | Unreadable | Placeholder | Subtree


def list_folder(
    root: str, start: bytes, exclusions: Exclusions, store: str | None, *, deep: bool = True
) -> Iterator[Item]:
    """Yield what lies at or below `start`, relative to `root`."""
    walk = partial(_walk, root, start, exclusions, store, deep)
    return tracked("surveying", walk(_describe), total=walk(lambda path, _: [Skipped(path, "")]))


def _walk(
    root: str,
    start: bytes,
    exclusions: Exclusions,
    store: str | None,
    deep: bool,
    describe: Callable[[bytes, "system.DirEntry"], Iterable[Item]],
) -> Iterator[Item]:
    """Yield what `describe` makes of each entry. One folder is open at a time.

    Folders go in the order of their inodes, which is about how they lie on the disk.
    """
    if not system.isdir(place := system.join_tree_path(root, start)):
        if system.isfile(place):
            yield _file(start, system.stat(place))
        elif system.isfile(os.path.join(os.path.dirname(place), _STUB % os.path.basename(place))):
            yield Placeholder(start)
        return
    pending = [start]
    while pending:
        folder = pending.pop()
        place = system.join_tree_path(root, folder)
        if folder != start and is_placeholder(place):
            yield Placeholder(folder)
            continue
        if folder != start and Store(os.path.join(place, STORE_NAME), place).exists():
            yield Subtree(folder)
            continue
        if is_store(place):
            yield Skipped(folder, "it is the store of another folder")
            continue
        base, inner = folder + b"/" if folder else b"", []
        try:
            with system.list_entries(place) as entries:
                for entry in entries:
                    path = base + entry.name
                    if not entry.is_dir(follow_symlinks=False):
                        if not exclusions.match(path) and not is_temporary(entry.name):
                            yield from describe(path, entry)
                    elif deep and not (
                        entry.name == STORE_NAME.encode()
                        or system.join_tree_path(root, path) == store
                        or exclusions.match(path + b"/")
                    ):
                        inner.append((entry.inode(), path))
        except (FileNotFoundError, NotADirectoryError):
            continue  # deleted meanwhile, so its files are missing
        except OSError as error:
            error.filename = None
            yield Unreadable(folder, f"the folder cannot be listed: {explain(error)}")
        pending += (path for _, path in sorted(inner, reverse=True))


def list_prefix(url: str, scope: bytes, exclusions: Exclusions) -> Iterator[File]:
    """Yield the objects under a prefix. A failure is raised, or the rest would look missing."""
    if scope and (stamp := stamp_of_object(url)):
        yield File(scope, stamp)
        return
    for name, version in tracked("surveying", _locate(url).objects(), total=None):
        path = (scope and scope + b"/") + system.fsencode(name)
        parts = path.split(b"/")
        ours = STORE_NAME.encode() in parts or is_temporary(parts[-1])
        if not (ours or exclusions.match(path)):
            yield File(path, Stamp(version.size, version.mtime_ns))


def stamp_of_object(url: str) -> Stamp | None:
    version = None if parse(url).place.endswith("/") else _locate(url).version()
    return version and Stamp(version.size, version.mtime_ns)


def has_objects(url: str) -> bool:
    return any(_locate(url).objects())


def places_of(path: bytes) -> list[bytes]:
    """Return a path and the folders above it, up to the root."""
    places = [path]
    while places[-1]:
        places.append(places[-1].rpartition(b"/")[0])
    return places


def may_be_restored(root: str, tree_path: bytes) -> bool:
    """Tell whether a path from a record is free, and nothing leads it out of the tree."""
    path = system.join_tree_path(root, tree_path)
    with suppress(OSError, ValueError):
        real = system.realpath(path)
        inside = is_within(real, root) and system.to_tree_path(relative(real, root)) == tree_path
        return inside and STORE_NAME.encode() not in tree_path.split(b"/") and is_absent(path)
    return False


def is_placeholder(path: str) -> bool:
    with suppress(OSError):
        return system.is_placeholder(system.lstat(path))
    return False


def link_of(status: os.stat_result) -> str:
    return f"{status.st_dev}:{status.st_ino}"


def _describe(path: bytes, entry: "system.DirEntry") -> Iterator[Item]:
    if not entry.is_file(follow_symlinks=False):
        yield Skipped(path, "it is a link" if entry.is_symlink() else "it is not a regular file")
        return
    try:
        file = _file(path, status := entry.stat(follow_symlinks=False))
        if (stub := _ANY_STUB.fullmatch(entry.name)) and status.st_size <= PAGE:
            yield Placeholder(path.removesuffix(entry.name) + stub[1])
        else:
            yield Placeholder(path, file.stamp) if system.is_placeholder(status) else file
    except FileNotFoundError:
        pass
    except OSError as error:
        yield Unreadable(path, explain(error))


def _file(path: bytes, status: os.stat_result) -> File:
    stamp = Stamp(status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns)
    return File(path, stamp, link_of(status) if status.st_nlink > 1 else None)


def _locate(url: str) -> "Location":
    from hamfile.disk.remote.schemes import locate

    return locate(url)
