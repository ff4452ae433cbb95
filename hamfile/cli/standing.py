"""How one folder stands, in the words that `status` and its page share."""

import os
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from enum import Enum
from heapq import nlargest
from typing import NamedTuple

from hamfile.api.folders import folder_meant
from hamfile.api.records import notable, status_of
from hamfile.cli import exits, notify, spare, text, wording
from hamfile.errors import FAILURES, HamfileError, failure_report
from hamfile.patrol.plan.missing import KEPT_DAYS
from hamfile.quantities import count, size_in_words, time_in_words
from hamfile.report import DOUBTS, PROBLEMS, SIDECAR_GONE, Report
from hamfile.spare.cover import Cover
from hamfile.store import presence
from hamfile.store.events import count_rebuilds
from hamfile.store.overdue import longest_wait
from hamfile.store.stats import NEVER
from hamfile.store.tree import Tree, open_trees
from hamfile.urls import is_url, public

#: The length of a list of files that is only a sample.
LISTED = 10
FAILING_DISK = "Damage that keeps coming back is the sign of a failing disk: check it."
#: No fault has arisen, so the exit status is the one that the earlier release gave.
_OUTDATED = "no damage is known, but the spare is an earlier release's; the next sync renews it"
_NOT_CHECKED, _SCRUB_FAILED = "not checked yet", "the last scrub ended in an error"


class State(Enum):
    """What a folder comes to. `--json` gives the name in lower case."""

    OK = "no known problems", exits.INTACT
    ABSENT = "not connected", exits.INTACT
    ABSENT_WITH_PROBLEM = "NOT CONNECTED, AND HAD A PROBLEM", exits.NEEDS_DECISION
    VANISHED = "GONE FROM ITS DISK", exits.NEEDS_DECISION
    OVERDUE = "OVERDUE", exits.NEEDS_DECISION
    NEEDS_DECISION = "NEEDS A DECISION", exits.NEEDS_DECISION
    DATA_LOST = "DATA IS LOST", exits.DATA_LOST
    UNCHECKED = "NOT ALL FILES COULD BE CHECKED", exits.FAILED
    UNKNOWN = "STATE UNKNOWN", exits.FAILED

    def __init__(self, words: str, exit_status: int) -> None:
        self.words, self.exit_status = words, exit_status


_BY_EXIT_STATUS = {
    state.exit_status: state
    for state in (State.OK, State.NEEDS_DECISION, State.DATA_LOST, State.UNCHECKED)
}


class Unseen(NamedTuple):
    """A folder whose history cannot be had, and why."""

    folder: str
    state: State
    report: Report
    store: str | None = None
    #: If its disk is only away: when it was last found, and when it becomes overdue.
    last_seen: float | None = None
    overdue_at: float | None = None
    sync_options: Sequence[str] = ()

    @property
    def words(self) -> str:
        return self.state.words

    def actions(self) -> list[str]:
        return wording.next_steps(self.report, "status", self.store, self.sync_options)


