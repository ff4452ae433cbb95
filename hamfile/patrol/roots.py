"""Finds the tree that a named path belongs to, and makes its store where one is called for."""

import errno
import os
from typing import NamedTuple

from hamfile.errors import HamfileError
from hamfile.jobs.target import CONTAINER_SUFFIX, SIDECAR_SUFFIX, has_suffix
from hamfile.patrol.resolve import resolve
from hamfile.patrol.store import Store, no_store
from hamfile.patrol.walk import Exclusions, File, Subtree, walk


class Place(NamedTuple):
    root: str
    scope: bytes
    shown: str
    store: Store | None


def locate(path: str, named_store: str | None, *, protecting: bool, needs_history: bool) -> Place:
    store = Store.find(path, named_store)
    if os.path.isdir(path):
        root = os.path.realpath(path)
        if store is None and protecting:
            if not any(
                isinstance(item, File | Subtree) for item in walk(root, b"", Exclusions(()), None)
            ):
                os.listdir(root)  # for the better message, where it cannot be read
                raise HamfileError("there are no files to protect here; is the disk mounted?")
            store = Store.create(root, named_store)
        elif store is None and needs_history and _holds_our_files(root):
            store = (
                Store.create(root, named_store) if named_store or os.access(root, os.W_OK) else None
            )
        if store is None and named_store:
            raise no_store(named_store)
        return (
            Place(store.root, store.tree_path(root), path, store)
            if store
            else Place(root, b"", path, None)
        )
    path = resolve(path, named_store).target.path
    if os.path.exists(path) and not os.path.isfile(path):
        raise OSError(errno.EINVAL, "it is not a regular file")
    if store:
        return Place(store.root, store.tree_path(path), path, store)
    if not os.path.exists(path):
        if not os.path.isfile(path + SIDECAR_SUFFIX):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        path += SIDECAR_SUFFIX  # which reports its file as missing
    folder, name = os.path.split(path)
    return Place(os.path.realpath(folder), os.fsencode(name), path, None)


def _holds_our_files(root: str) -> bool:
    return any(
        has_suffix(os.fsdecode(item.path), suffix)
        for item in walk(root, b"", Exclusions(()), None)
        for suffix in (CONTAINER_SUFFIX, SIDECAR_SUFFIX)
    )
