"""Where stored bytes come from. Every source is read by offset, even a pipe."""

import errno
import io
from collections.abc import Iterable
from typing import IO, TYPE_CHECKING, Any, Protocol

from hamfile.format.geometry import MIB, PAGE
from hamfile.streams.buffers import CHUNK, clear

if TYPE_CHECKING:
    from hamfile.streams.spool import Spool


class Readable(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


class Writable(Protocol):
    def write(self, data: Any, /) -> object: ...


class Source:
    """Bytes by offset. Those that are absent or unreadable read as zeros."""

    #: None for a pipe.
    size: int | None = None
    #: Whether two threads may read at once.
    concurrent = False
    #: A device is longer than what was written to it, and keeps old bytes behind that.
    is_device = False
    #: The offsets of the pages that the medium would not give.
    unreadable: frozenset[int] | set[int] = frozenset()

    def read_into(self, view: memoryview, offset: int) -> int:
        """Fill `view`, and return how many of its bytes the source has."""
        before = min(max(-offset, 0), len(view))
        count = self._fill(view[before:], offset + before) if before < len(view) else 0
        if count < len(view):
            clear(view[:before])
            clear(view[before + count :])
        return count

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or fewer at the end of the source."""
        view = memoryview(bytearray(size))
        return bytes(view[: self.read_into(view, offset) + max(-offset, 0)])

    def read_whole(self, view: memoryview, offset: int) -> bool:
        """Fill `view`, and tell whether none of it was absent or unreadable."""
        present = self.read_into(view, offset) == len(view)
        return present and self.is_readable(offset, offset + len(view))

    def is_readable(self, start: int, end: int) -> bool:
        return not self.unreadable or self.unreadable.isdisjoint(
            range(start - start % PAGE, end, PAGE)
        )

    def expect(self, offset: int, size: int) -> None:
        """Be told that this extent is about to be read, piece by piece."""

    def keep(self) -> None:
        """Be told that the buffers which were read into will change, and be read again."""

    def forget(self, before: int) -> None:
        """Be told that nothing before this offset will be read again."""

    def _fill(self, view: memoryview, offset: int) -> int:
        raise NotImplementedError


def read_fully(file: Readable, view: memoryview) -> int:
    """Fill `view` from a file object, stopping short only at its end."""
    readinto = getattr(file, "readinto", None)
    filled = 0
    while filled < len(view):
        if readinto:
            try:
                count = readinto(view[filled:])
            except NotImplementedError:  # inherited by a raw file that defines only `read`
                readinto = None
                continue
        elif (data := file.read(min(len(view) - filled, CHUNK))) is not None:
            count = len(data)
            view[filled : filled + count] = data
        else:
            count = None
        if count is None:
            raise BlockingIOError(errno.EAGAIN, "the input must not be non-blocking")
        if count == 0:
            break
        filled += count
    return filled


def write_all(file: Writable, pieces: Iterable[bytes | bytearray | memoryview]) -> None:
    """Write every byte, though a raw file may take only some at a time."""
    for piece in pieces:
        rest = memoryview(piece)
        while rest:
            count = file.write(rest)
            if count is None and isinstance(file, io.RawIOBase):
                raise BlockingIOError(errno.EAGAIN, "the output must not be non-blocking")
            if count == 0:
                raise OSError(errno.EIO, "the output takes no more bytes")
            rest = rest[count if type(count) is int else len(rest) :]


class SeekableSource(Source):
    """A file object from its present position on."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._start = file.tell()
        file.seek(0, io.SEEK_END)
        self.size: int = max(0, file.tell() - self._start)

    def _fill(self, view: memoryview, offset: int) -> int:
        if offset >= self.size:
            return 0
        self._file.seek(self._start + offset)
        return read_fully(self._file, view)


class PipeSource(Source):
    """Gives a pipe a memory, so that a damaged stripe can be searched and read again.

    While all is well nothing is copied: the caller's own buffers are the memory. A search sets
    the bytes aside, in a temporary file if there are many.
    """

    _MAX_OWN = 4 * MIB
    _MAX_SPOOLED_IN_MEMORY = 16 * MIB

    def __init__(self, file: Readable) -> None:
        self._file = file
        self._ended = False
        # What is remembered: [_start, _spool_end) in the spool, then _pieces up to _end.
        self._spool: Spool | None = None
        self._pieces: list[memoryview] = []
        self._start = self._spool_end = self._end = 0
        self._own = 0

    def read(self, offset: int, size: int) -> bytes:
        self._advance_to(offset + size)
        return super().read(offset, size)

    def keep(self) -> None:
        if self._spool is None:
            self._spool = self._new_spool()
        for piece in self._pieces:
            self._spool.append(piece)
        self._pieces, self._spool_end, self._own = [], self._end, 0

    def forget(self, before: int) -> None:
        before = min(before, self._end)
        remaining = self._end - before
        if before <= self._start or (remaining > before - self._start and not self._pieces):
            return  # moving more than is freed would take quadratic time
        old_spool, kept = self._spool, []
        spool = self._new_spool() if remaining > self._MAX_OWN else None
        for at in range(before, self._end, CHUNK):
            piece = super().read(at, min(CHUNK, self._end - at))
            if spool:
                spool.append(piece)
            else:
                kept.append(memoryview(piece))
        if old_spool:
            old_spool.close()
        self._spool, self._pieces, self._own = spool, kept, 0
        self._start, self._spool_end = before, self._end if spool else before

    def _fill(self, view: memoryview, offset: int) -> int:
        self._advance_to(offset)
        filled = min(max(self._start - offset, 0), len(view))
        clear(view[:filled])
        if self._spool and offset + filled < self._spool_end:
            filled += self._spool.read_into(view[filled:], max(offset + filled - self._start, 0))
        piece_start = self._spool_end
        for piece in self._pieces:
            if 0 <= (at := offset + filled - piece_start) < len(piece):
                part = piece[at : at + len(view) - filled]
                view[filled : filled + len(part)] = part
                filled += len(part)
            piece_start += len(piece)
        return filled + self._pull(view[filled:])

    def _advance_to(self, offset: int) -> None:
        while self._end < offset and not self._ended:
            self._own += self._pull(memoryview(bytearray(min(offset - self._end, CHUNK))))
            if self._own > self._MAX_OWN:
                self.keep()

    def _pull(self, view: memoryview) -> int:
        if self._ended or not view:
            return 0
        count = read_fully(self._file, view)
        self._ended = count < len(view)
        self._pieces.append(view[:count])
        self._end += count
        return count

    def _new_spool(self) -> "Spool":
        import weakref

        from hamfile.streams.spool import Spool

        spool = Spool(self._MAX_SPOOLED_IN_MEMORY)
        weakref.finalize(self, spool.close)
        return spool


def source_of(file: Readable) -> Source:
    seekable = getattr(file, "seekable", None)
    return SeekableSource(file) if seekable and seekable() else PipeSource(file)  # type: ignore[arg-type]
