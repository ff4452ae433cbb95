"""Opens, reads, writes and locks. Python's own `open` would keep others from renaming the file."""

import ctypes
import errno
import msvcrt
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes.wintypes import DWORD
from stat import S_ISDIR
from typing import IO, Any

from hamfile.disk.windows import calls
from hamfile.disk.windows.paths import reaching
from hamfile.errors import BusyError
from hamfile.hamming.lanes import bits

assert sys.platform == "win32"

BAD_SECTOR = {errno.EIO}

#: A lock keeps all others from the bytes that it covers, so it covers one that no file has.
_LOCKED_BYTE = 1 << 62
_LARGEST_TRANSFER = 1 << 30
_ACCESS = (calls.GENERIC_READ, calls.GENERIC_WRITE, calls.GENERIC_READ | calls.GENERIC_WRITE)

#: The descriptors from `open_for_reading`, each with the thread that opened it.
readers: dict[int, int] = {}
_locked: set[int] = set()


def create_file(path: str, access: int, how: int = calls.OPEN_EXISTING, flags: int = 0) -> int:
    flags |= calls.FILE_FLAG_BACKUP_SEMANTICS  # or a folder could not be opened
    with reaching(path) as name:
        handle = calls.CreateFileW(name, access, calls.SHARE_ALL, None, how, flags, None)
    descriptor = msvcrt.open_osfhandle(handle, os.O_NOINHERIT)
    _locked.discard(descriptor)  # a file object may have closed the number's last use
    return descriptor


@contextmanager
def reopened(descriptor: int, access: int, share: int = calls.SHARE_ALL) -> Iterator[int]:
    """Yield another handle for the same file."""
    handle = calls.ReOpenFile(msvcrt.get_osfhandle(descriptor), access, share, 0)
    try:
        yield handle
    finally:
        calls.CloseHandle(handle)


def open_descriptor(path: str, flags: int, mode: int = 0o777) -> int:
    how = calls.OPEN_EXISTING
    if flags & os.O_CREAT:
        how = calls.CREATE_NEW if flags & os.O_EXCL else calls.OPEN_ALWAYS
    descriptor = create_file(path, _ACCESS[flags & (os.O_WRONLY | os.O_RDWR)], how)
    if flags & os.O_TRUNC:
        ftruncate(descriptor, 0)
    return descriptor


def open_file(path: str, mode: str, buffering: int = -1) -> IO[bytes]:
    return open(path, mode, buffering, opener=open_descriptor)


def open_leftover(path: str) -> int:
    return create_file(path, calls.GENERIC_READ, flags=calls.FILE_FLAG_OPEN_REPARSE_POINT)


def open_for_reading(path: str, flags: int = 0) -> int:
    descriptor = create_file(path, calls.GENERIC_READ, flags=flags)
    readers[descriptor] = threading.get_ident()
    return descriptor


def open_uncached(path: str) -> tuple[int, bool]:
    try:
        return open_for_reading(path, calls.FILE_FLAG_NO_BUFFERING), True
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
    return open_for_reading(path), False


def stop_direct_reads(descriptor: int) -> None:
    handle = msvcrt.get_osfhandle(descriptor)
    cached = calls.ReOpenFile(handle, calls.GENERIC_READ, calls.SHARE_ALL, 0)
    was_locked = descriptor in _locked
    redirect(descriptor, msvcrt.open_osfhandle(cached, os.O_NOINHERIT))
    if was_locked:
        lock(descriptor)


def redirect(descriptor: int, other: int) -> None:
    """Close the handle behind a descriptor, and give it that of `other`, which is used up."""
    _locked.discard(descriptor)
    os.dup2(other, descriptor, inheritable=False)
    os.close(other)


def close(descriptor: int) -> None:
    readers.pop(descriptor, None)
    _locked.discard(descriptor)
    os.close(descriptor)


def evict(descriptor: int) -> None:
    """Do nothing: an unbuffered read never comes from the cache."""


