"""Decides what the upkeep is to do. No I/O."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum
from itertools import accumulate
from typing import NamedTuple

from hamfile.format.geometry import MIB, PAGE, WHOLE, ceil_div
from hamfile.format.manifest import MAX_LANES, MIN_LANE, lane_size_for

#: A tree is split into sets whose manifests are no larger, which bounds the memory for each.
FULL_MANIFEST = 16 * MIB
#: A file counts as edited lately for this many seconds. A weekly edit keeps it so.
LATELY = 10 * 86400
#: A set is refreshed once some column has lost this many lanes.
WORN = 24
#: It is renewed once the tree has grown or shrunk by this factor.
RESIZED = 1.25
#: The rest are parts of the spare's size. The room that is promised, and that calls for upkeep:
LEAST_ROOM, LOW_ROOM = 0.4, 0.5
#: What the copies of living files may take, and those of them that wait to go into the set:
MOST_COPIED, MOST_WAITING = 0.5, 0.2
#: The bytes that a run copies past its time limit, besides the files that it has protected.
OVERRUN = 256 * MIB


class Standing(NamedTuple):
    """How one set stands towards the files as they are now."""

    share: int
    lane_size: int
    #: The bytes of its members, and of its manifest.
    size: int
    manifest_size: int = 0
    #: The lanes that its worst column has lost.
    used: int = 0


class Edited(NamedTuple):
    """The content of a file that was edited lately, and that is in no set."""

    digest: bytes
    size: int
    #: Whether it was edited more than once, and so would soon wear a set.
    is_restless: bool


class Loose(NamedTuple):
    """The totals of some files that are in no set."""

    files: int = 0
    size: int = 0
    manifest_size: int = 0


class Step(Enum):
    """To refresh a set is to take out its lost members, and to renew it is to start again."""

    NOTHING, EXTEND, REFRESH, RENEW = range(4)


class Reliance(Enum):
    """What the spare has of a file. `INTERIM` is a copy, or a set that is on its way out."""

    NOTHING, INTERIM, SET = range(3)


def should_be_lean(reliance: Reliance, is_lean: bool) -> bool:
    """Tell what a large file's sidecar should be in a lean store.

    A file that only has a copy may change again tomorrow, so it is not read just to convert it.
    """
    return is_lean if reliance is Reliance.INTERIM else reliance is Reliance.SET


def spare_size(tree_size: int, share: int) -> int:
    return ceil_div(tree_size * share, WHOLE)


def kept_out(edited: Iterable[Edited], spare: int) -> tuple[list[Edited], list[Edited]]:
    """Choose the edited files that stay out of the set: those with a copy, and those without.

    Any other is treated as a new file is.
    """
    copied, left, total = [], [], 0
    for each in sorted(edited, key=lambda each: (not each.is_restless, each.size, each.digest)):
        if total + each.size <= MOST_COPIED * spare / (1 if each.is_restless else 2):
            total += each.size
            copied.append(each)
        elif each.is_restless:
            left.append(each)
    return copied, left


def worth_rescuing(sizes: Mapping[bytes, int], spare: int) -> set[bytes]:
    """Choose the smallest of these contents, up to the spare's size in all, but at least one."""
    order = sorted(sizes, key=lambda digest: (sizes[digest], digest))
    totals = accumulate(sizes[digest] for digest in order)
    return {
        *order[:1],
        *(each for each, total in zip(order, totals, strict=True) if total <= spare),
    }


def room_for_copies(spare: int, *, is_built: bool) -> float:
    """Return what the copies of living files may take. More pile up while a set is unfinished."""
    return MOST_COPIED * spare if is_built else spare


def room_to_wait(spare: int, copied: int) -> float:
    """Return what the copies of new files may take, given the bytes of those that are kept out."""
    return min(MOST_WAITING * spare, MOST_COPIED * spare - copied)


def remedy(sets: Sequence[Standing], room: int, tree_size: int, share: int) -> Step:
    """Return what gives the sets in use their room back, if they need that."""
    if not sets:
        return Step.NOTHING
    spare, lane_size = spare_size(tree_size, share), sets[0].lane_size
    right_size = lane_size_for(ceil_div(spare, len(sets)))
    if (
        any((each.share, each.lane_size) != (share, lane_size) for each in sets)
        or FULL_MANIFEST * (len(sets) - 1) > 2 * sum(each.manifest_size for each in sets)
        or not right_size / RESIZED <= lane_size <= right_size * RESIZED + MIN_LANE
    ):
        return Step.RENEW
    used = max(each.used for each in sets)
    # A part can rebuild only so large a file, however new it is.
    is_low = room * len(sets) < LOW_ROOM * spare
    if used >= WORN or (used and is_low):
        return Step.REFRESH
    return Step.RENEW if is_low else Step.NOTHING  # only a new order mends a scattered folder


def next_step(
    sets: Sequence[Standing], room: int, tree_size: int, share: int, waiting: Loose, copied: int
) -> Step:
    """`waiting` are the files that belong in the set, and `copied` the bytes of those kept out."""
    if not sets:
        return Step.RENEW if waiting.files else Step.NOTHING
    if (step := remedy(sets, room, tree_size, share)) is not Step.NOTHING:
        return step
    spare = spare_size(tree_size, share)
    # The copy of a small file takes far more of the disk than its size.
    if waiting.size + PAGE * waiting.files <= room_to_wait(spare, copied):
        return Step.NOTHING
    fits = all(
        each.size + waiting.size <= MAX_LANES * each.lane_size
        and each.manifest_size + waiting.manifest_size <= 2 * FULL_MANIFEST
        for each in sets
    )
    return Step.EXTEND if fits else Step.RENEW


def deal(files: Iterable[tuple[int, int]], parts: int, manifest_size: int) -> Iterator[int]:
    """Yield a part for each file, given its size and its room in a manifest.

    Each part gets its share of every folder, so that the loss of one draws on them all.
    """
    sizes, weights = [0] * parts, [0] * parts
    most = 1.25 * manifest_size / parts
    for size, weight in files:
        part = min(range(parts), key=lambda each: (weights[each] >= most, sizes[each]))
        sizes[part] += max(size, 1)
        weights[part] += weight
        yield part
