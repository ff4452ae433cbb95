"""A model of a 7200 rpm hard disk: how long it would take over some requests. It does no I/O."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import groupby, zip_longest
from typing import NamedTuple

BYTES_A_SECOND = 180e6
#: A seek takes this with one request waiting. With more to choose from, it falls towards half.
SEEK_SECONDS = 0.008
FLUSH_SECONDS = 0.010
#: The drive's cache keeps the end of each of its latest runs, and what follows that on the track.
SEGMENTS, SEGMENT_SIZE, READ_AHEAD = 16, 2 << 20, 256 << 10
WRITE_CACHE = 32 << 20
#: Readers that were active within this many seconds of a trace are taken to compete for the head.
TOGETHER = 1.0


class Kind(Enum):
    READ, WRITE, FLUSH, COMPLETION = range(4)


class Event(NamedTuple):
    time: float
    process: int
    kind: Kind
    #: The bytes of the disk that it concerns.
    span: range = range(0)


class Drive:
    def __init__(self) -> None:
        self.seconds, self.seeks = 0.0, 0
        self._head = 0
        self._segments: deque[range] = deque(maxlen=SEGMENTS)
        self._unwritten: list[range] = []
        self._unwritten_size = 0

    def read(self, span: range, competitors: int) -> None:
        for segment in self._segments:
            # It reads on by itself only when it is called away.
            end = segment.stop if segment.stop == self._head else segment.stop + READ_AHEAD
            if segment.start <= span.start < end:
                span = range(end, span.stop)
        if not span:
            return
        first, is_in_run = span.start, self._segments and self._segments[-1].stop == self._head
        if not self._transfer(span, competitors) and is_in_run:
            first = self._segments.pop().start
        self._segments.append(range(max(first, span.stop - SEGMENT_SIZE), span.stop))

    def write(self, span: range) -> None:
        self._unwritten.append(span)
        self._unwritten_size += len(span)
        if self._unwritten_size >= WRITE_CACHE:
            self._write_back()

    def flush(self) -> None:
        if self._unwritten:
            self._write_back()
            self.seconds += FLUSH_SECONDS

    def _write_back(self) -> None:
        for span in sorted(set(self._unwritten), key=lambda span: (span.start, span.stop)):
            self._transfer(span, len(self._unwritten))
        self._unwritten, self._unwritten_size = [], 0

    def _transfer(self, span: range, competitors: int) -> bool:
        """Pass the head over a span. Tell whether it sought, or only waited for a gap to go by."""
        seek = SEEK_SECONDS / 2 * (1 + 1 / competitors)
        wait = (span.start - self._head) / BYTES_A_SECOND
        seeks = wait < 0 or wait >= seek
        self.seconds += (seek if seeks else wait) + len(span) / BYTES_A_SECOND
        self.seeks += seeks
        self._head = span.stop
        return seeks


def play(trace: Iterable[Event]) -> Drive:
    """Return a drive that has served a trace.

    On a fast device a process does much before the next gets a core. A slow one would keep them all
    waiting, so here they are served in rounds.
    """
    drive = Drive()
    for _, some in groupby(trace, lambda event: event.time // TOGETHER):
        events = list(some)
        for round_ in zip_longest(*_bursts(events)):
            bursts = sorted(filter(None, round_), key=lambda burst: burst[0].start)
            for burst in bursts:
                for span in burst:
                    drive.read(span, len(bursts))
        for event in events:
            if event.kind is Kind.WRITE:
                drive.write(event.span)
            elif event.kind is Kind.FLUSH:
                drive.flush()
    drive.flush()
    return drive


def _bursts(events: list[Event]) -> Iterator[list[list[range]]]:
    """Yield each process's reads in bursts. One ends when the latest of its reads is complete."""
    bursts: defaultdict[int, list[list[range]]] = defaultdict(list)
    unfinished: set[int] = set()
    for _, process, kind, span in events:
        if kind is Kind.COMPLETION:
            unfinished = {each for each in unfinished if bursts[each][-1][-1].start not in span}
        elif kind is Kind.READ and process in unfinished:
            bursts[process][-1].append(span)
        elif kind is Kind.READ:
            bursts[process].append([span])
            unfinished.add(process)
    yield from bursts.values()
