"""A file under guard in either form, so that one test serves containers and sidecars."""

import os
from pathlib import Path

import pytest

import hamfile
from hamfile.files.encode import encode_file
from hamfile.format.geometry import stripe_size_for
from tests.support import KIB, make_file, noise, rotting

BURST = 64 * KIB
STRIPE = stripe_size_for(BURST)
PAGE = 4 * KIB

in_both_forms = pytest.mark.parametrize("form", ["container", "sidecar"])


class Guarded:
    """`path` holds the data, and `stored` the check sectors: for a container, the same file."""

    def __init__(self, folder, form, data, name="file"):
        self.data = data
        self.path = make_file(folder / name, data)
        if form == "sidecar":
            hamfile.protect(self.path, burst=BURST)
            self.stored = Path(f"{self.path}.hamp")
        else:
            original, self.path = self.path, Path(f"{self.path}.ham")
            encode_file(str(original), str(self.path), stripe_size=STRIPE)
            original.unlink()
            self.stored = self.path
        self.intact = self.contents()

    def contents(self):
        return self.path.read_bytes(), self.stored.read_bytes()

    def offset_of(self, offset):
        """Return where a byte of random original data lies in `path`."""
        return self.intact[0].index(self.data[offset : offset + 16])

    def overwrite(self, offset, size, seed=99):
        """Let garbage replace a run of the data, as rot would."""
        start = self.offset_of(offset)
        with rotting(self.path) as content:
            content[start : start + size] = noise(size, seed)

    def heals(self, **options):
        report = hamfile.repair(self.path, **options)
        return report.status == "repaired" and self.contents() == self.intact


def snapshot(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def edit(path, offset, data):
    """Write as a program would, which gives the file a new mtime."""
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)
    return path.read_bytes()


def right_outside(ranges, found, original):
    patched = bytearray(found)
    for start, end in ranges:
        patched[start:end] = original[start:end]
    return len(found) == len(original) and patched == original


def identity(path):
    status = os.stat(path)
    return status.st_ino, status.st_mode, status.st_uid, status.st_gid, status.st_mtime_ns
