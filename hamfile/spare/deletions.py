"""Keeps the list of deleted files, by which each is known even after its name is used again."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf

from hamfile.disk import system
from hamfile.disk.output import make_folders
from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.deletions import Deletion, pack_deletions, parse_deletions
from hamfile.format.geometry import MIB
from hamfile.format.manifest import ROWS, Member, is_safe
from hamfile.spare.census import Census
from hamfile.spare.containers import load, store
from hamfile.spare.members import with_access
from hamfile.spare.plan import spare_size

DELETIONS = "deleted.ham"
KEPT_SECONDS = 30 * 86400
_MAX_SIZE = 512 * MIB


def read_deletions(folder: str) -> list[Deletion] | None:
    """Return None if there is no list: it is lost, or an earlier release kept the spare."""
    try:
        return parse_deletions(load([os.path.join(folder, DELETIONS)], _MAX_SIZE))
    except UnsupportedVersionError:
        raise
    except FormatError:
        return None


def has_deletions(folder: str) -> bool:
    return system.exists(os.path.join(folder, DELETIONS))


def write_deletions(folder: str, deletions: Sequence[Deletion]) -> None:
    make_folders(folder, 0o700)
    store(path := os.path.join(folder, DELETIONS), [pack_deletions(deletions)], None)
    system.hand_over(path)


def updated(
    listed: Sequence[Deletion] | None,
    displaced: Sequence[Deletion],
    census: Census,
    on_record: Mapping[bytes, tuple[float, str | None]],
    is_settled: Callable[[Member], bool],
    share: int,
    now: float,
) -> list[Deletion]:
    """Return the list as it should be now. `on_record` has each deleted file's time and access.

    Where there was none, all is kept that can be rebuilt, even if it is no longer on record.
    """
    files = [each for each in census.deleted() if each.digest and is_safe(each.path)]
    known = {identity(each.member): each.member for each in listed or ()}
    held: dict[bytes, Member] = {}
    for member in census.lost_members(
        {each.digest for each in files if identity(each) not in known}
    ):
        held.setdefault(member.digest, member)
    current, is_new_spare = [], listed is None and not census.sets
    for file in files:
        time, access = on_record[file.path]
        origin = known.get(identity(file)) or held.get(file.digest, file)
        member = with_access(Member(*file[:5], *origin[5:]), access)
        time = max(0, min(time or now, now))
        current.append(Deletion(member, int(time), forgotten=is_new_spare))
    room: float = inf
    if listed is None:
        strays = (each for each in census.lost_members() if not census.is_on_record(each))
        listed = [Deletion(member, int(now), forgotten=True) for member in strays]
    else:
        in_sets = sum(ROWS * each.standing.lane_size for each in census.in_use)
        room = max(in_sets, spare_size(census.tree_size, share))

    def cost(member: Member) -> int | None:
        if census.is_live(member.digest):
            return 0
        return member.size if census.is_within_reach(member.digest, member.size) else None

    return admitted(merged([*displaced, *listed], current, is_settled, now), cost, room)


def merged(
    listed: Iterable[Deletion],
    on_record: Iterable[Deletion],
    is_settled: Callable[[Member], bool],
    now: float,
) -> list[Deletion]:
    """Return the deletions that still count, the oldest first.

    One that the history no longer has counts until it expires, or `is_settled` says that the file
    is back or was pruned.
    """
    earlier = {identity(each.member): each for each in listed}
    current = []
    for each in on_record:
        known = earlier.pop(identity(each.member), None)
        current.append(known._replace(member=each.member, time=each.time) if known else each)
    for each in earlier.values():
        if each.time >= now - KEPT_SECONDS and not is_settled(each.member):
            current.append(each._replace(time=min(each.time, int(now))))
    return sorted(current, key=lambda each: (each.time, each.member.path))


def admitted(
    deletions: Sequence[Deletion], cost: Callable[[Member], int | None], room: float
) -> list[Deletion]:
    """Mark as kept the deletions for which there is room. One that was kept stays so.

    `cost` gives the bytes that it takes to keep a file, or None if that is beyond reach.
    """
    result, paid = list(deletions), set[bytes]()
    for place in sorted(range(len(result)), key=lambda place: not result[place].kept):
        deletion = result[place]
        if (size := cost(deletion.member)) is not None:
            size *= deletion.member.digest not in paid
            if deletion.kept or size <= max(room, 0):
                room -= size
                paid.add(deletion.member.digest)
                result[place] = deletion._replace(kept=True)
    return result


def identity(member: Member) -> tuple[bytes, bytes]:
    return member.path, member.digest
