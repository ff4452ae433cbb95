"""Bytes that are set aside for a while: in memory if few, and otherwise wherever there is room."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

from hamfile.format.geometry import MIB
from hamfile.format.index import Bytes

#: What a temporary file leaves free on its disk, for other programs and for our own databases.
RESERVE = 64 * MIB


class _Part(NamedTuple):
    start: int
    file: IO[bytes]
    #: None for a part that is in memory.
    folder: str | None


class Spool:
    """Keeps `in_memory` bytes, and the rest in the temporary folder.

    When that has no more room it goes on in the `other` folders, and at last in memory again.
    """

    def __init__(self, in_memory: int, *others: str) -> None:
        self.size, self._in_memory = 0, in_memory
        self._parts = [_Part(0, io.BytesIO(), None)]
        self._folders = temporary_folders(*others)

    def append(self, data: Bytes) -> None:
        if len(self._parts) == 1 and self.size + len(data) > self._in_memory:
            self._move_on()
        while not self._write(data):
            self._move_on()
        self.size += len(data)

    def read_into(self, view: memoryview, offset: int) -> int:
        """Fill `view`, as far as there are bytes, and return their count."""
        end = self.size
        for start, file, _ in reversed(self._parts):
            first = max(start, offset)
            rest = view[first - offset : max(end - offset, 0)]
            file.seek(first - start)
            while rest:
                if not (data := file.read(min(len(rest), MIB))):
                    raise OSError("a temporary file was cut short")
                rest[: len(data)] = data
                rest = rest[len(data) :]
            end = start
        return min(len(view), max(self.size - offset, 0))

    def close(self) -> None:
        for part in self._parts:
            part.file.close()

    def _write(self, data: Bytes) -> bool:
        start, file, folder = self._parts[-1]
        with suppress(OSError):  # a quota shows in no figure of free space
            if folder is None or has_room(folder, len(data)):
                file.seek(self.size - start)
                return file.write(data) == len(data)
        return False

    def _move_on(self) -> None:
        for folder in self._folders:
            with suppress(OSError):
                file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
                self._parts.append(_Part(self.size, file, folder))
                return
        self._parts.append(_Part(self.size, io.BytesIO(), None))


def temporary_folders(*others: str) -> Iterator[str]:
    """Yield the system's folder for temporary files, if it has one, and then the `others`."""
    with suppress(FileNotFoundError):
        yield tempfile.gettempdir()
    yield from others


def has_room(folder: str, size: int) -> bool:
    return shutil.disk_usage(folder).free >= size + RESERVE


def temporary_folder(size: int, *others: str) -> "tempfile.TemporaryDirectory[str]":
    """Make a folder for `size` bytes, in the temporary folder or one of the `others`."""
    for folder in temporary_folders(*others):
        with suppress(OSError):
            if has_room(folder, size):
                return tempfile.TemporaryDirectory(dir=folder)
    return tempfile.TemporaryDirectory()  # what it would leave free may yet be enough
