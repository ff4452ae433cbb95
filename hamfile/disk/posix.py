"""The POSIX side of `hamfile.disk.system`."""

import errno
import fcntl
import os
import signal
import struct
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from io import TextIOWrapper
from stat import S_ISBLK, S_ISREG
from typing import Any

from hamfile.errors import NOT_SUPPORTED, BusyError
from hamfile.printable import printable

assert sys.platform != "win32"

# Windows needs versions of its own: for long paths, the change time, and files that are open.
exists, lexists, access = os.path.exists, os.path.lexists, os.access
isfile, isdir, islink, realpath = os.path.isfile, os.path.isdir, os.path.islink, os.path.realpath
listdir, mkdir, makedirs, rmdir = os.listdir, os.mkdir, os.makedirs, os.rmdir
stat, lstat, fstat = os.stat, os.lstat, os.fstat
rename, replace, link, unlink = os.rename, os.replace, os.link, os.unlink
open_file, open_descriptor, close, isatty = open, os.open, os.close, os.isatty
pread, pwrite, write, ftruncate = os.pread, os.pwrite, os.write, os.ftruncate
fsdecode, fsencode, to_tree_path = os.fsdecode, os.fsencode, os.fsencode

DirEntry = os.DirEntry[bytes]

HAS_MODES = True
#: Whether a program can put a file's ctime back, as it can the mtime.
CTIME_CAN_BE_SET = False
#: Whether names that differ only in case are, as a rule, one name.
IGNORES_CASE = False
MAY_FORK = sys.platform == "linux"
SCHEDULER = "launchd" if sys.platform == "darwin" else "systemd"
STOP_SIGNALS, SIGPIPE = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP), signal.SIGPIPE
#: Where temporary files go if the environment names no folder, in SQLite's order.
TEMPORARY_FOLDERS = ("/var/tmp", "/usr/tmp", "/tmp")

_DIRECT = getattr(os, "O_DIRECT", 0)
_SYNC_FILE_RANGE_WRITE = 2
_SPARE_INODES = 16
#: Linux cuts a longer piece of advice short, to a limit that is seldom below this.
_ADVICE = 128 << 10
_CAP_DAC_OVERRIDE, _CAP_FOWNER, _CAP_SETUID = 1 << 1, 1 << 3, 1 << 7
_SF_DATALESS = 0x4000_0000  # macOS
_NOTE = "user.hamfile.seen"

_ACL = "system.posix_acl_access"
#: The file systems that are known to honour `syncfs`, and the sync of a folder. Through FUSE,
#: both may report success and do nothing.
_SYNC_IN_FULL = ("ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs", "tmpfs")

#: How a medium or a checksumming file system says that one sector is bad.
BAD_SECTOR = {
    getattr(errno, name)
    for name in ("EIO", "ENODATA", "EBADMSG", "EILSEQ", "EUCLEAN", "EREMOTEIO")
    if hasattr(errno, name)
}
if sys.platform.startswith("freebsd"):
    BAD_SECTOR.add(97)  # EINTEGRITY, for which Python has no name

#: For each device, the type of its file system and when that was looked up.
_file_systems: dict[int, tuple[str, float]] = {}


def is_safe_to_fork() -> bool:
    """Tell whether this process has only one thread. Python does not know a library's own."""
    for pause in (0, 0.002) if MAY_FORK else ():
        time.sleep(pause)  # a thread that has just been joined takes a moment to go
        with suppress(OSError):
            if len(os.listdir("/proc/self/task")) == 1:
                return True
    return False


def may_share_work(*descriptors: int) -> bool:
    """Tell whether a forked process could safely help with these files, on a core of its own."""
    if sys.platform != "linux" or not is_safe_to_fork():
        return False
    # Through FUSE or a network, a second read may miss the cache, and a gap need not be a hole.
    native = all(file_system_of(each) in (*_SYNC_IN_FULL, "overlay") for each in descriptors)
    return native and len(os.sched_getaffinity(0)) > 1


def reachable(path: str) -> str:
    """Return the path as a library must be given it. Raise if the system cannot hold the name."""
    return path


