"""Brings sidecars and their histories to the files that they were found to belong to."""

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.clock import is_same_mtime
from hamfile.disk.local import LocalFile
from hamfile.disk.names import relative
from hamfile.errors import FAILURES
from hamfile.files.fingerprint import SAMPLES, share_in_common
from hamfile.files.paths import SIDECAR_SUFFIX, remove_if_there
from hamfile.files.recognise import last_index
from hamfile.files.sidecars import copy_sidecar, move_sidecar
from hamfile.format.index import Index
from hamfile.patrol.candidates import Candidates, Name, is_all_calm
from hamfile.patrol.diff import TreeDiff
from hamfile.patrol.options import Options
from hamfile.report import skipped
from hamfile.store.store import Protection, key_of

#: What a copy of a sidecar takes along from the history.
_SHARED = ("size", "mtime_ns", "inode", "ctime_ns", "folder", "digest")


class Entry(NamedTuple):
    diff: TreeDiff
    key: str
    path: bytes
    #: None for a file that guards itself.
    sidecar: str | None


def follow_moves(family: Sequence[TreeDiff], options: Options) -> None:
    """An entry in another's way is first set aside, under a key that no path has.

    There it counts as gone, so a run that is cut short leaves the next one to find it.
    """
    if is_all_calm(family):
        return
    from hamfile.patrol.matching import Matching

    with closing(Candidates(family)) as candidates:
        matching = Matching(candidates)
        aside: dict[tuple[int, str], tuple[str, str | None]] = {}
        for _, name, leaves in matching.claims():
            if leaves and not name.alone:
                entry = _set_aside(family[name.tree], name, move=True)
                aside[name.place] = entry.key, entry.sidecar
        # A copy must stay of what a file still waits on. The claims that leave come last.
        awaited: set[tuple[int, str]] = set()
        for file, name, leaves in matching.claims():
            diff, source = family[file.tree], family[name.tree]
            key, sidecar = aside.get(name.place, (name.key, name.sidecar))
            entry = Entry(source, key, name.path, sidecar)
            if make_way(diff, file.key, file.path, sidecar, options):
                is_twin = name.inode not in (None, file.inode)
                move = leaves and (name.tree, key) not in awaited
                if leaves and not move and key == key_of(name.path):
                    _set_aside(source, name, move=False)  # or its old path would count as missing
                    move = True
                transfer(entry, diff, file.key, file.path, move=move, is_twin=is_twin)
                if leaves or file.inode == name.inode:
                    _tell_move(entry, diff, file)
            else:
                # It may be accepted later, when the source's own file has a new sidecar.
                stays = not (name.alone or name.place in aside)
                if stays and diff.any("found WHERE key = ? AND replaced", file.key):
                    entry = _keep_a_copy(source, name, candidates)
                awaited.add((name.tree, entry.key))
                over = system.fsencode(diff.tree.show(file.path))
                source.database.execute(
                    "UPDATE absent SET moved_over = ? WHERE key = ?", [over, entry.key]
                )


def make_way(diff: TreeDiff, key: str, path: bytes, incoming: str | None, options: Options) -> bool:
    """Tell whether a file may have another's sidecar. To give up its own is to accept an edit."""
    if not diff.any("stored WHERE key = ?", key):
        return True
    assert diff.tree.store
    sidecar = diff.tree.store.entry(key)
    own, other = last_index(sidecar), last_index(incoming or "")
    if not (own and other and own.digest_through == other.digest_through):
        disputed = own is not None and _may_have_rotted(diff.tree.address(path), sidecar, own)
        reason = "sidecars_disagree" if disputed else "replaced"
        chosen = options.protecting and (options.force or reason in options.reasons)
        accepted = chosen or (diff.accepts and not disputed)
        if not (accepted and diff.any("found WHERE key = ? AND asked", key)):
            diff.annotate(key, **{"disputed" if disputed else "replaced": True})
            return False
        diff.annotate(key, accepted=True)
    diff.forget(key, Protection.STORE, unless_there=None)
    return True


