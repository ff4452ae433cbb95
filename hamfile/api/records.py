"""What is on record about a folder or a file. Nothing is checked, and nothing is written."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from hamfile.api.arguments import AnyPath, Time, as_moment, as_path
from hamfile.api.folders import folder_meant
from hamfile.disk import system
from hamfile.quantities import count
from hamfile.report import PROBLEMS, Report
from hamfile.spare.keeper import cover_of
from hamfile.store.events import EventRow, EventType, read_events
from hamfile.store.ledger import read_ledger
from hamfile.store.stats import Summary, combine, notable_files, summarise, visited_in_pass
from hamfile.store.tally import Tally
from hamfile.store.tree import Tree, open_trees

_REPORTED = "status", "message", "reason", "restorable", "uncorrectable_blocks"


@dataclass
class FolderStatus(Summary):
    """How a protected folder stands, as `hamfile status --json` prints it."""

    root: str
    #: Whether a scrub is running now.
    running: bool
    #: When the pass began that is not yet complete, and how many files have had their turn in it.
    pass_started: float | None
    pass_files: int
    #: Why the last scrub failed as a whole. One file's failure is among the problems.
    last_error: str | None
    #: The room that the stores take on the disk.
    store_bytes: int
    spare: dict[str, Any] | None
    #: The worst first.
    problems: list[Report] = field(default_factory=list)
    unprotected_paths: list[str] = field(default_factory=list)
    #: Whether there are `overdue_files`.
    overdue: bool = False


@dataclass
class Event:
    """One entry of the log, as `hamfile log --json` prints it."""

    time: float
    event: EventType
    path: str
    moved_from: str | None
    reason: str | None
    message: str
    corrected_bits: int
    repaired_sectors: int
    read_errors: int
    lost_bytes: int


def status(path: AnyPath = ".", *, store: AnyPath | None = None) -> FolderStatus:
    """Return how the protected folder stands that `path` is in, with the stores within it."""
    with ExitStack() as stack:
        trees = _open(path, store, stack, within=False)
        standing = status_of(trees)
        standing.problems = [report for report, _ in notable(trees) if report.status in PROBLEMS]
        standing.unprotected_paths = list(unprotected_paths(trees))
        return standing


def log(
    path: AnyPath = ".", *, since: datetime | Time | None = None, store: AnyPath | None = None
) -> list[Event]:
    """Return what has happened at or below `path`, the oldest first.

    `since` is a datetime, or how long ago: seconds, a timedelta, or like "30d".
    """
    start = 0 if since is None else as_moment("since", since)
    with ExitStack() as stack:
        trees = _open(path, store, stack, within=True)
        return sorted(_events(trees, start), key=lambda event: event.time)


def status_of(trees: Sequence[Tree]) -> FolderStatus:
    """Return the trees' status, without the lists of files, which may be long."""
    _recall_holds(trees)
    outer, cover = trees[0], cover_of(trees)
    stores = [tree.store for tree in trees if tree.store]
    visited = {tree: files for tree in trees if (files := visited_in_pass(tree.history))}
    errors = [error for tree in trees if (error := tree.history.text("last_error"))]
    summary = combine(list(map(_summary_of, trees)))
    return FolderStatus(
        **vars(summary),
        overdue=summary.overdue_files > 0,
        root=outer.root,
        running=any(store.is_locked("scrub") for store in stores),
        pass_started=min(
            (tree.history.fact("pass_started") or 0 for tree in visited), default=None
        ),
        pass_files=sum(visited.values()),
        last_error="; ".join(errors) or None,
        store_bytes=sum(
            Tally(each.store, each.history).size_of_store() for each in trees if each.store
        ),
        spare=cover._asdict() if cover else None,
    )


def notable(trees: Sequence[Tree]) -> Iterator[tuple[Report, dict[str, Any]]]:
    """Yield the files that have a problem or were repaired, each with its row of the history."""
    for tree in trees:
        for file in notable_files(tree.history):
            told = {name: file[name] for name in _REPORTED}
            yield Report(path=tree.show(system.fsencode(file["path"])), **told), file


def unprotected_paths(trees: Sequence[Tree]) -> Iterator[str]:
    query = "SELECT CAST(path AS BLOB) FROM others WHERE status = 'unprotected' ORDER BY path"
    for tree in trees:
        yield from (tree.show(path) for (path,) in tree.history.database.execute(query) if path)


def event_of(tree: Tree, row: EventRow) -> Event:
    moved_from = tree.show(row.moved_from) if row.moved_from else None
    shown: dict[str, Any] = {"path": tree.show(row.path), "moved_from": moved_from}
    return Event(**row._asdict() | shown)


def _recall_holds(trees: Sequence[Tree]) -> None:
    """Put a hold into our copy of a history that was lost since the last scrub."""
    for tree in trees:
        is_new = tree.history.fact("last_scrub") is None and tree.history.is_adopted()
        if is_new and tree.store and (ledger := read_ledger(tree.store)) and ledger.hold:
            files = count(len(ledger.hold.awaited), "file")
            message = f"a sync is holding the changes to {files}"
            report = Report(status="edited", reason="too_many_changes", message=message)
            tree.history.note_other(b"", report)
            tree.history.flush()


def _events(trees: Sequence[Tree], since: float) -> Iterator[Event]:
    for tree in trees:
        for row in read_events(tree.history.database, next(iter(tree.scopes)), since):
            yield event_of(tree, row)


def _summary_of(tree: Tree) -> Summary:
    summary = summarise(tree.history, tree.store)
    if summary.longest_unchecked is not None:
        summary.longest_unchecked = tree.show(system.fsencode(summary.longest_unchecked))
    return summary


def _open(path: AnyPath, store: AnyPath | None, stack: ExitStack, *, within: bool) -> list[Tree]:
    named = None if store is None else as_path("store", store)
    return open_trees(folder_meant(as_path("path", path), named), named, stack, within=within)
