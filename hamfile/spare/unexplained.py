"""Keeps on record the files that the upkeep finds changed under their recorded size and mtime.

That may be rot, which no scan would notice. So each is a problem until a scrub has checked it.
"""

from collections.abc import Iterable
from contextlib import suppress

from hamfile.disk import system
from hamfile.report import Report
from hamfile.store.history import report_to_row
from hamfile.store.store import key_of
from hamfile.store.tree import Tree

_MESSAGE = "the spare's upkeep found it changed, and no scrub has checked it since"
_AS_RECORDED = "SELECT 1 FROM files WHERE key = ? AND size = ? AND mtime_ns = ?"
_UNCHECKED = "SELECT 1 FROM files WHERE key = ? AND status = 'error' AND message = ?"


def mark_unexplained(tree: Tree, differing: Iterable[bytes]) -> list[bytes]:
    """Record and return those of the paths whose files still have their size and mtime."""
    history, found = tree.history, []
    with history.database:
        for path in differing:
            with suppress(OSError):
                key, status = key_of(path), system.lstat(tree.address(path))
                stamp = status.st_size, str(status.st_mtime_ns)
                if history.database.execute(_AS_RECORDED, [key, *stamp]).fetchone():
                    history.update(key, **report_to_row(report_on(tree, path)))
                    found.append(path)
    return found


def still_unexplained(tree: Tree, paths: Iterable[bytes]) -> list[bytes]:
    query = tree.history.database.execute
    return [
        each for each in sorted(paths) if query(_UNCHECKED, [key_of(each), _MESSAGE]).fetchone()
    ]


def report_on(tree: Tree, path: bytes) -> Report:
    return Report(path=tree.show(path), status="error", message=_MESSAGE)
