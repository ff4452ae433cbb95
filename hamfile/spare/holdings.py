"""What a scanned tree's spare holds, and where the members of its sets are now."""

import sqlite3
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

from hamfile.disk import system
from hamfile.errors import FAILURES
from hamfile.format.deletions import Deletion
from hamfile.format.geometry import PAGE
from hamfile.format.manifest import Kind, Member
from hamfile.patrol.model import Absence, Change, Pair, Record
from hamfile.patrol.scan.tree import TreeScan
from hamfile.progress import Stage, tracked
from hamfile.spare.copies import Copied, Copies
from hamfile.spare.deletions import read_deletions
from hamfile.spare.facts import container_name, displaced_files
from hamfile.spare.losses import beyond_reach, can_rebuild_all
from hamfile.spare.members import MemberPaths, SpareCopy
from hamfile.spare.rebuild import EFFORT_PER_FILE, Rebuilder, best_version, effort_to_rebuild
from hamfile.spare.sets import SpareSet, list_sets
from hamfile.store.facts import load_fact
from hamfile.store.store import Protection, key_of
from hamfile.store.temporary import TemporaryDatabase
from hamfile.streams.chunks import Tick

#: In the place of a set's number, for a copy. It comes before any set.
COPY = -1
# Of the copies, `members` has only those whose content is not known to be on record.
_SCHEMA = """
    CREATE TABLE members (spare, number, key, path, content, stamp);
    CREATE INDEX members_by_content ON members (content);
    CREATE INDEX members_by_key ON members (key);
    CREATE INDEX members_by_stamp ON members (stamp) WHERE stamp NOT NULL;
    CREATE TABLE places (content, key, has_path, well, in_sidecar);
    CREATE INDEX places_by_content ON places (content, well, in_sidecar, key)"""
#: Each is one look-up in the index, however many files have the content.
_PREFERRED = (
    "well = 1",
    *(
        f"well = 0 AND in_sidecar = {small}{own}"
        for small in (1, 0)
        for own in (" AND key = :key", "")
    ),
)
_LOST = """SELECT number FROM members WHERE spare = ?
    AND NOT EXISTS (SELECT 1 FROM places WHERE content = members.content AND well = 1)
    AND NOT EXISTS
        (SELECT 1 FROM places WHERE content = members.content AND well = 0 AND in_sidecar = 1)"""


class Held(NamedTuple):
    """One place where the spare has a content."""

    #: The set's place in `Holdings.sets` and the member's number there, or else `COPY` and 0.
    spare: int
    number: int
    content: str


