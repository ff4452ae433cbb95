"""Matches the files on record with the sets and the copies by content, in a temporary database."""

import sqlite3
from collections.abc import Collection, Container, Iterable, Iterator, Set
from contextlib import suppress
from enum import IntEnum
from math import ceil
from typing import Any, NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.geometry import PAGE
from hamfile.format.index import Bytes
from hamfile.format.manifest import MAX_MANIFEST, Kind, Manifest, Member, is_safe, room_in_manifest
from hamfile.spare.copies import Copies
from hamfile.spare.losses import beyond_reach, lanes_used
from hamfile.spare.plan import FULL_MANIFEST, LEAST_ROOM, Edited, Loose, Reliance, Standing
from hamfile.spare.room import expected_room, place_of, proven_room
from hamfile.spare.sets import RETIRED, SpareSet, list_sets
from hamfile.store.temporary import TemporaryDatabase

_SCHEMA = """
    CREATE TABLE files (path BLOB PRIMARY KEY, size, mtime_ns, digest, kind, state, edits, weight,
        in_sidecar, inode) WITHOUT ROWID;
    CREATE TABLE other_names (path BLOB PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE contents (digest BLOB PRIMARY KEY, size, first, last, state, edits, home, copied)
        WITHOUT ROWID;
    CREATE TABLE members (number INTEGER PRIMARY KEY, digest);
"""
# A hard-linked file counts under one name. Should unrelated files have one inode number, they are
# still identical, and either stands for both.
_OTHER_NAMES = """INSERT INTO other_names SELECT path FROM (
    SELECT path, row_number() OVER (PARTITION BY digest, inode ORDER BY NOT weight, path) AS n
    FROM contents CROSS JOIN files USING (digest)
    WHERE first != last AND digest != x'' AND files.state > 0 AND inode NOT NULL) WHERE n > 1"""
_ONE_NAME = "path NOT IN other_names"
_NARROW_CONTENTS = f"""UPDATE contents SET (first, last) = (SELECT min(path), max(path) FROM files
    WHERE digest = contents.digest AND state > 0 AND {_ONE_NAME}) WHERE first != last"""
_WELL = "files JOIN contents USING (digest) WHERE files.state > 0"


class Condition(IntEnum):
    DELETED = -1
    #: Missing, edited or damaged, and nobody has yet said which version is to stay.
    UNDECIDED = 0
    #: As it was recorded, so far as anybody knows.
    WELL = 1
    #: Its content has only just been read, and gave its digest.
    VERIFIED = 2


class RecordedFile(NamedTuple):
    """A protected file or a container, as its store has recorded it."""

    path: bytes
    size: int
    mtime_ns: int
    #: Of its own bytes. Empty if that is unknown, and then it cannot be covered.
    digest: bytes
    kind: int = Kind.FILE
    state: int = Condition.WELL
    #: How many of its edits were accepted lately.
    edits: int = 0
    #: For one that is not well: whether it is so small that its sidecar holds all of it.
    in_sidecar: bool = False
    inode: str | None = None


class Lost(NamedTuple):
    """A member whose content no well file has."""

    number: int
    is_within_reach: bool


class Counted(NamedTuple):
    """One set, as the census found it."""

    spare: SpareSet
    standing: Standing
    is_damaged: bool
    #: Whether files may be left to it. Any other stays only until it is emptied.
    is_in_use: bool
    #: Whether it is in use, or some well file has no other cover.
    is_relied_on: bool
    lost: dict[bytes, Lost]
    #: The numbers of all the members that wear it, spoiled ones included.
    wearing: Set[int]

    def reaches(self, digest: bytes) -> bool:
        return digest in self.lost and self.lost[digest].is_within_reach


