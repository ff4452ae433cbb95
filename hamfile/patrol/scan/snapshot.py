"""Keeps a pass's lists in a temporary database, so that memory does not grow with the files.

No other module of the patrol has any SQL. This one only joins and sorts: values go in, values come
out, and the rules are applied elsewhere.
"""

import json
import marshal
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from hamfile.files.file import Stamp
from hamfile.patrol.model import (
    NO_FINDINGS,
    WELL,
    Absence,
    Findings,
    Fresh,
    Pair,
    Record,
    Slot,
    Unprotected,
)
from hamfile.patrol.scan.listing import File
from hamfile.report import Report
from hamfile.store.database import pages
from hamfile.store.history import stamp_from_row, values_of_stamp
from hamfile.store.store import Protection, key_of
from hamfile.store.temporary import TemporaryDatabase

if TYPE_CHECKING:
    from hamfile.patrol.plan.identity import Candidate

#: The history's columns from which a `Record` is made, after its key and kind.
RECORD_COLUMNS = ", ".join([*Stamp._fields, *Record._fields[3:]])
UNPROTECTED_COLUMNS = ", ".join(Unprotected._fields)

# `routine` is the recorded stamp of a well file with a sidecar in the store. Where `seen` equals
# it, as it does for most files on most nights, the pair need not even be fetched to be planned for.
# All that then matters is when it was last `checked` or `protected`.
_ODD = "(seen = routine) IS NOT 1"
_PAIRS = """CREATE TABLE pairs (
        id INTEGER PRIMARY KEY, tree, key, path, seen, record, asked DEFAULT 0, absence, link,
        unprotected, findings, routine, checked, protected, UNIQUE (tree, key));
    CREATE INDEX links ON pairs (link) WHERE link NOT NULL;
    CREATE INDEX linked ON pairs (id) WHERE link NOT NULL;
    CREATE TABLE notes (tree, report)"""
_PAIR = "tree, key, path, seen, record, asked, absence, link, unprotected, findings"
_PUT = f"""INSERT INTO pairs (id, {_PAIR}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT (tree, key) DO UPDATE SET ({_PAIR}, routine) =
    ({", ".join(f"excluded.{name}" for name in _PAIR.split(", "))}, NULL)"""
_ADD_FILES = """INSERT INTO pairs (id, tree, key, path, seen, link, asked) VALUES {}
    ON CONFLICT (tree, key) DO UPDATE SET routine = CASE WHEN path = excluded.path THEN routine END,
    (path, seen, link, asked, absence) = (excluded.path, excluded.seen, excluded.link,
    excluded.asked, NULL) WHERE seen IS NULL"""
_ADD_RECORDS = """INSERT INTO pairs (id, tree, key, path, record, routine, checked, protected)
    VALUES {} ON CONFLICT (tree, key) DO UPDATE SET record = excluded.record,
    routine = CASE WHEN path = excluded.path THEN excluded.routine END,
    checked = excluded.checked, protected = excluded.protected"""
