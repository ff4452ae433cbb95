"""A file's times and flags. Windows has no modes or owners of the POSIX kind."""

import ctypes
import msvcrt
import os
import stat as flags
import struct
import sys
from contextlib import suppress
from ctypes.wintypes import DWORD

from hamfile.disk.windows import calls
from hamfile.disk.windows.files import create_file, reopened

assert sys.platform == "win32"

HAS_MODES = False
CTIME_CAN_BE_SET = True  # VeraCrypt does so

_TICKS_BEFORE_1970 = 11_644_473_600 * 10**7
_KEPT_FLAGS = flags.FILE_ATTRIBUTE_HIDDEN | flags.FILE_ATTRIBUTE_SYSTEM
_RECALL_ON_DATA_ACCESS = 0x40_0000
_LARGEST_ACL = 1 << 17


def fstat(descriptor: int) -> os.stat_result:
    """Return a file's status, with its change time and a private mode.

    Python gives the time of creation as the ctime, and a mode that lets everybody write.
    """
    status = os.fstat(descriptor)
    if not (flags.S_ISREG(status.st_mode) or flags.S_ISDIR(status.st_mode)):
        return status
    changed = _read_info(descriptor).changed
    # FAT has no such time, and is known by its giving the mtime instead.
    ctime_ns = (changed - _TICKS_BEFORE_1970) * 100 if changed else status.st_mtime_ns
    times = {"st_atime_ns": status.st_atime_ns, "st_mtime_ns": status.st_mtime_ns}
    times["st_ctime_ns"] = ctime_ns
    seconds = {name.removesuffix("_ns"): time / 1e9 for name, time in times.items()}
    fields = (status.st_mode & ~0o022, *status[1:9], ctime_ns // 10**9)
    return os.stat_result(
        fields, times | seconds | {"st_file_attributes": status.st_file_attributes}
    )


def stat(path: str, *, follow_symlinks: bool = True) -> os.stat_result:
    how = 0 if follow_symlinks else calls.FILE_FLAG_OPEN_REPARSE_POINT
    descriptor = create_file(path, calls.FILE_READ_ATTRIBUTES, flags=how)
    try:
        return fstat(descriptor)
    finally:
        os.close(descriptor)


def lstat(path: str) -> os.stat_result:
    return stat(path, follow_symlinks=False)


def is_known_to_keep_ctimes(descriptor: int) -> bool:
    return False  # Samba calls its shares NTFS


def is_placeholder(status: os.stat_result) -> bool:
    # A folder has the flag if only some of its files are away, and listing it fetches only names.
    is_file = flags.S_ISREG(status.st_mode)
    return is_file and bool(status.st_file_attributes & _RECALL_ON_DATA_ACCESS)


def size_of(descriptor: int, status: os.stat_result) -> int | None:
    return status.st_size if flags.S_ISREG(status.st_mode) else None


def set_times(descriptor: int, atime_ns: int, mtime_ns: int) -> None:
    accessed, written = (time // 100 + _TICKS_BEFORE_1970 for time in (atime_ns, mtime_ns))
    if not 0 < written < 1 << 63:
        raise OverflowError
    _write_info(msvcrt.get_osfhandle(descriptor), calls.BasicInfo(0, max(0, accessed), written))


def fchmod(descriptor: int, mode: int) -> None:
    read_only = 0 if mode & flags.S_IWUSR else flags.FILE_ATTRIBUTE_READONLY
    _set_flags(descriptor, flags.FILE_ATTRIBUTE_READONLY, read_only)


def fchown(descriptor: int, user: int, group: int) -> None:
    """Do nothing: a new file has the rights that its folder hands down."""


def hand_over(path: str, owner: tuple[int, int] | None = None) -> None:
    """Do nothing: even an administrator's new file has the rights of its folder."""


def is_confined_root() -> bool:
    return False


def owns(status: os.stat_result) -> bool:
    return True  # whoever may write a file may also clear its read-only flag


def read_acl(file: int | str) -> bytes:
    return b""


def replace_acl(descriptor: int, acl: bytes) -> bool:
    return False


def read_note(path: str) -> bytes:
    return b""


def write_note(path: str, note: bytes) -> None:
    """Do nothing: no note is kept on Windows."""


def read_xattrs(descriptor: int) -> dict[str, bytes]:
    """Return what a file that replaces this one should keep: its access list and its flags."""
    xattrs = {"flags": bytes([_read_info(descriptor).attributes & _KEPT_FLAGS])}
    acl, size = ctypes.create_string_buffer(_LARGEST_ACL), DWORD()
    with suppress(OSError):
        handle, what = msvcrt.get_osfhandle(descriptor), calls.DACL_SECURITY_INFORMATION
        calls.GetKernelObjectSecurity(handle, what, acl, len(acl), ctypes.byref(size))
        xattrs["acl"] = acl.raw
    return xattrs


def add_xattrs(descriptor: int, xattrs: dict[str, bytes]) -> None:
    _set_flags(descriptor, _KEPT_FLAGS, xattrs["flags"][0])
    if "acl" in xattrs and xattrs["acl"] != read_xattrs(descriptor).get("acl"):
        with suppress(PermissionError):
            _set_acl(descriptor, xattrs["acl"])


def _set_acl(descriptor: int, security: bytes) -> None:
    """Give a file the access list in `security`, a self-relative security descriptor."""
    control, start = struct.unpack_from("<2xH12xI", security)
    what = calls.DACL_SECURITY_INFORMATION
    if control & calls.SE_DACL_PROTECTED:
        what |= calls.PROTECTED_DACL_SECURITY_INFORMATION
    acl = security[start:] if start else None
    with reopened(descriptor, calls.READ_CONTROL | calls.WRITE_DAC) as handle:
        if code := calls.SetSecurityInfo(handle, calls.SE_FILE_OBJECT, what, None, None, acl, None):
            raise calls.failure(code)


def _set_flags(descriptor: int, which: int, values: int) -> None:
    old = _read_info(descriptor).attributes & ~flags.FILE_ATTRIBUTE_NORMAL
    if (new := old & ~which | values) != old:
        with reopened(descriptor, calls.FILE_WRITE_ATTRIBUTES) as handle:
            _write_info(handle, calls.BasicInfo(attributes=new or flags.FILE_ATTRIBUTE_NORMAL))


def _read_info(descriptor: int) -> calls.BasicInfo:
    handle, info = msvcrt.get_osfhandle(descriptor), calls.BasicInfo()
    calls.GetFileInformationByHandleEx(
        handle, calls.FILE_BASIC_INFO, ctypes.byref(info), ctypes.sizeof(info)
    )
    return info


def _write_info(handle: int, info: calls.BasicInfo) -> None:
    calls.SetFileInformationByHandle(
        handle, calls.FILE_BASIC_INFO, ctypes.byref(info), ctypes.sizeof(info)
    )