class Standing:
    """A folder's history, summed up. `notable` is gone through only once."""

    def __init__(self, folder: str, store: str | None, trees: list[Tree]) -> None:
        self.folder, self.store, self.trees = public(folder), store, trees
        self.summary = summary = status_of(trees)
        self.cover = Cover(**summary.spare) if summary.spare else None
        #: What stands for the whole folder in a command.
        self.name = wording.name_of(trees[0].show(b""), store)
        #: The first few problems, and repairs that may have taken an edit back.
        self.problems: list[Report] = []
        self.doubts: list[str] = []
        self.doubt_count = 0
        #: How many errors are of a scrub as a whole, such as in the upkeep of a spare.
        self._failed_trees = 0
        self._has_lost_sidecars = False
        #: How many problems have each status, reason and `restorable`.
        self._kinds: Counter[tuple[str, str | None, bool]] = Counter()
        self.most_repaired = nlargest(LISTED, self._take_notable(), key=lambda each: each[0])
        self.counts = {status: summary.statuses.get(status, 0) for status in PROBLEMS}
        self.counts["edited"] -= self._count(reason="too_many_changes")
        self.spare_problems = list(spare.problems(self.cover, self.name)) if self.cover else []
        self.state = self._state()
        failed = notify.last_failure(self.folder)
        #: Whether the last scrub had a message that its --notify command did not take.
        self._is_untold = bool(failed) and failed >= (summary.last_scrub or 0)

    def _take_notable(self) -> Iterator[tuple[int, str]]:
        """Take in the notable files, and yield those that were repaired, with how often."""
        for report, file in notable(self.trees):
            if report.status in PROBLEMS:
                self._kinds[report.status, report.reason, report.restorable] += 1
                self._failed_trees += (report.status, report.reason, file["path"]) == (
                    "error",
                    None,
                    "",
                )
                self._has_lost_sidecars |= report.message == SIDECAR_GONE
                self.problems += [report] * (len(self.problems) < LISTED)
            elif report.reason == "maybe_edit":
                self.doubts += [report.path] * (self.doubt_count <= LISTED)
                self.doubt_count += 1
            if file["repairs"]:
                yield file["repairs"], report.path

    def _count(self, status: str | None = None, reason: str | None = None) -> int:
        return sum(
            files
            for kind, files in self._kinds.items()
            if status in (None, kind[0]) and reason in (None, kind[1])
        )

    def _state(self) -> State:
        """Return the worst on record. A file that a sync has held is missing, but not yet lost."""
        summary, statuses = self.summary, Counter(self.summary.statuses)
        if statuses["missing"] <= summary.held:
            statuses["held"] = statuses.pop("missing", 0)
        if summary.overdue:  # which is also what the scrub has said of one file
            statuses["error"] -= self._count("error", "overdue")
        statuses["repairable"] += len(self.spare_problems)
        state = _BY_EXIT_STATUS[exits.worst(+statuses)]
        return State.OVERDUE if state is State.OK and summary.overdue else state

    @property
    def words(self) -> str:
        """The state in a few words. They are its usual ones, unless those would mislead."""
        summary, state = self.summary, self.state
        if state is State.DATA_LOST and not any(
            status == "uncorrectable" or (status == "missing" and not restorable)
            for status, _, restorable in self._kinds
        ):
            return "MISSING, BUT CAN BE REBUILT"
        if (
            state is State.UNCHECKED
            and self._count("error") + self._count("busy") == self._failed_trees
        ):
            return _SCRUB_FAILED.upper()
        if state is State.OK and summary.last_error:
            return _SCRUB_FAILED
        if state is State.OK and not summary.last_scrub and summary.ages[NEVER] == summary.files:
            return _NOT_CHECKED
        return state.words

    @property
    def verdict(self) -> str:
        """The state, where there is room for a sentence."""
        if self.state is State.OK and self.cover and self.cover.outdated:
            return _OUTDATED
        return self.words + f", so {self.state.words}" * (self.words == _NOT_CHECKED)

    @property
    def needs_something(self) -> bool:
        has_failed = self.summary.last_error or self._is_untold
        return self.state is not State.OK or bool(has_failed or self._chores())

    def findings(self) -> Iterator[str]:
        """Yield what is wrong with the folder as a whole."""
        yield from (problem.what for problem in self.spare_problems)
        yield from self.arrears()
        if self._is_untold:
            yield "the --notify command failed in the last scrub, so its message was not sent"

    def arrears(self) -> list[str]:
        """Say why the folder is overdue, if it is, and which files are."""
        summary = self.summary
        if not (summary.overdue and summary.every):
            return []
        if summary.last_scrub is None:
            cause = "no scrub of it is on record"
        elif self._has_stopped():
            cause = f"no scrub has finished for {time_in_words(time.time() - summary.last_scrub)}"
        else:
            cause = "its scrubs do not get to every file"
        files, wait = count(summary.overdue_files, "file"), longest_wait(summary.every)
        unchecked = f"{files} not checked for over {time_in_words(wait)}"
        return [f"it is overdue: {cause}", f"{unchecked}, such as {summary.longest_unchecked}"]

    def _has_stopped(self) -> bool:
        return time.time() - (self.summary.last_scrub or 0) > (self.summary.every or 0)

    def steps_to_catch_up(self) -> list[str]:
        if not self.summary.overdue:
            return []
        steps = [f"check the files now: hamfile scrub --careful {self.name}"]
        if not self._has_stopped():
            excluding = "if it has an --exclude, give that to `hamfile protect` too"
            return [*steps, f"give its job a longer --for or a higher --rate; {excluding}"]
        if self.trees[0].remote:
            return [*steps, "see why its job is not running"]
        return [*steps, f"start its job, or make a new one: hamfile schedule {self.name}"]

    def actions(self) -> list[str]:
        """Return what to do, the most pressing first. A command follows a colon."""
        name, summary = self.name, self.summary
        if self._count(reason="too_many_changes"):
            return [f"decide about the many changes: hamfile status -q {name}"]
        if self._count(reason="store_incomplete"):
            mount = "mount the disk that has the rest of the store"
            return [f"{mount}, or else: hamfile protect {name}"]
        instead: dict[str | None, str] = {**dict.fromkeys(DOUBTS, "unsure"), "overdue": "overdue"}
        kinds = {instead.get(reason, status) for status, reason, _ in self._kinds}
        unsettled = not kinds.isdisjoint(("repairable", "error", "busy"))
        # With a period, a file that has not had its turn yet needs nothing until it is overdue.
        unchecked = not summary.every and summary.ages[NEVER] + summary.ages["over 90 days"]
        careful = " --careful" if "unsure" in kinds else ""  # a plain run would guess at those
        scrub = f"{'repair' if unsettled else 'check'} the files: hamfile scrub --careful {name}"
        backup = "restore the lost files from a backup, or see `hamfile repair --help`"
        actions = {
            backup: "uncorrectable" in kinds,
            f"rebuild the missing files: hamfile repair --restore {name}": any(
                status == "missing" and restorable for status, _, restorable in self._kinds
            ),
            f"if you deleted the missing files: hamfile protect --prune {name}": "missing" in kinds,
            f"decide about the files marked unsure: hamfile status -q {name}": "unsure" in kinds,
            scrub: (unchecked or unsettled or summary.last_error) and not summary.overdue,
            f"if sidecars are still gone: hamfile protect {name}": self._has_lost_sidecars,
            **dict.fromkeys(self.steps_to_catch_up(), True),
            f"see why files are overdue: hamfile status -q {name}": "overdue" in kinds,
            f"if the edits are yours: hamfile protect --update{careful} {name}": "edited" in kinds,
        }
        return [action for action, called_for in actions.items() if called_for] + self._chores()

    def _chores(self) -> list[str]:
        """Return the actions that would extend the protection."""
        chores = [problem.action for problem in self.spare_problems]
        if self.cover and not chores:
            chores += spare.upkeep(self.cover, self.name)
        if self.summary.unprotected and not self.trees[0].remote:
            new = count(self.summary.unprotected, "new file")
            chores.insert(0, f"add {new}: hamfile protect {self.name}")
        return list(dict.fromkeys(chores))

    def figures(self) -> Iterator[tuple[str, Sequence[str]]]:
        """Yield each label with its lines, of which there may be none."""
        summary = self.summary
        yield "protected", [f"{count(summary.files, 'file')}, {size_in_words(summary.bytes)}"]
        yield "store", [f"{size_in_words(summary.store_bytes)} on the disk"]
        yield "spare", list(spare.standing(self.cover)) if self.cover else []
        if summary.deleted:
            deleted = count(summary.deleted, "file")
            see = [f"to see them: hamfile repair --restore --dry-run {self.name}"]
            kept = f"{deleted}, which a sync forgets after {KEPT_DAYS} days"
            yield "deleted", [kept, *see * bool(self.cover)]
        yield "scrub", list(self._scrubs())
        yield "repairs", self.repairs() or ["none"]
        if rebuilt := self.trees[0].history.fact("rebuilt"):
            yield "history", [f"found damaged on {text.moment(rebuilt)}; it knows nothing older"]
        if summary.uncorrectable_blocks:
            yield "lost", [count(summary.uncorrectable_blocks, "block")]

    def _scrubs(self) -> Iterator[str]:
        summary = self.summary
        latest = "running now" if summary.running else text.moment(summary.last_scrub)
        yield f"{latest}; last complete pass: {text.moment(summary.last_pass)}"
        if summary.pass_files:
            done = f"{summary.pass_files:,} of {count(summary.files, 'file')}"
            yield f"this pass has checked {done} since {text.moment(summary.pass_started)}"
        if summary.every:
            yield f"each file is to be checked within {time_in_words(summary.every)}"

    def repairs(self) -> list[str]:
        """Word all the repairs there have been. A file counts each time."""
        summary, logs = self.summary, [count_rebuilds(each.history.database) for each in self.trees]
        in_place, elsewhere = map(sum, zip(*logs, strict=True))
        repaired, rebuilt = max(0, summary.repairs - in_place), in_place + elsewhere
        said = [f"{count(repaired, 'damaged file')} repaired"] * bool(repaired)
        said += [f"{count(rebuilt, 'lost file')} rebuilt"] * bool(rebuilt)
        lines = [", ".join(said)] * bool(said)
        if summary.corrected_bits:
            sectors = f" in {count(summary.repaired_sectors, 'sector')}"
            bits = count(summary.corrected_bits, "wrong bit")
            lines.append(f"the damage was {bits}{sectors * bool(summary.repaired_sectors)}")
        return lines


