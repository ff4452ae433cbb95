"""The files and the sidecars of a family of trees that may not belong together as they lie."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.files.sidecars import is_gone
from hamfile.patrol.diff import CHANGED, EDITED, FOUND_FILES, TreeDiff
from hamfile.store.database import open_scratch
from hamfile.store.store import Protection, key_of


class Name(NamedTuple):
    """A file as it was found, or an entry of a store as it was recorded."""

    tree: int
    key: str
    path: bytes
    size: int | None
    mtime_ns: str | None
    inode: str | None
    #: For a file: that it has no entry. For an entry: that it has no file.
    alone: bool
    #: That of the file at its path, if that has several names.
    link: str | None = None
    sidecar: str | None = None
    #: What an entry describes. Those of identical files are equal.
    version: str | None = None

    @property
    def place(self) -> tuple[int, str]:
        return self.tree, self.key

    @property
    def is_aside(self) -> bool:
        """Whether it is an entry under a key that no path has."""
        return self.alone and self.key != key_of(self.path)


_COLUMNS = ", ".join(Name._fields)
_TABLES = f"""CREATE TABLE entries ({_COLUMNS}, PRIMARY KEY (tree, key));
    CREATE TABLE candidates ({_COLUMNS}, PRIMARY KEY (tree, key));
    CREATE INDEX entries_by_version ON entries (version);
    CREATE INDEX entries_by_size ON entries (size, mtime_ns);
    CREATE INDEX entries_by_mtime ON entries (mtime_ns);
    CREATE INDEX entries_by_inode ON entries (inode);
    CREATE INDEX entries_by_link ON entries (link) WHERE link NOT NULL;
    CREATE INDEX candidates_by_size ON candidates (size, mtime_ns);"""
_STAMP = "found.size || ' ' || found.mtime_ns || ' ' || found.inode || ' ' || found.ctime_ns"
_OPEN = f"{CHANGED} AND stored.kind = 'file' AND matched IS NOT {_STAMP}"
# A file that has its recorded size and mtime, when nothing else in question has them, is itself.
_CALM = """SELECT tree, key FROM entries AS own JOIN candidates USING (tree, key, size, mtime_ns)
    WHERE (SELECT count(*) FROM (
        SELECT 1 FROM entries WHERE size = own.size AND mtime_ns = own.mtime_ns UNION ALL
        SELECT 1 FROM candidates WHERE size = own.size AND mtime_ns = own.mtime_ns LIMIT 3)) = 2"""


def is_all_calm(family: Sequence[TreeDiff]) -> bool:
    """Tell quickly whether `Candidates` would have no entries, as after a `chmod -R`."""
    stirred = f"""(SELECT 1 FROM {FOUND_FILES} WHERE stored.key IS NULL OR {_OPEN}
        GROUP BY found.size, found.mtime_ns
        HAVING max(stored.key NOT NULL) AND (count(*) > 1 OR max({EDITED})))"""
    return len(family) == 1 and not (family[0].any("absent") or family[0].any(stirred))


class Candidates:
    """Gone and changed files are in the table `entries`; new and changed ones in `candidates`.

    A `family` is a tree and those nested in it, between which files may move.
    """

    def __init__(self, family: Sequence[TreeDiff]) -> None:
        self.family, self.database = family, open_scratch(None, "")
        self.database.executescript(_TABLES)
        self._insert("entries", self._entries())
        if self.entries("1 LIMIT 1"):
            self._insert("candidates", self._files())
            self.database.execute(f"CREATE TABLE calm AS {_CALM}")
            for table in ("entries", "candidates"):
                self.database.execute(f"DELETE FROM {table} WHERE (tree, key) IN calm")

    def close(self) -> None:
        self.database.close()

    def entries(self, where: str, *values: object) -> dict[int, Name]:
        return self._select("entries", where, values)

    def files(self, where: str, *values: object) -> dict[int, Name]:
        return self._select("candidates", where, values)

    def settle(self, file: Name) -> None:
        """It has its own sidecar. Until it changes again, no later run need compare it."""
        matched = f"UPDATE files SET matched = (SELECT {_STAMP} FROM found WHERE key = files.key)"
        self.family[file.tree].database.execute(f"{matched} WHERE key = ?", [file.key])

    def has_settled_name(self, file: Name) -> bool:
        """Tell whether another of its names has a sidecar that is known to be the file's."""
        settled = f"{FOUND_FILES} WHERE link = ? AND stored.kind = 'file' AND NOT ({_OPEN})"
        return any(diff.any(settled, file.link) for diff in self.family)

    def _select(self, table: str, where: str, values: Sequence[object]) -> dict[int, Name]:
        rows = self.database.execute(f"SELECT rowid, * FROM {table} WHERE {where}", values)
        return {number: Name(*row) for number, *row in rows}

    def _insert(self, table: str, names: Iterator[Name]) -> None:
        marks = ", ".join("?" * len(Name._fields))
        self.database.executemany(f"INSERT INTO {table} VALUES ({marks})", names)

    def _entries(self) -> Iterator[Name]:
        columns = "key, files.path, files.size, files.mtime_ns, files.inode, files.kind, digest"
        query = f"""SELECT {columns}, state, NULL FROM files JOIN absent USING (key)
            WHERE state != 'unseen'
            UNION ALL SELECT {columns}, NULL, link FROM {FOUND_FILES} WHERE {_OPEN}"""
        for number, diff in enumerate(self.family):
            for *facts, kind, digest, state, link in diff.database.execute(query):
                name = Name._make([number, *facts, state is not None, link, None, None])
                path, store = diff.tree.address(name.path), diff.tree.store
                with suppress(OSError):
                    if state == "excluded" and not is_gone(path):
                        continue
                beside = path + SIDECAR_SUFFIX
                if store and kind == Protection.STORE:
                    yield name._replace(sidecar=store.entry(name.key))
                elif kind == Protection.BESIDE and state == "gone" and system.isfile(beside):
                    yield name._replace(sidecar=beside)  # it was left behind
                else:
                    yield name._replace(version=f"{kind} {digest or name.mtime_ns}")

    def _files(self) -> Iterator[Name]:
        query = f"""SELECT key, found.path, found.size, found.mtime_ns, found.inode,
            stored.key IS NULL, link FROM {FOUND_FILES} WHERE stored.key IS NULL OR {_OPEN}"""
        for number, diff in enumerate(self.family):
            yield from (Name(number, *row) for row in diff.database.execute(query))
