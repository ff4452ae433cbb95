"""The Win32 functions that hamfile calls, and their errors in the terms of POSIX."""

import ctypes
import errno
import os
import sys
from ctypes.wintypes import BOOL, DWORD, HANDLE, INT, LPCWSTR, LPVOID
from typing import Any

from hamfile.errors import BusyError

assert sys.platform == "win32"

GENERIC_READ, GENERIC_WRITE = 0x8000_0000, 0x4000_0000
FILE_READ_ATTRIBUTES, FILE_WRITE_ATTRIBUTES = 0x80, 0x100
READ_CONTROL, WRITE_DAC = 0x2_0000, 0x4_0000
FILE_SHARE_READ, FILE_SHARE_WRITE, FILE_SHARE_DELETE, SHARE_ALL = 1, 2, 4, 7
CREATE_NEW, OPEN_EXISTING, OPEN_ALWAYS = 1, 3, 4
FILE_FLAG_OPEN_REPARSE_POINT = 0x0020_0000
FILE_FLAG_BACKUP_SEMANTICS = 0x0200_0000
FILE_FLAG_DELETE_ON_CLOSE = 0x0400_0000
FILE_FLAG_NO_BUFFERING = 0x2000_0000
FILE_BASIC_INFO, FILE_END_OF_FILE_INFO = 0, 6
LOCKFILE_FAIL_IMMEDIATELY, LOCKFILE_EXCLUSIVE_LOCK = 1, 2
MOVEFILE_REPLACE_EXISTING, MOVEFILE_WRITE_THROUGH = 1, 8
SE_FILE_OBJECT, SE_DACL_PROTECTED = 1, 0x1000
DACL_SECURITY_INFORMATION, PROTECTED_DACL_SECURITY_INFORMATION = 4, 0x8000_0000
ERROR_HANDLE_EOF, ERROR_MORE_DATA = 38, 234

#: SHARING_VIOLATION, LOCK_VIOLATION, USER_MAPPED_FILE
_IN_USE = (32, 33, 1224)
#: Where Python's own choice misleads: it takes a bad sector for a lack of rights, and a share that
#: has gone for a file that has.
_ERRNO = {
    code: number
    for number, codes in (
        # CRC, SEEK, SECTOR_NOT_FOUND, WRITE_FAULT, READ_FAULT, DATA_CHECKSUM_ERROR,
        # DEVICE_HARDWARE_ERROR, IO_DEVICE, DISK_OPERATION_FAILED
        (errno.EIO, (23, 25, 27, 29, 30, 323, 483, 1117, 1127)),
        # INVALID_DRIVE, NOT_READY, BAD_NETPATH, DEV_NOT_EXIST, NETNAME_DELETED, BAD_NET_NAME,
        # DEVICE_NOT_CONNECTED
        (errno.ENODEV, (15, 21, 53, 55, 64, 67, 1167)),
        (errno.EROFS, (19,)),  # WRITE_PROTECT
        (errno.ENOSPC, (39, 1295)),  # HANDLE_DISK_FULL, DISK_QUOTA_EXCEEDED
        (errno.ENAMETOOLONG, (123, 206)),  # INVALID_NAME, FILENAME_EXCED_RANGE
        (errno.EFBIG, (223,)),  # FILE_TOO_LARGE
        (errno.EPIPE, (232, 233)),  # NO_DATA, PIPE_NOT_CONNECTED
    )
    for code in codes
}


class InUseError(BusyError, OSError):
    """Another program's lock or sharing mode is in the way, which Windows enforces."""

    def __str__(self) -> str:
        return "another program has it open or locked"


class Overlapped(ctypes.Structure):
    _fields_ = (
        ("internal", LPVOID),
        ("internal_high", LPVOID),
        ("offset", ctypes.c_uint64),
        ("event", HANDLE),
    )


class BasicInfo(ctypes.Structure):
    """A file's times and attributes, as FILE_BASIC_INFO.

    The times count 100 ns from 1601. When it is set, a field that is zero changes nothing.
    """

    _fields_ = (
        ("created", ctypes.c_int64),
        ("accessed", ctypes.c_int64),
        ("written", ctypes.c_int64),
        ("changed", ctypes.c_int64),
        ("attributes", DWORD),
    )


def failure(code: int, path: str | None = None) -> OSError:
    if code in _IN_USE:
        return InUseError()
    number = _ERRNO.get(code) or ctypes.WinError(code).errno
    cause = os.strerror(number) if number == errno.ENOENT else ctypes.FormatError(code)
    error = OSError(number, cause.rstrip(". "), path)
    error.winerror = code
    return error


def _declare(library: ctypes.WinDLL, name: str, result: Any, *arguments: Any) -> Any:
    """Return a Win32 function that raises if it fails."""
    failed = {BOOL: 0, HANDLE: HANDLE(-1).value, DWORD: DWORD(-1).value}[result]

    def check(value: Any, *_: object) -> Any:
        if value == failed:
            raise failure(ctypes.get_last_error())
        return value

    function = library[name]
    function.restype, function.argtypes, function.errcheck = result, arguments, check
    return function


_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_security = ctypes.WinDLL("advapi32", use_last_error=True)

CreateFileW = _declare(
    _kernel, "CreateFileW", HANDLE, LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE
)
ReOpenFile = _declare(_kernel, "ReOpenFile", HANDLE, HANDLE, DWORD, DWORD, DWORD)
CloseHandle = _declare(_kernel, "CloseHandle", BOOL, HANDLE)
ReadFile = _declare(_kernel, "ReadFile", BOOL, HANDLE, LPVOID, DWORD, LPVOID, LPVOID)
WriteFile = _declare(_kernel, "WriteFile", BOOL, HANDLE, LPVOID, DWORD, LPVOID, LPVOID)
FlushFileBuffers = _declare(_kernel, "FlushFileBuffers", BOOL, HANDLE)
LockFileEx = _declare(_kernel, "LockFileEx", BOOL, HANDLE, DWORD, DWORD, DWORD, DWORD, LPVOID)
UnlockFileEx = _declare(_kernel, "UnlockFileEx", BOOL, HANDLE, DWORD, DWORD, DWORD, LPVOID)
MoveFileExW = _declare(_kernel, "MoveFileExW", BOOL, LPCWSTR, LPCWSTR, DWORD)
GetFileAttributesW = _declare(_kernel, "GetFileAttributesW", DWORD, LPCWSTR)
GetConsoleMode = _declare(_kernel, "GetConsoleMode", BOOL, HANDLE, LPVOID)
GetFileInformationByHandleEx = _declare(
    _kernel, "GetFileInformationByHandleEx", BOOL, HANDLE, INT, LPVOID, DWORD
)
SetFileInformationByHandle = _declare(
    _kernel, "SetFileInformationByHandle", BOOL, HANDLE, INT, LPVOID, DWORD
)
GetKernelObjectSecurity = _declare(
    _security, "GetKernelObjectSecurity", BOOL, HANDLE, DWORD, LPVOID, DWORD, LPVOID
)
#: It returns its error code.
SetSecurityInfo = _security["SetSecurityInfo"]
SetSecurityInfo.argtypes = (HANDLE, INT, DWORD, LPVOID, LPVOID, LPVOID, LPVOID)
