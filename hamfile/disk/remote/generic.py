"""Any fsspec file system, through the calls that they all have."""

import errno
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import fsspec  # type: ignore[import-untyped]
from xxhash import xxh3_64_hexdigest

from hamfile.disk.base import Output
from hamfile.disk.output import TEMPORARY_PREFIX, TEMPORARY_SUFFIX
from hamfile.disk.remote.service import CONNECT_TIMEOUT, READ_TIMEOUT, Location, Version
from hamfile.errors import BusyError, HamfileError
from hamfile.urls import parse

#: What the file systems call the facts that change with a file's content.
_SIGNS = (
    "ETag",
    "etag",
    "generation",
    "mtime",
    "modify",
    "last_modified",
    "Last-Modified",
    "modificationTime",
)


class GenericLocation(Location):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        scheme = parse(url).scheme
        if "::" in re.sub(r"\[[0-9A-Fa-f:]+\]", "", url):  # but for an IPv6 address
            raise HamfileError("a chained URL is not taken, since a cache would hide damage")
        try:
            self.fs, self.path = fsspec.core.url_to_fs(url, **_limits(scheme))
        except ImportError as error:
            raise HamfileError(f"{scheme}:// needs a further package: {error}") from None
        except Exception as error:
            raise self._translate(error) from None

    def version(self) -> Version | None:
        self.fs.invalidate_cache()
        info = self.call(self.fs.info, self.path, may_be_absent=True)
        if info is None or info["type"] == "directory":
            return None
        if info.get("size") is None:
            raise HamfileError("the service does not tell its size; download it first")
        return _version_of(info)

    def fetch(self, version: Version, start: int, end: int) -> bytes:
        data = self.call(self.fs.cat_file, self.path, start=start, end=end, may_be_absent=True)
        if data is None or self.version() != version:
            raise BusyError
        if len(data) != end - start:
            raise self.unreachable(EOFError(f"it sent {len(data)} bytes for {end - start}"))
        return bytes(data)

    def objects(self) -> Iterator[tuple[str, Version]]:
        self.fs.invalidate_cache()
        prefix = self.path.rstrip("/") + "/"
        pending = [self.path]
        while pending:
            folder = pending.pop()
            for info in self.call(self.fs.ls, folder, detail=True, may_be_absent=True) or ():
                name = info["name"].rstrip("/")
                if info.get("islink") or not name.startswith(folder.rstrip("/") + "/"):
                    continue
                if info["type"] == "directory":
                    pending.append(name)
                elif info["type"] == "file":
                    yield name[len(prefix) :], _version_of(info)

    def create(self, *, overwrite: bool, size: int | None) -> Output:
        if self.call(self.fs.isdir, self.path):  # a move would put the file inside it
            raise IsADirectoryError(errno.EISDIR, "it is a prefix; name an object", self.shown)
        if overwrite:
            return _Upload(self, lambda: None)
        self.require_free()
        return _Upload(self, self.require_free)

    def replace(self, version: Version) -> Output:
        return _Upload(self, lambda: self.require_version(version))

    def move(self, source: str, target: str) -> None:
        """Rename a file, and look whether it happened: WebHDFS declines without a word."""
        self.call(_move, self.fs, source, target)
        if self.holds(source):
            raise HamfileError("the service declined to rename the file; check its permissions")

    def holds(self, path: str) -> bool:
        self.fs.invalidate_cache()
        return self.call(self.fs.info, path, may_be_absent=True) is not None

    def call(
        self, method: Callable[..., Any], *values: Any, may_be_absent: bool = False, **named: Any
    ) -> Any:
        try:
            return method(*values, **named)
        except Exception as error:
            # Over HTTP, fsspec raises FileNotFoundError from any failure at all.
            cause = (error.__cause__ or error) if isinstance(error, FileNotFoundError) else error
            absent = _is_not_found(cause) or isinstance(cause, KeyError) or _status(cause) == 404
            if may_be_absent and absent and _is_not_found(error):
                return None
            failure = self._translate(cause)
        raise failure  # out here, it has no context that could quote a credential

    def _translate(self, error: BaseException) -> Exception:
        if isinstance(error, NotImplementedError):
            return HamfileError("its file system cannot do that; it may be read-only")
        if isinstance(error, PermissionError) or _status(error) in (401, 403):
            return self.refused(error)
        if isinstance(error, ConnectionError | TimeoutError | fsspec.FSTimeoutError) or (
            type(error).__module__.startswith(("aiohttp", "socket")) and not _status(error)
        ):
            return self.unreachable(error)
        return self.failed(error)


