"""A real folder, what its user and its disk do to it, and the truth about each file in it."""

import os
import random
from dataclasses import dataclass, field, replace
from pathlib import Path

from hamfile.disk import system
from tests.model.commands import run
from tests.model.containers import Containers
from tests.model.exclusions import is_excluded
from tests.model.sidecars import Sidecars
from tests.verdict.shell import shell

ROOT = "t"
_SECOND = 10**9
_BESIDE = (".hamp", ".hamu")


@dataclass(eq=False)
class File:
    """One inode, under however many names."""

    #: The version that the user means it to hold, and the mtime that they last gave it.
    truth: bytes = field(repr=False)
    mtime: int
    #: The version that last had a sidecar under one of its names, and those sidecars.
    protected: bytes | None = field(default=None, repr=False)
    sidecars: tuple = ()
    #: How often it has rotted since it was intact.
    hits: int = 0
    had_a_burst: bool = False
    #: Its ctime after the last rot, if no rot since it was intact went through the file system.
    ctime_of_true_rot: int | None = None
    #: What it held before it rotted without a sidecar, when the rot had to be taken for the truth.
    before_unguarded_rot: bytes | None = field(default=None, repr=False)
    #: Whether the user has ever accepted it against a sidecar, by force or by its reason.
    was_overruled: bool = False
    was_undone: bool = False
    repair_killed: bool = False
    rotted_after_kill: bool = False

    @property
    def is_guarded(self):
        return self.protected == self.truth

    def becomes(self, truth):
        self.truth, self.hits, self.ctime_of_true_rot = truth, 0, None
        self.repair_killed = self.rotted_after_kill = False
        self.before_unguarded_rot = None