_CANDIDATES = """DROP TABLE IF EXISTS candidates; DROP TABLE IF EXISTS probes;
    DROP TABLE IF EXISTS fits;
    CREATE TABLE candidates (id INTEGER PRIMARY KEY, is_file, now, was, size, mtime_ns, inode,
        inode_now, version, facts);
    CREATE INDEX by_now ON candidates (now, inode_now) WHERE now NOT NULL;
    CREATE INDEX by_was ON candidates (was, inode) WHERE was NOT NULL;
    CREATE INDEX by_size ON candidates (size, version) WHERE size NOT NULL;
    CREATE INDEX by_inode ON candidates (inode, version) WHERE inode NOT NULL;
    CREATE TABLE probes (size, offset, crc, version, UNIQUE (size, offset, crc, version));
    CREATE TABLE fits (version, id, UNIQUE (version, id));""" + "".join(
    f"CREATE INDEX by_{name} ON candidates ({name}) WHERE {name} NOT NULL;"
    for name in ("mtime_ns", "version")
)
_OTHER = "EXISTS (SELECT 1 FROM candidates WHERE {} = own.now AND {})"
_HAS_LOOKALIKE = "CASE WHEN inode = inode_now THEN {} ELSE {} END".format(
    " OR ".join(
        _OTHER.format(stamp, f"{inode} {other} own.inode")
        for stamp, inode in (("now", "inode_now"), ("was", "inode"))
        for other in "<>"  # unlike !=, these can use an index
    ),
    " OR ".join(_OTHER.format(stamp, "id != own.id") for stamp in ("now", "was")),
)
_SAME_INODE = "inode = ? AND +was = ?"
_UNUSUAL = f"record NOT NULL AND coalesce(seen, absence) NOT NULL AND {_ODD}"
_ID = "(SELECT id FROM pairs WHERE tree = ? AND key = ?)"
# The name that goes first is one with a record, if there is one.
_HOLD_BACK = """INSERT INTO held SELECT id FROM (
    SELECT id, record IS NULL AS is_new,
        row_number() OVER (PARTITION BY tree, link ORDER BY a, record IS NULL, b, id) AS n
    FROM pairs INDEXED BY links CROSS JOIN due USING (id) WHERE link NOT NULL) WHERE n > 1"""
_ROUTINE_FACTS = itemgetter(
    *map(
        Record._fields[3:].index, ("path", "status", "resume", "moved_from", "checked", "protected")
    )
)
_IDS_PER_TREE = 1 << 40
_CACHE_KIB = 12288
#: Makes a named tuple in half the time, which for each file of a run adds up.
_make = tuple.__new__
_PROTECTIONS = {protection.value: protection for protection in Protection}

Place = Callable[[Pair], Sequence[float] | None]


