"""Copies, moves and removes sidecars, each with its undo record."""

import errno
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.disk.names import is_absent
from hamfile.disk.output import NewFile, rename_unless_taken, temporary_name
from hamfile.errors import BusyError
from hamfile.files.paths import remove_if_there, undo_record_of
from hamfile.streams.chunks import sweep
from hamfile.streams.sources import write_all


def copy_sidecar(source: str, target: str, *, with_undo: bool, overwrite: bool = False) -> None:
    _copy(source, target, overwrite)
    remove_if_there(undo_record_of(target))
    if with_undo:
        with suppress(FileNotFoundError):
            _copy(undo_record_of(source), undo_record_of(target), False)


def link_sidecar(source: str, target: str, *, overwrite: bool) -> None:
    """Make `target` another name for a sidecar. Its undo record stays its own.

    That is safe because a sidecar is only ever replaced, or repaired to what it was.
    """
    if not overwrite:
        system.link(source, target)
        return
    temporary = temporary_name(target + " link")
    remove_if_there(temporary)
    system.link(source, temporary)
    try:
        system.replace(temporary, target)
    finally:
        remove_if_there(temporary)


def move_sidecar(source: str, target: str) -> None:
    try:
        rename_unless_taken(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy_sidecar(source, target, with_undo=True)
        remove_sidecar(source, unless_there=None)
    with suppress(FileNotFoundError):
        system.replace(undo_record_of(source), undo_record_of(target))


def remove_sidecar(sidecar: str, *, unless_there: str | None) -> None:
    """Remove a sidecar and its undo record. Nothing else may.

    If that is because its file is gone, name the file in `unless_there`, for a last look.
    """
    if unless_there is not None and not is_gone(unless_there):
        raise BusyError("it has come back")
    remove_if_there(undo_record_of(sidecar))
    remove_if_there(sidecar)


def is_gone(path: str) -> bool:
    """Tell whether no regular file has this name: a folder or a link does not count."""
    return is_absent(path) or system.islink(path) or not system.isfile(path)


def _copy(source: str, target: str, overwrite: bool) -> None:
    with LocalFile(source, cached=True) as file:
        attributes = file.attributes._replace(mtime_ns=None)
        with NewFile(target, attributes, overwrite=overwrite) as copy:
            sweep(file, file.size, lambda chunk: write_all(copy, [chunk]))
