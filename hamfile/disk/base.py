"""What the jobs need of a stored file, wherever it is stored."""

import struct
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple

from hamfile.streams.sources import Source

if TYPE_CHECKING:
    from typing_extensions import Self


_ACL_ENTRY = struct.Struct("<HHI")  # as Linux keeps them: kind, rights, id, after a version
_NAMED_USER, _GROUP, _NAMED_GROUP = 2, 4, 8


class Attributes(NamedTuple):
    """A file's mode, mtime, owner and access list.

    Each is None where it is unknown, or is to be left to the system.
    """

    mode: int | None = None
    mtime_ns: int | None = None
    owner: tuple[int, int] | None = None
    #: Empty where the file is known to have no access list.
    acl: bytes | None = None

    @property
    def plain_mode(self) -> int | None:
        """The mode for wherever the access list does not go along."""
        return _mode_without_acl(self.mode, self.acl) if self.mode and self.acl else self.mode


def _mode_without_acl(mode: int, acl: bytes) -> int:
    """Return a mode that gives nobody more than the list did. Its group bits are only a mask."""
    mask = mode >> 3 & 7
    for kind, rights, _ in _ACL_ENTRY.iter_unpack(acl[4:]):
        withheld = ~(rights & mask) & 7
        if kind in (_GROUP, _NAMED_USER):
            mode &= ~(withheld << 3)
        if kind in (_NAMED_USER, _NAMED_GROUP):
            mode &= ~withheld
    return mode


class Output:
    """A file being written. It takes its name only if its `with` block ends well."""

    #: Whether a write always ends soon, so that it is safe to leave it to another thread.
    prompt = False

    def write(self, data: Any, /) -> int:
        raise NotImplementedError

    def commit(self) -> None:
        raise NotImplementedError

    def discard(self) -> None:
        """Release everything. After `commit`, that leaves the file in place."""
        raise NotImplementedError

    def __enter__(self) -> "Self":
        return self

    def __exit__(
        self,
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error_type is None:
                self.commit()
        finally:
            self.discard()


class StoredFile(Source):
    """One version of a file: the one that was there when it was opened."""

    path: str
    size: int
    attributes: Attributes
    #: Differs from one version to the next.
    version: str

    def require_unchanged(self) -> None:
        """Raise `BusyError` if the file has changed since it was opened."""
        raise NotImplementedError

    def hold(self) -> None:
        """Read all of it in one request and keep that, unless it is too large."""

    def held(self) -> bytes | None:
        """Return all its bytes, if they have been read and kept."""
        return None

    def require_no_writer(self) -> None:
        """Raise `BusyError` if somebody is known to have the file open for writing."""

    def lock(self) -> None:
        """Keep other hamfile processes from writing the file, until it is closed."""

    def replacement(self, mtime_ns: int | None) -> Output:
        """Start a new version, which takes this one's place unless that has changed meanwhile."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
