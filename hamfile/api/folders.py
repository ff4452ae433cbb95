"""Works out which folder is meant where a store is named, and the path is not within its root."""

import os
from contextlib import ExitStack
from itertools import islice

from hamfile.disk import system
from hamfile.disk.names import is_within, true_path
from hamfile.errors import HamfileError
from hamfile.store.store import Store
from hamfile.store.tree import open_trees
from hamfile.urls import is_url

_SAMPLE = 100


def folder_meant(path: str, named_store: str | None) -> str:
    """Return `path`, or in place of the current folder the store's own root.

    Another path is refused, unless the store's files are there, as on a disk that has moved.
    """
    root = named_store and not is_url(named_store) and _root_of(named_store)
    if not root or is_url(path) or not system.isdir(path):
        return path
    if not is_url(root) and (is_within(true_path(path), root) or _has_files(path, named_store)):
        return path
    if path != os.curdir:
        raise HamfileError(f"it is not in {root}, which the store {named_store} protects")
    return root


def _root_of(named_store: str) -> str | None:
    path = system.realpath(named_store)
    store = Store(path, os.path.dirname(path))
    if not store.exists():
        return None
    root: str | None = store.settings().get("root", store.root if store.is_inside() else None)
    return root


def _has_files(folder: str, named_store: str | None) -> bool:
    """Tell whether most of a sample of the store's files are in `folder`."""
    query = "SELECT path FROM files WHERE status NOT IN ('skipped', 'deleted', 'missing')"
    with ExitStack() as stack:
        tree = open_trees(folder, named_store, stack)[0]
        sample = list(islice(tree.history.database.execute(query), _SAMPLE))
        return 2 * sum(system.isfile(tree.address(path)) for (path,) in sample) > len(sample)
