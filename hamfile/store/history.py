"""What the checks have found. It can be rebuilt from the store, and no repair needs it."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import Any

from hamfile.disk import system
from hamfile.disk.clock import wait_out_tick
from hamfile.files.file import Outcome, Stamp
from hamfile.files.recognise import last_index_of_sidecar
from hamfile.format.metadata import MAX_TREE_PATH
from hamfile.report import Report
from hamfile.store.database import fetch_all, pages
from hamfile.store.events import Log, is_accepted
from hamfile.store.store import Protection, Store, key_of

_VERDICTS = ("clean", "repaired", "repairable", "uncorrectable", "edited")
_TOTALS = ("repairs", "corrected_bits", "repaired_sectors")
_AS_TEXT = Stamp._fields[1:]
#: A commit costs a hard disk about a tenth of a second, so routine results wait longer than news.
_NEWS_SECONDS, _ROUTINE_SECONDS = 0.5, 3
_CACHE_KIB = 6144
_VISIT = """UPDATE files SET status = 'clean', message = '', reason = NULL, waiting = NULL,
    visited = ?, checked = ? WHERE key = ?"""
_LINK = """CASE WHEN inode IN (SELECT inode FROM files GROUP BY inode HAVING count(*) > 1)
    THEN inode || digest END"""

Row = dict[str, Any]
Names = tuple[str, ...]


class History:
    """One tree's history database.

    Writes are gathered until `flush`, so a kill forgets the last moment.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self.connect(database)
        self.log = Log()
        self._pending: list[tuple[str, Row]] = []
        self._visits: list[tuple[float, float, str]] = []
        self._flushed, self._newest_ctime, self._has_news = 0.0, 0, False

    def connect(self, database: sqlite3.Connection) -> None:
        self.database = database
        # Keys are hashes, so each row is on another page.
        database.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")

    def fact(self, name: str) -> float | None:
        row = self.database.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return row[0] if row and isinstance(row[0], int | float) and 0 <= row[0] < 1e18 else None

    def text(self, name: str) -> str:
        row = self.database.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return row[0] if row and isinstance(row[0], str) else ""

    def set_facts(self, **facts: float | str) -> None:
        with self.database:
            self.database.executemany("REPLACE INTO facts VALUES (?, ?)", facts.items())

    def begin_pass(self) -> None:
        """Record the start of a pass, unless one is under way.

        One that began in the future was a clock's mistake.
        """
        now, started = time.time(), self.fact("pass_started")
        if started is None or started > now:
            self.set_facts(pass_started=now)

    def end_scrub(self) -> bool:
        """Record the end of a scrub, and tell whether the pass is complete.

        It is once every file has had its turn, in however many runs.
        """
        now = time.time()
        behind = """SELECT 1 FROM files WHERE status NOT IN ('skipped', 'deleted')
            AND NOT coalesce(visited >= ?, 0)"""
        ended = {"scrub_before": self.fact("last_scrub") or 0, "last_scrub": now}
        if self.database.execute(behind, [self.fact("pass_started")]).fetchone():
            self.set_facts(**ended)
            return False
        self.set_facts(**ended, last_pass=now, pass_started=now)
        return True

    def take_inventory(
        self, store: Store, columns: str, *, tidy: bool
    ) -> Iterator[tuple[bool, Any]]:
        """Yield whether the store has an entry for each file, and its key, kind and `columns`.

        Any entry that the history has never heard of is added.
        """
        # The index alone gives the keys, and the table is then read in its own order.
        has_marks = self.database.execute("SELECT 1 FROM files WHERE kind != 'file'").fetchone()
        kind = "kind" if has_marks else "'file'"
        query = f"SELECT key, {kind} FROM files WHERE key > ? AND key <= ?"
        last, lacking = "", set[str]()
        for prefix in store.prefixes():
            if entries := store.entries(prefix, tidy=tidy):
                known = dict(fetch_all(self.database, query, last, last := max(last, *entries)))
                if known != entries:
                    lacking |= known.keys() - entries.keys()
                    self._adopt(store, entries, known)
        # A blob comes after any text.
        lacking.update(key for key, _ in fetch_all(self.database, query, last, b""))
        for row in pages(self.database, f"key, kind, {columns}", "files"):
            yield row[0] not in lacking, row

    def look_up(
        self, store: Store, keys: Iterable[str], columns: str
    ) -> Iterator[tuple[bool, Any]]:
        """Yield what `take_inventory` would for these keys alone."""
        for key in keys:
            if kind := store.protection_of(key):
                self._adopt(store, {key: kind}, self.kinds(key))
            yield from ((kind is not None, row) for row in self.select(key, columns))

    def catch_up(self, store: Store, prefixes: Iterable[str]) -> list[str]:
        """Add the entries of these folders of the store that the history has never heard of.

        Return the keys whose entries are gone from them.
        """
        lacking: list[str] = []
        for prefix in prefixes:
            entries, known = store.entries(prefix), self.kinds(prefix)
            self._adopt(store, entries, known)
            lacking += known.keys() - entries.keys()
        return lacking

    def kinds(self, prefix: str) -> dict[str, str]:
        """Return the kind of each file whose key begins so."""
        query = "SELECT key, kind FROM files WHERE key >= ? AND key < ?"
        return dict(fetch_all(self.database, query, prefix, prefix + "g"))

    def select(self, key: str, columns: str) -> list[Any]:
        return fetch_all(
            self.database, f"SELECT key, kind, {columns} FROM files WHERE key = ?", key
        )

    def find(self, traits: Row, most: int) -> list[tuple[str, bytes, Stamp]]:
        """Return the key, path and stamp of up to `most` files that have these columns."""
        where = " AND ".join(f"{name} = ?" for name in traits)
        query = f"SELECT key, path, {', '.join(Stamp._fields)} FROM files WHERE {where} LIMIT ?"
        rows = fetch_all(self.database, query, *traits.values(), most)
        return [(key, path, stamp_from_row(stamp)) for key, path, *stamp in rows]

    def _adopt(self, store: Store, entries: dict[str, Protection], known: dict[str, str]) -> None:
        for key, kind in entries.items():
            if known.get(key) != kind:
                if self.fact("adopted") is None and not self.count_files():
                    self.set_facts(adopted=1)
                self.put({"key": key, "kind": kind.value} | _row_from_store(store, key, kind))

    def is_adopted(self) -> bool:
        """Tell whether it was begun from sidecars, and nothing has shown them all to be there."""
        return bool(self.fact("adopted"))

    def vouch_for_store(self) -> None:
        if self.fact("adopted") != 0:
            self.set_facts(adopted=0)

    def count_files(self) -> int:
        """Count the files that are being looked after."""
        query = "SELECT count(*) FROM files WHERE status NOT IN ('skipped', 'deleted')"
        return int(self.database.execute(query).fetchone()[0])

    def count_files_and_bytes(self) -> tuple[int, int]:
        query = "SELECT count(*), total(size) FROM files WHERE status NOT IN ('skipped', 'deleted')"
        files, size = self.database.execute(query).fetchone()
        return files, int(size)

    def versions(self) -> Iterator[tuple[str, str | None, bool]]:
        """Yield each file's key and digest, and whether it is deleted."""
        return pages(self.database, "key, digest, status IN ('skipped', 'deleted')", "files")

    def unvisited_since(self, moment: float) -> tuple[str, bytes, float, int] | None:
        """Return the key, path and last turn of the file that has waited longest, and the count.

        Only files with no other problem count.
        """
        query = """SELECT key, path, min(coalesce(visited, :began)), count(*) FROM files
            WHERE coalesce(visited, :began) < :moment AND (status IN ('clean', 'protected',
            'repaired') OR status = 'error' AND reason = 'overdue')"""
        values = {"began": self.fact("pass_started"), "moment": moment}
        row: tuple[str, bytes, float, int] = self.database.execute(query, values).fetchone()
        return row if row[3] else None

    def by_last_reading(
        self, start: float, now: float
    ) -> Iterator[tuple[float, bytes, int, str | None]]:
        """Yield when each well file was last read, its path and its size, the earliest first.

        An unknown time counts as `start`, and one after `now` as 0. Last comes a text that all the
        names of a hard-linked file have in common.
        """
        link = _LINK if self.has_links() else "NULL"
        query = f"""SELECT CASE WHEN read <= :now THEN read ELSE 0 END, path, size, link FROM (
            SELECT coalesce(checked, protected, :start) AS read, path, {link} AS link,
                CAST(size AS INTEGER) AS size
            FROM files WHERE status IN ('clean', 'protected', 'repaired')) ORDER BY 1, 2"""
        return self.database.execute(query, {"start": start, "now": now})

    def has_links(self) -> bool:
        """Tell whether a scan has met hard links. If not, there is no need to look for them."""
        return bool(self.fact("links"))

    def size_of_other_names(self) -> int:
        """Return the bytes that count again in a total, since their file has several names."""
        query = """SELECT total(again) FROM (SELECT size * (count(*) - 1) AS again FROM files
            WHERE status NOT IN ('skipped', 'deleted') AND inode NOT NULL GROUP BY inode, digest)"""
        return int(self.database.execute(query).fetchone()[0]) if self.has_links() else 0

    def inner_stores(self) -> list[bytes]:
        """Return the folders that were found to have stores of their own."""
        query = "SELECT path FROM others WHERE status = 'protected' AND path != x'' ORDER BY path"
        return [path for (path,) in self.database.execute(query)]

    def paths(self) -> Iterator[bytes]:
        return (path for (path,) in pages(self.database, "path", "files"))

    def others(self, columns: str) -> Iterator[Any]:
        """Yield the key, the path and `columns` of each path that is not protected."""
        return pages(self.database, f"key, path, {columns}", "others")

    def reason_of_other(self, path: bytes) -> str | None:
        row = self.database.execute("SELECT reason FROM others WHERE key = ?", [key_of(path)])
        return next((str(reason) for (reason,) in row if reason), None)

    def note_first_seen(self, key: str, path: bytes, now: float) -> None:
        insert = "INSERT OR IGNORE INTO others (key, path, status, message, visited)"
        self.database.execute(f"{insert} VALUES (?, ?, 'unprotected', '', ?)", [key, path, now])

    def drop_other(self, key: str) -> None:
        self.database.execute("DELETE FROM others WHERE key = ?", [key])

    def drop(self, key: str) -> None:
        self.database.execute("DELETE FROM files WHERE key = ?", [key])

    def row(self, key: str) -> Row:
        cursor = self.database.execute("SELECT * FROM files WHERE key = ?", [key])
        names = [column[0] for column in cursor.description]
        return dict(zip(names, cursor.fetchone() or (), strict=False))

    def put(self, row: Row) -> None:
        values = ", ".join(f":{name}" for name in row)
        self.database.execute(f"REPLACE INTO files ({', '.join(row)}) VALUES ({values})", row)

    def update(self, key: str, **values: Any) -> None:
        settings = ", ".join(f"{name} = :{name}" for name in values)
        self.database.execute(
            f"UPDATE files SET {settings} WHERE key = :key", values | {"key": key}
        )

    def note_other(self, path: bytes, report: Report, waiting: float | None = None) -> None:
        """Remember what is not protected: a new file, a failure, or a folder's own store."""
        row = {"key": key_of(path), "path": path, "visited": time.time(), "waiting": waiting}
        self._pending.append(("others", row | report_to_row(report)))

    def record(
        self,
        key: str,
        path: bytes,
        protection: Protection,
        outcome: Outcome,
        *,
        visiting: bool,
        **more: Any,
    ) -> None:
        """Record one file's outcome, and `more` columns.

        `protect` is not `visiting`: it does not move a file back in the scrub's order.
        """
        report, now = outcome.report, time.time()
        row: Row = {"key": key, "path": path, "kind": protection.value, **more}
        row["resume"] = row["moved_from"] = None
        self._has_news |= bool(report.reason) or report.status not in ("clean", "protected")
        if outcome.stamp:
            row.update(stamp_to_row(outcome.stamp), seal=outcome.seal)
            self._newest_ctime = max(self._newest_ctime, outcome.stamp.ctime_ns or 0)
        if outcome.digest:
            row["digest"] = outcome.digest
        if report.status != "skipped":
            row |= report_to_row(report)
        if visiting:
            row["visited"] = now
        if report.status == "protected" or report.reason == "mtime_restored":
            row["old_mtime_ns"] = None
        elif outcome.old_mtime_ns is not None:
            row["old_mtime_ns"] = str(outcome.old_mtime_ns)
        if report.status in (*_VERDICTS, "protected"):
            row["uncorrectable_blocks"] = report.uncorrectable_blocks
        if report.status == "protected" or report.reason == "undone":
            row |= {"checked": None, "reverted": None, "protected": now}
        elif report.status in _VERDICTS and (visiting or outcome.stamp):
            row["checked"] = now
        if is_accepted(report):
            row["edited"] = now
        if report.status == "repaired":
            counts = (1, report.corrected_bits, report.repaired_sectors)
            row |= dict(zip(_TOTALS, counts, strict=True))
        if report.reason == "maybe_edit" and report.status in ("repaired", "clean"):
            row["reverted"] = now
        self._pending.append(("files", row))

    def record_visit(self, key: str) -> None:
        """Record that a file is clean, and that all else is as it was."""
        self._visits.append((now := time.time(), now, key))

    def record_pause(self, key: str, path: bytes, protection: Protection, checkpoint: str) -> None:
        row = {"key": key, "path": path, "kind": protection, "resume": checkpoint}
        self._pending.append(("files", row))

    def is_flush_due(self) -> bool:
        patience = _NEWS_SECONDS if self._has_news else _ROUTINE_SECONDS
        return time.monotonic() - self._flushed > patience

    def flush(self) -> None:
        pending, self._pending = self._pending, []
        visits, self._visits = self._visits, []
        wait_out_tick(self._newest_ctime)  # until then, a write could leave it as it is
        with self.database as database:
            self.log.write(database)
            database.executemany(_VISIT, visits)
            for shape, alike in groupby(pending, _shape_of):
                self._write(*shape, [row for _, row in alike])
        self._flushed, self._has_news = time.monotonic(), False

    def _write(self, table: str, names: Names, rows: list[Row]) -> None:
        database = self.database
        database.executemany(_upsert(table, names), map(itemgetter(*names), rows))
        if table == "files" and database.execute("SELECT 1 FROM others").fetchone():
            database.executemany("DELETE FROM others WHERE key = :key", rows)
        for name in set(_TOTALS).intersection(names):  # these outlive the files that they count
            total = (self.fact(name) or 0) + sum(row[name] for row in rows)
            database.execute("REPLACE INTO facts VALUES (?, ?)", [name, total])

    def note_drill(self, before: Stamp, after: Stamp) -> None:
        """Record the ctime that `hamfile damage` has left as the one on record.

        It stands in for rot, which would have left the ctime as it was.
        """
        with self.database as database:
            database.execute(
                """UPDATE files SET ctime_ns = ?, visited = NULL, checked = NULL, protected = 0
                WHERE inode = ? AND ctime_ns = ?""",
                [str(after.ctime_ns), str(before.inode), str(before.ctime_ns)],
            )