class Holdings:
    """An index of a tree's sets and copies. It is made once the moves have been followed.

    Members that the tree no longer has are looked for in the tree of `moved_to`.
    """

    def __init__(self, scan: TreeScan, moved_to: "Holdings | None" = None) -> None:
        assert scan.tree.store
        self.scan, self._store, self._moved_to = scan, scan.tree.store, moved_to
        self.sets: list[SpareSet] = []
        with suppress(OSError):  # it may be somebody else's
            self.sets = list_sets(self._store.spare)
        self._copies = Copies(self._store.spare)
        sets = self.sets  # not `self`, so that nothing keeps the index open once that is dropped
        self._manifest = lru_cache(maxsize=1)(lambda spare: sets[spare].read_manifest())
        self._beyond: dict[int, set[int] | None] = {}
        self._absent: dict[int, dict[int, bytes]] = {}

    @cached_property
    def deletions(self) -> list[Deletion]:
        listed: list[Deletion] = []
        with suppress(*FAILURES):
            listed = read_deletions(self._store.spare) or []
        return listed + displaced_files(self.scan.tree.history)

    def holding(self, pair: Pair, digest: str | None = None) -> list[Held]:
        """Return where a file's protected content is, the best place first.

        Only where that content is unknown does the path decide.
        """
        if content := digest or (pair.record and self.content_of(pair.key, pair.record)):
            return self.holding_content(content, pair.key)
        query = "SELECT spare, number, content FROM members WHERE key = ? ORDER BY spare LIMIT 1"
        return list(map(Held._make, self._index.execute(query, [pair.key])))

    def holding_content(self, content: str, key: str) -> list[Held]:
        """Of several members with the content, prefer the one that had this key."""
        query = self._index.execute
        rows = "FROM members INDEXED BY members_by_{} WHERE content = ? AND spare = ?"
        held = [Held(COPY, 0, content)] if content in self._copied else []
        for spare in range(len(self.sets)):
            own = query(f"SELECT number {rows.format('key')} AND key = ?", [content, spare, key])
            found = (
                own.fetchone()
                or query(f"SELECT number {rows.format('content')}", [content, spare]).fetchone()
            )
            held += [Held(spare, found[0], content)] if found else []
        return held

    def content_of(self, key: str, record: Record) -> str | None:
        """Return the digest of a file's own bytes. The history has none for a container."""
        return self._content_of(key, record, self._index)

    def is_well(self, content: str) -> bool:
        """Tell whether some file still has this content."""
        query = "SELECT 1 FROM places WHERE content = ? AND well = 1"
        return bool(self._index.execute(query, [content]).fetchone())

    def is_on_record(self, content: str) -> bool:
        query = "SELECT 1 FROM places WHERE content = ?"
        return bool(self._index.execute(query, [content]).fetchone())

    def can_rebuild(self, pair: Pair) -> bool:
        """Tell whether a file that is wholly lost can be rebuilt, judging by the known losses."""
        return any(map(self._is_within_reach, self.holding(pair)))

    def also_needed(self, held: Held, version: SpareCopy) -> list[bytes]:
        """Return the paths of the members for want of which a version is not whole, largest first.

        There are none if it has lost too much even for a set that lacks nothing else.
        """
        if held.spare == COPY or version.exact:
            return []
        manifest = self._manifest(held.spare)
        start = manifest.starts[held.number]
        if not can_rebuild_all(manifest, ((start + at, start + end) for at, end in version.lost)):
            return []
        if held.spare not in self._absent:
            numbers = [number for (number,) in self._index.execute(_LOST, [held.spare])]
            members = sorted(
                zip(numbers, map(manifest.member, numbers), strict=True),
                key=lambda each: -each[1].size,
            )
            self._absent[held.spare] = {
                number: member.path
                for number, member in members
                if member.kind < Kind.SPOILED and not self._is_in_place(member)
            }
        return [path for number, path in self._absent[held.spare].items() if number != held.number]

    def member(self, held: Held) -> Member | None:
        if held.spare == COPY:
            return self._copies.member(bytes.fromhex(held.content))
        with suppress(*FAILURES):  # it may have been renewed meanwhile
            return self._manifest(held.spare).member(held.number)
        return None

    def unrecorded(self) -> Iterator[tuple[Held, bytes]]:
        """Yield, with its path and the newest first, each member whose path is not on record."""
        unknown = (
            "path NOT NULL AND key NOT IN (SELECT key FROM places WHERE has_path) ORDER BY spare"
        )
        query = f"SELECT spare, number, content, path FROM members WHERE {unknown}"
        return ((Held(*row[:3]), row[3]) for row in self._index.execute(query).fetchall())

    def own_sets(self) -> set[int]:
        """Return those that have some file in common with the tree, and so are not another's."""
        query = self._index.execute
        ours = "SELECT DISTINCT spare FROM members WHERE content IN (SELECT content FROM places)"
        found = {spare for (spare,) in query(ours)}
        for spare in set(range(len(self.sets))) - found:
            pairs = (
                self.scan.get(key)
                for (key,) in query(
                    "SELECT key FROM members WHERE spare = ? AND key NOT NULL", [spare]
                )
            )
            found |= {spare} if any(pair and pair.seen for pair in pairs) else set()
        return found | {COPY} if found - {COPY} else set()

    def versions(
        self, requests: Sequence[list[Held]], tick: Tick
    ) -> Iterator[tuple[int, SpareCopy | Exception]]:
        """Yield, with its place among the requests, the best version that can be had for each.

        It is valid until the next. One reading of a set serves all that is wanted of it.
        """
        by_set: defaultdict[int, list[tuple[Held, int]]] = defaultdict(list)
        for place, holding in enumerate(requests):
            for held in holding:
                by_set[held.spare].append((held, place))
        served: set[int] = set()
        for spare in sorted(by_set):
            wanted = sorted(each for each in by_set[spare] if each[1] not in served)
            read = self._from_copies if spare == COPY else self._from_set
            for version, (held, place) in zip(
                read([each for each, _ in wanted], tick), wanted, strict=False
            ):
                if (isinstance(version, SpareCopy) and version.exact) or held == requests[place][
                    -1
                ]:
                    served.add(place)
                    if version:
                        yield place, version

    def locate(self, member: Member) -> MemberPaths:
        scan, key = self.scan, key_of(member.path)
        if not ((pair := scan.get(key)) and self._has_well(pair, member)):
            row = self._best_place(member.digest.hex(), key)
            if not row and self._moved_to and self._moved_to.is_on_record(member.digest.hex()):
                return self._moved_to.locate(member)
            pair = scan.get(row[0]) if row else None
        if pair:
            return MemberPaths(scan.tree.address(pair.path), scan.sidecar_of(pair))
        return MemberPaths(scan.tree.address(member.path), self._store.entry(key))

    def list_places(self) -> None:
        """Take note of the records again."""
        self._list_places(self._index)

    def _is_in_place(self, member: Member) -> bool:
        with suppress(OSError):
            status = system.stat(self.locate(member).path)
            return (status.st_size, status.st_mtime_ns) == (member.size, member.mtime_ns)
        return False

    def _best_place(self, content: str, key: str) -> tuple[str] | None:
        """Prefer a file that is well, then one that its sidecar holds, then the one at `key`."""
        query = "SELECT key FROM places WHERE content = :content AND has_path = 1 AND {} LIMIT 1"
        for which in _PREFERRED:
            found = self._index.execute(query.format(which), {"content": content, "key": key})
            if row := found.fetchone():
                return (row[0],)
        return None

    def _has_well(self, pair: Pair, member: Member) -> bool:
        record = pair.record
        if not (record and record.path and _is_well(pair, record)):
            return False
        return self.content_of(pair.key, record) == member.digest.hex()

    def _is_within_reach(self, held: Held) -> bool:
        if held.spare == COPY:
            member = self.member(held)
            return member is not None and self._copies.size(member.digest) > member.size
        if held.spare not in self._beyond:
            self._beyond[held.spare] = None
            with suppress(*FAILURES):
                if not self.sets[held.spare].is_damaged(manifest := self._manifest(held.spare)):
                    lost = [each for (each,) in self._index.execute(_LOST, [held.spare])]
                    self._beyond[held.spare] = beyond_reach(manifest, lost)
        beyond = self._beyond[held.spare]
        return beyond is not None and held.number not in beyond

    def _from_copies(self, wanted: list[Held], tick: Tick) -> Iterator[SpareCopy | None]:
        for held in tracked("restoring from copies", wanted, len(wanted)):
            member = self.member(held)
            yield member and Copied(self._copies.best_path(member.digest), member, tick)

    def _from_set(self, wanted: list[Held], tick: Tick) -> Iterator[SpareCopy | Exception]:
        if not (wanted and self.member(wanted[0])):
            return
        spare, manifest = self.sets[wanted[0].spare], self._manifest(wanted[0].spare)
        effort = effort_to_rebuild(manifest, (held.number for held in wanted))
        stage = Stage("rebuilding", effort, unit=None)
        rebuilder = partial(Rebuilder, spare, manifest, self.locate, stage.ticking(tick))
        with stage, closing(rebuilder(guessing=True)) as guessing, closing(rebuilder()) as wary:
            for held in wanted:
                version: SpareCopy | Exception
                try:
                    version = best_version(guessing, wary, held.number)
                except FAILURES as error:
                    version = error
                yield version
                stage.tick(EFFORT_PER_FILE)

    @cached_property
    def _copied(self) -> set[str]:
        return {each.hex() for each in self._copies.digests() + self._copies.digests(damaged=True)}

    @cached_property
    def _containers(self) -> dict[str, str]:
        return load_fact(self.scan.tree.history, "spare_containers") or {}

    def _content_of(self, key: str, record: Record, index: sqlite3.Connection) -> str | None:
        size, mtime_ns = record.stamp[:2]
        if record.protection is not Protection.CONTAINER:
            return record.digest
        if known := self._containers.get(container_name(key, size, mtime_ns or 0, record.digest)):
            return known
        query = "SELECT content FROM members WHERE stamp = ? ORDER BY key != ?, spare"
        row = index.execute(query, [f"{size} {mtime_ns}", key]).fetchone()
        return row[0] if row else None if size is None else _NOT_HELD

    def _list_places(self, index: sqlite3.Connection) -> None:
        index.execute("DELETE FROM places")
        rows = (
            (
                self._content_of(pair.key, record, index),
                pair.key,
                bool(record.path),
                _is_well(pair, record),
                _is_in_sidecar(pair, record),
            )
            for pair in self.scan.snapshot.pairs(self.scan.number)
            if (record := pair.record)
        )
        index.executemany("INSERT INTO places VALUES (?, ?, ?, ?, ?)", rows)

    @cached_property
    def _index(self) -> sqlite3.Connection:
        self.scan.complete()  # a rebuild needs the other files, wherever they have moved
        index = TemporaryDatabase(cache_kib=16384)
        weakref.finalize(self, index.close)
        index.executescript(_SCHEMA)
        for spare in range(len(self.sets)):
            with suppress(*FAILURES):
                manifest = self._manifest(spare)
                _add(index, spare, enumerate(tracked("reading the spare", manifest, len(manifest))))
        self._list_places(index)
        on_record = "SELECT 1 FROM places WHERE content = ?"
        others = [each for each in self._copied if not index.execute(on_record, [each]).fetchone()]
        members = list(self._copies.members(map(bytes.fromhex, others)))
        _add(index, COPY, ((0, member) for member in members))
        if any(member.kind == Kind.CONTAINER for member in members):
            self._list_places(index)
        return index


#: The content of a container that is like none in the spare.
_NOT_HELD = "unknown"


def _add(index: sqlite3.Connection, spare: int, members: Iterable[tuple[int, Member]]) -> None:
    rows = (
        (spare, number, key_of(path), path, digest.hex(), f"{size} {mtime_ns}" if kind else None)
        if kind < Kind.SPOILED
        else (spare, number, None, None, None, None)
        for number, (path, size, mtime_ns, digest, kind, *_) in members
        if kind != Kind.HOLE
    )
    index.executemany("INSERT INTO members VALUES (?, ?, ?, ?, ?, ?)", rows)


def _is_well(pair: Pair, record: Record) -> bool:
    is_lost = pair.absence is Absence.GONE or record.status == "uncorrectable"
    return not is_lost and pair.change is not Change.MODIFIED


def _is_in_sidecar(pair: Pair, record: Record) -> bool:
    size = record.stamp.size
    return pair.protection is Protection.STORE and size is not None and size <= PAGE
