"""Works out how large a file or folder may be lost from a set. No I/O."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, chain

from hamfile.format.manifest import ROWS, Manifest
from hamfile.spare.losses import SCATTERED, can_rebuild_all, joined, lanes_used, ranges_of

#: No more lost lanes than this are as good as sure to be independent, wherever they lie.
_SURE = ROWS * 3 // 8
#: Past this many in all, a run is too often dependent with other lanes to be worth a proof.
_USABLE = ROWS * 7 // 8
_MOST_PROVED = ROWS * 5 // 8


def expected_room(used: int, lane_size: int, promised: int) -> int:
    """Return the length of a run that a set can be expected to rebuild still.

    The last lanes are counted only as far as the room that is promised needs them.
    """
    usable, left = (_USABLE if used else ROWS) - used, ROWS - used
    return max(0, usable * lane_size, min(promised, left * lane_size))


def proven_room(
    manifest: Manifest,
    lost: Sequence[int],
    places: Sequence[tuple[bytes, int]],
    size_of: Callable[[bytes], int],
    room: int,
) -> int:
    """Lower `room` until every file and folder that is no larger can be rebuilt.

    A count of lanes does not prove that. Moves and extensions scatter a folder, and a long run can
    be dependent with only two lanes outside it. `places` has, sorted, each member that is not
    `lost` with the path whose loss would take it: a file's, or a folder's with a slash at its end.
    """
    used, already = lanes_used(manifest, lost), joined(ranges_of(manifest, lost))
    if used > _MOST_PROVED:  # it is past due, and the proofs would take long
        return min(room, max(0, SCATTERED - used) * manifest.lane_size)
    harmless, starts = max(_SURE - used, 4), manifest.starts
    before = [0, *accumulate(starts[number + 1] - starts[number] for _, number in places)]
    waiting = [(b"", range(len(places)))]
    while waiting:
        path, span = waiting.pop()
        if (before[span.stop] - before[span.start]) // manifest.lane_size + len(span) <= harmless:
            continue
        if (size := size_of(path)) <= room:
            members = [places[at][1] for at in span]
            if lanes_used(manifest, members) <= harmless or can_rebuild_all(
                manifest, chain(already, ranges_of(manifest, members))
            ):
                continue
            room = max(0, size - 1)
        waiting += _children(places, path, span)
    return room


def place_of(first: bytes, last: bytes) -> bytes:
    """Return the path whose loss takes all the files from `first` to `last`."""
    while not last.startswith(first) or (first != last and first and not first.endswith(b"/")):
        first = first[: first.rfind(b"/", 0, -1) + 1]
    return first


def _children(
    places: Sequence[tuple[bytes, int]], folder: bytes, span: range
) -> Iterator[tuple[bytes, range]]:
    at = bisect_left(places, (folder + b"\0",), span.start, span.stop)
    while at < span.stop:
        name, slash, _ = places[at][0][len(folder) :].partition(b"/")
        beyond = folder + name + (b"0" if slash else b"\0")  # "0" follows "/"
        end = bisect_left(places, (beyond,), at, span.stop)
        yield folder + name + slash, range(at, end)
        at = end