def stamp_to_row(stamp: Stamp) -> Row:
    row: Row = {"size": stamp.size}
    for name, value in zip(_AS_TEXT, stamp[1:], strict=True):
        row[name] = None if value is None else str(value)
    return row


def stamp_from_row(values: Sequence[Any]) -> Stamp:
    return Stamp._make(values_of_stamp(values))


def values_of_stamp(values: Sequence[Any]) -> tuple[int | None, ...]:
    """Return a stamp's five columns as numbers."""
    try:
        if None not in values:
            return tuple(map(int, values))
        return tuple([None if value is None else int(value) for value in values])
    except ValueError:
        return (*Stamp(),)  # it has rotted


def _shape_of(pending: tuple[str, Row]) -> tuple[str, Names]:
    table, row = pending
    return table, tuple(row)


@cache
def _upsert(table: str, names: Names) -> str:
    settings = (
        f"{name} = {name} + excluded.{name}" if name in _TOTALS else f"{name} = excluded.{name}"
        for name in names
        if name != "key"
    )
    return f"""INSERT INTO {table} ({", ".join(names)}) VALUES ({", ".join("?" * len(names))})
        ON CONFLICT (key) DO UPDATE SET {", ".join(settings)}"""


def report_to_row(report: Report) -> Row:
    message = report.message.encode(errors="backslashreplace").decode()
    told = {"status": report.status, "message": message, "reason": report.reason}
    return told | {"restorable": int(report.restorable)}


def _row_from_store(store: Store, key: str, protection: Protection) -> Row:
    """Return what the store alone knows of a file, as a row.

    The path is for showing only: files are found by walking the tree and hashing their paths.
    """
    if protection is not Protection.STORE:
        with suppress(OSError), system.open_file(store.entry(key, protection), "rb") as mark:
            return {"path": mark.read(MAX_TREE_PATH)}
    elif last := last_index_of_sidecar(store.entry(key)):
        path = last.metadata.tree_path or b""
        other = last_index_of_sidecar(store.entry(key_of(path))) if key_of(path) != key else None
        is_shared = other is not None and other.header == last.header  # with that path's name
        facts = {"path": b"" if is_shared else path, "digest": last.digest_through.hex()}
        return facts | stamp_to_row(Stamp(last.end, last.metadata.mtime_ns))
    return {"path": b""}