class Snapshot:
    """The pairs of all the trees of a pass. Each tree's come in the order of its listing."""

    def __init__(self) -> None:
        self._database, self._ids = TemporaryDatabase(_CACHE_KIB), count(1)
        self._database.executescript(_PAIRS)

    def close(self) -> None:
        self._database.close()

    def commit(self) -> None:
        self._database.commit()

    def start_again_in_memory(self, tree: int) -> None:
        """Forget a tree, and keep the others off the disk, which may be full."""
        self._database.rollback()
        memory = TemporaryDatabase()
        memory.stay_in_memory()
        self._database.backup(memory)
        self._database.close()
        self._database = memory
        memory.execute(f"DELETE FROM pairs WHERE {_of(tree)}")
        memory.execute("DELETE FROM notes WHERE tree = ?", [tree])

    def add_files(self, tree: int, files: Iterable[File], *, asked: bool) -> None:
        """Add the files of a listing, other than those that an earlier listing had."""
        first, ids = tree * _IDS_PER_TREE, self._ids
        rows = (  # sqlite3 is slow with None, bool and bytes
            (first + next(ids), key_of(path), bytearray(path), _packed(stamp), link or "")
            for path, stamp, link in files
        )
        marks = f"(?, {tree}, ?, ?, ?, nullif(?, ''), {asked:d})"
        self._database.executemany(_ADD_FILES.format(marks), rows)

    def add_records(self, tree: int, inventory: Iterable[tuple[bool, Any]]) -> None:
        """Add the rows that `History.take_inventory` gives for `RECORD_COLUMNS`."""
        first, ids = tree * _IDS_PER_TREE, self._ids

        def rows() -> Iterator[tuple[Any, ...]]:
            for has_entry, row in inventory:
                kind, stamp, rest = row[1], values_of_stamp(row[2:7]), row[7:]
                path, status, resume, moved_from, checked, protected = _ROUTINE_FACTS(rest)
                is_well = has_entry and kind == "file" and status in WELL
                routine = _packed(stamp) if is_well and resume is moved_from is None else 0
                record = _blob((has_entry, kind, stamp, rest))
                times = checked or "", protected or ""
                yield first + next(ids), row[0], bytearray(path), record, routine, *times

        marks = f"(?, {tree}, ?, ?, ?, ?, nullif(?, ''), nullif(?, ''))"
        self._database.executemany(_ADD_RECORDS.format(marks), rows())
        # Until now, every pair would have been in it.
        self._database.execute(f"CREATE INDEX IF NOT EXISTS odd ON pairs (id) WHERE {_ODD}")

    def add_unprotected(self, tree: int, rows: Iterable[Sequence[Any]]) -> None:
        """Add the rows that `History.others` gives for `UNPROTECTED_COLUMNS`."""
        self._database.executemany(
            "UPDATE pairs SET unprotected = ? WHERE tree = ? AND key = ?",
            ((marshal.dumps(tuple(row)), tree, key) for key, _, *row in rows),
        )

    def get(self, slot: Slot) -> Pair | None:
        query = f"SELECT {_PAIR} FROM pairs WHERE tree = ? AND key = ?"
        row = self._database.execute(query, slot).fetchone()
        return _pair_of(row) if row else None

    def put(self, pair: Pair) -> None:
        if pair.seen or pair.record:
            new_id = pair.tree * _IDS_PER_TREE + next(self._ids)
            self._database.execute(_PUT, [new_id, *_row_of(pair)])
        else:
            self._database.execute("DELETE FROM pairs WHERE tree = ? AND key = ?", pair.slot)

    def pairs(self, tree: int) -> Iterator[Pair]:
        return self._select(tree, "1")

    def files(self, tree: int) -> Iterator[Pair]:
        """Yield the pairs that have a file."""
        return self._select(tree, "seen NOT NULL")

    def unrecorded(self, tree: int) -> Iterator[Pair]:
        """Yield the pairs that have no record."""
        return self._select(tree, f"record IS NULL AND {_ODD}")

    def unmet(self, tree: int) -> Iterator[Pair]:
        """Yield the records for which there is neither a file nor a reason."""
        return self._select(tree, f"seen IS NULL AND absence IS NULL AND {_ODD}")

    def unusual(self, tree: int) -> Iterator[Pair]:
        """Yield the records that were looked for, less most of those that are plainly unchanged."""
        return self._select(tree, _UNUSUAL)

    def count_unusual(self, tree: int) -> int:
        query = f"SELECT count(*) FROM pairs WHERE {_of(tree)} AND {_UNUSUAL}"
        return int(self._database.execute(query).fetchone()[0])

    def absent(self, tree: int) -> Iterator[Pair]:
        """Yield the records that have a reason for having no file, in the order of their paths."""
        where = f"{_of(tree)} AND absence NOT NULL AND {_ODD}"
        return self._sorted(f"SELECT id FROM pairs WHERE {where}", "path")

    def linked(self, tree: int) -> Iterator[Pair]:
        return self._select(tree, "link NOT NULL")

    def names_of(self, link: str) -> list[Pair]:
        query = f"SELECT {_PAIR} FROM pairs WHERE link = ? ORDER BY tree, seen IS NULL, id"
        return list(map(_pair_of, self._database.execute(query, [link])))

    def has_file_within(self, tree: int, folder: bytes) -> bool:
        query = f"SELECT 1 FROM pairs WHERE {_of(tree)} AND seen NOT NULL AND path BETWEEN ? AND ?"
        return bool(self._database.execute(query, [folder, folder + b"/\xff"]).fetchone())

    def enqueue(self, trees: Mapping[int, Fresh | None], place: Place) -> None:
        """Make the queue of the pairs to which `place` gives four numbers to be sorted by.

        It is not asked about the routine pairs that are `Fresh`.
        """
        self._database.executescript(
            """DROP TABLE IF EXISTS due; CREATE TABLE due (id INTEGER PRIMARY KEY, a, b, c, d);
            DROP TABLE IF EXISTS held; CREATE TABLE held (id INTEGER PRIMARY KEY)"""
        )
        for tree, fresh in trees.items():
            where = "asked"
            if fresh:
                time = "coalesce(checked, protected)" if fresh.counts_protecting else "checked"
                where += (
                    f" AND ({_ODD} OR ({time} BETWEEN {fresh.since} AND {fresh.until}) IS NOT 1)"
                )
            self._enqueue(tree, where, place)

    def enqueue_other_names(self, tree: int, place: Place) -> None:
        """Add to the queue the other names of the files that are in it."""
        self._database.executescript(
            """DROP TABLE IF EXISTS due_links; CREATE TABLE due_links (link PRIMARY KEY);
            INSERT OR IGNORE INTO due_links
            SELECT link FROM pairs INDEXED BY links CROSS JOIN due USING (id) WHERE link NOT NULL"""
        )
        self._enqueue(
            tree, "link NOT NULL AND +link IN due_links AND +id NOT IN (SELECT id FROM due)", place
        )

    def _enqueue(self, tree: int, where: str, place: Place) -> None:
        rows = (
            (row[-1], *numbers)
            for row in self._rows(tree, f"{_PAIR}, id", where)
            if (numbers := place(_pair_of(row)))
        )
        self._database.executemany("INSERT INTO due VALUES (?, ?, ?, ?, ?)", rows)

    def queued(self) -> Iterator[Pair]:
        """Yield the queue, less the names that are held back."""
        return self._sorted("SELECT id FROM due WHERE id NOT IN held", "a, b, c, d, id", "queue")

    def hold_back_other_names(self, *, all_new: bool) -> None:
        """Leave one name of each linked file in the queue. With `all_new`, never a new one."""
        self._database.executescript(_HOLD_BACK + " OR is_new" * all_new)

    def held_back(self, like: Pair | None = None) -> Iterator[Pair]:
        """Yield the names that are held back: all, or those of one file."""
        if like is None:
            joined = "(SELECT id AS rowid, * FROM held CROSS JOIN pairs USING (id))"
            return map(_pair_of, pages(self._database, _PAIR, joined))
        query = f"SELECT {_PAIR} FROM pairs WHERE link = ? AND +tree = ? AND +id IN held"
        return map(_pair_of, self._database.execute(query, [like.link, like.tree]).fetchall())

    def release(self, pair: Pair) -> None:
        """Take a name that was held back out of the queue."""
        self._database.execute(f"DELETE FROM held WHERE id = {_ID}", pair.slot)

    def requeue_held_back(self) -> None:
        """Make the queue anew, of the names that are still held back."""
        self._database.executescript("DELETE FROM due WHERE id NOT IN held; DELETE FROM held")

    def not_queued(self, tree: int, *, only_unusual: bool) -> Iterator[Pair]:
        where = "asked AND seen NOT NULL AND id NOT IN (SELECT id FROM due)"
        return self._select(tree, f"{_UNUSUAL} AND {where}" if only_unusual else where)

    def note(self, tree: int, report: Report) -> None:
        self._database.execute(
            "INSERT INTO notes VALUES (?, ?)", [tree, json.dumps(report.to_dict())]
        )

    def notes(self, tree: int) -> Iterator[Report]:
        for (report,) in pages(self._database, "report", "notes", f"tree = {tree}"):
            yield Report(**json.loads(report))

    def new_candidates(self) -> "Candidates":
        return Candidates(self._database)

    def _select(self, tree: int, where: str) -> Iterator[Pair]:
        return map(_pair_of, self._rows(tree, _PAIR, where))

    def _rows(self, tree: int, columns: str, where: str) -> Iterator[Any]:
        first = tree * _IDS_PER_TREE
        where = f"id < {first + _IDS_PER_TREE} AND {where}"
        return pages(self._database, columns, "pairs", where, after=first)

    def _sorted(self, ids: str, order: str, table: str = "sorted") -> Iterator[Pair]:
        self._database.executescript(
            f"DROP TABLE IF EXISTS {table}; CREATE TABLE {table} AS {ids} ORDER BY {order}"
        )
        joined = f"(SELECT {table}.rowid AS rowid, * FROM {table} CROSS JOIN pairs USING (id))"
        return map(_pair_of, pages(self._database, _PAIR, joined))


