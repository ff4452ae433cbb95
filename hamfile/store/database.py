"""Opens the history's SQLite file: migrated if it is old, and started afresh if it has rotted."""

import errno
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from operator import itemgetter, methodcaller
from typing import Any, Literal

from hamfile.disk import system
from hamfile.disk.names import is_absent
from hamfile.errors import UnsupportedVersionError
from hamfile.files.paths import remove_if_there
from hamfile.store.temporary import TemporaryDatabase

#: Never 2, which stands for "too new" among the frozen fixtures.
SCHEMA_VERSION = 5

# Times are seconds since the epoch. A file's own times and inode are text: they may exceed 63 bits.
_FACTS = "CREATE TABLE facts (name TEXT PRIMARY KEY, value)"
_FILES_1 = """CREATE TABLE files (
    key TEXT PRIMARY KEY,
    path BLOB NOT NULL,
    kind TEXT NOT NULL,
    size INTEGER,
    mtime_ns TEXT,
    inode TEXT,
    visited REAL,
    checked REAL,
    status TEXT NOT NULL DEFAULT 'protected',
    message TEXT NOT NULL DEFAULT '',
    repairs INTEGER NOT NULL DEFAULT 0,
    corrected_bits INTEGER NOT NULL DEFAULT 0,
    repaired_sectors INTEGER NOT NULL DEFAULT 0,
    uncorrectable_blocks INTEGER NOT NULL DEFAULT 0,
    resume TEXT
)"""
_SCHEMA_3_COLUMNS = """,
    ctime_ns TEXT,
    folder TEXT,
    digest TEXT,
    seal BLOB,
    matched TEXT,
    reason TEXT,
    restorable INTEGER,
    moved_from BLOB,
    reverted REAL,
    deleted REAL,
    old_mtime_ns TEXT"""
_SCHEMA_4_COLUMNS = """,
    edited REAL,
    waived TEXT,
    judged TEXT,
    waiting REAL,
    access TEXT"""
_SCHEMA_5_COLUMNS = """,
    protected REAL"""
_OTHERS_3 = """CREATE TABLE others (
    key TEXT PRIMARY KEY,
    path BLOB NOT NULL,
    status TEXT NOT NULL,
    message TEXT NOT NULL,
    reason TEXT,
    restorable INTEGER,
    visited REAL
)"""
_EVENTS = """CREATE TABLE events (
    time REAL NOT NULL,
    event TEXT NOT NULL,
    path BLOB NOT NULL,
    moved_from BLOB,
    reason TEXT,
    message TEXT NOT NULL,
    corrected_bits INTEGER NOT NULL,
    repaired_sectors INTEGER NOT NULL,
    read_errors INTEGER NOT NULL,
    lost_bytes INTEGER NOT NULL
)"""


def _with_columns(table: str, *columns: str) -> str:
    return table.removesuffix("\n)") + "".join(columns) + "\n)"


_FILES_4 = _with_columns(_FILES_1, _SCHEMA_3_COLUMNS, _SCHEMA_4_COLUMNS)
_OTHERS_4 = _with_columns(_OTHERS_3, ",\n    waiting REAL")
#: Each schema's tables, in the order of their names.
_TABLES = {
    1: (_FACTS, _FILES_1),
    3: (_EVENTS, _FACTS, _with_columns(_FILES_1, _SCHEMA_3_COLUMNS), _OTHERS_3),
    4: (_EVENTS, _FACTS, _FILES_4, _OTHERS_4),
    SCHEMA_VERSION: (_EVENTS, _FACTS, _with_columns(_FILES_4, _SCHEMA_5_COLUMNS), _OTHERS_4),
}
# SQLite's own check misses rot that changes a value's type. Text and blobs exceed any number.
_MISTYPED = """SELECT 1 FROM files WHERE kind NOT IN ('file', 'container', 'pair')
    OR typeof(key) || typeof(path) || typeof(status) || typeof(message) != 'textblobtexttext'
    OR max(repairs, corrected_bits, repaired_sectors, uncorrectable_blocks) > 1e18
    OR max(coalesce(size, 0), coalesce(visited, 0), coalesce(checked, 0)) > 1e18
    OR max(coalesce(reverted, 0), coalesce(deleted, 0)) > 1e18
    OR max(coalesce(edited, 0), coalesce(waiting, 0), coalesce(protected, 0)) > 1e18
    OR typeof(moved_from) NOT IN ('null', 'blob') OR typeof(waived) NOT IN ('null', 'text')
    UNION ALL SELECT 1 FROM others WHERE max(coalesce(visited, 0), coalesce(waiting, 0)) > 1e18
    OR typeof(key) || typeof(path) || typeof(status) || typeof(message) != 'textblobtexttext'"""
