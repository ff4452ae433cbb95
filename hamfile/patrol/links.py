"""One file has one truth, whatever its names: hard links, other spellings, or nested stores."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.clock import is_same_mtime
from hamfile.disk.local import LocalFile
from hamfile.disk.names import is_same_file, relative, true_path
from hamfile.disk.undo_state import UndoState, read_state
from hamfile.errors import FAILURES
from hamfile.files.fingerprint import SAMPLES, share_in_common
from hamfile.files.paths import SIDECAR_SUFFIX, undo_record_of
from hamfile.files.recognise import last_index
from hamfile.files.sidecars import copy_sidecar
from hamfile.files.verify import digest_of
from hamfile.format.index import Index
from hamfile.patrol.diff import CHANGED, FOUND_FILES, TreeDiff
from hamfile.patrol.moves import Entry, make_way, transfer
from hamfile.patrol.options import Options
from hamfile.store.database import pages
from hamfile.store.store import Protection, key_of


class _Name(NamedTuple):
    entry: Entry
    last: Index | None
    #: Whether its last clean check was of this very inode and ctime.
    witnessed: bool
    #: Whether it is a second entry for a path that the walk met under another.
    shadow: bool


def reconcile_names(family: Sequence[TreeDiff], options: Options) -> None:
    """Only files that have changed are looked at: for the others, every name was found intact."""
    links: set[str] = set()
    for diff in family:
        for path, link in pages(diff.database, "path, link", "absent", "state = 'shadowed'"):
            links.add(link)
            real = true_path(diff.tree.address(path))
            for other in family:
                other.annotate(
                    key_of(system.to_tree_path(relative(real, other.tree.root))), link=link
                )
        query = f"SELECT link FROM {FOUND_FILES} WHERE link NOT NULL AND {CHANGED}"
        links.update(link for (link,) in diff.database.execute(query))
    for link in links:
        with suppress(*FAILURES):  # the file's own check will meet the same, and report it
            _reconcile(list(_names(family, link)), options)


def share_sidecar(family: Sequence[TreeDiff], link: str, path: str, sidecar: str) -> None:
    """What was decided under one name holds under all."""
    last, names = last_index(sidecar), list(_names(family, link))
    agreeing = []
    for name in names:
        entry, theirs = name.entry, name.last
        same = last and theirs and last.digest_through == theirs.digest_through
        with suppress(*FAILURES):  # they still disagree then, which the next run asks about
            if entry.sidecar and is_same_file(path, entry.diff.tree.address(entry.path)):
                if entry.sidecar != sidecar and not same:
                    copy_sidecar(sidecar, entry.sidecar, with_undo=False, overwrite=True)
                agreeing.append(name)
    if not all(name.shadow for name in agreeing):
        for diff, key, _, _ in (name.entry for name in agreeing if name.shadow):
            with suppress(*FAILURES):
                diff.forget(key, Protection.STORE, unless_there=None)


def _names(family: Sequence[TreeDiff], link: str) -> Iterator[_Name]:
    for diff in family:
        for key, path, kind, sidecar, changed, shadow in diff.database.execute(
            f"""SELECT key, found.path, stored.kind, sidecar, {CHANGED}, 0 FROM {FOUND_FILES}
            WHERE link = :link AND NOT coalesce(replaced, 0)
            UNION ALL SELECT key, path, kind, NULL, 1, 1 FROM absent WHERE link = :link""",
            {"link": link},
        ).fetchall():
            beside = diff.tree.address(path) + SIDECAR_SUFFIX
            if sidecar is None and diff.tree.store and kind == Protection.STORE:
                sidecar = diff.tree.store.entry(key)
            elif sidecar is None and not shadow and system.isfile(beside):
                sidecar = beside
            if sidecar or not kind:
                last = last_index(sidecar) if sidecar else None
                yield _Name(Entry(diff, key, path, sidecar), last, not changed, shadow)


def _reconcile(names: list[_Name], options: Options) -> None:
    holders = {name: name.last for name in names if name.last}
    if not holders or len(names) < 2:
        return
    with LocalFile(names[0].entry.diff.tree.address(names[0].entry.path), cached=True) as data:
        if _disagree(holders):
            holders = _those_that_fit(holders, data, options)
        if disputed := _disagree(holders):
            _check_against_shadow(holders, data)
    mtimes = [last.metadata.mtime_ns or 0 for last in holders.values()]
    vouched = any(is_same_mtime(mtime, data.status.st_mtime_ns) for mtime in mtimes)
    witnessed = not disputed and any(name.witnessed for name in holders)
    states = {
        name: read_state(undo_record_of(name.entry.sidecar or ""), last.digest_through)
        for name, last in holders.items()
    }
    unfinished = set(states.values()) - {None, UndoState.REPAIRED}
    agreed = not (disputed or unfinished or all(name.shadow for name in holders))
    for name in names:
        diff, key, path, sidecar = name.entry
        if name.shadow and name in holders and agreed:
            diff.forget(key, Protection.STORE, unless_there=None)
        elif name.shadow and name in holders:  # which keeps it from being pruned
            diff.database.execute("UPDATE absent SET state = 'unseen' WHERE key = ?", [key])
        elif sidecar is None and options.adds and diff.any("found WHERE key = ? AND asked", key):
            source = next(iter(holders)).entry
            if agreed:  # then a worker can make it a sidecar of its own, which is much quicker
                diff.annotate(key, sibling=source.sidecar)
            else:
                transfer(source, diff, key, path, move=False)
        if disputed or unfinished - {states.get(name)}:
            diff.annotate(key, disputed=True)
        diff.annotate(key, vouched=vouched, witnessed=witnessed)


def _check_against_shadow(holders: dict[_Name, Index], data: LocalFile) -> None:
    """A shadow has no turn of its own, so the file is checked against one that it differs from."""
    shadows = [name for name in holders if name.shadow]
    digest = digest_of(data) if shadows else None
    objector = next((name for name in shadows if holders[name].digest_through != digest), None)
    for name, last in holders.items():
        if objector and last.digest_through == digest:
            name.entry.diff.annotate(name.entry.key, sidecar=objector.entry.sidecar)


def _those_that_fit(
    holders: dict[_Name, Index], data: LocalFile, options: Options
) -> dict[_Name, Index]:
    """A name whose own sidecar does not fit was linked over another file."""
    fitting = {
        name: last
        for name, last in holders.items()
        if share_in_common(name.entry.sidecar or "", data, SAMPLES) > 1 / 2
    }
    for name in holders.keys() - fitting.keys() if fitting else ():
        diff, key, path, _ = name.entry
        source = next(iter(fitting)).entry
        in_store = diff.any("stored WHERE key = ? AND kind = 'file'", key)
        if not in_store:
            fitting[name] = holders[name]
        elif not name.shadow and make_way(diff, key, path, source.sidecar, options):
            transfer(source, diff, key, path, move=False)
    return fitting or holders


def _disagree(holders: dict[_Name, Index]) -> bool:
    return len({last.digest_through for last in holders.values()}) > 1
