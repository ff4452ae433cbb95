"""Gathers what the page shows of each folder, and fills in the template."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from heapq import nlargest
from itertools import islice
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from hamfile import __version__
from hamfile.api.activity import DeletedFile, Happenings, deleted_files, happenings, repairs_since
from hamfile.api.records import Event, unprotected_paths
from hamfile.cli import exits, log, spare, text, wording
from hamfile.cli.standing import FAILING_DISK, LISTED, Standing, State, Unseen
from hamfile.patrol.plan.missing import KEPT_DAYS
from hamfile.quantities import count, size_in_words, time_in_words
from hamfile.store.events import EventType

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_TONES = {exits.INTACT: "well", exits.NEEDS_DECISION: "open"}


class Item(NamedTuple):
    """A file in a list."""

    path: str
    note: str = ""
    time: float | None = None
    steps: Sequence[str] = ()


class Listing(NamedTuple):
    title: str
    items: Sequence[Item]
    total: int
    #: Whether there may be more than the `total`.
    is_cut_short: bool = False


class Section(NamedTuple):
    """One folder's part of the page. `facts` is for the template, and None for an `Unseen`."""

    title: str
    root: str
    state: State
    words: str
    findings: Sequence[str]
    actions: Sequence[str]
    overdue_at: float | None
    facts: dict[str, Any] | None = None
    last_seen: float | None = None

    @property
    def is_in_doubt(self) -> bool:
        """Whether it has no problem on record, and yet cannot be called well."""
        return self.state is State.OK and self.words != self.state.words

    @property
    def tone(self) -> str:
        if self.state is State.ABSENT:
            return "away"
        if self.is_in_doubt:
            return "open"
        return _TONES.get(self.state.exit_status, "grave")


def render(sections: Sequence[Section]) -> str:
    """Return the page. The folders that need something come first, since a phone shows little."""
    sections = sorted(sections, key=lambda each: not each.state.exit_status)
    environment = Environment(
        loader=PackageLoader("hamfile.cli.page", "."),
        autoescape=True,
        finalize=_as_text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "count": count,
        "size": size_in_words,
        "period": time_in_words,
        "moment": text.moment,
        "day": text.day,
        "number": "{:,}".format,
    }
    worst = exits.worst_of(each.state.exit_status for each in sections)
    deadlines = (each.overdue_at or 0 for each in sections)
    return environment.get_template("page.html").render(
        sections=sections,
        titles=Counter(each.title for each in sections),
        headline=_headline(sections),
        tone="open"
        if not worst and any(each.is_in_doubt for each in sections)
        else _TONES.get(worst, "grave"),
        written=time.strftime("%Y-%m-%d %H:%M %z", time.localtime(now := time.time())),
        good_until=min((each for each in deadlines if each > now), default=None),
        version=__version__,
        kept_days=KEPT_DAYS,
        failing_disk=FAILING_DISK,
    )


def section_of(found: Standing | Unseen) -> Section:
    if isinstance(found, Unseen):
        return Section(
            _title(found.folder),
            found.folder,
            found.state,
            found.words,
            [found.report.message],
            found.actions(),
            found.overdue_at,
            last_seen=found.last_seen,
        )
    summary, root = found.summary, found.trees[0].show(b"")
    findings = [found.verdict] * (not found.verdict.startswith(found.words)) + list(
        found.findings()
    )
    findings += [f"the last scrub failed: {summary.last_error}"] * bool(summary.last_error)
    facts = _facts(found, lambda path: _below(root, path), time.time())
    return Section(
        _title(root),
        root,
        found.state,
        found.words,
        findings,
        found.actions(),
        summary.overdue_at,
        facts,
    )


