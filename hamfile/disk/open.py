"""The one place that decides how a path is opened."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hamfile.disk import system
from hamfile.disk.base import Attributes, Output, StoredFile
from hamfile.disk.local import LocalFile
from hamfile.disk.names import is_same_file
from hamfile.disk.output import create_local
from hamfile.errors import HamfileError
from hamfile.streams.sources import Source, source_of
from hamfile.urls import is_url, local_name, public

OVERWRITES_INPUT = "the output would overwrite the input; name another"


def open_stored(path: str, *, cached: bool = False) -> StoredFile:
    if is_url(path := local_name(path)):
        from hamfile.disk.remote.file import RemoteFile

        return RemoteFile(path)
    return LocalFile(path, cached=cached, may_be_device=True)


def create(
    path: str, attributes: Attributes, *, overwrite: bool, size: int | None = None
) -> Output:
    """Start a new file or object. `size` is about how much will be written, if that is known."""
    if is_url(path := local_name(path)):
        from hamfile.disk.remote.file import create_remote

        return create_remote(path, overwrite=overwrite, size=size)
    return create_local(path, attributes, overwrite=overwrite)


def rights_of(path: str) -> Attributes:
    """Return what a file that takes the place of this one, if it exists, should keep."""
    if not system.isfile(path):
        return Attributes()
    return Attributes(system.stat(path).st_mode & 0o777, acl=system.read_acl(path))


def require_distinct(output: str, *inputs: str | None) -> None:
    output = local_name(output)
    for path in map(local_name, filter(None, inputs)):
        if is_url(output) and public(output) == public(path):
            raise HamfileError(OVERWRITES_INPUT)
        with suppress(OSError):
            if system.isfile(output) and is_same_file(output, path):
                raise HamfileError(OVERWRITES_INPUT)


def _is_stream(path: str) -> bool:
    with suppress(OSError, ValueError):
        mode = system.stat(path).st_mode
        return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or stat.S_ISSOCK(mode)
    return False


@contextmanager
def open_sequential(path: str) -> Iterator[Source]:
    """Open what is read only once, and so may also be a FIFO or a tape."""
    if _is_stream(path):
        with system.open_file(path, "rb", 0) as file:
            yield source_of(file)
    else:
        with open_stored(path) as stored:
            yield stored
