"""Loses files in a copy of the folder, and sees whether they come back."""

import os
import shutil
import time
from pathlib import Path

from hamfile.format.geometry import LEAN_ABOVE, PAGE
from tests.model.commands import run
from tests.support import rotting
from tests.years.folder import holds
from tests.years.surroundings import DAY

COPY = Path("copy")
#: The README's promise, in days.
KEPT = 30


def choose_loss(folder, random, room, excused):
    """Return a file or folder that fits in the room. The newest are the likeliest."""
    places = folder.subfolders() if random.random() < 0.4 else []
    fitting = {}
    for place in places or folder.files:
        names = folder.under(place) if places else [place]
        contents = [folder.files[name] for name in names]
        if sum(each.size for each in contents) <= room and excused.isdisjoint(names):
            fitting[place] = max(each.time for each in contents)
    newest_first = sorted(fitting, key=fitting.get, reverse=True)
    return random.choice(newest_first[: random.choice([3, 12, None])]) if fitting else None


def choose_victim(folder, random):
    """Return a file that is large enough for a lean sidecar. The newest are the likeliest."""
    large = [name for name, each in folder.files.items() if each.size > LEAN_ABOVE]
    names = sorted(filter(folder.is_at_rest, large), key=lambda name: -folder.files[name].time)
    return random.choice(names[: random.choice([3, None])]) if names else None


def choose_deletion(folder, random):
    """Return a deletion of the last 30 days. The oldest is the likeliest."""
    since = time.time() - KEPT * DAY
    recent = [each for each in folder.deletions if each.time > since]
    recent = [each for each in recent if each.name not in folder.unsynced]
    return random.choice(recent[: random.choice([1, None])]) if recent else None


class Copy:
    """A copy of the folder and its store. It is brought up to date before each trial."""

    def __init__(self, folder):
        self._folder = folder
        #: For each path, the versions of the original and of the copy when it was copied.
        self._copied = {}

    def lose(self, place):
        """Return why a lost file or folder did not come back, or None if it did."""
        self._refresh()
        if is_folder := place not in self._folder.files:
            shutil.rmtree(COPY / place)
        else:
            (COPY / place).unlink()
        result = run("repair", "--jobs", "1", *["--restore"] * is_folder, COPY / place)
        back = all(self._folder.holds(name, COPY) for name in self._folder.under(place))
        return None if back else str(result)

    def ruin(self, name, random):
        """Return why a file with a page of noise was not repaired, or None if it was."""
        self._refresh()
        with rotting(COPY / name) as content:
            start = random.randrange(len(content) - PAGE)
            content[start : start + PAGE] = random.randbytes(PAGE)
        result = run("repair", "--jobs", "1", COPY / name)
        return None if self._folder.holds(name, COPY) else str(result)

    def bring_back(self, deletion):
        """Return why a deleted file did not come back, or None if it did."""
        self._refresh()
        path = COPY / deletion.name
        if sum(each.name == deletion.name for each in self._folder.deletions) + path.exists() == 1:
            result, found = run("repair", "--jobs", "1", path), [path]
        else:  # its name was used again, so it comes back under another
            result = run("repair", "--jobs", "1", "--restore", path.parent)
            found = path.parent.glob("*")
        return None if any(holds(each, deletion.content) for each in found) else str(result)

    def _refresh(self):
        root = self._folder.root
        originals, copies = _versions(root), _versions(COPY) if COPY.exists() else {}
        for name in self._folder.rotten.keys() & originals.keys():
            originals[name] += ("rotten",)
        for name in sorted(copies.keys() - originals.keys(), reverse=True):
            (os.rmdir if copies[name] is None else os.unlink)(COPY / name)
        COPY.mkdir(exist_ok=True)
        for name, version in originals.items():
            if version is None:
                os.makedirs(f"{COPY}/{name}", exist_ok=True)
            elif self._copied.get(name) != (version, copies.get(name)):
                shutil.copy2(root / name, COPY / name)
                self._copied[name] = version, _version(os.stat(COPY / name))


def _version(status):
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _versions(folder, prefix=""):
    """Return each file's version, and None for each folder, which comes before what it holds."""
    versions = {}
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                versions[prefix + entry.name] = None
                versions |= _versions(entry.path, f"{prefix}{entry.name}/")
            else:
                versions[prefix + entry.name] = _version(entry.stat())
    return versions