def evict_beneath(descriptor: int, device: int) -> None:
    """Do nothing: there is no second cache."""


def read_at(descriptor: int, view: memoryview, offset: int) -> int:
    try:
        return _transfer(calls.ReadFile, descriptor, view, offset)
    except OSError as error:
        if getattr(error, "winerror", None) != calls.ERROR_HANDLE_EOF:
            raise
    return 0


def pread(descriptor: int, size: int, offset: int) -> bytes:
    view = memoryview(bytearray(size))
    return bytes(view[: read_at(descriptor, view, offset)])


def pwrite(descriptor: int, data: Any, offset: int) -> int:
    return _transfer(calls.WriteFile, descriptor, memoryview(data), offset)


def write(descriptor: int, data: Any) -> int:
    return _transfer(calls.WriteFile, descriptor, memoryview(data), None)


def _transfer(call: Any, descriptor: int, view: memoryview, offset: int | None) -> int:
    """Read or write once, and return the count.

    Even with an offset, it moves the descriptor's position.
    """
    if not view.nbytes:
        return 0  # the reader of a pipe would take an empty write for its end
    count, address = DWORD(), bits(view).buffer_info()[0]
    place = None if offset is None else ctypes.byref(calls.Overlapped(offset=offset))
    size = min(view.nbytes, _LARGEST_TRANSFER)
    call(msvcrt.get_osfhandle(descriptor), address, size, ctypes.byref(count), place)
    return count.value


def ftruncate(descriptor: int, size: int) -> None:
    handle, end = msvcrt.get_osfhandle(descriptor), ctypes.c_int64(size)
    calls.SetFileInformationByHandle(handle, calls.FILE_END_OF_FILE_INFO, ctypes.byref(end), 8)


def sync_file(descriptor: int, *, with_times: bool = True) -> None:
    calls.FlushFileBuffers(msvcrt.get_osfhandle(descriptor))


def sync_new_name(descriptor: int, folder: str) -> None:
    sync_file(descriptor)


def read_ahead(path: str, start: int, end: int) -> None:
    pass  # the cache manager takes no advice on an extent


def start_writeback(descriptor: int, end: int) -> None:
    pass  # the cache manager begins within a second


def sync_file_system(descriptor: int) -> bool:
    return False  # only an administrator may flush a volume


def lock(descriptor: int, holder: str = "another process has locked it") -> bool:
    # Windows would refuse a second lock even to the holder. It locks no folder at all.
    if descriptor not in _locked and not S_ISDIR(os.fstat(descriptor).st_mode):
        kind = calls.LOCKFILE_EXCLUSIVE_LOCK | calls.LOCKFILE_FAIL_IMMEDIATELY
        place = ctypes.byref(calls.Overlapped(offset=_LOCKED_BYTE))
        try:
            calls.LockFileEx(msvcrt.get_osfhandle(descriptor), kind, 0, 1, 0, place)
        except calls.InUseError:
            raise BusyError(holder) from None
        _locked.add(descriptor)
    return True


def unlock(descriptor: int) -> None:
    if descriptor in _locked:
        _locked.discard(descriptor)
        place = ctypes.byref(calls.Overlapped(offset=_LOCKED_BYTE))
        with suppress(OSError):
            calls.UnlockFileEx(msvcrt.get_osfhandle(descriptor), 0, 1, 0, place)


def is_locked(path: str) -> bool:
    descriptor = open_descriptor(path, os.O_RDONLY)
    try:
        lock(descriptor)
    except BusyError:
        return True
    finally:
        close(descriptor)
    return False


def is_open_for_writing(descriptor: int) -> bool | None:
    """Tell whether anybody has the file open or mapped to write.

    To share it only with readers is then refused.
    """
    try:
        share = calls.SHARE_ALL & ~calls.FILE_SHARE_WRITE
        with reopened(descriptor, calls.GENERIC_READ, share):
            return False
    except calls.InUseError:
        return True
    except OSError:
        return False
