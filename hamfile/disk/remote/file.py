"""Reads one version of a remote object, in few and large requests, and starts new ones."""

import errno
from collections import deque

from hamfile.disk.base import Attributes, Output, StoredFile
from hamfile.disk.remote.schemes import locate
from hamfile.format.geometry import KIB, MIB
from hamfile.urls import parse, public

_WINDOW = 16 * MIB
#: Fetched beyond what is asked for, since an index follows each run of sectors.
_SLACK = 64 * KIB
_SMALL = 256 * KIB
#: More requests in a row than one stripe takes, so the whole object is probably being read.
_STREAMING = 8


class RemoteFile(StoredFile):
    def __init__(self, url: str) -> None:
        _require_object_name(url)
        self._location = locate(url)
        self.path = self._location.shown
        version = self._location.version()
        if version is None:
            cause = "there is no such object; check the URL"
            raise FileNotFoundError(errno.ENOENT, cause, self.path)
        self._version, self.version, self.size = version, str(version), version.size
        self.attributes = Attributes(mtime_ns=version.mtime_ns or None)
        # Kept apart, so that the sectors do not push out the indexes.
        self._small: deque[tuple[int, bytes]] = deque(maxlen=8)
        self._large: deque[tuple[int, bytes]] = deque(maxlen=2)
        self._expected = range(0)
        self._reached = self._in_a_row = 0

    def expect(self, offset: int, size: int) -> None:
        self._expected = range(offset, offset + size)

    def require_unchanged(self) -> None:
        self._location.require_version(self._version)

    def replacement(self, mtime_ns: int | None) -> Output:
        return self._location.replace(self._version)

    def close(self) -> None:
        self._small.clear()
        self._large.clear()

    def _fill(self, view: memoryview, offset: int) -> int:
        wanted, filled = min(len(view), self.size - offset), 0
        while filled < wanted:
            part = self._piece_at(offset + filled, wanted - filled)[: wanted - filled]
            view[filled : filled + len(part)] = part
            filled += len(part)
        return filled

    def _piece_at(self, offset: int, size: int) -> memoryview:
        for start, data in (*self._large, *self._small):
            if start <= offset < start + len(data):
                return memoryview(data)[offset - start :]
        start, end = (0, self.size) if self.size <= _SMALL else self._extent(offset, size)
        data = self._location.fetch(self._version, start, end)
        (self._small if len(data) <= _SMALL else self._large).append((start, data))
        return memoryview(data)[offset - start :]

    def _extent(self, offset: int, size: int) -> tuple[int, int]:
        if offset in self._expected:
            size = max(size, self._expected.stop - offset)
        onward = 0 <= offset - self._reached <= _SLACK
        if onward and self._in_a_row >= _STREAMING:
            size = _WINDOW
        end = min(offset + min(size, _WINDOW) + _SLACK, self.size)
        if onward or size > _SLACK:  # a glance at an index elsewhere does not end a run
            self._reached, self._in_a_row = end, self._in_a_row + 1 if onward else 0
        return offset, end


def create_remote(url: str, *, overwrite: bool, size: int | None) -> Output:
    _require_object_name(url)
    return locate(url).create(overwrite=overwrite, size=size)


def _require_object_name(url: str) -> None:
    if parse(url).place.endswith("/"):
        raise IsADirectoryError(errno.EISDIR, "it is a prefix; name an object", public(url))
