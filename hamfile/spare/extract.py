"""Rebuilds a set's lost members into copies before the set goes, over as many runs as it takes.

Each grows in a plain file in the set's folder. Its pieces' CRCs show how far it has come.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

from hamfile.disk import system
from hamfile.disk.holes import write_all_at
from hamfile.disk.local import LocalFile
from hamfile.files.paths import remove_if_there
from hamfile.format.crc import crc32
from hamfile.format.index import Bytes
from hamfile.format.manifest import WINDOWS_IN_BAND, Manifest, Piece
from hamfile.memory import allocate
from hamfile.progress import Stage
from hamfile.spare.copies import Copies
from hamfile.spare.members import Locate
from hamfile.spare.pace import Pace
from hamfile.spare.rebuild import EFFORT_PER_FILE, Rebuilder, effort_to_rebuild
from hamfile.spare.sets import SpareSet, names_in

#: With fewer seconds left, one window is solved at a time, since that cannot be broken off.
_AMPLE_TIME = 600
_PARTIAL = ".partial"


def extract(
    spare: SpareSet, numbers: Sequence[int], copies: Copies, locate: Locate, pace: Pace
) -> bool:
    """Copy those of the members that can be rebuilt, and tell whether there was time to try all."""
    manifest = spare.read_manifest()
    with Stage("keeping deleted files", effort_to_rebuild(manifest, numbers), None) as stage:
        pace = pace.shown_in(stage)
        with closing(Rebuilder(spare, manifest, locate, pace.tick)) as rebuilder:
            if not _fill_in(spare, rebuilder, _pieces_to_go(spare, manifest, numbers), pace):
                return False
        for number in numbers:
            write_partial(spare, number, b"", 0)  # an empty member has no piece
            if copies.add(manifest.member(number), path := _partial(spare, number), pace.tick):
                remove_if_there(path)
            stage.tick(EFFORT_PER_FILE)
            if number != numbers[-1] and not pace.has_time():
                return False
    return True


def _pieces_to_go(
    spare: SpareSet, manifest: Manifest, numbers: Sequence[int]
) -> dict[int, list[Piece]]:
    """Return the pieces that are not yet right, by the number of their window."""
    by_window: defaultdict[int, list[Piece]] = defaultdict(list)
    buffer = allocate(manifest.window)
    for number in numbers:
        start, done = manifest.starts[number], set[Piece]()
        pieces = list(manifest.pieces(start, manifest.starts[number + 1]))
        with suppress(OSError), LocalFile(_partial(spare, number), cached=True) as file:
            for piece in pieces:
                view = buffer[: piece.end - piece.start]
                if file.read_whole(view, piece.start - start) and crc32(view) == manifest.crc(
                    piece
                ):
                    done.add(piece)
        for piece in pieces:
            if piece not in done:
                by_window[piece.start % manifest.lane_size // manifest.window].append(piece)
    return by_window


def _fill_in(
    spare: SpareSet, rebuilder: Rebuilder, by_window: dict[int, list[Piece]], pace: Pace
) -> bool:
    manifest = rebuilder.manifest
    buffer = allocate(manifest.window)
    for step, windows in enumerate(_steps(sorted(by_window), pace)):
        if step and not pace.has_time():
            return False
        pieces = sorted(piece for window in windows for piece in by_window[window])
        end = min(windows.stop * manifest.window, manifest.lane_size)
        columns = range(windows.start * manifest.window, end)
        if sum(piece.end - piece.start for piece in pieces) >= len(columns):
            rebuilder.solve(columns)  # narrower readings would add up to as much
        for piece in pieces:
            rebuilder.read(view := buffer[: piece.end - piece.start], piece.start)
            write_partial(spare, piece.member, view, piece.start - manifest.starts[piece.member])
        rebuilder.forget()
    return True


def _steps(windows: list[int], pace: Pace) -> Iterator[range]:
    """Yield runs of neighbouring windows, to be read together."""
    at = 0
    while at < len(windows):
        most, first = WINDOWS_IN_BAND if pace.seconds_left() > _AMPLE_TIME else 1, at
        while at < min(first + most, len(windows)) and windows[at] - windows[first] == at - first:
            at += 1
        yield range(windows[first], windows[at - 1] + 1)


def remove_partials(spare: SpareSet) -> None:
    for name in names_in(spare.folder):
        if name.endswith(_PARTIAL):
            remove_if_there(spare.path(name))


def _partial(spare: SpareSet, number: int) -> str:
    return spare.path(f"{number}{_PARTIAL}")


def write_partial(spare: SpareSet, number: int, data: Bytes, offset: int) -> None:
    """Keep some bytes of a member. They need not be right, or durable."""
    descriptor = system.open_descriptor(_partial(spare, number), os.O_RDWR | os.O_CREAT, 0o600)
    try:
        write_all_at(descriptor, data, offset, holes=False)
    finally:
        system.close(descriptor)