class Candidates:
    """An index of the files and records that may not belong together as they lie.

    A holder is a candidate whose record some file may have a claim to.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.executescript(_CANDIDATES)

    def add(self, pair: Pair, *, is_holder: bool, version: str | None = None) -> None:
        """Add a candidate. The version of a holder that has a sidecar is read when it is needed."""
        now, then = pair.seen, pair.record.stamp if is_holder and pair.record else None
        # Times and inodes may exceed 63 bits.
        texts = [str(each[at]) if each else None for each, at in ((then, 1), (then, 2), (now, 2))]
        stamps = [each and _likeness(each) for each in (now, then)]
        self._database.execute(
            f"INSERT INTO candidates VALUES ({_ID}, ?, ?, ?, ?, ?, ?, ?, ?, NULL)",
            [*pair.slot, now is not None, *stamps, then and then.size, *texts, version],
        )

    def remove(self, pair: Pair) -> None:
        self._database.execute(f"DELETE FROM candidates WHERE id = {_ID}", pair.slot)

    def count_files(self) -> int:
        return int(self._database.execute("SELECT total(is_file) FROM candidates").fetchone()[0])

    def files(self) -> Iterator[tuple[Pair, bool]]:
        """Yield each that has a file, and whether another has or had its size and mtime.

        For a file that has its recorded inode, its own other names do not count.
        """
        joined = f"""(SELECT id AS rowid, {_PAIR}, {_HAS_LOOKALIKE}
            AS alike FROM candidates AS own CROSS JOIN pairs USING (id) WHERE is_file)"""
        for row in pages(self._database, f"{_PAIR}, alike", joined):
            yield _pair_of(row), bool(row[-1])

    def holder_at(self, slot: Slot) -> list[tuple[Pair, str | None]]:
        return self._holders(f"id = {_ID} AND was NOT NULL", *slot)

    def holders_like(self, stamp: Stamp, most: int) -> Iterator[tuple[Pair, str | None]]:
        """Yield with their versions up to `most` holders of this inode, mtime and size each."""
        values = {"inode": str(stamp.inode), "mtime_ns": str(stamp.mtime_ns), "size": stamp.size}
        for column, value in values.items():
            yield from self._holders(f"{column} = ? LIMIT {most}", value)

    def holder_of(self, version: str) -> list[tuple[Pair, str | None]]:
        return self._holders("version = ? LIMIT 1", version)

    def holders_of_inode(self, stamp: Stamp, most: int) -> list[tuple[Pair, str | None]]:
        return self._holders(f"{_SAME_INODE} LIMIT {most}", str(stamp.inode), _likeness(stamp))

    def versions_of_inode(self, stamp: Stamp) -> set[str]:
        """Return the first and the last of the versions of this inode's holders."""
        query = f"SELECT version FROM candidates WHERE {_SAME_INODE} ORDER BY version {{}} LIMIT 1"
        values = str(stamp.inode), _likeness(stamp)
        rows = (self._database.execute(query.format(way), values) for way in ("ASC", "DESC"))
        return {version for found in rows for (version,) in found}

    def unread_holders(self, stamp: Stamp, *, same_inode: bool) -> Iterator[Pair]:
        """Yield the holders of this size, or else of this inode, that have no version yet."""
        where = _SAME_INODE if same_inode else "size = ?"
        values = [str(stamp.inode), _likeness(stamp)] if same_inode else [stamp.size]
        while some := self._holders(f"{where} AND version IS NULL LIMIT 1000", *values):
            yield from (pair for pair, _ in some)

    def set_version(self, holder: Pair, version: str, probes: Iterable[tuple[int, int]]) -> None:
        """Note what a holder's sidecar describes, with some of its sectors' offsets and CRCs."""
        assert holder.record
        self._database.execute(
            f"UPDATE candidates SET version = ? WHERE id = {_ID}", [version, *holder.slot]
        )
        rows = ((holder.record.stamp.size, offset, crc, version) for offset, crc in probes)
        self._database.executemany("INSERT OR IGNORE INTO probes VALUES (?, ?, ?, ?)", rows)

    def versions_with(self, size: int, offset: int, crc: int, most: int) -> list[str]:
        query = "SELECT version FROM probes WHERE (size, offset, crc) = (?, ?, ?) LIMIT ?"
        return [each for (each,) in self._database.execute(query, [size, offset, crc, most])]

    def set_fits(self, file: "Candidate") -> None:
        facts = [tuple(fit) for fit in file.fits], file.may_have_rotted, file.has_settled_name
        execute, slot = self._database.execute, file.pair.slot
        execute(f"UPDATE candidates SET facts = ? WHERE id = {_ID}", [marshal.dumps(facts), *slot])
        for fit in file.fits:
            execute(f"INSERT OR IGNORE INTO fits VALUES (?, {_ID})", [fit.version, *slot])

    def groups(self) -> Iterator[list["Candidate"]]:
        """Give up the candidates in groups, none of which has a version in common with another."""
        while first := self._database.execute("SELECT version FROM fits LIMIT 1").fetchone():
            group, waiting, met = [], [first[0]], {first[0], ""}
            while waiting:
                for each in self._take(waiting.pop()):
                    group.append(each)
                    waiting += (new := {each.version, *(fit.version for fit in each.fits)} - met)
                    met |= new
            yield group

    def _take(self, version: str) -> list["Candidate"]:
        from hamfile.patrol.plan.identity import Candidate, Fit

        about = "(version = :v OR id IN (SELECT id FROM fits WHERE version = :v))"
        query = f"SELECT {_PAIR}, version, facts FROM candidates CROSS JOIN pairs USING (id)"
        taken = []
        for *row, own, facts in self._database.execute(f"{query} WHERE {about}", {"v": version}):
            fits, *flags = marshal.loads(facts) if facts else ([],)
            taken.append(Candidate(_pair_of(row), own or "", list(map(Fit._make, fits)), *flags))
        self._database.execute(f"DELETE FROM candidates WHERE {about}", {"v": version})
        self._database.execute("DELETE FROM fits WHERE version = ?", [version])
        return taken

    def _holders(self, where: str, *values: object) -> list[tuple[Pair, str | None]]:
        query = f"SELECT {_PAIR}, version FROM candidates CROSS JOIN pairs USING (id) WHERE {where}"
        return [(_pair_of(row), row[-1]) for row in self._database.execute(query, values)]