def _may_have_rotted(path: str, sidecar: str, last: Index) -> bool:
    """Then the sidecar that fits it better may have been made from the rot."""
    with suppress(*FAILURES), LocalFile(path, cached=True) as data:
        same_mtime = is_same_mtime(last.metadata.mtime_ns or 0, data.status.st_mtime_ns)
        return same_mtime and share_in_common(sidecar, data, SAMPLES) > 1 / 2
    return True


def transfer(
    entry: Entry, target: TreeDiff, key: str, path: bytes, *, move: bool, is_twin: bool = False
) -> Entry:
    """Where the store cannot be written, the file borrows the sidecar from where it is.

    A twin is another file with the same content, which the entry's repairs never touched.
    """
    source, store = entry.diff, target.tree.store
    row = source.tree.history.row(entry.key)
    old_protection = Protection(row.get("kind", Protection.BESIDE))
    protection = Protection.STORE if entry.sidecar and store else old_protection
    sidecar = store.entry(key) if store else target.tree.address(path) + SIDECAR_SUFFIX
    writable = target.tree.may_write and (source.tree.may_write or not move)
    try:
        if writable and store:
            store.make_room(key)
        if writable and entry.sidecar and move:
            move_sidecar(entry.sidecar, sidecar)
        elif writable and entry.sidecar:
            copy_sidecar(entry.sidecar, sidecar, with_undo=not is_twin)
        elif writable and store:
            store.mark(key, protection, path)
        if writable and move and old_protection is not Protection.STORE and source.tree.store:
            remove_if_there(source.tree.store.entry(entry.key, old_protection))
    except FAILURES:
        writable = False
    if entry.sidecar and not writable:
        target.annotate(key, sidecar=entry.sidecar, borrowed=True)
    if move and (writable or not source.tree.recording):
        source.drop(entry.key)
    elif move:
        source.database.execute("DELETE FROM absent WHERE key = ?", [entry.key])
    source.shrunk |= move
    if move and old_protection is Protection.BESIDE and entry.sidecar:
        source.drop_sidecar_beside(entry.path)
    kept = row if move else {name: row.get(name) for name in _SHARED}
    if store:
        fresh = {"key": key, "path": path, "kind": protection, "matched": None, "resume": None}
        target.tree.history.put(kept | fresh)
        target.database.execute("REPLACE INTO stored VALUES (?, ?)", [key, protection])
    return Entry(target, key, path, entry.sidecar and (sidecar if writable else entry.sidecar))


def _keep_a_copy(diff: TreeDiff, name: Name, candidates: Candidates) -> Entry:
    same = "(tree, version, inode) = (?, ?, ?) AND sidecar NOT NULL"
    for kept in candidates.entries(same, name.tree, name.version, name.inode).values():
        if kept.is_aside:
            return Entry(diff, kept.key, kept.path, kept.sidecar)
    return _set_aside(diff, name, move=False)


def _set_aside(diff: TreeDiff, name: Name, *, move: bool) -> Entry:
    # A copy is made once, however many runs ask for it.
    unique = os.urandom(16) if move else str(name.version).encode()
    key = key_of(b"\0".join([b"", unique, name.key.encode()]))
    if diff.any("stored WHERE key = ?", key):
        return Entry(diff, key, name.path, name.sidecar)
    entry = transfer(
        Entry(diff, name.key, name.path, name.sidecar), diff, key, name.path, move=move
    )
    diff.tree.history.update(key, status="skipped")
    return entry


def _tell_move(entry: Entry, diff: TreeDiff, file: Name) -> None:
    source = entry.diff.tree
    old = system.to_tree_path(relative(source.address(entry.path), diff.tree.root))
    if old == file.path:
        return  # only its store is another
    diff.tree.history.update(file.key, moved_from=old)
    diff.tree.history.log.add("moved", file.path, moved_from=old)
    if source.scope_of(entry.path) is not None and diff.tree.scope_of(file.path) is None:
        new = system.to_tree_path(relative(diff.tree.address(file.path), source.root))
        entry.diff.note(skipped(source.show(new), "moved", moved_from=source.show(entry.path)))