def join_tree_path(root: str, tree_path: bytes) -> str:
    return f"{root.removesuffix('/')}/{os.fsdecode(tree_path)}"


def list_entries(path: str) -> "os._ScandirIterator[bytes]":
    return os.scandir(os.fsencode(path))


def owns(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid()


def set_times(descriptor: int, atime_ns: int, mtime_ns: int) -> None:
    _as_owner_if_need_be(descriptor, lambda: os.utime(descriptor, ns=(atime_ns, mtime_ns)))


def fchmod(descriptor: int, mode: int) -> None:
    _as_owner_if_need_be(descriptor, lambda: os.fchmod(descriptor, mode))


def fchown(descriptor: int, user: int, group: int) -> None:
    if user not in (-1, us := os.geteuid()) and not _controls_others_files(us):
        raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))
    os.fchown(descriptor, user, group)


def _as_owner_if_need_be(descriptor: int, call: Callable[[], object]) -> None:
    """Make a call that is only for a file's owner.

    Root in a container may lack the capability to stand in for one, and yet be allowed to be one.
    """
    try:
        call()
    except PermissionError:
        us = os.geteuid()
        if not (_capabilities(us) & _CAP_SETUID and (become := _c_function("setfsuid"))):
            raise
        try:
            become(os.fstat(descriptor).st_uid)  # unlike seteuid, for this thread alone
            call()
        finally:
            become(us)


def is_confined_root() -> bool:
    """Tell whether we are root, and yet bound by other users' permissions."""
    return os.geteuid() == 0 and not _capabilities(0) & _CAP_DAC_OVERRIDE


def _controls_others_files(user: int) -> bool:
    """Tell whether we could still use a file, and set its mode and times, after giving it away."""
    held = _capabilities(user)
    return bool(held & _CAP_DAC_OVERRIDE and held & (_CAP_FOWNER | _CAP_SETUID))


@cache
def _capabilities(user: int) -> int:
    """Return the mask of this process's capabilities while it is that user."""
    with suppress(OSError, IndexError), open("/proc/self/status", "rb") as status:
        return int(status.read().partition(b"CapEff:")[2].split()[0], 16)
    return 0 if user else -1


@cache
def _c_function(name: str) -> Any:
    """Return a function of the C library, or None. Some builds of Python have no ctypes."""
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        return getattr(ctypes.CDLL(None, use_errno=True), name)
    return None


def hand_over(path: str, owner: tuple[int, int] | None = None) -> None:
    """Give what root has made to its `owner`, or else to that of its folder."""
    if os.geteuid() == 0 and _controls_others_files(0):
        with suppress(OSError):
            folder = os.stat(os.path.dirname(path) or ".")
            os.chown(path, *owner or (folder.st_uid, folder.st_gid), follow_symlinks=False)


def read_note(path: str) -> bytes:
    """Return what `write_note` left on a file, where its file system keeps such things."""
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _NOTE)
    return b""


def write_note(path: str, note: bytes) -> None:
    if sys.platform == "linux" and read_note(path) != note:
        with suppress(OSError):
            os.setxattr(path, _NOTE, note)


def open_for_reading(path: str, flags: int = 0) -> int:
    try:
        return os.open(path, os.O_RDONLY | os.O_NONBLOCK | flags)  # a FIFO must not make us wait
    except BlockingIOError:
        # A file server holds a lease, and is now told to give it up. The system limits the wait.
        return os.open(path, os.O_RDONLY | flags)


def open_leftover(path: str) -> int:
    """Open what a dead process may have left, to lock it. It may be anything, even a link."""
    flags = os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        return os.open(path, os.O_RDWR | flags)
    except PermissionError:
        return os.open(path, os.O_RDONLY | flags)


def open_uncached(path: str) -> tuple[int, bool]:
    """Open for reading from the medium, and tell whether reads must then be page-aligned."""
    if _DIRECT:
        try:
            return open_for_reading(path, _DIRECT), True
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
    descriptor = open_for_reading(path)
    evict(descriptor)
    return descriptor, False


