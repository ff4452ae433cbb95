"""Decides when `--notify` runs, and remembers what a person has been told."""

import os
import re
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from xxhash import xxh3_64_hexdigest

from hamfile.api.run import Run
from hamfile.cli import spare, wording
from hamfile.cli.advice import Advice
from hamfile.cli.hooks import Hook, warn
from hamfile.cli.message import Items, in_brief, kind_of, subject
from hamfile.cli.text import printable
from hamfile.disk.names import is_within
from hamfile.errors import FAILURES, explain
from hamfile.report import PROBLEMS, SHORTFALLS, Report
from hamfile.store.state import read_state, write_state
from hamfile.urls import is_url, public

_TOPIC = "notified"
_RANGES = 2
#: A little less than a week, since a nightly job does not end at the same time each night.
_BETWEEN_REMINDERS = 7 * 86400 - 6 * 3600


def is_reminder_due(told: float, now: float) -> bool:
    """Tell whether to repeat a problem. A time in the future was a clock's mistake."""
    return not 0 <= now - told < _BETWEEN_REMINDERS


def last_failure(folder: str) -> float:
    """Return when a message on a folder could not be sent, or 0 if one has been since."""
    failed = read_state(_TOPIC, _absolute(folder)).get("failed")
    return failed if isinstance(failed, float) else 0


def identity(report: Report) -> str:
    """Return a digest that stays the same for as long as a problem does."""
    # The file that stands for the overdue ones, and the days in a message, change each night.
    path = "" if (report.status, report.reason) == ("error", "overdue") else report.path
    has_only_words = report.status == "error" and not report.reason
    cause = re.sub(r"\d+", "", report.message) if has_only_words else report.reason
    facts = path, report.status, cause, report.uncorrectable_blocks
    return xxh3_64_hexdigest(ascii(facts).encode())


class Notifier:
    """Gathers a scrub's news, and sends it when any of it is due."""

    def __init__(
        self, command: str, paths: Sequence[str], store: str | None, sync_options: Sequence[str]
    ) -> None:
        self._sync_options = sync_options
        self._hook, self._store = Hook("--notify", command), store and os.path.abspath(store)
        self._folders = {path: _Folder(path, self._store) for path in map(_absolute, paths)}

    def add(self, report: Report, run: Run | None = None) -> None:
        """Take note of a report. `run` has just made it, unless it is from the history."""
        is_problem, is_shortfall = report.status in PROBLEMS, report.reason in SHORTFALLS
        if report.reason == "held":  # the report on the whole folder stands for these
            return
        if not (is_problem or is_shortfall or _is_event(report)):
            return
        moved_from = report.moved_from and _absolute(report.moved_from)
        whole = replace(report, path=_absolute(report.path), moved_from=moved_from)

        def describe() -> Iterable[str]:
            if is_shortfall and run:
                return spare.shortfall(whole, run.upkeep_results[report.path].cover, self._store)
            if notice := wording.notice(whole, self._store):
                return [notice]
            return wording.describe(whole, "scrub", self._store, _RANGES, self._sync_options)

        folder = self._folder_of(whole.path)
        if items := folder.meet(whole) if is_problem else folder.events:
            items.add(kind_of(report), describe)

    def add_notice(self, path: str, notice: str) -> None:
        self._folder_of(_absolute(path)).events.add("notice", lambda: [notice])

    def send(self) -> bool:
        """Send a message if one is due, and tell whether nothing is left untold."""
        if not any(folder.has_news for folder in self._folders.values()):
            return True
        for folder in self._folders.values():
            folder.save()  # repairs and notices come only once, and this process may be killed
        if not self._hook.run(self._message().encode()):
            for folder in self._folders.values():
                folder.mark_failed()
            return False
        for folder in self._folders.values():
            folder.mark_told()
        return True

    def _message(self) -> str:
        """Word what is new first. Each lasting problem follows, so that all are due on one day."""
        folders = self._folders.values()
        news = {each.path: each.new.counts + each.events.counts for each in folders}
        is_reminder = not any(news.values())
        counts = {each.path: each.lasting.counts for each in folders} if is_reminder else news
        about = [path for path in counts if counts[path]]
        title = subject(about, sum(counts.values(), Counter()), is_reminder=is_reminder)
        parts = [*(each.news() for each in folders), *(each.reminder() for each in folders)]
        paragraphs = ("\n".join(map(printable, lines)) for lines in parts)
        return "\n\n".join(filter(None, [title, *paragraphs])) + "\n"

    def end_pass(self, unseen: Collection[str] | None) -> None:
        """Forget the problems that have ended, except in or around the `unseen` paths.

        None stands for a pass that was broken off.
        """
        partly_seen = {self._folder_of(_absolute(path)) for path in unseen or ()}
        for folder in self._folders.values():
            folder.end_pass(seen_whole=unseen is not None and folder not in partly_seen)

    def _folder_of(self, path: str) -> "_Folder":
        around = (each for each in self._folders if _is_in(path, each))
        return self._folders[max(around, key=len, default=next(iter(self._folders)))]


