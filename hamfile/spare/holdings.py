"""What a scanned tree's spare holds, and where the members of its sets are now."""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache

from hamfile.disk.clock import is_same_mtime
from hamfile.errors import FAILURES
from hamfile.files.file import Stamp
from hamfile.format.manifest import Kind, Member
from hamfile.patrol.model import Absence, Change, Pair, Record
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.listing import may_be_restored
from hamfile.patrol.scan.tree import TreeScan
from hamfile.spare.census import content_of
from hamfile.spare.losses import beyond_reach
from hamfile.spare.members import Place
from hamfile.spare.sets import SpareSet, list_sets
from hamfile.store.events import read_events
from hamfile.store.history import stamp_to_row
from hamfile.store.store import Protection, key_of

_SCHEMA = """CREATE TABLE members (spare, number, key, path, content);
    CREATE INDEX members_by_content ON members (content);
    CREATE INDEX members_by_key ON members (key);
    CREATE TABLE places (content, key, has_path, well);
    CREATE INDEX places_by_content ON places (content)"""
_LOST = """SELECT number FROM members WHERE spare = ? AND NOT EXISTS
    (SELECT 1 FROM places WHERE content = members.content AND well) ORDER BY number"""


class Holdings:
    """A tree's sets, by their place in `sets`. It is made once the moves have been followed."""

    def __init__(self, scan: TreeScan) -> None:
        assert scan.tree.store
        self._scan, self._store = scan, scan.tree.store
        self.sets: list[SpareSet] = []
        with suppress(OSError):  # it may be somebody else's
            self.sets = list_sets(self._store.spare)
        self.manifest = lru_cache(maxsize=1)(lambda spare: self.sets[spare].read_manifest())
        self._beyond: dict[int, set[int]] = {}

    def holding(self, pair: Pair, digest: str | None = None) -> list[tuple[int, int]]:
        """Return each set that has a file's protected content, newest first, and its place there.

        Only where that content is unknown does the path decide.
        """
        query = self._index.execute
        if content := digest or (pair.record and _content_of(pair.record)):
            rows = "WHERE content = ? ORDER BY spare DESC, key = ?"
            found = query(f"SELECT spare, number FROM members {rows}", [content, pair.key])
            return sorted(dict(found).items())
        rows = "WHERE key = ? ORDER BY spare LIMIT 1"
        return query(f"SELECT spare, number FROM members {rows}", [pair.key]).fetchall()

    def holds(self, pair: Pair) -> bool:
        return bool(self.holding(pair))

    def can_rebuild(self, pair: Pair) -> bool:
        """Tell whether a file that is wholly lost can be rebuilt, judging by the known losses."""
        for spare, number in self.holding(pair):
            if spare not in self._beyond:
                lost = [each for (each,) in self._index.execute(_LOST, [spare])]
                try:
                    self._beyond[spare] = beyond_reach(self.manifest(spare), lost)
                except FAILURES:
                    continue
            if number not in self._beyond[spare] and not self.sets[spare].is_damaged():
                return True
        return False

    def locate(self, member: Member) -> Place:
        scan, key = self._scan, key_of(member.path)
        row = self._index.execute(
            "SELECT key FROM places WHERE content = ? AND has_path ORDER BY well DESC, key != ?",
            [content_of(member), key],
        ).fetchone()
        if row and (pair := scan.get(row[0])):
            return Place(scan.tree.address(pair.path), scan.sidecar_of(pair))
        return Place(scan.tree.address(member.path), self._store.entry(key))

    def adopt_strays(self, policy: Policy) -> None:
        """Put on record the members that have lost both their sidecar and their history.

        Those that are absent may have been forgotten, so they count only for a repair that
        names them, or is to restore what is missing.
        """
        scan, tree = self._scan, self._scan.tree
        named = bool(scan.unknown) and policy.goal is Goal.REPAIR
        pathless = (pair for pair in scan.unusual() if pair.seen and not _has_path(pair))
        unknown = (*[next(pathless, None)], next(scan.snapshot.unrecorded(scan.number), None))
        if not (policy.restores or named or any(unknown)):
            return
        for pair, member in self._strays():
            if pair.seen:
                if not (pair.asked and is_same_mtime(member.mtime_ns, pair.seen.mtime_ns or 0)):
                    continue
            elif (policy.restores or (named and pair.path in tree.scopes)) and self._is_gone(pair):
                pair = pair._replace(asked=True, absence=Absence.GONE)
            else:
                continue
            self._adopt(pair, member)
        known = {scope.shown for path, scope in tree.scopes.items() if tree.knows(path)}
        scan.unknown = [shown for shown in scan.unknown if shown not in known]
        self._list_places(self._index)

    def _adopt(self, pair: Pair, member: Member) -> None:
        tree, is_container = self._scan.tree, member.kind == Kind.CONTAINER
        protection = Protection.CONTAINER if is_container else Protection.STORE
        row = {
            "key": pair.key,
            "path": pair.path,
            "kind": protection,
            "digest": member.digest.hex(),
        }
        tree.history.put(row | stamp_to_row(Stamp(member.size, member.mtime_ns)))
        if is_container and tree.recording:
            self._store.mark(pair.key, protection, pair.path)
        record = self._scan.read_record(pair.key, has_entry=is_container or bool(pair.protection))
        self._scan.snapshot.put(pair._replace(record=record))

    def _strays(self) -> Iterator[tuple[Pair, Member]]:
        scan, query = self._scan, self._index.execute
        events = read_events(scan.tree.history.database, b"", 0)
        on_purpose = {e.moved_from or e.path for e in events if e.event in ("forgotten", "moved")}
        # A set that has no file in common with the tree is another tree's.
        ours = "SELECT DISTINCT spare FROM members WHERE content IN (SELECT content FROM places)"
        own_sets = {spare for (spare,) in query(ours)}
        for spare, key in query("SELECT spare, key FROM members"):
            if spare not in own_sets and (pair := scan.get(key)) and pair.seen:
                own_sets.add(spare)
        unknown = "key NOT IN (SELECT key FROM places WHERE has_path) ORDER BY spare"
        for spare, number, key, path, content in query(f"SELECT * FROM members WHERE {unknown}"):
            pair = (scan.get(key) or Pair(scan.number, key, path, None, None))._replace(path=path)
            if _has_path(pair):
                continue  # a newer set had it too
            is_elsewhere = query("SELECT 1 FROM places WHERE content = ?", [content]).fetchone()
            is_lost = spare in own_sets and path not in on_purpose and not is_elsewhere
            if is_lost or path in scan.tree.scopes:
                yield pair, self.manifest(spare).member(number)

    def _is_gone(self, pair: Pair) -> bool:
        tree = self._scan.tree
        asked = tree.scope_of(pair.path) is not None and not self._scan.exclusions.match(pair.path)
        return asked and may_be_restored(tree.root, pair.path)

    def _list_places(self, index: sqlite3.Connection) -> None:
        index.execute("DELETE FROM places")
        rows = (
            (_content_of(pair.record), pair.key, _has_path(pair), _is_well(pair, pair.record))
            for pair in self._scan.snapshot.pairs(self._scan.number)
            if pair.record
        )
        index.executemany("INSERT INTO places VALUES (?, ?, ?, ?)", rows)

    @cached_property
    def _index(self) -> sqlite3.Connection:
        index = sqlite3.connect("", check_same_thread=False)
        index.executescript(_SCHEMA)
        for spare in range(len(self.sets)):
            with suppress(*FAILURES):
                rows = (
                    (spare, number, key_of(member.path), member.path, content_of(member))
                    for number, member in enumerate(self.manifest(spare))
                    if member.kind in (Kind.FILE, Kind.CONTAINER)
                )
                index.executemany("INSERT INTO members VALUES (?, ?, ?, ?, ?)", rows)
        self._list_places(index)
        return index


def _content_of(record: Record) -> str | None:
    """Return what `content_of` gives for a member with this record's content."""
    if record.protection is Protection.CONTAINER:
        return (
            record.stamp.size and f"container {record.stamp.size} {record.stamp.mtime_ns}"
        ) or None
    return record.digest


def _has_path(pair: Pair) -> bool:
    return bool(pair.record and pair.record.path)


def _is_well(pair: Pair, record: Record) -> bool:
    is_lost = pair.absence is Absence.GONE or record.status == "uncorrectable"
    return not is_lost and pair.change is not Change.MODIFIED
