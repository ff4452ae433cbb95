"""A folder on the disk, and what each of its files should hold."""

import mmap
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tests.model.commands import run
from tests.support import noise
from tests.years.surroundings import DAY


class Content(NamedTuple):
    size: int
    seed: int
    #: When it was written.
    time: float

    def __bytes__(self):
        return noise(self.size, self.seed)


class Deletion(NamedTuple):
    name: str
    content: Content
    time: float


class Folder:
    """Names are relative to the root, with forward slashes."""

    def __init__(self, root, random):
        self.root, self.random = Path(root), random
        self.files = {}
        self.deletions = []
        #: The names that have changed since a sync last had the time to see every change.
        self.unsynced = set()
        #: When each file rotted that is not yet repaired.
        self.rotten = {}

    @property
    def size(self):
        return sum(content.size for content in self.files.values())

    def under(self, place):
        return [name for name in self.files if f"{name}/".startswith(f"{place}/")]

    def subfolders(self):
        return sorted({name.rpartition("/")[0] for name in self.files} - {""})

    def is_at_rest(self, name):
        """Tell whether hamfile has it as it is. No more is promised of a file that is changing."""
        return name not in self.unsynced and name not in self.rotten

    def pick(self, place, *, newer_than=None, older_than=0):
        """Choose a file at rest by its age in days, or return None."""
        ages = {name: (time.time() - self.files[name].time) / DAY for name in self.under(place)}
        names = [
            name
            for name, age in ages.items()
            if older_than <= age <= (newer_than or age) and self.is_at_rest(name)
        ]
        return self.random.choice(names) if names else None

    def write(self, name, size, *, days_ago=0):
        content = Content(int(size), self.random.getrandbits(64), time.time() - days_ago * DAY)
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(content))
        os.utime(path, (content.time, content.time))
        self.files[name] = content
        self.unsynced.add(name)
        self.rotten.pop(name, None)

    def edit(self, name):
        if name in self.files:
            self.write(name, self.files[name].size * self.random.uniform(0.98, 1.025))

    def delete(self, place):
        """Delete a file or a folder, if all of it is at rest."""
        if place and all(map(self.is_at_rest, names := self.under(place))):
            for name in names:
                (self.root / name).unlink()
                self.deletions.append(Deletion(name, self.files.pop(name), time.time()))
                self.unsynced.add(name)
                with suppress(OSError):
                    (self.root / name).parent.rmdir()

    def rename(self, old, new):
        if all(map(self.is_at_rest, names := self.under(old))) and names:
            os.renames(self.root / old, self.root / new)
            for name in names:
                self.files[new + name.removeprefix(old)] = self.files.pop(name)
                self.unsynced |= {name, new + name.removeprefix(old)}

    def rot(self, name):
        """Flip a bit, or ruin a twentieth of the file, and change none of its times."""
        path, size = self.root / name, self.files[name].size
        length = self.random.choice([1, size // 20])
        start = self.random.randrange(size - length)
        if _maps_keep_times():
            _invert_through_a_map(path, start, length)
        else:  # this also makes the file due, so the rot does not lie unnoticed
            seed = str(self.random.randrange(1000))
            run("damage", "-q", path, "--in-place", "--flips", "3", "--seed", seed, status=0)
        self.rotten[name] = time.time()

    def holds(self, name, root=None):
        return holds((root or self.root) / name, self.files[name])


def holds(path, content):
    return path.is_file() and path.read_bytes() == bytes(content)


def _invert_through_a_map(path, start, length):
    with open(path, "r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[start : start + length] = bytes(byte ^ 1 for byte in mapped[start : start + length])


def _maps_keep_times():
    """A RAM disk does not notice a write to a page that was first mapped for reading."""
    probe = Path("probe")
    probe.write_bytes(bytes(4096))
    os.utime(probe, (0, 0))
    _invert_through_a_map(probe, 0, 1)
    return probe.stat().st_mtime == 0
