"""Works out what a path that the user named stands for: its tree, its store and its sidecar."""

from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.names import is_absent
from hamfile.files.paths import SIDECAR_SUFFIX, UNDO_SUFFIX, FilePaths, beside, has_suffix
from hamfile.files.recognise import recognise
from hamfile.store.store import Protection, Store, key_of, no_store
from hamfile.urls import is_url


class Resolved(NamedTuple):
    """A named path's files, and the store that knows it."""

    paths: FilePaths
    #: None if no store has a say in it.
    store: Store | None
    #: False where it was the sidecar that was named, and not the file.
    explicit: bool = True


def resolve(path: str, named_store: str | None) -> Resolved:
    """Find what protects `path`.

    Anything that has no sidecar, and is none, is taken for a container.
    """
    store = find_store(path, named_store)
    if is_url(path):
        return Resolved(FilePaths(path), store)
    tree_path = store.tree_path(path) if store else b""
    protection = store.protection_of(key_of(tree_path)) if store else None
    if store and protection is Protection.STORE:
        return Resolved(FilePaths(path, store.entry(key_of(tree_path)), tree_path), store)
    if system.isfile(path + SIDECAR_SUFFIX):
        return Resolved(beside(path), store if protection is Protection.BESIDE else None)
    for suffix in (SIDECAR_SUFFIX, UNDO_SUFFIX):
        if has_suffix(path, suffix) and system.isfile(path) and recognise(path) != "container":
            file = path[: -len(suffix)]
            sidecar = path if suffix == SIDECAR_SUFFIX else file + SIDECAR_SUFFIX
            is_container = suffix == UNDO_SUFFIX and is_absent(sidecar)
            return Resolved(FilePaths(file, None if is_container else sidecar), None, False)
    return Resolved(FilePaths(path), store)


def find_store(path: str, named: str | None) -> Store | None:
    store = Store.find(path, named)
    if named is not None and store is None:
        raise no_store(named)
    return store