def evict_beneath(descriptor: int, device: int) -> None:
    """Drop the cache of the device beneath exfat-fuse or ntfs-3g, if we may.

    They read through it.
    """
    if _recent_file_system_of(descriptor, device) == "fuseblk":
        with suppress(OSError):
            name = os.readlink(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}")
            with open(f"/dev/{os.path.basename(name)}", "rb", buffering=0) as beneath:
                evict(beneath.fileno())


def read_at(descriptor: int, view: memoryview, offset: int) -> int:
    return os.preadv(descriptor, [view], offset)


def stop_direct_reads(descriptor: int) -> None:
    """Go back to cached reads, where a file system accepts O_DIRECT but then refuses to read."""
    fcntl.fcntl(descriptor, fcntl.F_SETFL, fcntl.fcntl(descriptor, fcntl.F_GETFL) & ~_DIRECT)
    evict(descriptor)


def evict(descriptor: int) -> None:
    """Ask the system to forget its cached copy of a file. Dirty pages stay."""
    with suppress(OSError):
        if sys.platform == "darwin":
            fcntl.fcntl(descriptor, fcntl.F_NOCACHE, 1)
        elif hasattr(os, "posix_fadvise"):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def read_ahead(path: str, start: int, end: int) -> None:
    """Have the disk begin to bring part of a file into the cache, and do not wait."""
    if sys.platform != "darwin" and hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # it is only a hint
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                for offset in range(start, end, _ADVICE):
                    size = min(_ADVICE, end - offset)
                    os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_WILLNEED)
            finally:
                os.close(descriptor)


def sync_file(descriptor: int, *, with_times: bool = True) -> None:
    """Make a file durable.

    A failure is final: after one, the system may already have dropped the data.
    """
    if sys.platform == "linux" and not with_times:
        os.fdatasync(descriptor)
    else:
        os.fsync(descriptor)
    if sys.platform == "darwin":
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            # Shares and FUSE each have their own way to say that they lack it.
            if error.errno not in (*NOT_SUPPORTED, errno.EOPNOTSUPP, errno.ENOTTY):
                raise


def start_writeback(descriptor: int, end: int) -> None:
    """Have the disk begin on the file up to `end`, and do not wait. A failure shows in the sync."""
    if sys.platform == "linux" and _recent_file_system_of(descriptor) != "tmpfs":
        with suppress(ImportError, AttributeError):  # it is only a hint
            import ctypes

            span = ctypes.c_int64(0), ctypes.c_int64(end)
            ctypes.CDLL(None).sync_file_range(descriptor, *span, _SYNC_FILE_RANGE_WRITE)


def sync_path(path: str) -> None:
    with open(path, "rb", buffering=0) as file:
        sync_file(file.fileno())


def sync_folder(path: str) -> None:
    try:
        descriptor = os.open(path or ".", os.O_RDONLY)
    except PermissionError:
        return  # a folder that may be written but not listed
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in NOT_SUPPORTED:
            raise
    finally:
        os.close(descriptor)


def file_system_of(descriptor: int) -> str:
    """Return its type, such as `ext4` or `fuse.mergerfs`, or nothing if the system does not say."""
    return os.fsdecode(b"".join(_mount_of(descriptor).partition(b" - ")[2].split()[:1]))


def volume_of(folder: str) -> tuple[str, int]:
    """Return where a folder's file system is mounted, and a number that tells it from others.

    The number outlasts a change of the device's number, and is 0 if nothing tells it apart.
    """
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        mount = _mount_of(descriptor)
    finally:
        os.close(descriptor)
    if mount:  # `ismount` takes a btrfs subvolume for a mount, and misses a bind mount
        point = os.fsdecode(mount.split()[4].decode("unicode_escape").encode("latin-1"))
    else:
        point = realpath(folder)
        while not os.path.ismount(point):
            point = os.path.dirname(point)
    facts = os.statvfs(point)
    # FAT, XFS and macOS give the device's number for an id, and then the size must serve.
    return point, facts.f_blocks if facts.f_fsid in (0, stat(point).st_dev) else facts.f_fsid