_PASSING = (
    *("database is locked", "locking protocol", "database or disk is full", "disk I/O error"),
    *("unable to open", "access permission denied"),
)
_READ_ONLY = "attempt to write a readonly database"
#: SQLite also refuses to write if this byte of its header is over 2.
_WRITE_VERSION = 18
_PATIENCE = 60
_LENIENT = methodcaller("decode", "utf-8", "replace")


def open_database(path: str, *, check: bool) -> sqlite3.Connection:
    """Open the history for writing, migrated or started afresh if need be.

    `check` reads all of it, which is not worth while for one file's news.
    """
    if system.exists(path) and not system.access(path, os.R_OK | os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    for _ in range(2):  # SQLite takes a read that failed once for a damaged file
        if database := _if_sound(_connect(path), path, check):
            return database
    remove_if_there(path + "-journal")
    system.replace(path, path + ".damaged")
    return _afresh(path, rebuilt=True)


def open_scratch(original: str | None, place: Literal["", ":memory:"]) -> sqlite3.Connection:
    """Return a temporary database, as a copy of `original` if that is sound."""
    if not original or is_absent(original):
        return _afresh(place, rebuilt=False)
    database = _connect(place)
    if isinstance(database, TemporaryDatabase):
        database.make_room(system.stat(original).st_size)
    try:
        _copy(original, database)
    except sqlite3.DatabaseError as error:
        if _is_passing(error, original):
            raise
    else:
        if _if_sound(database, original, True):
            return database
    return _afresh(place, rebuilt=True)


def pages(
    database: sqlite3.Connection, columns: str, table: str, where: str = "1", after: int = 0
) -> Iterator[Any]:
    """Yield a table's rows while holding no cursor open, so that the caller may write."""
    query = f"SELECT rowid, {columns} FROM {table} WHERE rowid > ? AND ({where}) ORDER BY rowid"
    last = after
    while rows := fetch_all(database, f"{query} LIMIT 1000", last):
        last = rows[-1][0]
        yield from map(itemgetter(slice(1, None)), rows)


def fetch_all(database: sqlite3.Connection, query: str, *values: Any) -> list[Any]:
    """Return all of a query's rows. Only text that has rotted needs the slow, lenient decoder."""
    database.text_factory = str
    try:
        with suppress(sqlite3.OperationalError):
            return database.execute(query, values).fetchall()
    finally:
        database.text_factory = _LENIENT
    return database.execute(query, values).fetchall()


def _connect(path: str) -> sqlite3.Connection:
    if os.path.isabs(path) and not system.exists(path):
        system.close(
            system.open_descriptor(path, os.O_WRONLY | os.O_CREAT, 0o600)
        )  # it names every file
        system.hand_over(path)
    name = system.reachable(path) if os.path.isabs(path) else path
    if name:
        database = sqlite3.connect(name, timeout=_PATIENCE, check_same_thread=False)
    else:
        database = TemporaryDatabase()
    database.text_factory = _LENIENT
    if name:  # a sort would otherwise go to the temporary folder, which may be full
        database.execute("PRAGMA temp_store = MEMORY")
    return database


def _copy(path: str, database: sqlite3.Connection) -> None:
    from urllib.parse import quote

    path = system.reachable(path)
    uri = f"file:{quote(system.fsencode(path))}?mode=ro"
    try:
        with closing(sqlite3.connect(uri, timeout=_PATIENCE, uri=True)) as source:
            source.backup(database)
    except sqlite3.OperationalError:
        if not system.exists(path + "-journal"):
            raise
        # A commit was cut short, and only a connection that may write can roll it back.
        from shutil import copy

        from hamfile.streams.spool import temporary_folder

        with temporary_folder(2 * system.stat(path).st_size, *system.TEMPORARY_FOLDERS) as folder:
            copy(path + "-journal", folder)
            with closing(sqlite3.connect(copy(path, folder))) as source:
                source.backup(database)


def _afresh(path: str, *, rebuilt: bool) -> sqlite3.Connection:
    database = _connect(path)
    _upgrade(database, path)
    if rebuilt:
        with database:
            database.execute("REPLACE INTO facts VALUES ('rebuilt', ?)", [time.time()])
    return database


def _if_sound(database: sqlite3.Connection, path: str, check: bool) -> sqlite3.Connection | None:
    sound = False
    try:
        _upgrade(database, path)
        sound = _version(database, path) == SCHEMA_VERSION and (not check or _is_whole(database))
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        if _is_passing(error, path):
            raise
    finally:
        if not sound:
            database.close()
    return database if sound else None


def _is_passing(error: Exception, path: str) -> bool:
    """Tell whether a failure says nothing about what the file holds."""
    if str(error) != _READ_ONLY:
        return str(error).startswith(_PASSING)
    with system.open_file(path, "rb") as file:
        return file.read(_WRITE_VERSION + 1)[_WRITE_VERSION:] <= b"\2"


def _version(database: sqlite3.Connection, path: str) -> int | None:
    """Return the schema version: 0 if there are no tables, and None if they are wrong."""
    query = "SELECT sql FROM sqlite_master WHERE type = 'table' ORDER BY name"
    if not (tables := tuple(sql for (sql,) in database.execute(query))):
        return 0
    # The version is kept twice, so that rot is not taken for a newer schema.
    (version,) = database.execute("PRAGMA user_version").fetchone()
    again = database.execute("SELECT value FROM facts WHERE name = 'schema_version'").fetchone()
    if version > 1 and version not in _TABLES and again == (version,):
        raise UnsupportedVersionError(
            f"the history {path} needs a newer hamfile, one that reads schema version {version}"
        )
    return int(version) if _TABLES.get(version) == tables else None


def _upgrade(database: sqlite3.Connection, path: str) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        if (version := _version(database, path)) in (None, SCHEMA_VERSION):
            return  # taking the lock has shown that it can be written
        for table in _TABLES[SCHEMA_VERSION]:
            if table not in _TABLES.get(version or 0, ()):
                _make_table(database, table)
        database.execute("CREATE INDEX IF NOT EXISTS events_by_kind ON events (event)")
        if version == 1:  # an empty digest says that a container was seen whole
            seen_whole = "kind = 'container' AND status IN ('clean', 'repaired')"
            database.execute(f"UPDATE files SET digest = '' WHERE {seen_whole}")
        database.execute("REPLACE INTO facts VALUES ('schema_version', ?)", [SCHEMA_VERSION])
        database.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")


def _make_table(database: sqlite3.Connection, definition: str) -> None:
    """Create a table, with the rows of any older one of its name.

    Adding columns would be quicker, but a schema is known by the exact text of its tables.
    """
    name = definition.split()[2]
    columns = ", ".join(row[1] for row in database.execute(f"PRAGMA table_info({name})"))
    if columns:
        database.execute(f"ALTER TABLE {name} RENAME TO old")
    database.execute(definition)
    if columns:
        database.execute(f"INSERT INTO {name} ({columns}) SELECT * FROM old")
        database.execute("DROP TABLE old")


def _is_whole(database: sqlite3.Connection) -> bool:
    # This scan comes first, since it reads forwards. SQLite's check would seek back for each page.
    if database.execute(_MISTYPED).fetchone():
        return False
    return bool(database.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",))
