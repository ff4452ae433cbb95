"""What hamfile needs of a storage service, and how its failures are worded."""

import errno
from collections.abc import Iterator
from typing import NamedTuple

from hamfile.disk.base import Output
from hamfile.disk.output import already_exists
from hamfile.errors import BusyError, HamfileError, UnreachableError
from hamfile.urls import public, without_credentials

#: In seconds: for a connection, and for each further piece of an answer.
CONNECT_TIMEOUT, READ_TIMEOUT = 5, 15


class Version(NamedTuple):
    size: int
    mtime_ns: int
    #: Changes with the content, as an ETag does.
    tag: str

    def __str__(self) -> str:
        return f"{self.size}:{self.mtime_ns}:{self.tag}"


class Location:
    """An object or a prefix. Nothing that it answers comes from a cache.

    A failure is never `FileNotFoundError` or EIO, which would pass for a loss or for damage.
    """

    def __init__(self, url: str) -> None:
        self.url, self.shown = url, public(url)

    def version(self) -> Version | None:
        """Return the object's version, or None if the service says that there is no such object."""
        raise NotImplementedError

    def fetch(self, version: Version, start: int, end: int) -> bytes:
        """Return exactly these bytes of that version, or raise `BusyError` if it is gone."""
        raise NotImplementedError

    def objects(self) -> Iterator[tuple[str, Version]]:
        """Yield all that lies under the prefix, by its path from there."""
        raise NotImplementedError

    def create(self, *, overwrite: bool, size: int | None) -> Output:
        """Start an object of about `size` bytes, if that is known."""
        raise NotImplementedError

    def replace(self, version: Version) -> Output:
        """Start an object that takes the place of that version, and of no other."""
        raise NotImplementedError

    def require_version(self, version: Version) -> None:
        if self.version() != version:
            raise BusyError

    def require_free(self) -> None:
        if self.version():
            raise already_exists(self.shown)

    def failed(self, error: BaseException) -> HamfileError:
        return HamfileError(f"the request failed: {self._cause(error)}")

    def unreachable(self, error: BaseException) -> UnreachableError:
        return UnreachableError(
            f"the service cannot be reached, or broke off ({self._cause(error)}); "
            "check the endpoint and the network, and run the same command again"
        )

    def refused(self, error: BaseException) -> PermissionError:
        cause = f"access was refused ({self._cause(error)}); check the credentials and their rights"
        return PermissionError(errno.EACCES, cause, self.shown)

    def _cause(self, error: BaseException) -> str:
        return without_credentials(" ".join(str(error).split()), self.url) or type(error).__name__
