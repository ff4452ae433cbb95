"""Words the message of `--notify`: a subject, and for each folder a few files and what to type."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from hamfile.cli.text import printable
from hamfile.quantities import count
from hamfile.report import DOUBTS, PROBLEMS, Report

#: How many files a message names under each heading. A phone shows little more.
_NAMED = 5
#: How a subject says each kind of news, the worst first: with a count of this noun, or without.
_KINDS = {
    "uncorrectable": ("file", "{} beyond repair"),
    "missing": ("file", "{} missing"),
    "too_many_changes": ("", "too many changes"),
    "absent": ("", "a disk is not there"),
    "overdue": ("", "checks are overdue"),
    "error": ("error", "{}"),
    "busy": ("", "not all could be checked"),
    "spare": ("", "the spare needs attention"),
    "unsure": ("file", "{} to decide about"),
    "repairable": ("file", "{} to repair"),
    "edited": ("file", "{} edited"),
    "notice": ("notice", "{}"),
    "repaired": ("file", "{} repaired"),
}


def kind_of(report: Report) -> str:
    reason = report.reason
    if report.status not in PROBLEMS:
        return "repaired" if report.status == "repaired" else "notice"
    if reason in ("spare_weak", "spare_damaged"):
        return "spare"
    if reason in DOUBTS and report.status in ("edited", "repairable"):
        return "unsure"
    return str(reason) if reason in _KINDS else report.status


class Items:
    """Counts pieces of news by their kind, and keeps the lines of the first few of each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._lines: defaultdict[str, list[list[str]]] = defaultdict(list)

    def add(self, kind: str, describe: Callable[[], Iterable[str]]) -> None:
        self.counts[kind] += 1
        if len(self._lines[kind]) < _NAMED:
            self._lines[kind].append(list(describe()))

    def lines(self, to_see_all: str) -> Iterator[str]:
        """Yield the lines of the worst few."""
        named = list(islice(chain.from_iterable(self._lines[kind] for kind in _KINDS), _NAMED))
        yield from chain.from_iterable(named)
        if (more := self.counts.total() - len(named)) > 0:
            yield f"and {more:,} more; to see them all: {to_see_all}"

    def dump(self) -> list[object]:
        return [[kind, number, self._lines[kind]] for kind, number in self.counts.items()]

    @classmethod
    def load(cls, dumped: object) -> "Items":
        """Return what `dump` gave, without any part that is damaged."""
        items = cls()
        for each in dumped if isinstance(dumped, list) else ():
            match each:
                case [str(kind), int(number), list(named)] if kind in _KINDS and number > 0:
                    items.counts[kind] = number
                    whole = (lines for lines in named if isinstance(lines, list))
                    items._lines[kind] = [list(map(str, lines)) for lines in whole]
        return items


def subject(folders: Sequence[str], counts: Counter[str], *, is_reminder: bool) -> str:
    first, *others = (os.path.basename(folder) or folder for folder in folders)
    where = first + (f" and {count(len(others), 'other folder')}" if others else "")
    return printable(f"hamfile{' reminder' * is_reminder}: {where}: {in_brief(counts)}")


def in_brief(counts: Counter[str]) -> str:
    return ", ".join(
        words.format(count(counts[kind], noun))
        for kind, (noun, words) in _KINDS.items()
        if counts[kind]
    )
