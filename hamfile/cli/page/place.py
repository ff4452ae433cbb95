"""Sees to it that the page does no harm where it is written."""

import re
import warnings
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.local import LocalFile
from hamfile.disk.names import is_within, true_path
from hamfile.errors import FAILURES, HamfileError, explain
from hamfile.patrol.scan.exclusions import Exclusions
from hamfile.patrol.scan.patterns import remember_patterns, remembered_patterns
from hamfile.store.store import Store, key_of

_MARK = b'<meta name="generator" content="hamfile'


def attributes_for(path: str, named_store: str | None) -> Attributes:
    """Return the page's permissions: those of the last one, or else for everybody to read.

    A slip must not cost the user a file, so only what may be an earlier page is replaced.
    """
    if path == "-":
        raise HamfileError("--html takes the name of a file, such as status.html")
    if not system.isfile(path):
        return Attributes(0o644)
    with LocalFile(path, cached=True) as file:
        is_page = not file.size or _MARK in file.read(0, min(file.size, 1024))
        attributes = file.attributes._replace(mtime_ns=None)
    store = _store_around(path, named_store)
    is_protected = store and store.protection_of(key_of(store.tree_path(path)))
    if not is_page and (is_protected or not path.lower().endswith((".html", ".htm"))):
        raise HamfileError("it is not a page of hamfile's, and is kept; give --html another name")
    return attributes


def keep_out_of_store(path: str, named_store: str | None) -> None:
    """Exclude a page that lies in a protected folder, or each new one would count as an edit."""
    if not (store := _store_around(path, named_store)) or is_within(true_path(path), store.path):
        return
    place = store.tree_path(path)
    try:
        if not Exclusions(remembered_patterns(store)).match(place):
            literal = re.sub(rb"[\r\n]", b"?", re.sub(rb"[\\*?[]| \Z", rb"\\\g<0>", place))
            remember_patterns(store, [system.fsdecode(b"/" + literal)])
    except FAILURES as error:
        cause = f"it is in a protected folder, and cannot be excluded: {explain(error)}"
        warnings.warn(f"{path}: {cause}", stacklevel=1)


def _store_around(path: str, named_store: str | None) -> Store | None:
    """Return the store that would protect a file at `path`: the one with the nearest root."""
    stores = []
    for name in {None, named_store}:
        with suppress(*FAILURES):
            store = Store.find(path, name)
            stores += [store] if store and store.is_at_home() else []
    return max(stores, key=lambda store: len(store.root), default=None)
