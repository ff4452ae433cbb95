"""New files appear whole or not at all: temporary name, fsync, rename, fsync of the folder."""

import errno
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from xxhash import xxh3_64_hexdigest

from hamfile.disk import system
from hamfile.disk.base import Attributes, Output
from hamfile.disk.holes import write_all_at, write_sparsely
from hamfile.errors import NOT_SUPPORTED, BusyError
from hamfile.format.geometry import MIB
from hamfile.format.index import Bytes

TEMPORARY_PREFIX, TEMPORARY_SUFFIX = ".hamfile-", ".tmp"
_WORTH_A_SEEK = 32 * MIB
_ANOTHER_WRITER = "another hamfile process is writing the same output"


def already_exists(path: str) -> FileExistsError:
    return FileExistsError(errno.EEXIST, "it already exists; use -f to overwrite it", path)


@contextmanager
def _naming(output: str) -> Iterator[None]:
    """Let a failure name the output: its disk need not be the input's."""
    try:
        yield
    except OSError as error:
        error.filename = output
        raise


def write_to(descriptor: int, data: Any, name: str, *, holes: bool = True) -> int:
    with _naming(name):
        return (write_sparsely if holes else system.write)(descriptor, data)


class NewFile(Output):
    """A local file that is written under a temporary name, and renamed by `commit`.

    That name follows from the final one, so a rerun clears up after a kill.
    """

    prompt = True

    def __init__(
        self,
        path: str,
        attributes: Attributes,
        *,
        overwrite: bool,
        precondition: Callable[[], object] | None = None,
        xattrs: dict[str, bytes] | None = None,
    ) -> None:
        if not overwrite and system.lexists(path):
            raise already_exists(path)
        self.path, self.attributes = path, attributes
        self._overwrite, self._precondition, self._xattrs = overwrite, precondition, xattrs
        self._written = self._written_back = 0
        self._folder = os.path.dirname(path)
        self._temporary: str | None = temporary_name(path)
        with _naming(path):
            self.descriptor = _claim(self._temporary, 0o666 if attributes.mode is None else 0o600)

    def write(self, data: Any, /) -> int:
        count = write_to(self.descriptor, data, self.path)
        self._written += count
        self.write_back(self._written)
        return count

    def write_at(self, offset: int, data: Bytes, *, holes: bool = True) -> None:
        """Write at an offset. With `holes`, nothing else may have been written to that place."""
        with _naming(self.path):
            write_all_at(self.descriptor, data, offset, holes=holes)

    def write_back(self, end: int) -> None:
        """Have the disk begin on the file up to `end`, which is final, ahead of the sync."""
        if end >= self._written_back + _WORTH_A_SEEK:
            self._written_back = end - end % MIB
            system.start_writeback(self.descriptor, self._written_back)

    def commit(self) -> None:
        assert self._temporary
        with _naming(self.path):
            apply_attributes(self.descriptor, self.attributes, self._xattrs)
            self._sync_keeping_mtime()
            if self._precondition:
                self._precondition()
            if self._overwrite:
                system.replace(self._temporary, self.path)
            else:
                rename_unless_taken(self._temporary, self.path)
            # Should this sync fail, a name that was free is freed again, so that a rerun works.
            self._temporary = None if self._overwrite else self.path
            system.sync_new_name(self.descriptor, self._folder)
            self._temporary = None

    def discard(self) -> None:
        if self._temporary:
            with suppress(OSError):
                system.unlink(self._temporary)
            self._temporary = None
        if self.descriptor >= 0:
            system.close(self.descriptor)
            self.descriptor = -1

    def _sync_keeping_mtime(self) -> None:
        """Sync, and set the mtime again where the flush has dated the writes."""
        before = system.fstat(self.descriptor).st_mtime_ns
        system.sync_file(self.descriptor)
        mtime_ns = self.attributes.mtime_ns
        if mtime_ns is not None and system.fstat(self.descriptor).st_mtime_ns != before:
            apply_attributes(self.descriptor, Attributes(mtime_ns=mtime_ns))
            system.sync_file(self.descriptor)


class DeviceOutput(Output):
    """A device or a FIFO, which is written and not replaced."""

    def __init__(self, path: str) -> None:
        self._path, self._descriptor = path, system.open_descriptor(path, os.O_WRONLY)
        if system.isatty(self._descriptor):
            system.close(self._descriptor)
            raise OSError(errno.EINVAL, "it is a terminal; name a file to write", path)

    def write(self, data: Any, /) -> int:
        return write_to(self._descriptor, data, self._path, holes=False)

    def commit(self) -> None:
        if stat.S_ISBLK(system.fstat(self._descriptor).st_mode):
            system.sync_file(self._descriptor)

    def discard(self) -> None:
        system.close(self._descriptor)


