"""Finds the tree that a named path belongs to, and makes its store where one is called for."""

import errno
import os
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.names import is_absent, is_within, true_path
from hamfile.errors import HamfileError, UsageError
from hamfile.files.file import Stamp
from hamfile.files.paths import CONTAINER_SUFFIX, SIDECAR_SUFFIX, FilePaths, has_suffix
from hamfile.patrol.model import Findings
from hamfile.patrol.options import Goal
from hamfile.patrol.plan import lean
from hamfile.patrol.policy import Policy
from hamfile.patrol.task import Home, Task
from hamfile.store.lookup import Resolved, find_store, resolve
from hamfile.store.store import NO_SIDECARS, STORE_NAME, Protection, Store, key_of, no_store
from hamfile.urls import is_url, public

_PART_OF_STORE = "it is part of a store; name the folder that the store protects"


class Place(NamedTuple):
    """Where a path that the user named lies: its tree's root and store, and its path there."""

    root: str
    store: Store | None
    scope: bytes
    #: For a file: its task, as far as that can be had without a survey.
    task: Task | None = None
    #: False for a file about which no survey could tell anything.
    in_tree: bool = True


def locate(path: str, policy: Policy) -> Place:
    if is_url(path):
        return _locate_url(path, policy)
    if system.isdir(path):
        return _locate_folder(path, policy)
    paths, store, explicit = resolve(path, policy.store)
    if policy.adds and not explicit:
        paths, store, explicit = Resolved(FilePaths(path), find_store(path, policy.store))
    real, absent = true_path(paths.path), is_absent(paths.path)
    if store and is_within(real, store.path):
        if policy.protects:
            raise HamfileError(_PART_OF_STORE)
        store = None
    scope = store.tree_path(real) if store else system.fsencode(os.path.basename(real))
    if absent and policy.goal is Goal.UNDO and store and store.protection_of(key_of(scope)):
        cause = (
            "it is missing; `undo` only takes back a repair, and `hamfile repair` rebuilds a file"
        )
        raise FileNotFoundError(errno.ENOENT, cause, path)
    if absent and (policy.goal is Goal.UNDO or not paths.sidecar):
        if store is None or policy.goal is Goal.UNDO:
            system.lstat(paths.path)  # which says why
        elif not store.protection_of(key_of(scope)):
            return Place(store.root, store, scope)  # it may be a folder that has vanished
    status = None if absent else system.stat(paths.path)
    task = Task(
        paths.path,
        Stamp(status.st_size, status.st_mtime_ns, status.st_ino) if status else Stamp(),
        Protection.BESIDE if paths.sidecar else None,
        policy._replace(
            accepts_edits=policy.accepts_edits or policy.syncs
        ),  # one is never too many
        findings=Findings(named=True, sidecar=paths.sidecar),
        reverts=explicit,
        copies=policy.copies,
        output=policy.output,
    )
    if paths.tree_path:
        task = task._replace(
            protection=Protection.STORE, home=Home(store=store), tree_path=paths.tree_path
        )
    if status and not system.isfile(paths.path):
        return Place("", None, b"", task, in_tree=False)
    if store:
        return Place(store.root, store, scope, task)
    # Without a store, only another name for it in the same folder can have a say.
    wanted = status is not None and (status.st_nlink > 1 or policy.counts_every_file)
    in_tree = wanted and explicit and not system.islink(path)
    return Place(os.path.dirname(real), None, scope, task, in_tree)


def lean_refusal(store: Store | None, policy: Policy) -> str | None:
    """Say why a folder's store, or a new one, cannot take the settings that are asked for."""
    if not (policy.lean or policy.share == 0):
        return None
    has_spare = store is not None and ("spare" in store.settings() or store.has_set())
    return lean.refusal(policy, is_lean=bool(store and store.is_lean()), has_spare=has_spare)


def _locate_folder(path: str, policy: Policy) -> Place:
    store, real = Store.find(path, policy.store), true_path(path)
    if store and is_within(real, store.path):
        raise HamfileError(_PART_OF_STORE)
    if cause := lean_refusal(store, policy):
        raise UsageError(cause)
    if store:
        return Place(store.root, store, store.tree_path(real))
    if policy.store is None:
        with suppress(FileNotFoundError, NotADirectoryError):
            system.listdir(os.path.join(path, STORE_NAME))  # it may be there, but somebody else's
    if policy.protects:
        if not _holds(real, ("",)):
            system.listdir(real)  # for the better message, where it cannot be read
            raise HamfileError("there are no files to protect here; is the disk mounted?")
        store = None if policy.dry_run else Store.create(real, policy.store)
    elif policy.store:
        raise no_store(policy.store)
    elif policy.needs_history and _holds(real, (CONTAINER_SUFFIX, SIDECAR_SUFFIX)):
        with suppress(OSError):  # a read-only or full disk is scrubbed all the same
            store = Store.create(real, None)
    return Place(real, store, b"")


def _locate_url(url: str, policy: Policy) -> Place:
    """Find an object or a prefix. Its store is made by the first run that records anything."""
    from hamfile.patrol.scan.listing import has_objects, stamp_of_object

    if policy.goal is Goal.UNDO:
        raise HamfileError("a URL holds a container, and only a protected file's repair is undone")
    store, root, name = Store.find(url, policy.store), public(url), ""
    if policy.protects and not (store and policy.prunes):
        raise HamfileError(NO_SIDECARS)
    task = Task(url, Stamp(), None, policy, findings=Findings(named=True), reverts=True)
    task = task._replace(copies=policy.copies, output=policy.output)
    if policy.store is None and has_suffix(root, CONTAINER_SUFFIX):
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
    if policy.store and not policy.records:
        raise no_store(policy.store)
    store = Store.create(root, policy.store) if policy.store else None
    in_tree = bool(store or not is_object)
    return Place(root, store, system.fsencode(name), task if is_object else None, in_tree)


def _holds(root: str, suffixes: tuple[str, ...]) -> bool:
    from hamfile.patrol.scan.exclusions import Exclusions
    from hamfile.patrol.scan.listing import File, Subtree, list_folder

    return any(
        isinstance(item, File | Subtree) and system.fsdecode(item.path).lower().endswith(suffixes)
        for item in list_folder(root, b"", Exclusions(()), None)
    )
