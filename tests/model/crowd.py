"""Enough small files to reach the limit on changes, and what a sync may accept of them."""

import os
import shutil
from pathlib import Path

from tests.model.commands import run

FOLDER = "t/crowd"
LIMIT = 20
NAMES = [f"{FOLDER}/{number}.dat" for number in range(LIMIT + 2)]


def arrive(folder, *, with_sidecars_beside):
    os.mkdir("crowd")
    for name in NAMES:
        folder.write(name.removeprefix("t/"), folder.noise(40))
    if with_sidecars_beside:
        run("protect", *(name.removeprefix("t/") for name in NAMES), status=0)
    shutil.move("crowd", FOLDER)


def scramble(folder, count):
    for name in filter(os.path.exists, NAMES[:count]):
        folder.write(name, folder.noise(50))


def delete(count):
    for name in NAMES[:count]:
        for path in name, f"{name}.hamp":
            Path(path).unlink(missing_ok=True)


def edits(sidecars):
    """Return the names that hold another version than their sidecar's."""
    return {
        name
        for name in filter(os.path.exists, NAMES)
        if any(not each.is_of(Path(name).read_bytes()) for each in sidecars.at(name))
    }
