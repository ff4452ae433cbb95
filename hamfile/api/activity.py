"""What has lately happened in a folder, in lists whose length does not grow with it."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from heapq import nlargest
from itertools import chain
from typing import NamedTuple

from hamfile.api.records import Event, event_of
from hamfile.format.deletions import Deletion
from hamfile.spare.deletions import KEPT_SECONDS, read_deletions
from hamfile.store.events import MOST_EVENTS, EventRow, EventType, read_events
from hamfile.store.tree import Tree


class Happenings(NamedTuple):
    """The latest events of one kind, one for each path."""

    latest: list[Event]
    paths: int = 0
    #: Whether the log is full of them, and so may have dropped some.
    is_cut_short: bool = False


class DeletedFile(NamedTuple):
    time: float
    path: str
    size: int
    restorable: bool


def happenings(trees: Sequence[Tree], since: float, most: int) -> dict[EventType, Happenings]:
    latest: defaultdict[EventType, list[Event]] = defaultdict(list)
    paths: Counter[EventType] = Counter()
    cut_short: set[EventType] = set()
    for tree in trees:
        by_path: defaultdict[EventType, dict[bytes, EventRow]] = defaultdict(dict)
        rows: Counter[EventType] = Counter()
        for row in read_events(tree.history.database, b"", since):
            by_path[row.event].setdefault(row.path, row)
            rows[row.event] += 1
        for kind, newest in by_path.items():
            latest[kind] += [event_of(tree, row) for row in [*newest.values()][:most]]
            paths[kind] += len(newest)
        cut_short.update(kind for kind in rows if rows[kind] >= MOST_EVENTS)
    return {
        kind: Happenings(
            nlargest(most, some, lambda each: each.time), paths[kind], kind in cut_short
        )
        for kind, some in latest.items()
    }


def repairs_since(trees: Sequence[Tree], since: float) -> list[Event]:
    """Return the repairs that the logs still have, the latest first."""
    repairs = [
        event_of(tree, row)
        for tree in trees
        for row in read_events(tree.history.database, b"", since, "repaired")
    ]
    return sorted(repairs, key=lambda each: -each.time)


def deleted_files(tree: Tree, beyond_reach: Container[str], now: float) -> Iterator[DeletedFile]:
    """Yield the deleted files that are remembered: by the history, or only by the spare.

    The spare also keeps a file whose name has been used again. `beyond_reach` are its lost paths.
    """
    listed = (read_deletions(tree.store.spare) if tree.store else None) or ()
    in_spare: defaultdict[bytes, list[Deletion]] = defaultdict(list)
    for each in listed:  # the oldest first
        in_spare[each.member.path] += [each] * (not each.forgotten)
    query = """SELECT path, coalesce(deleted, 0), CAST(coalesce(size, 0) AS INTEGER),
        restorable IS 1 FROM files WHERE status = 'deleted'"""
    for path, time, size, restorable in tree.history.database.execute(query):
        is_kept = in_spare[path].pop().kept if in_spare.get(path) else False
        shown = tree.show(path)
        yield DeletedFile(
            time, shown, size, bool(restorable or is_kept) and shown not in beyond_reach
        )
    for member, time, kept, _ in chain(*in_spare.values()):
        if time >= now - KEPT_SECONDS:
            shown = tree.show(member.path)
            yield DeletedFile(time, shown, member.size, kept and shown not in beyond_reach)
