"""Nights under a calendar that the test turns, and what users do between them."""

import os
import time
from itertools import count
from pathlib import Path

from tests.model.commands import run
from tests.support import noise

DAY = 86400
NIGHT = ("scrub", "-q", "--sync", "--older-than", "30d", "--jobs", "1")
_seeds = count(10**6)


class Calendar:
    """Only `time.time` is false, so hamfile still waits for the ticks of the files' clock."""

    def __init__(self, monkeypatch):
        self.days, true_time = 0, time.time
        monkeypatch.setattr(time, "time", lambda: true_time() + self.days * DAY)

    def night(self, *options, after=1, path="t"):
        self.days += after
        return run(*NIGHT, *options, path)

    def assert_quiet(self, *options, **when):
        night = self.night(*options, **when)
        assert (night.status, night.text) == (0, ""), str(night)
        assert "no known problems" in run("status", "t", status=0).out

    def assert_held(self, *options, **when):
        night = self.night(*options, **when)
        assert night.status == 1 and "--max-changes 100%" in night.out, str(night)
        assert "NEEDS A DECISION" in run("status", "t", status=1).out
        return night.out


def write(path, content=2000, *, days_ago=0):
    """Write these bytes in place, or so many new ones, under the calendar's time."""
    path, moment = Path(path), time.time() - days_ago * DAY
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(noise(content, next(_seeds)) if isinstance(content, int) else content)
    os.utime(path, (moment, moment))
    return path


def old_files(folder, number, size=2000):
    return [write(f"{folder}/{each}", size, days_ago=100 + each) for each in range(number)]