class _Folder:
    """A named path: what was told of it and when, and what has been found since."""

    def __init__(self, path: str, store: str | None) -> None:
        self.path, self._store, self._name = path, store, wording.name_of(path, store)
        state = read_state(_TOPIC, path)
        told = state["told"] if isinstance(state.get("told"), dict) else {}
        self._told = {key: when for key, when in told.items() if isinstance(when, int)}
        #: The repairs and notices that nobody has been told of.
        self.events = Items.load(state.get("untold"))
        self._has_changed = self._has_warned = False
        self._saved_events = self.events.counts.total()
        self._failed = last_failure(path)
        self._met: set[str] = set()
        self._clear()

    def _clear(self) -> None:
        #: The problems that were met in this pass, since the last message.
        self.new, self.lasting = Items(), Items()
        self._waiting: list[str] = []
        self._advice, self._is_reminder_due = Advice(), False

    @property
    def has_news(self) -> bool:
        return bool(self.new.counts or self.events.counts or self._is_reminder_due)

    def meet(self, problem: Report) -> Items | None:
        """Return the list in which a problem belongs, unless it has been met in this pass."""
        if (key := identity(problem)) in self._met:
            return None
        self._met.add(key)
        self._waiting.append(key)
        self._advice.add(problem)
        if key not in self._told:
            return self.new
        self._is_reminder_due |= is_reminder_due(self._told[key], time.time())
        return self.lasting

    def news(self) -> Iterator[str]:
        yield from self.new.lines(f"hamfile status -q {self._name}")
        if self.new.counts:
            yield from self._advice.lines([self.path], self._store, quiet=True)
        yield from self.events.lines(f"hamfile log {self._name}")
        if self.events.counts["repaired"]:
            yield "repairs can be the first sign of a failing disk"
            yield f"  to see how many there have been: hamfile status {self._name}"

    def reminder(self) -> Iterator[str]:
        if not self.lasting.counts:
            return
        yield f"{self.path}: as reported before, {in_brief(self.lasting.counts)}"
        if not self._is_reminder_due:
            yield f"  to see what to do: hamfile status -q {self._name}"
            return
        yield from self.lasting.lines(f"hamfile status -q {self._name}")
        if not self.new.counts:
            yield from self._advice.lines([self.path], self._store, quiet=True)

    def mark_failed(self) -> None:
        if self.has_news:
            self._failed, self._has_changed = time.time(), True
            self.save()

    def mark_told(self) -> None:
        self._has_changed |= bool(self._waiting or self._failed)
        self._failed = 0
        self._told |= dict.fromkeys(self._waiting, int(time.time()))
        self.events = Items()
        self._clear()
        self.save()

    def end_pass(self, *, seen_whole: bool) -> None:
        if seen_whole and self._told.keys() - self._met:
            self._told = {key: when for key, when in self._told.items() if key in self._met}
            self._has_changed = True
        self._met = set()
        self._clear()
        self.save()

    def save(self) -> None:
        if not self._has_changed and self._saved_events == self.events.counts.total():
            return
        self._has_changed, self._saved_events = False, self.events.counts.total()
        try:
            state = {"told": self._told, "untold": self.events.dump(), "failed": self._failed}
            write_state(_TOPIC, self.path, state)
        except FAILURES as error:
            if not self._has_warned:
                warn(f"--notify cannot remember what it has told of {self.path}: {explain(error)}")
            self._has_warned = True


def _is_event(report: Report) -> bool:
    return report.status == "repaired" or bool(report.reason and wording.notice(report, None))


def _absolute(path: str) -> str:
    """Return a path that means the same wherever the message is read."""
    return public(path).removesuffix("/") if is_url(path) else os.path.abspath(path)


def _is_in(path: str, folder: str) -> bool:
    return f"{path}/".startswith(f"{folder}/") or is_within(path, folder)
