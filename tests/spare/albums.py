"""A folder `t` of old photos with a spare, its nights, and a clock that can be put forward."""

import json
import os
import time
from pathlib import Path

from tests.model.commands import run
from tests.patrol.trees import add_file, edit
from tests.support import noise

PHOTO, DAY = 20_000, 86400


class Album:
    """Of a hundred photos, the spare is as large as twelve."""

    def __init__(self, monkeypatch):
        self.ahead, real = 0, time.time
        monkeypatch.setattr(time, "time", lambda: real() + self.ahead)
        self.contents = {}

    def begin(self, photos=100, spare="12%"):
        self.add(*(f"{number // 5:02}/{number:02}.jpg" for number in range(photos)))
        run("protect", "t", "--spare", spare, "--jobs", "1", status=0)
        return self

    def add(self, *names, size=PHOTO):
        for name in names:
            self.contents[name] = add_file(Path("t", name), size).read_bytes()

    def edit(self, *names):
        for name in names:
            self.contents[name] = noise(len(self.contents[name]), self.contents[name][:8])
            edit(Path("t", name), self.contents[name])

    def delete(self, *names):
        for name in names:
            os.remove(f"t/{name}")

    def photos(self, first, count, step=1):
        return sorted(self.contents)[first::step][:count]

    def night(self, *options, days=1, status=0):
        """Return all that the nightly job prints, so many days later."""
        self.ahead += days * DAY
        nightly = "scrub", "-q", "--sync", "--older-than", "3650d", "--jobs", "1"
        return run(*nightly, *options, "t", status=status).text

    def restore(self, *options, place="t", status=0):
        return run("repair", "--restore", "--jobs", "1", *options, place, status=status).text

    def spare(self, status=0):
        return json.loads(run("status", "--json", "t", status=status).out.splitlines()[-1])["spare"]

    def has(self, *names):
        paths = {name: Path("t", name) for name in names}
        return all(
            path.is_file() and path.read_bytes() == self.contents[name]
            for name, path in paths.items()
        )

    def loses_nothing_with(self, *names):
        self.delete(*names)
        self.restore()
        return self.has(*names)

    def sets(self):
        return sorted(path.name for path in Path("t/.hamfile/spare").glob("0*"))

    def copies(self):
        return sorted(Path("t/.hamfile/spare").glob("copies/*.ham"))