def record_of(has_entry: bool, row: Sequence[Any]) -> Record:
    """Make a record from a row of the history: its key, its kind and its `RECORD_COLUMNS`."""
    return Record(has_entry, _PROTECTIONS[row[1]], stamp_from_row(row[2:7]), *row[7:])


def _pair_of(row: Sequence[Any]) -> Pair:
    tree, key, path, seen, record, asked, absence, link, unprotected, findings = row[:10]
    if record:
        has_entry, kind, stamp, rest = marshal.loads(record)
        record = _make(Record, (has_entry, _PROTECTIONS[kind], _make(Stamp, stamp), *rest))
    seen = seen and _make(Stamp, marshal.loads(seen))
    absence = absence and Absence(absence)
    unprotected = unprotected and Unprotected(*marshal.loads(unprotected))
    findings = Findings(*marshal.loads(findings)) if findings else NO_FINDINGS
    values = tree, key, path, seen, record, asked == 1, absence, link, unprotected, findings
    return _make(Pair, values)


def _row_of(pair: Pair) -> list[Any]:
    tree, key, path, seen, record, asked, absence, link, unprotected, findings = pair
    stored = record and (record.has_entry, record.protection.value, (*record.stamp,), record[3:])
    return [
        *(tree, key, path, seen and _packed(seen), stored and _blob(stored)),
        *(int(asked), absence and absence.value, link),
        *(unprotected and _blob((*unprotected,)), _blob((*findings,))),
    ]


def _likeness(stamp: Stamp) -> str:
    return f"{stamp.size} {stamp.mtime_ns}"


def _packed(stamp: Sequence[int | None]) -> bytearray:
    """Pack a stamp as a walk gives it, without its folder."""
    return _blob((*stamp[:4], None))


def _blob(values: tuple[Any, ...]) -> bytearray:
    """Pack plain values. In this version of the form, equal values give equal bytes."""
    return bytearray(marshal.dumps(values, 2))


def _of(tree: int) -> str:
    return f"id BETWEEN {tree * _IDS_PER_TREE} AND {(tree + 1) * _IDS_PER_TREE - 1}"