def create_local(path: str, attributes: Attributes, *, overwrite: bool) -> Output:
    try:
        mode = system.stat(path).st_mode
    except FileNotFoundError:
        return NewFile(path, attributes, overwrite=overwrite)
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(errno.EISDIR, "it is a folder; name a file to write", path)
    if not overwrite and (stat.S_ISREG(mode) or stat.S_ISBLK(mode)):
        raise already_exists(path)
    if stat.S_ISREG(mode):
        # Follow a link, as the shell would: /dev/stdout is one.
        return NewFile(system.realpath(path), attributes, overwrite=True)
    return DeviceOutput(path)


def make_folders(path: str, mode: int = 0o777) -> None:
    """Make a folder, and those above it, durably and for the owner of the one that is there."""
    if path and not system.isdir(path):
        if (above := os.path.dirname(path)) != path:
            make_folders(above, mode)
        system.makedirs(path, mode, exist_ok=True)
        system.hand_over(path)
        system.sync_folder(above)


def as_private_as(attributes: Attributes) -> Attributes:
    """Return the attributes for a file that gives away the content of another."""
    mode, _, owner, acl = attributes
    return Attributes(mode and mode & 0o666, None, owner, acl)


def apply_attributes(
    descriptor: int, attributes: Attributes, xattrs: dict[str, bytes] | None = None
) -> None:
    mode, mtime_ns, owner, acl = attributes
    same_owner = not owner or _try_chown(descriptor, *owner)
    same_group = same_owner or _try_chown(descriptor, -1, owner[1] if owner else -1)
    if xattrs:  # only now, since a write or a new owner drops a program's capabilities
        system.add_xattrs(descriptor, xattrs)
    if acl is not None and not system.replace_acl(descriptor, acl if same_group else b""):
        mode = attributes.plain_mode
    if mode and not same_owner:
        mode &= 0o1777
    if mode and not same_group:  # ours is not the file's, and may have no more than everybody else
        mode = mode & ~0o070 | mode & mode << 3 & 0o070
    if mode is not None:
        _if_supported(system.fchmod, descriptor, mode)
    if mtime_ns is not None:
        with suppress(OverflowError):
            atime_ns = system.fstat(descriptor).st_atime_ns
            _if_supported(system.set_times, descriptor, atime_ns, mtime_ns)


def _if_supported(set_attribute: Callable[..., object], *values: int) -> None:
    """Set an attribute, unless the file system lacks it, as FAT lacks modes."""
    try:
        set_attribute(*values)
    except OSError as error:
        if error.errno not in (errno.EPERM, *NOT_SUPPORTED):
            raise


def temporary_name(path: str) -> str:
    folder, name = os.path.split(path)
    digest = xxh3_64_hexdigest(system.fsencode(name))
    return os.path.join(folder, TEMPORARY_PREFIX + digest + TEMPORARY_SUFFIX)


def is_temporary(name: bytes) -> bool:
    return name.startswith(TEMPORARY_PREFIX.encode()) and name.endswith(TEMPORARY_SUFFIX.encode())


def remove_leftover(path: str) -> None:
    """Remove a temporary file, unless its writer is still alive."""
    with suppress(OSError, BusyError):
        descriptor = _claim(path, 0o600)
        try:
            system.unlink(path)
        finally:
            system.close(descriptor)


def rename_unless_taken(source: str, target: str) -> None:
    # Other hamfile processes are held off by the lock on `source`. A hard link would close the
    # gap for all programs, but many file systems have none.
    if system.lexists(target):
        raise already_exists(target)
    system.rename(source, target)


def _try_chown(descriptor: int, user: int, group: int) -> bool:
    try:
        system.fchown(descriptor, user, group)
    except OSError:
        return False
    return True


def _claim(path: str, mode: int) -> int:
    """Create `path` and lock it. One that exists and is not locked was left by a dead process."""
    for _ in range(3):
        try:
            descriptor, created = (
                system.open_descriptor(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode),
                True,
            )
        except FileExistsError:
            try:
                descriptor, created = system.open_leftover(path), False
            except FileNotFoundError:
                continue
        try:
            system.lock(descriptor, _ANOTHER_WRITER)
            with suppress(FileNotFoundError):
                if os.path.samestat(system.lstat(path), system.fstat(descriptor)):
                    if created:
                        return descriptor
                    system.unlink(path)
        except BaseException:
            system.close(descriptor)
            raise
        system.close(descriptor)
    raise BusyError(_ANOTHER_WRITER)
