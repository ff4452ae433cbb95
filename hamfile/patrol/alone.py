"""Finds out from the history whether named files can be worked on without scanning their tree.

A scan would look for a protected file that one of them has come from. That must be a lookalike
which is no longer as it was, so only the lookalikes are looked at.
"""

import os

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.errors import FAILURES
from hamfile.files.verify import digest_of
from hamfile.patrol.model import Pair
from hamfile.patrol.plan.identity import calls_for_wider_scan, may_stand_alone
from hamfile.patrol.scan.family import Family
from hamfile.store.history import Row
from hamfile.store.store import Store, key_of
from hamfile.store.tally import Tally
from hamfile.store.tree import Tree

#: Each file takes a few searches of the history, and for more than these a scan is as quick.
_MOST_FILES = 20
#: A size or an mtime that more files than these have in common points to none of them.
CROWD = 1000
_ALL = -1


def stand_alone(family: Family) -> bool:
    """Tell whether a family is only a few named files, to which no other record has a claim."""
    scan, *others = family
    tree, store, policy = scan.tree, scan.tree.store, family.policy
    if others or not store or tree.remote or tree.folders or len(tree.scopes) > _MOST_FILES:
        return False
    pairs = [scan.get(key_of(path)) for path in tree.scopes]
    if not all(pair and may_stand_alone(pair, policy) for pair in pairs):
        return False
    try:
        if not (changed := [pair for pair in pairs if pair and calls_for_wider_scan(pair, policy)]):
            return True
        if _is_nested(tree, store):
            return False
        tree.history.catch_up(store, Tally(store, tree.history).changed)
        return not any(_may_have_come_from_elsewhere(pair, tree) for pair in changed)
    except FAILURES:
        return False


def _is_nested(tree: Tree, store: Store) -> bool:
    above = os.path.dirname(store.root)
    has_outer = store.is_inside() and above != store.root and Store.find(above, None) is not None
    return has_outer or bool(tree.history.inner_stores())


def _may_have_come_from_elsewhere(pair: Pair, tree: Tree) -> bool:
    assert pair.seen
    find = tree.history.find
    if any(key != pair.key for key, _, _ in find({"inode": str(pair.seen.inode)}, 2)):
        return True
    size: Row = {"size": pair.seen.size}
    mtime: Row = {"mtime_ns": str(pair.seen.mtime_ns)}
    by_size, by_mtime = find(size, CROWD + 1), find(mtime, CROWD + 1)
    groups = [each for each in (by_size, by_mtime) if len(each) <= CROWD]
    if len(by_size) > CROWD:
        with LocalFile(tree.address(pair.path), cached=True) as data:
            groups.append(find({"digest": (digest_of(data) or b"").hex()}, _ALL))
        if len(by_mtime) > CROWD and len(by_both := find(size | mtime, CROWD + 1)) <= CROWD:
            groups.append(by_both)
    for key, path, stamp in (each for group in groups for each in group if each[0] != pair.key):
        now = system.lstat(tree.address(path))  # a failure calls for the scan
        is_same = stamp[:4] == (now.st_size, now.st_mtime_ns, now.st_ino, now.st_ctime_ns)
        if key != key_of(path) or not is_same:
            return True
    return False
