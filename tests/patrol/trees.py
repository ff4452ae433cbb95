"""Small trees to patrol, and ways to read what a run did."""

import os
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path

import hamfile
from tests.support import OLD_MTIME, make_file, noise, slashed

NAMES = ("a", "b", "sub/c", "sub/deep/d")
# Beyond the seeds that tests give, or an edit could happen to be the file cut short.
_seeds = count(100_000)


def add_file(path, size=20_000, mtime=None):
    """Each file gets content and an mtime of its own, as real ones have."""
    seed = next(_seeds)
    make_file(path, noise(size, seed))
    set_mtime(path, mtime or OLD_MTIME + seed * 10**9)
    return path


def set_mtime(path, mtime):
    os.utime(path, ns=(mtime, mtime))


def edit(path, content):
    later = path.stat().st_mtime_ns + 10**12
    path.write_bytes(content)
    set_mtime(path, later)


class Tree:
    """Its commands return each file's status by its path below the root, and keep the reports."""

    def __init__(self, root, store=None):
        self.root, self._named = Path(root), store
        self.reports = {}

    @classmethod
    def protected(cls, root, store=None, names=NAMES):
        tree = cls(root, store)
        for name in names:
            add_file(tree / name)
        tree.protect()
        return tree

    def __truediv__(self, name):
        return self.root / name

    @property
    def store(self):
        return self._named or self.root / ".hamfile"

    @property
    def history(self):
        return self.store / "history.sqlite"

    @property
    def arguments(self):
        return [self.root, *(["--store", self._named] if self._named else [])]

    def scrub(self, below="", **options):
        return self._statuses(hamfile.scrub(self / below, store=self._named, **options))

    def protect(self, below="", **options):
        return self._run(hamfile.protect, below, options)

    def verify(self, below="", **options):
        return self._run(hamfile.verify, below, options)

    def repair(self, below="", **options):
        return self._run(hamfile.repair, below, options)

    def sidecar(self, name):
        return Path(hamfile.verify(self / name, store=self._named).sidecar)

    def sidecars(self):
        return snapshot(self.store / "sidecars")

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.history)) as database, database:
            return database.execute(statement, values).fetchall()

    def column(self, name):
        return {
            os.fsdecode(path): each for path, each in self.sql(f"SELECT path, {name} FROM files")
        }

    def fact(self, name):
        return dict(self.sql("SELECT * FROM facts")).get(name)

    def _run(self, command, below, options):
        reports = []
        command(self / below, store=self._named, on_report=reports.append, **options)
        return self._statuses(reports)

    def _statuses(self, reports):
        reports = list(reports)
        self.reports = {
            slashed(os.path.relpath(report.path, self.root)): report for report in reports
        }
        assert len(self.reports) == len(reports), "a file was reported twice"
        return {path: report.status for path, report in self.reports.items()}


def news(statuses):
    """Leave out the files about which there is nothing to say."""
    return {path: each for path, each in statuses.items() if each not in ("clean", "skipped")}


def all_clean(*names):
    return dict.fromkeys(names or NAMES, "clean")


def snapshot(folder):
    return {
        path.relative_to(folder).as_posix(): (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }
