"""Gives each new or changed file one of the sidecars that its content fits."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator

from hamfile.patrol.candidates import Candidates, Name
from hamfile.patrol.likeness import Likeness
from hamfile.progress import tracked
from hamfile.store.database import pages

_TABLES = """CREATE TABLE wishes (version, candidate, exact);
    CREATE TABLE claims (candidate INTEGER PRIMARY KEY, entry, is_first);
    CREATE TABLE done (candidate INTEGER PRIMARY KEY);
    CREATE INDEX wishes_by_version ON wishes (version);"""
_WISHING = "rowid IN (SELECT candidate FROM wishes WHERE version = ?) AND rowid NOT IN done"
_CLAIMS = """SELECT candidate, entry, is_first AND (entries.alone OR EXISTS (
        SELECT 1 FROM claims AS other JOIN candidates ON candidates.rowid = other.candidate
        WHERE tree = entries.tree AND key = entries.key)) AS leaves
    FROM claims JOIN entries ON entries.rowid = entry ORDER BY leaves, candidate"""
#: Among identical files, the likeliest pairs first.
_TIES: list[Callable[[Name], object]] = [
    lambda name: (name.place, name.mtime_ns),
    lambda name: (name.inode, name.mtime_ns, os.path.basename(name.path)),
    lambda name: (name.inode, name.mtime_ns),
    lambda name: (name.mtime_ns, os.path.basename(name.path)),
    lambda name: name.mtime_ns,
    lambda name: (name.place, name.inode),
    lambda name: name.inode,
    lambda name: name.place,
    lambda name: os.path.basename(name.path),
    lambda name: None,
]


class Matching:
    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._database = candidates, candidates.database
        self._database.executescript(_TABLES)
        likeness = Likeness(candidates)
        (total,) = self._database.execute("SELECT count(*) FROM candidates").fetchone()
        rows = pages(self._database, "rowid, *", "candidates")
        for number, *row in tracked("looking for moves", rows, total):
            best = likeness.best_versions(Name(*row))
            wishes = [(version, number, exact) for version, exact in best.items()]
            self._database.executemany("INSERT INTO wishes VALUES (?, ?, ?)", wishes)
        for (version,) in self._database.execute("SELECT DISTINCT version FROM wishes"):
            entries, files = (
                candidates.entries("version = ?", version),
                candidates.files(_WISHING, version),
            )
            self._give_copies(version, entries, self._pair(dict(entries), files))

    def claims(self) -> Iterator[tuple[Name, Name, bool]]:
        """Yield each file that belongs to another entry than its own, and whether that may leave.

        It stays if its own path has a file with no other. Those that stay come first.
        """
        for candidate, entry, leaves in self._database.execute(_CLAIMS):
            file = self._candidates.files("rowid = ?", candidate)[candidate]
            yield file, self._candidates.entries("rowid = ?", entry)[entry], bool(leaves)

    def _pair(self, entries: dict[int, Name], files: dict[int, Name]) -> dict[int, Name]:
        """Pair the entries of one version with the files that fit it, and return the rest."""
        for tie in _TIES:
            free = defaultdict(list)
            for number, entry in entries.items():
                free[tie(entry)].append(number)
            for candidate, file in list(files.items()):
                if free.get(tie(file)) and self._may_take(file, entries[free[tie(file)][-1]]):
                    number = free[tie(file)].pop()
                    if entries.pop(number).place == files.pop(candidate).place:
                        self._candidates.settle(file)
                        self._claim(candidate, None)
                    else:
                        self._claim(candidate, number, is_first=True)
        return files

    def _may_take(self, file: Name, entry: Name) -> bool:
        """A sidecar that was set aside has left no path, so a new link has not come from there."""
        return not (entry.is_aside and file.alone and self._candidates.has_settled_name(file))

    def _give_copies(self, version: str, entries: dict[int, Name], files: dict[int, Name]) -> None:
        """Any of several copies may be the one that was protected, and have rotted since."""
        sources = {number: entry for number, entry in entries.items() if entry.sidecar}
        by_mtime = {entry.mtime_ns: number for number, entry in sources.items()}
        by_inode = {entry.inode: number for number, entry in sources.items()}
        places = {entry.place for entry in entries.values()}
        same = "SELECT candidate FROM wishes WHERE version = ? AND exact"
        exact = {candidate for (candidate,) in self._database.execute(same, [version])}
        for candidate, file in files.items():
            if file.alone and self._candidates.has_settled_name(file):
                continue  # it is a new link, which links.py looks after
            source = by_inode.get(file.inode) or by_mtime.get(file.mtime_ns)
            if file.alone and candidate in exact:
                source = source or next(iter(sources), None)
            if source and file.place not in places:
                self._claim(candidate, source)

    def _claim(self, candidate: int, entry: int | None, *, is_first: bool = False) -> None:
        self._database.execute("INSERT INTO done VALUES (?)", [candidate])
        if entry:
            row = [candidate, entry, is_first]
            self._database.execute("INSERT INTO claims VALUES (?, ?, ?)", row)
