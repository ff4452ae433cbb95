"""Reads a local file from the medium itself, past the page cache and past bad sectors."""

import errno
import os
import stat
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.ahead import STRETCH
from hamfile.disk.base import Attributes, Output, StoredFile
from hamfile.disk.output import NewFile
from hamfile.errors import BusyError, HamfileError
from hamfile.format.geometry import KIB, PAGE, round_up
from hamfile.hamming.lanes import bits
from hamfile.streams.buffers import CHUNK, LARGE_CHUNK, LargeScratch, Scratch, clear

SMALL_FILE = 256 * KIB


def version_of(status: os.stat_result) -> str:
    if stat.S_ISBLK(status.st_mode):  # the times of its name say nothing about its content
        return str(getattr(status, "st_rdev", 0))
    return f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def attributes_of(descriptor: int, status: os.stat_result) -> Attributes:
    if not stat.S_ISREG(status.st_mode):
        return Attributes()
    owner = status.st_uid, status.st_gid
    return Attributes(
        stat.S_IMODE(status.st_mode), status.st_mtime_ns, owner, system.read_acl(descriptor)
    )


def read_direct(descriptor: int, pages: memoryview, offset: int) -> int:
    # btrfs answers even a direct read from the page cache, if the memory has yet to be faulted in.
    bits(pages)[:: 8 * PAGE] = 0
    return system.read_at(descriptor, pages, offset)


class LocalFile(StoredFile):
    """A local file or device, open for reading from the medium.

    With `cached`, the page cache may answer: for data that is taken as the truth anyway.
    """

    concurrent = True

    def __init__(self, path: str, *, cached: bool = False, may_be_device: bool = False) -> None:
        self.path, self._cached = path, cached
        if cached:
            self.descriptor, self._direct = system.open_for_reading(path), False
        else:
            self.descriptor, self._direct = system.open_uncached(path)
        #: On a share, the descriptor that holds the lock.
        self._locked: int | None = None
        self.status = system.fstat(self.descriptor)
        if not cached:
            system.evict_beneath(self.descriptor, self.status.st_dev)
        self.is_device = may_be_device and stat.S_ISBLK(self.status.st_mode)
        if not (self.is_device or stat.S_ISREG(self.status.st_mode)):
            system.close(self.descriptor)
            if stat.S_ISDIR(self.status.st_mode):
                raise IsADirectoryError(errno.EISDIR, "it is a folder", path)
            raise OSError(errno.EINVAL, "it is not a regular file; copy it to one first", path)
        #: As `status`, but after our own writes.
        self.latest = self.status
        self.size = system.size_of(self.descriptor, self.status) or 0
        self.attributes = attributes_of(self.descriptor, self.status)
        self.version = version_of(self.status)
        self.unreadable: set[int] = set()
        #: Up to this size, all of it is read at once and kept.
        self._most_held = SMALL_FILE
        self._content: bytes | None = None
        self._asked = range(0)

    def read(self, offset: int, size: int) -> bytes:
        if self.size > self._most_held or offset < 0:
            return super().read(offset, size)
        return self._whole_content()[offset : offset + size]

    def expect(self, offset: int, size: int) -> None:
        if self._cached and size > SMALL_FILE and offset not in self._asked:
            self._asked = range(offset, offset + min(size, STRETCH))
            system.read_ahead(self.path, offset, self._asked.stop)

    def hold(self) -> None:
        self._most_held = LARGE_CHUNK

    def held(self) -> bytes | None:
        return self._content

    def require_unchanged(self) -> None:
        try:
            if version_of(system.stat(self.path)) == self.version:
                return
        except FileNotFoundError:
            pass
        raise BusyError

    def allow_cache(self) -> None:
        if self._direct:
            system.stop_direct_reads(self.descriptor)
            self._direct = False

    def has_writer(self) -> bool | None:
        return system.is_open_for_writing(self.descriptor) if self._locked is None else False

    def require_no_writer(self) -> None:
        if self.has_writer():
            raise BusyError("another program has it open for writing")

    def lock(self) -> None:
        if self._locked is not None or system.lock(self.descriptor):
            return
        # A share gives an exclusive lock only to a descriptor that may write.
        if system.access(self.path, os.W_OK):
            self._locked = system.open_descriptor(self.path, os.O_RDWR)
            system.unlock(self.descriptor)
            system.lock(self._locked)

    def replacement(self, mtime_ns: int | None) -> Output:
        if self.is_device:
            raise HamfileError(
                "its bytes have moved, or the device takes no writes; "
                "write a repaired copy with -o FILE"
            )
        return NewFile(
            system.realpath(self.path),
            self.attributes._replace(mtime_ns=mtime_ns),
            overwrite=True,
            precondition=self.require_unchanged,
            xattrs=system.read_xattrs(self.descriptor),
        )

    def accept_write(self, status: os.stat_result) -> None:
        """Take the version that our own write has made for the one that is being read."""
        self.latest, self._content = status, None
        self.size, self.version = system.size_of(self.descriptor, status) or 0, version_of(status)

    def close(self) -> None:
        system.close(self.descriptor)
        if self._locked is not None:
            system.close(self._locked)

    def _whole_content(self) -> bytes:
        if self._content is None:
            with Scratch() if self.size <= CHUNK else LargeScratch() as scratch:
                self._content = bytes(
                    scratch[: self._read_pages(scratch[: round_up(self.size, PAGE)], 0)]
                )
        return self._content

    def _fill(self, view: memoryview, offset: int) -> int:
        view = view[: max(0, self.size - offset)]
        if not view:
            return 0
        if self._cached and self._content is None and not self.unreadable:
            with suppress(OSError):  # the way below finds out which pages are at fault
                if system.read_at(self.descriptor, view, offset) == len(view):
                    return len(view)
        if self.size <= self._most_held:
            data = memoryview(self._whole_content())[offset : offset + len(view)]
            view[: len(data)] = data
            return len(data)
        if not (offset | len(view) | bits(view).buffer_info()[0]) % PAGE:
            return self._read_pages(view, offset)
        filled = 0
        with Scratch() as scratch:
            while part := view[filled : filled + CHUNK]:
                skip = (offset + filled) % PAGE
                count = self._read_pages(
                    scratch[: round_up(skip + len(part), PAGE)], offset + filled - skip
                )
                data = scratch[skip:count][: len(part)]
                part[: len(data)] = data
                filled += len(data)
                if len(data) < len(part):
                    break
        return filled

    def _read_pages(self, view: memoryview, offset: int) -> int:
        """Fill aligned memory from an aligned offset. After an error, go on page by page."""
        wanted = min(len(view), self.size - offset)
        filled = 0
        step = len(view) if self.is_readable(offset, offset + wanted) else PAGE
        while filled < wanted:
            part = view[filled : filled + step]
            try:
                if offset + filled in self.unreadable:
                    raise OSError(errno.EIO, "a dying disk is slow to say so again")
                count = read_direct(self.descriptor, part, offset + filled)
            except OSError as error:
                if error.errno == errno.EINVAL and self._direct:
                    self.allow_cache()
                elif error.errno not in system.BAD_SECTOR:
                    raise
                elif step > PAGE:
                    step, filled = PAGE, filled - filled % PAGE
                else:
                    filled -= filled % PAGE
                    self.unreadable.add(offset + filled)
                    clear(view[filled : filled + PAGE])
                    filled += PAGE
                continue
            if count == 0:
                break
            filled += count
        return min(filled, wanted)