def _mount_of(descriptor: int) -> bytes:
    """Return its line in Linux's table of mounts, or nothing."""
    with suppress(OSError, KeyError), open(f"/proc/self/fdinfo/{descriptor}", "rb") as facts:
        mount = dict(line.split()[:2] for line in facts)[b"mnt_id:"]
        with open("/proc/self/mountinfo", "rb") as mounts:
            for line in mounts:
                if line.split()[0] == mount:
                    return line
    return b""


def _recent_file_system_of(descriptor: int, device: int | None = None) -> str:
    """Return `file_system_of`, from a cache.

    An answer lasts a second, as a device may be reused.
    """
    device, now = device or os.fstat(descriptor).st_dev, time.monotonic()
    if device not in _file_systems or now > _file_systems[device][1] + 1:
        _file_systems[device] = file_system_of(descriptor), now
    return _file_systems[device][0]


def is_known_to_keep_ctimes(descriptor: int) -> bool:
    return _recent_file_system_of(descriptor) in _SYNC_IN_FULL


def sync_new_name(descriptor: int, folder: str) -> None:
    """Make it durable that an open file was renamed in `folder`."""
    sync_folder(folder)
    if _recent_file_system_of(descriptor) not in _SYNC_IN_FULL:
        sync_file(descriptor)  # the journal beneath then takes the rename along


def sync_file_system(descriptor: int) -> bool:
    """Make everything on the descriptor's file system durable, if one call can be trusted to."""
    if file_system_of(descriptor) not in _SYNC_IN_FULL or not (syncfs := _c_function("syncfs")):
        return False
    if syncfs(descriptor):
        import ctypes

        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return True


def lock(descriptor: int, holder: str = "another process has locked it") -> bool:
    """Lock until the descriptor is closed, and tell whether the lock is exclusive.

    A share gives only a shared one to a descriptor that cannot write. That still keeps writers out.
    """
    for kind in (fcntl.LOCK_EX, fcntl.LOCK_SH):
        try:
            _set_lock(descriptor, kind)
            break
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BusyError(holder) from None
            if error.errno != errno.EBADF or kind == fcntl.LOCK_SH:
                raise
    return kind == fcntl.LOCK_EX


def unlock(descriptor: int) -> None:
    _set_lock(descriptor, fcntl.LOCK_UN)


def is_locked(path: str) -> bool:
    with open(path, "rb", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _set_lock(descriptor: int, kind: int) -> None:
    if sys.platform == "linux" and _recent_file_system_of(descriptor) in ("cifs", "smb3"):
        # SMB refuses other descriptors each byte that is locked, so lock one far past the end.
        kind = {fcntl.LOCK_EX: fcntl.F_WRLCK, fcntl.LOCK_SH: fcntl.F_RDLCK}.get(kind, fcntl.F_UNLCK)
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi0q", kind, 0, 1 << 62, 1, 0))
    else:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)


def is_open_for_writing(descriptor: int) -> bool | None:
    """Tell whether any process is writing the file, or None where we may not ask.

    A write through a memory map changes no timestamp at once, and would otherwise pass for rot.
    """
    if sys.platform != "linux":
        return False

    def try_a_lease() -> None:
        # Breaking a lease sends a signal: choose one that is ignored.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)

    try:
        _as_owner_if_need_be(descriptor, try_a_lease)
    except BlockingIOError:
        # A share refuses a lease for reasons of its own.
        return not file_system_of(descriptor).startswith(("nfs", "cifs", "smb", "ceph", "9p"))
    except PermissionError:
        return None  # only its owner may ask, or whoever has CAP_LEASE
    except OSError:
        pass
    return False


def widen_pipe(descriptor: int) -> None:
    """Enlarge a pipe's buffer, for fewer switches between the two processes."""
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)


def is_placeholder(status: os.stat_result) -> bool:
    """Tell whether a file or folder is in a cloud, so that reading it would download it."""
    return bool(getattr(status, "st_flags", 0) & _SF_DATALESS)


