"""Matches the protected files with the sets' members by content, in a temporary database."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.manifest import ROWS, Kind, Manifest, Member
from hamfile.spare.losses import lanes_used, room
from hamfile.spare.plan import Standing, needs_renewal
from hamfile.spare.sets import SpareSet, list_sets

_SCHEMA = """
    CREATE TABLE files (path BLOB PRIMARY KEY, size, mtime_ns, digest, kind, state, key, home)
        WITHOUT ROWID;
    CREATE TABLE members (number INTEGER PRIMARY KEY, key, size);
"""


class State(IntEnum):
    #: Missing, edited or damaged, and nobody has yet said which version is to stay.
    UNDECIDED = 0
    #: As it was recorded, so far as anybody knows.
    WELL = 1
    #: Its content has only just been read, and gave its digest.
    VERIFIED = 2


class Entry(NamedTuple):
    """A protected file or a container, as its store has recorded it."""

    path: bytes
    size: int
    mtime_ns: int
    #: That of a container is not recorded.
    digest: bytes = b""
    kind: int = Kind.FILE
    state: int = State.WELL


class Cover(NamedTuple):
    """What the spare is good for at present."""

    #: What was asked for, as a percentage of the files' size.
    percent: float
    sets: int
    size: int
    #: The length of a run of files that may still be lost: from any set, and from the best.
    least_room: int
    most_room: int
    #: The well files that are in no set, and those too large for their set to rebuild whole.
    uncovered: int
    too_large: int
    #: The sets that have lost check lanes or cannot be read.
    damaged: int
    #: The sets that are due for renewal.
    worn: int
    #: The stores that have files to cover and no set at all.
    absent: int


def content_of(file: Entry | Member) -> str:
    """Return what tells one content from another, wherever the file has moved."""
    if file.kind == Kind.CONTAINER:
        return f"container {file.size} {file.mtime_ns}"
    return file.digest.hex() if file.kind == Kind.FILE else "spoiled"


class Census:
    """A file's home is the newest set that has its content."""

    def __init__(self, folder: str, entries: Iterable[Entry]) -> None:
        self._folder = folder
        self._database = database = sqlite3.connect("")
        database.executescript(_SCHEMA)
        database.executemany(
            "INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, NULL)", map(_row, entries)
        )
        database.execute("CREATE INDEX by_key ON files (key, state)")
        self.count()

    def count(self) -> None:
        self.standings: list[Standing] = []
        #: The sets whose manifest is lost for good, and those that we may not or cannot read.
        self.ruined: list[SpareSet] = []
        self._unread = self._spare_size = self._too_large = 0
        self._rooms: list[int] = []
        self._database.execute("UPDATE files SET home = NULL WHERE home IS NOT NULL")
        for spare in list_sets(self._folder):
            try:
                self._add(spare, spare.read_manifest())
            except (UnsupportedVersionError, OSError):
                self._unread += 1
            except FormatError:
                self.ruined.append(spare)

    def cover(self, share: int) -> Cover:
        uncovered = self._value("SELECT count(*) FROM files WHERE home IS NULL AND state")
        return Cover(
            share / 100,
            len(self.standings),
            self._spare_size,
            min(self._rooms, default=0),
            max(self._rooms, default=0),
            uncovered,
            self._too_large,
            self._unread + len(self.ruined) + sum(each.damaged for each in self.standings),
            sum(bool(each.files) and needs_renewal(each, share) for each in self.standings),
            int(uncovered > 0 and not (self.standings or self._unread)),
        )

    def tree_size(self) -> int:
        return self._value("SELECT sum(size) FROM files WHERE state")

    def files(self, homes: Collection[str]) -> Iterator[tuple[Entry, str | None]]:
        """Yield in path order, each with its home, the well files in these sets or in none."""
        for path, size, mtime_ns, digest, kind, state, _, home in self._database.execute(
            "SELECT * FROM files WHERE +state ORDER BY path"
        ):
            if home is None or home in homes:
                yield Entry(path, size, int(mtime_ns), digest, kind, state), home

    def update(self, entry: Entry) -> None:
        self._database.execute(
            "UPDATE files SET mtime_ns = ?, digest = ?, state = ? WHERE path = ?",
            (str(entry.mtime_ns), entry.digest, entry.state, entry.path),
        )

    def close(self) -> None:
        self._database.close()

    def _add(self, spare: SpareSet, manifest: Manifest) -> None:
        execute, name = self._database.execute, spare.folder
        execute("DELETE FROM members")
        self._database.executemany(
            "INSERT INTO members VALUES (?, ?, ?)",
            ((number, content_of(each), each.size) for number, each in enumerate(manifest)),
        )
        execute(
            "UPDATE files SET home = ? WHERE home IS NULL AND key IN (SELECT key FROM members)",
            [name],
        )
        found = "EXISTS (SELECT 1 FROM files WHERE files.key = members.key AND {})"
        lost = execute(f"SELECT number FROM members WHERE NOT {found.format('state')}")
        used = lanes_used(manifest, (number for (number,) in lost))
        undecided = found.format("NOT state")
        held = self._value(f"SELECT count(*) FROM members WHERE size AND {undecided}")
        at_home = "FROM files WHERE home = ? AND state"
        files, live = execute(f"SELECT count(*), sum(size) {at_home}", [name]).fetchone()
        damaged = spare.is_damaged()
        self.standings.append(
            Standing(
                *(name, manifest.share, manifest.size, files, live or 0),
                *(used, held > 0, damaged, len(manifest.packed)),
            )
        )
        self._spare_size += ROWS * manifest.lane_size
        if files:
            self._rooms.append(left := 0 if damaged else room(manifest, used))
            self._too_large += self._value(f"SELECT count(*) {at_home} AND size > ?", name, left)

    def _value(self, query: str, *values: object) -> int:
        return self._database.execute(query, values).fetchone()[0] or 0


def _row(entry: Entry) -> tuple[object, ...]:
    path, size, mtime_ns, digest, kind, state = entry
    return (
        path,
        size,
        str(mtime_ns),
        digest,
        int(kind),
        int(state),
        content_of(entry),
    )  # any mtime fits