class _Upload(Output):
    """A new file, written under a temporary name and then moved: a write need not be atomic."""

    def __init__(self, location: GenericLocation, precondition: Callable[[], object]) -> None:
        self._location, self._precondition = location, precondition
        folder, slash, _ = location.path.rpartition("/")
        name = TEMPORARY_PREFIX + os.urandom(8).hex() + TEMPORARY_SUFFIX
        self._temporary: str | None = folder + slash + name
        self._file = location.call(location.fs.open, self._temporary, "wb")

    def write(self, data: Any, /) -> int:
        piece = bytes(memoryview(data).cast("B")[: 1 << 22])
        self._location.call(self._file.write, piece)
        return len(piece)

    def commit(self) -> None:
        location = self._location
        location.call(self._file.close)
        self._precondition()
        assert self._temporary
        try:
            location.move(self._temporary, location.path)
        except (HamfileError, PermissionError):
            if not (location.holds(self._temporary) and location.holds(location.path)):
                raise
            self._precondition()
            self._swap(self._temporary)
        self._temporary = None

    def _swap(self, new: str) -> None:
        """Replace the file by way of a third name, so that one version always exists.

        SMB and WebHDFS rename nothing onto a file.
        """
        location = self._location
        aside = f"{location.path}.old-{os.urandom(4).hex()}"
        try:
            location.move(location.path, aside)
            location.move(new, location.path)
        except BaseException:
            with suppress(HamfileError, OSError):
                if not location.holds(location.path):
                    location.move(aside, location.path)
            raise
        location.call(location.fs.rm_file, aside)

    def discard(self) -> None:
        temporary, self._temporary = self._temporary, None
        if temporary:
            with suppress(Exception):
                self._file.close()
            with suppress(Exception):
                self._location.fs.rm_file(temporary)


def _move(fs: Any, source: str, target: str) -> None:
    if type(fs).mv is fsspec.AbstractFileSystem.mv:  # which would take the names for patterns
        fs.cp_file(source, target)
        fs.rm_file(source)
    else:
        fs.mv(source, target)


def _limits(scheme: str) -> dict[str, Any]:
    if scheme not in ("http", "https") or "client_kwargs" in fsspec.config.conf.get(scheme, {}):
        return {}
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=CONNECT_TIMEOUT, sock_read=READ_TIMEOUT)
    return {"client_kwargs": {"timeout": timeout}}


def _is_not_found(error: BaseException) -> bool:
    """Tell whether an error means ENOENT.

    SMB's errors have the number, and a class of their own.
    """
    return isinstance(error, FileNotFoundError) or getattr(error, "errno", None) == errno.ENOENT


def _status(error: BaseException) -> object:
    return getattr(error, "status", None)


def _version_of(info: dict[str, Any]) -> Version:
    """Return the version that a file's `info` describes.

    A listing may word a time otherwise than `info` does, so only a number is taken for one.
    """
    signs = [info[name] for name in _SIGNS if info.get(name)] or [info.get("created")]
    mtime = info.get("mtime")
    mtime_ns = int(mtime * 1e9) if isinstance(mtime, int | float) else 0
    return Version(info.get("size") or 0, mtime_ns, xxh3_64_hexdigest(repr(signs).encode()))
