"""Sets a tree's history beside its spare: to bring that up to date, or to say how it stands."""

import sqlite3
from collections.abc import Container, Iterator, Sequence
from contextlib import closing, suppress
from math import inf

from hamfile.errors import FAILURES, HamfileError
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.files.recognise import last_index
from hamfile.format.geometry import MAX_SHARE, MIN_SHARE
from hamfile.format.manifest import Kind
from hamfile.report import DOUBTS
from hamfile.spare.census import Census, Cover, Entry, State
from hamfile.spare.sets import list_sets
from hamfile.spare.upkeep import Upkept, keep_up
from hamfile.store.database import pages
from hamfile.store.history import stamp_from_row
from hamfile.store.store import Protection, Store, key_of
from hamfile.store.tree import Tree
from hamfile.streams.chunks import Tick

_UNDECIDED = f"""status IN ('missing', 'deleted', 'edited', 'uncorrectable')
    OR status = 'repairable' AND reason IN {DOUBTS}"""


def share_of(store: Store) -> int:
    """Where the settings are lost, the newest set tells what was chosen."""
    if share := store.settings().get("spare"):
        return int(share)
    with suppress(OSError):
        for spare in list_sets(store.spare):
            with suppress(*FAILURES):
                return min(max(spare.read_manifest().share, MIN_SHARE), MAX_SHARE)
    return 0


def update_spare(tree: Tree, store: Store, tick: Tick, budget: float = inf) -> Upkept:
    """The caller holds the lock on protecting."""
    if not (share := share_of(store)):
        return Upkept(0, [])
    try:
        entries = _entries(tree, store)
        upkept = keep_up(store.spare, tree.root, share, entries, tick, budget)
        with tree.history.database:
            for path in upkept.differing:  # the next scrub takes these first
                tree.history.update(key_of(path), visited=None, checked=None)
    except sqlite3.Error as error:
        raise HamfileError(f"its spare cannot be brought up to date: {error}") from None
    return upkept


def cover_of(trees: Sequence[Tree]) -> Cover | None:
    """Add up the spares of a tree and those within it. None if we can see none."""
    covers = []
    for tree in trees:
        if (store := tree.store) and (share := share_of(store)):
            with suppress(OSError), closing(Census(store.spare, _entries(tree, store))) as census:
                covers.append(census.cover(share))
    if not covers:
        return None
    return Cover._make(map(sum, zip(*covers, strict=True)))._replace(
        percent=covers[0].percent,
        least_room=min(each.least_room for each in covers),
        most_room=max(each.most_room for each in covers),
    )


def _entries(tree: Tree, store: Store) -> Iterator[Entry]:
    database, unknown = tree.history.database, set()
    verified = "key IN temp.just_protected" if tree.history.notes_protected else "0"
    columns = f"key, path, kind, size, mtime_ns, digest, {_UNDECIDED}, {verified}"
    for key, path, protection, *stamp, digest, undecided, fresh in pages(
        database, columns, "files", "status != 'skipped'"
    ):
        size, mtime_ns = stamp_from_row(stamp)[:2]
        state = State.UNDECIDED if undecided else State.VERIFIED if fresh else State.WELL
        if protection == Protection.CONTAINER and size is not None:
            yield Entry(path, size, mtime_ns or 0, b"", Kind.CONTAINER, state)
            continue
        beside = tree.address(path) + SIDECAR_SUFFIX
        sidecar = beside if protection == Protection.BESIDE else store.entry(key)
        with suppress(ValueError, TypeError):  # a history from before it kept digests has none
            if size is not None and len(digest := bytes.fromhex(digest)) == 16:
                yield Entry(path, size, mtime_ns or 0, digest, Kind.FILE, state)
                continue
        if last := last_index(sidecar):
            yield Entry(path, last.end, mtime_ns or 0, last.digest_through, Kind.FILE, state)
        else:
            unknown.add(key)
    yield from _as_in_the_spare(store, unknown) if unknown else ()


def _as_in_the_spare(store: Store, keys: Container[str]) -> Iterator[Entry]:
    """A file of which nothing else is known may need the spare most."""
    for spare in reversed(list_sets(store.spare)):
        with suppress(*FAILURES):
            for member in spare.read_manifest():
                if key_of(member.path) in keys:
                    yield Entry(*member[:5], State.UNDECIDED)