class Folder:
    """Lies at ROOT in the working folder. Names are paths from there."""

    def __init__(self, whole_seconds):
        self.files = {}
        #: Every version that the user ever wrote.
        self.versions = set()
        self.containers = Containers()
        #: Pairs of a folder and a pattern that `protect` was given for it.
        self.exclusions = set()
        self._random = random.Random(0)
        self._now = 1_600_000_000 * _SECOND + (0 if whole_seconds else 123_456_700)

    def names_of(self, file):
        return sorted(name for name, each in self.files.items() if each is file)

    def distinct_files(self):
        return list(dict.fromkeys(self.files.values()))

    def read(self, file):
        return Path(self.names_of(file)[0]).read_bytes()

    def stat(self, file):
        return system.stat(self.names_of(file)[0])

    def is_rotten(self, file):
        return self.read(file) != file.truth

    def is_excluded(self, file):
        return any(is_excluded(name, self.exclusions) for name in self.names_of(file))

    def noise(self, size):
        return self._random.randbytes(size)

    # What the user does.

    def create(self, name, content, mtime=None):
        """Whatever had the name is replaced, as by a program that saves under a temporary name."""
        Path("new").write_bytes(content)
        os.makedirs(os.path.dirname(name), exist_ok=True)
        os.replace("new", name)
        self.files[name] = file = File(content, mtime or self._tick())
        self.versions.add(content)
        os.utime(name, ns=(file.mtime, file.mtime))

    def create_with_sidecar_beside(self, name, content):
        """It was protected elsewhere, and is moved in."""
        self.create(outside := f"outside/{os.path.basename(name)}", content)
        run("protect", outside, status=0)
        self.rename(outside, name)

    def write(self, name, content):
        """Save a file of which the model keeps no account."""
        Path(name).write_bytes(content)
        os.utime(name, ns=(now := self._tick(), now))

    def include_all(self):
        for patterns in Path(ROOT).rglob(".hamfile/exclude"):
            patterns.unlink()
        self.exclusions.clear()

    def edit(self, name, how, keep_mtime):
        file = self.files[name]
        content = EDITS[how](self.read(file), self._random)
        if content != self.read(file):
            file.mtime = system.stat(name).st_mtime_ns if keep_mtime else self._tick()
            _write(name, content, file.mtime)
            self.adopt(file)

    def adopt(self, file):
        """What it holds is now the truth, with any rot that was in it."""
        file.becomes(self.read(file))
        self.versions.add(file.truth)

    def rename(self, old, new):
        if self.files[old] is not self.files.get(new):
            Path(new).parent.mkdir(exist_ok=True)
            os.replace(old, new)
            self.files[new] = self.files.pop(old)
            if os.path.exists(f"{old}.hamp"):  # as the manual says to
                _remove_beside(new)
                for suffix in filter(lambda each: os.path.exists(old + each), _BESIDE):
                    os.replace(old + suffix, new + suffix)

    def swap(self, one, other):
        if self.files[one] is not self.files[other]:
            self.rename(one, "aside")
            self.rename(other, one)
            self.rename("aside", other)

    def link(self, old, new):
        if self.files[old] is not self.files.get(new):
            os.link(old, "aside")
            self.files["aside"] = self.files[old]
            self.rename("aside", new)

    def deduplicate(self):
        first = {}
        for name, file in sorted(self.files.items()):
            if not self.is_rotten(file):
                self.link(first.setdefault(file.truth, name), name)

    def delete(self, name):
        os.unlink(name)
        _remove_beside(name)
        del self.files[name]

    def chmod(self, name):
        os.chmod(name, system.stat(name).st_mode ^ 0o040)

    def move_to_a_copy(self, keep_times):
        shell(f"cp {'-a' if keep_times else '-R'} {ROOT} copy && rm -r {ROOT}")
        os.replace("copy", ROOT)
        self._part_links()
        if not keep_times:
            now = self._tick()
            for name, file in self.files.items():
                file.mtime = now
                os.utime(name, ns=(now, now))

    def lose_history(self):
        for history in Path(ROOT).rglob("history.sqlite*"):
            history.unlink()
        for file in self.files.values():
            file.ctime_of_true_rot = None

    # What the disk does.

    def rot(self, name, burst, true_rot):
        """Never more than a sidecar is sure to repair: a short run, and then one bit."""
        self.look_again(sidecars := Sidecars(ROOT))
        file, before = self.files[name], system.stat(name)
        if file.hits == 2 or before.st_size == 0:
            return
        only_true_rot = not self.is_rotten(file) or file.ctime_of_true_rot == before.st_ctime_ns
        only_true_rot &= any(each.is_of(file.truth) for each in sidecars.at(name))
        run_size = min(5, before.st_size) if burst and not file.hits else 0
        if true_rot:
            harm = ["--run", str(run_size)] if run_size else ["--flips", "1"]
            seed = str(self._random.getrandbits(32))
            run("damage", name, "--in-place", *harm, "--seed", seed, status=0)
        else:
            content = EDITS["word" if run_size else "bit"](self.read(file), self._random)
            _write(name, content, before.st_mtime_ns)
        file.had_a_burst = bool(run_size or (file.hits and file.had_a_burst))
        file.hits += 1
        file.ctime_of_true_rot = (
            system.stat(name).st_ctime_ns if true_rot and only_true_rot else None
        )
        file.rotted_after_kill = file.repair_killed
        if not file.is_guarded:
            written = file.before_unguarded_rot or file.truth
            self.adopt(file)
            file.before_unguarded_rot = written

    # What hamfile has done.

    def look_again(self, sidecars):
        self._part_links()
        for file in self.distinct_files():
            if not self.is_rotten(file):
                file.hits = 0
            own = [each for each in sidecars.at(*self.names_of(file)) if each.is_of(file.truth)]
            if own:
                file.protected, file.sidecars = file.truth, tuple(own)
            elif file.protected is not None and not sidecars.of(file.protected):
                file.protected = None

    def strangers(self):
        """The names that the user did not make."""
        return sorted({path.as_posix() for path in Path(ROOT).rglob("*.jpg")} - self.files.keys())

    def _part_links(self):
        by_inode, seen = {}, set()
        for name, file in self.files.items():
            inode = system.stat(name).st_ino
            if inode not in by_inode:
                by_inode[inode] = replace(file) if file in seen else file
                seen.add(file)
            self.files[name] = by_inode[inode]

    def _tick(self):
        self._now += 10 * _SECOND
        return self._now


def _remove_beside(name):
    for suffix in _BESIDE:
        Path(name + suffix).unlink(missing_ok=True)


def _write(name, content, mtime):
    ctime = system.stat(name).st_ctime_ns
    Path(name).write_bytes(content)
    os.utime(name, ns=(mtime, mtime))
    while system.stat(name).st_ctime_ns == ctime:  # the kernel's clock may be coarse
        os.utime(name, ns=(mtime, mtime))


def _xor(content, mask, chance):
    start = chance.randint(0, max(0, len(content) - len(mask)))
    changed = bytes(a ^ b for a, b in zip(content[start : start + len(mask)], mask, strict=False))
    return content[:start] + changed + content[start + len(mask) :]


EDITS = {
    "word": lambda old, chance: _xor(old, chance.randbytes(5), chance),
    "bit": lambda old, chance: _xor(old, [1 << chance.randrange(8)], chance),
    "append": lambda old, chance: old + chance.randbytes(14),
    "prepend": lambda old, chance: chance.randbytes(14) + old,
    "cut": lambda old, chance: old[:-9],
    "empty": lambda old, chance: b"",
    "rewrite": lambda old, chance: chance.randbytes(len(old)),
}
