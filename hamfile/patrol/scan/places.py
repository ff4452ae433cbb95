"""Finds the tree that a named path belongs to, and makes its store where one is called for."""

import errno
import os
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.names import is_absent, is_within, true_path
from hamfile.errors import HamfileError
from hamfile.files.file import Stamp
from hamfile.files.paths import CONTAINER_SUFFIX, SIDECAR_SUFFIX, FilePaths, has_suffix
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.task import Task
from hamfile.store.lookup import Resolved, find_store, resolve
from hamfile.store.store import NO_SIDECARS, STORE_NAME, Protection, Store, key_of, no_store
from hamfile.urls import is_url, public

_PART_OF_STORE = "it is part of a store; name the folder that the store protects"


class Place(NamedTuple):
    root: str
    store: Store | None
    scope: bytes
    #: For a file: its task, as far as that can be had without a survey.
    task: Task | None = None
    #: False for a file about which no survey could tell anything.
    in_tree: bool = True


def locate(path: str, named_store: str | None, options: Options) -> Place:
    if is_url(path):
        return _locate_url(path, named_store, options)
    if system.isdir(path):
        return _locate_folder(path, named_store, options)
    paths, store, explicit = resolve(path, named_store)
    if options.adds and not explicit:
        paths, store, explicit = Resolved(FilePaths(path), find_store(path, named_store))
    real, absent = true_path(paths.path), is_absent(paths.path)
    if store and is_within(real, store.path):
        if options.protecting:
            raise HamfileError(_PART_OF_STORE)
        store = None
    scope = store.tree_path(real) if store else system.fsencode(os.path.basename(real))
    if absent and (options.goal is Goal.UNDO or not paths.sidecar):
        if store is None or options.goal is Goal.UNDO:
            system.lstat(paths.path)  # which says why
        elif not store.protection_of(key_of(scope)):
            return Place(store.root, store, scope)  # it may be a folder that has vanished
    status = None if absent else system.stat(paths.path)
    task = Task(
        paths.path,
        Stamp(status.st_size, status.st_mtime_ns, status.st_ino) if status else Stamp(),
        Protection.BESIDE if paths.sidecar else None,
        explicit=True,
        reverts=explicit,
        accepts=options.update or options.sync,
        adds=options.adds,
        copies=options.copies,
        output=options.output,
        sidecar=paths.sidecar,
    )
    if paths.tree_path:
        task = task._replace(protection=Protection.STORE, store=store, tree_path=paths.tree_path)
    if status and not system.isfile(paths.path):
        return Place("", None, b"", task, in_tree=False)
    if store:
        return Place(store.root, store, scope, task)
    # Without a store, only another name for it in the same folder can have a say.
    wanted = status is not None and (status.st_nlink > 1 or options.for_metrics)
    in_tree = wanted and explicit and not system.islink(path)
    return Place(os.path.dirname(real), None, scope, task, in_tree)


def _locate_folder(path: str, named_store: str | None, options: Options) -> Place:
    store, real = Store.find(path, named_store), true_path(path)
    if store and is_within(real, store.path):
        raise HamfileError(_PART_OF_STORE)
    if store:
        return Place(store.root, store, store.tree_path(real))
    if named_store is None:
        with suppress(FileNotFoundError, NotADirectoryError):
            system.listdir(os.path.join(path, STORE_NAME))  # it may be there, but somebody else's
    if options.protecting:
        if not _holds(real, ("",)):
            system.listdir(real)  # for the better message, where it cannot be read
            raise HamfileError("there are no files to protect here; is the disk mounted?")
        store = None if options.dry_run else Store.create(real, named_store)
    elif named_store:
        raise no_store(named_store)
    elif options.needs_history and _holds(real, (CONTAINER_SUFFIX, SIDECAR_SUFFIX)):
        with suppress(OSError):  # a read-only or full disk is scrubbed all the same
            store = Store.create(real, None)
    return Place(real, store, b"")


def _locate_url(url: str, named_store: str | None, options: Options) -> Place:
    """A store that is not there yet is made by the first run that records anything."""
    from hamfile.patrol.scan.listing import has_objects, stamp_of_object

    if options.goal is Goal.UNDO:
        raise HamfileError("a URL holds a container, and only a protected file's repair is undone")
    store, root, name = Store.find(url, named_store), public(url), ""
    if options.protecting and not (store and options.prune):
        raise HamfileError(NO_SIDECARS)
    task = Task(
        url, Stamp(), explicit=True, reverts=True, copies=options.copies, output=options.output
    )
    if named_store is None and has_suffix(root, CONTAINER_SUFFIX):
        return Place(root, None, b"", task, in_tree=False)  # the service need not be asked
    is_object = stamp_of_object(url) is not None
    if store:
        return Place(store.root, store, store.tree_path(url), task if is_object else None)
    if is_object:
        root, _, name = root.rpartition("/")
    elif not has_objects(url):
        raise FileNotFoundError(errno.ENOENT, "there is no such object or prefix; check the URL")
    root = root if root.endswith("://") else root.removesuffix("/")
    root += "/" * root.endswith(":/")  # the top of a file system that has no hosts
    if named_store and not options.records:
        raise no_store(named_store)
    store = Store.create(root, named_store) if named_store else None
    in_tree = bool(store or not is_object)
    return Place(root, store, system.fsencode(name), task if is_object else None, in_tree)


def _holds(root: str, suffixes: tuple[str, ...]) -> bool:
    from hamfile.patrol.scan.exclusions import Exclusions
    from hamfile.patrol.scan.listing import File, Subtree, list_folder

    return any(
        isinstance(item, File | Subtree) and system.fsdecode(item.path).lower().endswith(suffixes)
        for item in list_folder(root, b"", Exclusions(()), None)
    )