class Census:
    """A content's home is the newest sound set that has it."""

    def __init__(self, folder: str, entries: Iterable[RecordedFile], verified: Bytes = b"") -> None:
        """`verified` has the digests, joined, of the contents that have only just been read."""
        self.folder, self.copies = folder, Copies(folder)
        self._database = database = TemporaryDatabase(cache_kib=12288)
        database.executescript(_SCHEMA)
        rows = map(_row, entries)
        database.executemany("REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        database.execute("CREATE INDEX by_digest ON files (digest, state, in_sidecar)")
        database.executemany(
            f"""UPDATE files SET state = {Condition.VERIFIED:d}
            WHERE digest = ? AND state = {Condition.WELL:d}""",
            ([verified[at : at + 16]] for at in range(0, len(verified), 16)),
        )
        self.count()

    def count(self) -> None:
        """Look at the sets and the copies again."""
        self._execute("DELETE FROM contents")
        self._execute(
            """INSERT INTO contents SELECT digest, size, min(path), max(path), max(state),
                min(edits), NULL, 0 FROM files WHERE state > 0 GROUP BY digest"""
        )
        for statement in "DELETE FROM other_names", _OTHER_NAMES, _NARROW_CONTENTS:
            self._execute(statement)
        self.tree_size: int = self._value(
            f"SELECT sum(size) FROM files WHERE state > 0 AND {_ONE_NAME}"
        )
        #: The size on the disk of each copy that is not known to be damaged.
        self.copied = {digest: self.copies.size(digest) for digest in self.copies.digests()}
        self._database.executemany(
            "UPDATE contents SET copied = 1 WHERE digest = ? AND size < ?", self.copied.items()
        )
        self.sets: list[Counted] = []
        #: The sets whose manifest is lost for good, and how many we may not or cannot read.
        self.ruined: list[SpareSet] = []
        self.unread = 0
        for spare in list_sets(self.folder):
            try:
                self.sets.append(self._count_set(spare, spare.read_manifest()))
            except (UnsupportedVersionError, OSError):
                self.unread += 1
            except FormatError:
                self.ruined.append(spare)
        self._rooms: dict[tuple[SpareSet, ...], int] = {}

    @property
    def in_use(self) -> list[Counted]:
        return [each for each in self.sets if each.is_in_use]

    def room(self, sets: Iterable[Counted], spare: int) -> int:
        """Return the size up to which any one file or folder can be rebuilt, as far as these go."""
        relied_on = [each for each in sets if each.is_relied_on]
        if not relied_on:
            return 0 if self.uncovered(limit=1) else spare
        if (key := tuple(each.spare for each in relied_on)) not in self._rooms:
            room = min(self._expected_room(each, spare) for each in relied_on)
            for each in relied_on:
                room = self._proven_room(each, room)
            self._rooms[key] = room
        return self._rooms[key]

    def has_copy(self, digest: bytes, size: int) -> bool:
        return self.copied.get(digest, 0) > size

    def is_live(self, digest: bytes) -> bool:
        return bool(self._value("SELECT 1 FROM contents WHERE digest = ?", digest))

    def is_verified(self, digest: bytes) -> bool:
        state: int = self._value("SELECT state FROM contents WHERE digest = ?", digest)
        return state == Condition.VERIFIED

    def is_on_record(self, member: Member) -> bool:
        """Tell whether some file has the member's path or its content."""
        query = "SELECT 1 FROM files WHERE path = ? OR digest = ?"
        return bool(self._value(query, member.path, member.digest))

    def is_in_sidecar(self, member: Member) -> bool:
        query = "SELECT in_sidecar FROM files WHERE path = ? AND digest = ?"
        return bool(self._value(query, member.path, member.digest))

    def is_within_reach(self, digest: bytes, size: int) -> bool:
        """Tell whether a content could be brought back now."""
        return (
            self.has_copy(digest, size)
            or any(each.reaches(digest) for each in self.sets)
            or self.has_home(digest)
        )

    def path_of(self, member: Member) -> bytes:
        """Return where a member's content is likeliest to be."""
        own = "SELECT 1 FROM files WHERE path = ? AND digest = ? AND state > 0"
        other = "SELECT path FROM files WHERE digest = ? ORDER BY state DESC, in_sidecar DESC"
        if self._value(own, member.path, member.digest):
            return member.path
        return self._value(other, member.digest) or member.path

    def undecided(self) -> dict[bytes, int]:
        """Return the size of each content whose fate is open, and that no sidecar holds."""
        return dict(
            self._execute("SELECT digest, size FROM files WHERE state = 0 AND NOT in_sidecar")
        )

    def deleted(self) -> Iterator[Member]:
        """Yield the deleted files as they are on record."""
        query = "SELECT path, size, mtime_ns, digest, kind FROM files WHERE state < 0"
        for path, size, mtime_ns, digest, kind in self._execute(query):
            yield Member(path, size, int(mtime_ns), digest, kind)

    def lost_members(self, digests: Container[bytes] | None = None) -> Iterator[Member]:
        """Yield what the copies and the sets hold that no well file has, the newest first."""
        wanted = [each for each in self.copied if digests is None or each in digests]
        yield from self.copies.members(each for each in wanted if not self.is_live(each))
        for each in self.sets:
            if lost := [at for key, at in each.lost.items() if digests is None or key in digests]:
                with suppress(FormatError, OSError):
                    manifest = each.spare.read_manifest()
                    yield from (manifest.member(number) for number, _ in lost)

    def edited(self) -> list[Edited]:
        """Return the contents that were edited lately, and that no set in use has."""
        query = f"SELECT digest, size, edits > 1 FROM contents WHERE edits AND {self._is_loose}"
        return [Edited(digest, size, bool(often)) for digest, size, often in self._execute(query)]

    def just_protected(self, most: float) -> dict[bytes, int]:
        """Return the sizes of the loose contents that are new in this run, if they take no more."""
        rows = f"contents WHERE state = {Condition.VERIFIED:d} AND NOT edits AND {self._is_loose}"
        if self._value(f"SELECT sum(size + {PAGE}) FROM {rows}") > most:
            return {}
        return dict(self._execute(f"SELECT digest, size FROM {rows}"))

    def loose(self, but: Collection[bytes], *, homeless: bool = False) -> Iterator[RecordedFile]:
        """Yield in path order the well files that a set could take, and that none in use has.

        Those that are `homeless` are in no other set either.
        """
        is_loose = "home IS NULL" if homeless else self._is_loose
        columns = "path, files.size, mtime_ns, digest, kind, files.state"
        for path, size, mtime_ns, digest, kind, state in self._execute(
            f"SELECT {columns} FROM {_WELL} AND weight AND {_ONE_NAME} AND {is_loose} ORDER BY path"
        ):
            if digest not in but:
                yield RecordedFile(path, size, int(mtime_ns), digest, kind, state)

    def total_loose(self, but: Collection[bytes]) -> Loose:
        files = size = weight = 0
        for entry in self.loose(but):
            files, size, weight = files + 1, size + entry.size, weight + weight_of(entry)
        return Loose(files, size, weight)

    def size_copied(self, but: Container[bytes]) -> int:
        """Return the bytes of the well files that have a copy."""
        query = "SELECT digest, size FROM contents WHERE copied"
        return sum(size for digest, size in self._execute(query) if digest not in but)

    def is_loose(self, digest: bytes) -> bool:
        query = f"SELECT 1 FROM contents WHERE digest = ? AND {self._is_loose}"
        return bool(self._value(query, digest))

    def has_home(self, digest: bytes) -> bool:
        return bool(self._value("SELECT home FROM contents WHERE digest = ?", digest))

    def uncovered(self, limit: int = -1) -> list[bytes]:
        """Return the paths of the well files that have neither a set nor a copy."""
        query = f"SELECT path FROM {_WELL} AND home IS NULL AND NOT copied ORDER BY path LIMIT ?"
        return [path for (path,) in self._execute(query, limit)]

    def larger_than(self, room: int) -> list[tuple[bytes, int]]:
        """Return the path and size of such files as rely on a set, the largest first."""
        rows = f"{_WELL} AND files.size > ? AND home AND NOT copied ORDER BY files.size DESC, path"
        return self._execute(f"SELECT path, files.size FROM {rows}", room).fetchall()

    def large_files(self, above: int) -> Iterator[tuple[bytes, int, int, Reliance]]:
        """Yield the path, size and `Condition` of those not deleted, and what they rely on."""
        reliance = f"""CASE WHEN NOT {self._is_loose} THEN {Reliance.SET.value}
            WHEN home OR copied THEN {Reliance.INTERIM.value} ELSE {Reliance.NOTHING.value} END"""
        query = f"""SELECT path, files.size, files.state, {reliance}
            FROM files LEFT JOIN contents USING (digest)
            WHERE files.size > ? AND files.state >= 0 AND kind = {Kind.FILE:d} ORDER BY path"""
        for path, size, state, value in self._execute(query, above):
            yield path, size, state, Reliance(value)

    def doubt(self, paths: Iterable[bytes]) -> None:
        """Take some files for undecided, under all their names, from the next count on."""
        same = "(digest, inode) = (SELECT digest, inode FROM files WHERE path = :path)"
        self._database.executemany(
            f"UPDATE files SET state = 0 WHERE path = :path OR ({same} AND state > 0)",
            ({"path": path} for path in paths),
        )

    def retire_all(self) -> None:
        """Take the sets out of use, for new ones to replace them."""
        for each in self.sets:
            each.spare.mark(RETIRED)
        self.sets = [each._replace(is_in_use=False) for each in self.sets]

    def remove_copy(self, digest: bytes) -> None:
        self.copies.remove(digest)
        del self.copied[digest]
        self._execute("UPDATE contents SET copied = 0 WHERE digest = ?", digest)

    def close(self) -> None:
        self._database.close()

    @property
    def _is_loose(self) -> str:
        numbers = ", ".join(str(each.spare.number) for each in self.in_use)
        return f"coalesce(home, -1) NOT IN ({numbers})"

    def _count_set(self, spare: SpareSet, manifest: Manifest) -> Counted:
        self._list_members(manifest)
        is_damaged = spare.is_damaged(manifest)
        if not is_damaged:
            self._execute(
                """UPDATE contents SET home = ?
                WHERE home IS NULL AND digest IN (SELECT digest FROM members)""",
                spare.number,
            )
        lost = self._unmatched()
        small = (
            "SELECT number FROM members WHERE digest IN (SELECT digest FROM files WHERE in_sidecar)"
        )
        vouched = {number for (number,) in self._execute(small)} if lost else set()
        beyond = beyond_reach(manifest, [number for number in lost if number not in vouched])
        by_digest = {
            digest: Lost(number, number not in beyond)
            for number, digest in sorted(lost.items(), key=lambda each: each[0] not in beyond)
            if digest
        }
        used = lanes_used(manifest, lost)
        standing = Standing(
            manifest.share, manifest.lane_size, manifest.size, len(manifest.packed), used
        )
        copied = self._execute("SELECT min(copied) FROM contents WHERE home = ?", spare.number)
        (least_copied,) = copied.fetchone()
        is_in_use = least_copied is not None and not spare.is_marked(RETIRED)
        is_relied_on = is_in_use or least_copied == 0
        return Counted(spare, standing, is_damaged, is_in_use, is_relied_on, by_digest, lost.keys())

    def _list_members(self, manifest: Manifest) -> None:
        self._execute("DELETE FROM members")
        rows = manifest.digests()
        self._database.executemany("INSERT INTO members VALUES (?, ?)", rows)

    def _unmatched(self) -> dict[int, bytes | None]:
        query = "members LEFT JOIN contents USING (digest) WHERE first IS NULL"
        return dict(self._execute(f"SELECT number, members.digest FROM {query}"))

    def _expected_room(self, counted: Counted, spare: int) -> int:
        """Return the room that is to be proved. The parts of one set share every folder."""
        standing, parts = counted.standing, self.in_use if counted.is_in_use else [counted]
        are_equal = all(each.standing.lane_size == standing.lane_size for each in parts)
        lane_size = standing.lane_size * (len(parts) if are_equal else 1)
        return expected_room(standing.used, lane_size, ceil(LEAST_ROOM * spare))

    def _proven_room(self, counted: Counted, room: int) -> int:
        try:
            manifest = counted.spare.read_manifest()
        except (FormatError, OSError):
            return 0  # a sync has removed it meanwhile
        self._list_members(manifest)
        rows = self._execute("SELECT first, last, number FROM members JOIN contents USING (digest)")
        places = sorted((place_of(first, last), number) for first, last, number in rows)
        return proven_room(manifest, list(self._unmatched()), places, self._size_of, room)

    def _size_of(self, place: bytes) -> int:
        if not place:
            return self.tree_size
        beyond = place[:-1] + b"0" if place.endswith(b"/") else place + b"\0"
        query = f"""SELECT sum(size) FROM files
            WHERE path >= ? AND path < ? AND state > 0 AND {_ONE_NAME}"""
        return int(self._value(query, place, beyond))

    def _execute(self, query: str, *values: object) -> sqlite3.Cursor:
        return self._database.execute(query, values)

    def _value(self, query: str, *values: object) -> Any:
        row = self._execute(query, *values).fetchone()
        return (row and row[0]) or 0


def weight_of(entry: RecordedFile) -> int:
    return room_in_manifest(len(entry.path), entry.size)


def _row(entry: RecordedFile) -> tuple[object, ...]:
    """Return a file's row. One that no set could take has no weight, and as text any mtime fits."""
    path, size, mtime_ns, digest, kind, state, edits, in_sidecar, inode = entry
    weight = weight_of(entry)
    fits = digest and weight < MAX_MANIFEST - 2 * FULL_MANIFEST and is_safe(path)
    facts = int(kind), int(state), edits, weight if fits else 0, int(in_sidecar)
    return path, size, str(mtime_ns), digest, *facts, inode
