"""Plays a folder's days and nights through the commands, and holds hamfile to its promises."""

import json
import os
import time
from dataclasses import dataclass, field
from random import Random
from statistics import fmean
from typing import NamedTuple

from tests.model.commands import run, run_until_step
from tests.years.folder import Folder
from tests.years.habits import KINDS
from tests.years.surroundings import DAY, Clock, ReadMeter, scratch_folder
from tests.years.trials import Copy, choose_deletion, choose_loss, choose_victim

NIGHT = ("scrub", "-q", "--sync", "--older-than", "30d", "--jobs", "1", "t")
LEAST_ROOM = 2 / 5


class Spare(NamedTuple):
    percent: float
    lean: bool = False


@dataclass
class Figures:
    """Rooms and sizes are by the night, as multiples of the spare's share of the folder."""

    days: int
    #: Each promise that was broken, and each night that was not quiet.
    broken: list[str] = field(default_factory=list)
    false_alarms: list[str] = field(default_factory=list)
    trials: int = 0
    failed_trials: int = 0
    rooms: list[float] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    #: How many times over the nights read the folder, for any purpose.
    readings: float = 0
    #: The same, less that of a twin without a spare, for a year.
    upkeep: float = 0

    @property
    def mean_size(self):
        return fmean(self.sizes)


def measure(kind, *, days, seed, percent=6, scale=1, lean=False, tell=lambda _: None):
    """Play a life twice, with a spare and without, and return the figures of the first.

    `tell` hears of each fault as it is found.
    """
    figures, twin = (
        play(kind, days, seed, spare, scale, tell) for spare in (Spare(percent, lean), Spare(0))
    )
    figures.upkeep = (figures.readings - twin.readings) * 365 / days
    figures.broken += twin.broken
    figures.false_alarms += twin.false_alarms
    return figures


def play(kind, days, seed, spare, scale, tell):
    with scratch_folder(), Clock().installed() as clock:
        life = Life(KINDS[kind], days, seed, spare, scale, tell)
        for life.day in range(1, days + 1):
            clock.go_to_hour(12)
            life.pass_the_day()
            clock.go_to_hour(3)
            life.pass_the_night()
        life.require_true_content()
        return life.figures


class Life:
    def __init__(self, habits, days, seed, spare, scale, tell):
        self.tell = tell
        self.day, self.share, self.figures = 0, spare.percent / 100, Figures(days)
        self.is_lean = spare.lean
        # Each has its own sequence, so that the twin without a spare leads the same life.
        self.folder = Folder("t", Random(f"folder {seed}"))
        self.fate, self.choice = Random(f"fate {seed}"), Random(f"trials {seed}")
        self.habits, self.copy = habits(self.folder, scale), Copy(self.folder)
        self.habits.begin()
        run(
            "protect",
            "--jobs",
            "1",
            "--spare",
            f"{spare.percent}%",
            *["--lean"] * spare.lean,
            "t",
            status=0,
        )
        self.folder.unsynced.clear()
        self.short_nights = 0

    def pass_the_day(self):
        self.habits.live(self.day)
        if self.fate.random() < 1 / 15:
            name = self.fate.choice(sorted(self.folder.files))
            if self.folder.is_at_rest(name):
                self.folder.rot(name)

    def pass_the_night(self):
        """One night in twenty is killed. A fifth are short, in spells of up to a week."""
        folder, fate, meter = self.folder, self.fate, ReadMeter()
        killed, step = fate.random() < 1 / 20, int(2 ** fate.uniform(0, 7))
        if not self.short_nights and fate.random() < 1 / 16:
            self.short_nights = fate.randint(1, 7)
        # A short night has the time to read a fifth of the folder.
        limits = ["--for", "2h", "--rate", str(folder.size // 36_000)] if self.short_nights else []
        self.short_nights = max(0, self.short_nights - 1)
        with meter.watching(folder.root / name for name in folder.files):
            if killed:
                run_until_step(step, *NIGHT, *limits)
            else:
                result = run(*NIGHT, *limits)
        self.figures.readings += meter.bytes / folder.size
        self.note_repairs()
        if self.share:
            self.figures.sizes.append(_spare_on_disk() / (self.share * folder.size))
        if killed:
            return
        if result.text or result.status:
            self.note(self.figures.false_alarms, result)
            run("scrub", "--sync", "--max-changes", "100%", "--older-than", "30d", "t")
        elif self.share:
            self.try_the_promises()
        if not limits:
            folder.unsynced.clear()

    def note_repairs(self):
        for name, since in list(self.folder.rotten.items()):
            if self.folder.holds(name):
                del self.folder.rotten[name]
            elif time.time() > since + 60 * DAY:
                self.note_broken(f"{name} has been rotten for 60 days")

    def try_the_promises(self):
        folder, status = self.folder, run("status", "--json", "t")
        if status.status:
            self.note(self.figures.false_alarms, f"after a quiet night: {status}")
            return
        room = json.loads(status.out.splitlines()[-1])["spare"]["least_room"]
        self.figures.rooms.append(room / (self.share * folder.size))
        if self.figures.rooms[-1] < LEAST_ROOM:
            self.note_broken(f"the room is {self.figures.rooms[-1]:.2f} of the share")
        # Only what this night may not have reached is excused, and only if `status` names it.
        excused = {name for name in folder.unsynced if f'"t/{name}"' in status.out}
        if place := choose_loss(folder, self.choice, room, excused):
            self.note_trial(f"{place}, lost with a room of {room}", self.copy.lose(place))
        if self.is_lean and (name := choose_victim(folder, self.choice)):
            self.note_trial(f"{name}, with a ruined page", self.copy.ruin(name, self.choice))
        if self.day % 2 and (deletion := choose_deletion(folder, self.choice)):
            ago = (time.time() - deletion.time) / DAY
            what = f"{deletion.name}, deleted {ago:.0f} days ago"
            self.note_trial(what, self.copy.bring_back(deletion))

    def require_true_content(self):
        run("scrub", "--sync", "--jobs", "1", "t")
        for name in self.folder.files:
            if not self.folder.holds(name):
                self.note_broken(f"{name} does not hold what it should")

    def note_trial(self, what, failure):
        self.figures.trials += 1
        if failure:
            self.figures.failed_trials += 1
            self.note_broken(f"{what}, did not come back\n{failure}")

    def note_broken(self, promise):
        self.note(self.figures.broken, promise)

    def note(self, faults, fault):
        faults.append(f"day {self.day}: {fault}")
        self.tell(faults[-1])


def _spare_on_disk():
    """Return the room that the store takes, less that of its sidecars and its history."""
    total = 0
    for folder, subfolders, names in os.walk("t/.hamfile"):
        if folder == "t/.hamfile":
            subfolders.remove("sidecars")
            names = []
        total += sum(512 * os.stat(f"{folder}/{name}").st_blocks for name in names + subfolders)
    return total
