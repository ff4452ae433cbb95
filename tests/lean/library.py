"""A folder of 24 films, which are large enough for lean sidecars, and a few small notes."""

import os
from pathlib import Path

import hamfile
from tests.model.commands import run
from tests.patrol.trees import Tree, add_file
from tests.support import KIB, noise, rotting

SIZE, PAGE = 160 * KIB, 4 * KIB
FILMS = [f"films/{number:02}" for number in range(24)]
NOTES = ["notes/a", "notes/b"]
SPARE = "25%"


class Library(Tree):
    """Its spare is as large as six films."""

    def __init__(self, root, store=None):
        super().__init__(root, store)
        self.contents = {}
        self.add(*FILMS)
        self.add(*NOTES, size=9000)

    def add(self, *names, size=SIZE):
        for name in names:
            self.contents[name] = add_file(self / name, size).read_bytes()

    def lean_files(self):
        names = (name for name in self.contents if (self / name).exists())
        return sorted(name for name in names if hamfile.info(self / name, store=self._named).lean)

    def wrong_files(self):
        return [name for name, right in self.contents.items() if self.read(name) != right]

    def read(self, name):
        return (self / name).read_bytes() if (self / name).exists() else None

    def command(self, name, *options, status=0):
        return run(name, *options, *self.arguments, status=status).text

    def spare(self):
        return hamfile.status(self.root, store=self._named).spare

    def ruin(self, name, *pages):
        """Fill pages with noise, under the old mtime."""
        with rotting(self / name) as content:
            for page in pages:
                content[page * PAGE : (page + 1) * PAGE] = noise(PAGE, f"{name} {page}")

    def flip(self, name, *offsets):
        with rotting(self / name) as content:
            for offset in offsets:
                content[offset] ^= 4

    def touch(self, name):
        later = Path(self / name).stat().st_mtime_ns + 10**12
        os.utime(self / name, ns=(later, later))