def size_of(descriptor: int, status: os.stat_result) -> int | None:
    """Return the size of a regular file or a block device, and None for a stream."""
    if not S_ISBLK(status.st_mode):
        return status.st_size if S_ISREG(status.st_mode) else None
    position, size = os.lseek(descriptor, 0, os.SEEK_CUR), os.lseek(descriptor, 0, os.SEEK_END)
    os.lseek(descriptor, position, os.SEEK_SET)
    return size


def free_space(folder: str) -> tuple[int, int]:
    """Return the bytes that a user may still write on a folder's disk, and its size of block."""
    disk = os.statvfs(folder)
    return disk.f_bavail * disk.f_frsize, disk.f_frsize or 512


def room_for_databases() -> int:
    """Return the free bytes in the folder where SQLite puts its temporary files."""
    for folder in (*map(os.environ.get, ("SQLITE_TMPDIR", "TMPDIR")), *TEMPORARY_FOLDERS):
        if folder and os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK):
            with suppress(OSError):
                disk = os.statvfs(folder)
                has_inodes = disk.f_favail > _SPARE_INODES or not disk.f_files  # btrfs counts none
                return disk.f_bavail * disk.f_frsize * has_inodes
            break
    return 0


def is_appending(descriptor: int) -> bool:
    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND)


def read_xattrs(descriptor: int) -> dict[str, bytes]:
    xattrs: dict[str, bytes] = {}
    if sys.platform == "linux":
        with suppress(OSError):
            for name in os.listxattr(descriptor):
                with suppress(OSError):
                    xattrs[name] = os.getxattr(descriptor, name)
    return xattrs


def add_xattrs(descriptor: int, xattrs: dict[str, bytes]) -> None:
    """Set the extended attributes that the file lacks, as far as we may."""
    if sys.platform == "linux" and xattrs:
        # An ACL comes after the user's attributes, since it may take away the right to set them.
        for name, value in sorted(xattrs.items() - read_xattrs(descriptor).items(), reverse=True):
            with suppress(PermissionError):
                os.setxattr(descriptor, name, value)


def read_acl(file: int | str) -> bytes:
    """Return a file's POSIX access list, or nothing if it has none."""
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(file, _ACL)
    return b""


def replace_acl(descriptor: int, acl: bytes) -> bool:
    """Drop what a new file has inherited from its folder, and tell whether `acl` could be set."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(descriptor, _ACL)
        if acl:
            with suppress(OSError):
                os.setxattr(descriptor, _ACL, acl)
                return True
    return False


def host_name() -> str:
    return os.uname().nodename


def die_of(number: int) -> None:
    """End this process by a signal, which tells a shell, tar or systemd what happened."""
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)


def is_in_foreground(descriptor: int) -> bool:
    """Tell whether this process may draw on a terminal: it is not a shell's background job."""
    try:
        return os.tcgetpgrp(descriptor) == os.getpgrp()
    except OSError:  # it is not our controlling terminal, so no job control applies
        return True


def prepare_output(stream: TextIOWrapper) -> TextIOWrapper:
    return stream


def quote(word: str) -> str:
    """Quote a word for the shell, in printable characters only."""
    import shlex

    if word.isprintable():
        return shlex.quote(word)
    return "$'" + printable(word.replace("\\", "\\\\").replace("'", "\\'")) + "'"


def expand_wildcards(paths: Sequence[str]) -> list[str]:
    return list(paths)  # the shell has done it


def most_open_files() -> int:
    return os.sysconf("SC_OPEN_MAX")


def state_folder() -> str:
    """Return the usual place for what hamfile keeps for this user."""
    if not os.path.isabs(base := os.environ.get("XDG_STATE_HOME", "")):
        usual = "~/Library/Application Support" if sys.platform == "darwin" else "~/.local/state"
        if not os.path.isabs(base := os.path.expanduser(usual)):
            raise OSError(errno.ENOENT, "this user has no home folder; set HAMFILE_STATE_DIR")
    return os.path.join(base, "hamfile")


def kill_tree(process: int) -> None:
    """Kill a process that began a session of its own, and those that it has started."""
    with suppress(OSError):
        os.killpg(process, signal.SIGKILL)