def _look_up(folder: str, store: str | None, stack: ExitStack, absolute: bool) -> Standing | Unseen:
    try:
        folder = folder_meant(folder, store)
        if absolute:
            folder, store = _absolute(folder), store and _absolute(store)
        if away := presence.absence(folder, store):
            return _absent(folder, store, away)
        return Standing(folder, store, open_trees(folder, store, stack))
    except sqlite3.Error as error:
        failure: BaseException = HamfileError(f"its history cannot be read: {error}")
    except FAILURES as error:
        failure = error
    return Unseen(public(folder), State.UNKNOWN, failure_report(folder, failure))


def _absent(folder: str, store: str | None, away: presence.AbsentDisk) -> Unseen:
    if away.is_overdue:
        state, report = State.OVERDUE, away.report(folder)
    elif away.is_in_doubt:
        state = State.VANISHED if away.has_vanished else State.ABSENT_WITH_PROBLEM
        report = Report(path=folder, status="error", reason="absent", message=away.cause)
    else:
        due = text.moment(away.overdue_at)
        message = f"{away.disk} is not there; connect it for a scrub before {due}"
        state, report = State.ABSENT, replace(away.report(folder), message=message)
    last_seen = away.since if away.was_seen else None
    return Unseen(folder, state, report, store, last_seen, away.overdue_at, away.sync_options)


def _absolute(path: str) -> str:
    return path if is_url(path) else os.path.abspath(path)


def look_up_each(
    folders: Sequence[str], store: str | None, *, absolute: bool = False
) -> Iterator[Standing | Unseen]:
    """Yield how each folder stands, with only one open at a time. A store counts once.

    With `absolute` paths, the commands can be typed in any folder.
    """
    met = set()
    for folder in dict.fromkeys(folders):
        with ExitStack() as stack:
            found = _look_up(folder, store, stack, absolute)
            if (name := found.trees[0].name if isinstance(found, Standing) else folder) not in met:
                met.add(name)
                yield found
