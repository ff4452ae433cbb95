"""Many small new files that share their syncs: one before the renames, and one after."""

import os
from contextlib import suppress
from typing import Any

from hamfile.disk import system
from hamfile.disk.base import Attributes, Output
from hamfile.disk.holes import write_sparsely
from hamfile.disk.output import already_exists, apply_attributes
from hamfile.format.geometry import MIB

STAGED_SUFFIX = ".staged"
_ROOM, _LARGEST = 20 * MIB, 8 * MIB
_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL

_Files = dict[str, tuple[bytes, Attributes]]


class WriteBatch:
    """New files that are written and synced together.

    They are held in memory, since it is quicker to write them one after the other. All of them lie
    in one store. The caller keeps other writers away from their names.
    """

    def __init__(self) -> None:
        self._files: _Files = {}
        self._room = _ROOM

    @property
    def room(self) -> int:
        """The size of the largest file that it is fit to take."""
        return min(self._room, _LARGEST)

    def is_empty(self) -> bool:
        return not self._files

    def create(self, path: str, attributes: Attributes) -> Output:
        return _Held(self, path, attributes)

    def add(self, path: str, content: bytes, attributes: Attributes) -> None:
        self._files[path] = content, attributes
        self._room -= len(content)

    def commit(self) -> dict[str, OSError]:
        """Write and sync the files, and return the cause for each one that failed."""
        files, self._files, self._room = self._files, {}, _ROOM
        failures: dict[str, OSError] = {}
        try:
            if files:
                _store(files, failures)
        except OSError as error:
            return dict.fromkeys(files, error) | failures
        return failures


class _Held(Output):
    def __init__(self, batch: WriteBatch, path: str, attributes: Attributes) -> None:
        self._batch, self._path, self._attributes = batch, path, attributes
        self._pieces: list[bytes] = []

    def write(self, data: Any, /) -> int:
        self._pieces.append(piece := bytes(data))
        return len(piece)

    def commit(self) -> None:
        self._batch.add(self._path, b"".join(self._pieces), self._attributes)

    def discard(self) -> None:
        self._pieces.clear()


def _store(files: _Files, failures: dict[str, OSError]) -> None:
    top = os.path.dirname(os.path.dirname(next(iter(files))))
    # Opened first: syncfs reports only the write errors that are newer than its descriptor.
    descriptor, unnamed = system.open_descriptor(top, os.O_RDONLY), set(files)
    try:
        for path, (content, attributes) in files.items():
            try:
                _stage(path + STAGED_SUFFIX, content, attributes)
            except OSError as error:
                failures[path] = error
        staged = [path for path in files if path not in failures]
        if not system.sync_file_system(descriptor):
            for path in staged:
                system.sync_path(path + STAGED_SUFFIX)
        for path in staged:
            if system.access(path, os.F_OK):
                failures[path] = already_exists(path)
            else:
                system.rename(path + STAGED_SUFFIX, path)
                unnamed.remove(path)
        if not system.sync_file_system(descriptor):
            for folder in {top, *map(os.path.dirname, staged)}:
                system.sync_folder(folder)
            for path in staged:
                system.sync_path(path)  # for the reason that `sync_new_name` gives
    finally:
        system.close(descriptor)
        for path in unnamed:
            with suppress(OSError):
                system.unlink(path + STAGED_SUFFIX)


def _stage(path: str, content: bytes, attributes: Attributes) -> None:
    try:
        descriptor = system.open_descriptor(path, _CREATE, 0o600)
    except (FileExistsError, FileNotFoundError):
        system.makedirs(os.path.dirname(path), 0o700, exist_ok=True)
        system.hand_over(os.path.dirname(path))
        with suppress(FileNotFoundError):
            system.unlink(path)  # left by a worker that was killed
        descriptor = system.open_descriptor(path, _CREATE, 0o600)
    try:
        while content:
            content = content[write_sparsely(descriptor, content) :]
        apply_attributes(descriptor, attributes)
    finally:
        system.close(descriptor)
