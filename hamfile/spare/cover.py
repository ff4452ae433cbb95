"""Says what a spare is good for at present."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from math import ceil
from typing import Any, NamedTuple

from hamfile.disk import system
from hamfile.format.deletions import Deletion
from hamfile.format.geometry import MAX_SHARE, PAGE
from hamfile.format.manifest import ROWS
from hamfile.spare.census import Census, RecordedFile
from hamfile.spare.deletions import has_deletions
from hamfile.spare.estimate import FileTotals, size_of_new_set, size_of_successors, size_to_keep
from hamfile.spare.plan import LEAST_ROOM, LOW_ROOM, Step, kept_out, remedy, spare_size
from hamfile.spare.sets import DRAFT, list_sets

PATH_FIELDS = ("uncovered_paths", "too_large_paths", "lost_paths")
_OF_ONE_DISK = ("short_by", "fitting_percent", "upkeep_bytes", "keeping_bytes", "prunable_bytes")


class Cover(NamedTuple):
    """The fields that `status --json` gives, which docs/spare.md describes."""

    percent: float
    sets: int = 0
    size: int = 0
    #: One figure. Two names remain from when each set had its own.
    least_room: int = 0
    most_room: int = 0
    uncovered: int = 0
    #: Those of them that the next upkeep can be expected to cover.
    pending: int = 0
    too_large: int = 0
    damaged: int = 0
    worn: int = 0
    #: The stores that have files to cover and no set at all, and those with too little room.
    absent: int = 0
    weak: int = 0
    #: Those whose sets an earlier release has laid out, and those with a set half built.
    outdated: int = 0
    unfinished: int = 0
    copies: int = 0
    copies_size: int = 0
    lost: int = 0
    #: The share that would always have room for the files that are too large, if there is one.
    enough_percent: int | None = None
    uncovered_paths: Sequence[str] = ()
    too_large_paths: Sequence[str] = ()
    lost_paths: Sequence[str] = ()
    #: The stores that are lean, and those that are being made full again.
    lean: int = 0
    mixed: int = 0
    #: The uncovered files that have only a lean sidecar.
    bare: int = 0
    #: The missing, edited or damaged files that it cannot rebuild. The room is for the others.
    beyond: int = 0
    #: The space that the next upkeep takes while it runs, the part of that which is for keeping
    #: lost files, and what pruning the deleted ones would save.
    upkeep_bytes: int = 0
    keeping_bytes: int = 0
    prunable_bytes: int = 0
    #: What the disk lacks for that upkeep, and for a spare of `enough_percent`.
    short_by: int = 0
    enough_short_by: int = 0
    #: A smaller share for which it lacks nothing.
    fitting_percent: int | None = None

    def with_paths(self, change: Callable[[str, Sequence[str]], Iterable[str]]) -> "Cover":
        """Change each list of paths, given its name."""
        changed: Any = {name: list(change(name, getattr(self, name))) for name in PATH_FIELDS}
        return self._replace(**changed)


def cover(census: Census, share: int, deletions: Sequence[Deletion]) -> Cover:
    """Return what a spare is good for. The paths are below the root, with slashes."""
    spare, in_use = spare_size(census.tree_size, share), census.in_use
    room, least = census.room(census.sets, spare), int(LEAST_ROOM * spare / max(1, len(in_use)))
    uncovered, too_large = census.uncovered(), census.larger_than(max(room, least))
    lost = [each.member.path for each in deletions if _is_lost(census, each)]
    enough = ceil(100 * too_large[0][1] / LOW_ROOM / census.tree_size) if too_large else 0
    standings = [each.standing for each in in_use]
    restless = {each.digest for each in kept_out(census.edited(), spare)[1]}
    pending = census.loose(restless, homeless=True) if uncovered else ()
    is_absent = bool(uncovered) and not (census.sets or census.unread)
    is_outdated = len(census.in_use) > 1 and not has_deletions(census.folder)
    step = remedy(standings, census.room(in_use, spare), census.tree_size, share)
    undecided = census.undecided()
    deleted = {each.member.digest: each.member.size for each in deletions if each.kept}
    keeping = _size_to_keep(census, deleted | undecided)
    copied = sum(census.copied.get(each, 0) for each in deleted if not census.is_live(each))
    return Cover(
        percent=share / 100,
        sets=len(census.sets),
        size=sum(ROWS * each.standing.lane_size for each in in_use or census.sets),
        least_room=room,
        most_room=room,
        uncovered=len(uncovered),
        pending=sum(not census.has_copy(each.digest, each.size) for each in pending),
        too_large=len(too_large),
        damaged=census.unread + len(census.ruined) + sum(each.is_damaged for each in census.sets),
        worn=len(in_use) * (step is not Step.NOTHING)
        + sum(each.is_relied_on and not each.is_in_use for each in census.sets),
        absent=int(is_absent),
        weak=int(room < least and not (is_absent or is_outdated)),
        outdated=int(is_outdated),
        unfinished=len(list_sets(census.folder, DRAFT)),
        copies=len(census.copied),
        copies_size=sum(census.copied.values()),
        lost=len(lost),
        enough_percent=enough if share < 100 * enough <= MAX_SHARE else None,
        uncovered_paths=list(map(system.fsdecode, uncovered)),
        too_large_paths=[system.fsdecode(path) for path, _ in too_large],
        lost_paths=list(map(system.fsdecode, lost)),
        beyond=sum(
            any(digest in each.lost for each in census.sets)
            and not census.is_within_reach(digest, size)
            for digest, size in undecided.items()
        ),
        upkeep_bytes=_size_of_next_sets(census, share, step, is_keeping=keeping > 0) + keeping,
        keeping_bytes=keeping,
        prunable_bytes=keeping - _size_to_keep(census, undecided) + copied,
    )


def _size_of_next_sets(census: Census, share: int, step: Step, *, is_keeping: bool) -> int:
    standings = [each.standing for each in census.in_use]
    if step is Step.RENEW or not standings:
        loose = census.total_loose(())
        weight = loose.manifest_size + sum(each.manifest_size for each in standings)
        files = FileTotals(0, census.tree_size, weight)
        return size_of_new_set(files, share, PAGE) if weight else 0
    if step is Step.NOTHING and is_keeping and len(census.sets) > len(standings):
        return 0  # they are built, and only the old ones are still to be emptied
    return size_of_successors(standings, PAGE)


def _size_to_keep(census: Census, wanted: dict[bytes, int]) -> int:
    sizes = [
        size
        for digest, size in wanted.items()
        if any(each.reaches(digest) for each in census.sets) and not census.has_copy(digest, size)
    ]
    return size_to_keep(sizes, PAGE)


def with_new_files(
    old: Cover, files: Sequence[RecordedFile], tree_size: int, share: int
) -> Cover | None:
    """Return the cover once these files wait for the spare, or None if more may change."""
    is_sound = old.sets and not (old.worn or old.too_large or old.damaged or old.mixed)
    has_room = old.least_room >= LOW_ROOM * spare_size(tree_size, share)
    if not (is_sound and has_room and 100 * sum(each.size for each in files) <= tree_size):
        return None
    paths = [*old.uncovered_paths, *(system.fsdecode(each.path) for each in files)]
    return old._replace(
        uncovered=len(paths),
        pending=old.pending + len(files),
        uncovered_paths=sorted(paths, key=system.fsencode),
    )


def combined(covers: Sequence[Cover]) -> Cover:
    """Add up the covers of a tree and of those within it."""
    fields = dict(zip(Cover._fields, zip(*covers, strict=True), strict=True))
    # A store in which no file depends on a set, such as one that only holds others, sets no limit.
    limiting = [each for each in covers if each.sets or each.uncovered or each.damaged] or covers
    room, enough = min(each.least_room for each in limiting), filter(None, fields["enough_percent"])
    fullest = max(covers, key=lambda each: (each.short_by, each.upkeep_bytes))
    joined: dict[str, Any] = {name: list(chain(*fields[name])) for name in PATH_FIELDS}
    joined |= {"percent": covers[0].percent, "enough_percent": max(enough, default=None)}
    joined |= {"least_room": room, "most_room": room}
    joined |= {name: getattr(fullest, name) for name in _OF_ONE_DISK}
    joined |= {name: sum(fields[name]) for name in fields.keys() - joined}
    return Cover(**joined)


def _is_lost(census: Census, deletion: Deletion) -> bool:
    member = deletion.member
    if deletion.forgotten or census.is_in_sidecar(member):
        return False
    return not (deletion.kept and census.is_within_reach(member.digest, member.size))