def _facts(standing: Standing, short: Callable[[str], str], now: float) -> dict[str, Any]:
    summary, cover, trees = standing.summary, standing.cover, standing.trees

    def of_paths(title: str, paths: Iterator[str] | Sequence[str], total: int) -> Listing:
        return Listing(title, [Item(short(path)) for path in islice(paths, LISTED)], total)

    def of_event(event: Event) -> Item:
        origin = event.moved_from and short(event.moved_from)
        return Item(short(event.path), log.details(event, origin), event.time)

    def of_kind(title: str, kind: EventType) -> Listing:
        latest, paths, is_cut_short = lately.get(kind, Happenings([]))
        return Listing(title, list(map(of_event, latest)), paths, is_cut_short)

    def of_deleted(title: str, files: list[DeletedFile]) -> Listing:
        latest = nlargest(LISTED, files, key=lambda each: each.time)
        items = [Item(short(each.path), size_in_words(each.size), each.time) for each in latest]
        return Listing(title, items, len(files))

    lately = happenings(trees, now - KEPT_DAYS * 86400, LISTED)
    repairs = repairs_since(trees, now - 366 * 86400)
    lost = set(cover.lost_paths if cover else ())
    deleted = [each for tree in trees for each in deleted_files(tree, lost, now)]
    exposed = [of_paths("not protected yet", unprotected_paths(trees), summary.unprotected)]
    if cover:  # what it has lost is among the deleted files
        listings = spare.listings(cover._replace(lost_paths=()))
        exposed += [of_paths(title[:-1], paths, len(paths)) for title, paths in listings]
    doubts = "repaired, but perhaps edited; hamfile undo gives an edit back"
    often = [Item(short(path), count(times, "time")) for times, path in standing.most_repaired]
    often = often[: sum(times > 1 for times, _ in standing.most_repaired)]
    return {
        "summary": summary,
        "name": standing.name,
        "problems": Listing(
            "problems", list(_problems(standing, short)), sum(standing.counts.values())
        ),
        "cover": cover,
        "spare": list(spare.details(cover)) if cover else [],
        "is_remote": trees[0].remote,
        "history_began": trees[0].history.fact("rebuilt"),
        "repairs": "; ".join(standing.repairs()),
        "months": _by_month(repairs, now),
        "repaired": Listing("latest repairs", list(map(of_event, repairs[:LISTED])), len(repairs)),
        "often": Listing("repaired more than once", often, len(often)),
        "added": of_kind("added", "added"),
        "changed": of_kind("changed", "accepted"),
        "moved": of_kind("moved", "moved"),
        "restorable": of_deleted(
            "deleted, and can be restored", [each for each in deleted if each.restorable]
        ),
        "gone": of_deleted(
            "deleted, and cannot be restored", [each for each in deleted if not each.restorable]
        ),
        "exposed": [*exposed, of_paths(doubts, standing.doubts, standing.doubt_count)],
    }


def _problems(standing: Standing, short: Callable[[str], str]) -> Iterator[Item]:
    """Yield the first problems. Only the first of each kind has its steps."""
    kinds = set()
    for report in standing.problems:
        first, *steps = wording.describe(report, "status", standing.store, None)
        note = first.removeprefix(f"{text.printable(report.path)}: ")
        is_first = (kind := (report.status, report.reason, report.restorable)) not in kinds
        kinds.add(kind)
        yield Item(short(report.path), note, steps=[step.strip() for step in steps if is_first])


def _by_month(events: Sequence[Event], now: float) -> list[tuple[str, int]]:
    """Count the events of each of the last twelve months."""

    def month_of(moment: float) -> int:
        local = time.localtime(moment)
        return 12 * local.tm_year + local.tm_mon - 1

    counts, last = Counter(month_of(min(each.time, now)) for each in events), month_of(now)
    return [(_MONTHS.split()[month % 12], counts[month]) for month in range(last - 11, last + 1)]


def _headline(sections: Sequence[Section]) -> str:
    ailing = sum(bool(each.state.exit_status) for each in sections)
    if len(sections) == 1:
        return sections[0].words.capitalize()
    if ailing:
        return f"{ailing:,} of {len(sections):,} folders need{'s' * (ailing == 1)} you"
    if doubts := Counter(each.words for each in sections if each.is_in_doubt):
        total = len(sections)
        said = (f"{words} in {folders:,} of {total:,} folders" for words, folders in doubts.items())
        return "; ".join(said).capitalize()
    away = sum(each.state is State.ABSENT for each in sections)
    return f"No known problems in {len(sections):,} folders" + f"; {away:,} not connected" * bool(
        away
    )


def _title(root: str) -> str:
    return os.path.basename(root.rstrip("/" + os.sep)) or root


def _below(root: str, path: str) -> str:
    inner = path.removeprefix(root.rstrip("/" + os.sep))
    return inner[1:] if inner != path and inner[:1] in ("/", os.sep) and inner[1:] else path


def _as_text(value: object) -> object:
    """Spell out what a browser would act on or drop: controls, bidi marks and undecodable bytes.

    Markup is the template's own, as a macro gives it.
    """
    return text.printable(value) if type(value) is str else value
