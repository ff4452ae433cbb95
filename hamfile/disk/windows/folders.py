"""Lists folders, and makes, moves and removes names."""

import errno
import os
import stat as flags
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from hamfile.disk.windows import calls, files
from hamfile.disk.windows.attributes import fstat, lstat, stat
from hamfile.disk.windows.paths import fsencode, join_tree_path, reachable, reaching, realpath
from hamfile.errors import BusyError

assert sys.platform == "win32"

TEMPORARY_FOLDERS: tuple[str, ...] = ()

#: In a reparse point's tag: it stands for another name, unlike a cloud drive's placeholder.
_NAME_SURROGATE = 0x2000_0000
#: Virus scanners and indexers open a file for a moment, and meanwhile it cannot be moved.
_PAUSES = (0.01, 0.05, 0.2, 0.5)


def _asking(question: Callable[[str], bool]) -> Callable[[str], bool]:
    def ask(path: str) -> bool:
        try:
            return question(reachable(path))
        except OSError:
            return False

    return ask


def _is_link(name: str) -> bool:
    """Tell whether a name is a symbolic link, a junction or a mounted volume."""
    if not calls.GetFileAttributesW(name) & flags.FILE_ATTRIBUTE_REPARSE_POINT:
        return False
    tag = os.lstat(name).st_reparse_tag
    return bool(tag & _NAME_SURROGATE or not tag)


exists, lexists = _asking(os.path.exists), _asking(os.path.lexists)
isfile, isdir, islink = _asking(os.path.isfile), _asking(os.path.isdir), _asking(_is_link)


def access(path: str, mode: int) -> bool:
    if not _asking(lambda name: os.access(name, mode))(path):
        return False
    return not mode & os.W_OK or _may_write(path)


def _may_write(path: str) -> bool:
    """Find out by trying. `os.access` knows neither access lists nor read-only disks."""
    how, fate = calls.OPEN_EXISTING, 0
    if isdir(path):
        path = os.path.join(path, f".hamfile-{os.urandom(8).hex()}.tmp")
        how, fate = calls.CREATE_NEW, calls.FILE_FLAG_DELETE_ON_CLOSE
    try:
        os.close(files.create_file(path, calls.GENERIC_WRITE, how, fate))
    except OSError as error:
        return error.errno not in (errno.EROFS, errno.EACCES, errno.EPERM)
    return True


def listdir(path: str) -> list[str]:
    with reaching(path) as name:
        return os.listdir(name)


class DirEntry:
    """One name in a folder.

    It stands in for `os.DirEntry`, whose status has no inode, links or ctime here, and may be
    stale.
    """

    def __init__(self, folder: str, name: str, attributes: int, namesakes: list[str]) -> None:
        self.name = fsencode(name)
        self._folder, self._namesakes = folder, namesakes
        self._path = join_tree_path(folder, self.name)
        self._is_folder = bool(attributes & flags.FILE_ATTRIBUTE_DIRECTORY)
        self._is_link = bool(attributes & flags.FILE_ATTRIBUTE_REPARSE_POINT) and islink(self._path)

    def inode(self) -> int:
        return 0  # a listing does not give it, and it only orders the folders

    def is_symlink(self) -> bool:
        return self._is_link

    def is_dir(self, *, follow_symlinks: bool) -> bool:
        return self._is_folder and not (self._is_link or self._is_ambiguous())

    def is_file(self, *, follow_symlinks: bool) -> bool:
        return not (self._is_link or self.is_dir(follow_symlinks=False))

    def stat(self, *, follow_symlinks: bool) -> os.stat_result:
        if self._is_ambiguous():
            cause = "Windows cannot tell it from a name that differs only in case; rename one"
            raise OSError(errno.EILSEQ, cause)
        try:
            return stat(self._path)
        except OSError as error:
            error.filename = None
            raise

    def _is_ambiguous(self) -> bool:
        """Tell whether a name that differs only in case may open the same file.

        Another system can make both `a` and `A`.
        """
        if len(self._namesakes) == 1:
            return False
        paths = [join_tree_path(self._folder, fsencode(name)) for name in self._namesakes]
        try:
            return len({lstat(path).st_ino for path in paths}) < len(paths)
        except OSError:
            return True


@contextmanager
def list_entries(path: str) -> Iterator[list[DirEntry]]:
    with reaching(path) as name, os.scandir(name) as entries:
        listed = {
            each.name: each.stat(follow_symlinks=False).st_file_attributes for each in entries
        }
    namesakes = defaultdict(list)
    for name in listed:
        namesakes[name.upper()].append(name)
    yield [DirEntry(path, name, listed[name], namesakes[name.upper()]) for name in listed]


def mkdir(path: str, mode: int = 0o777) -> None:
    # Python would turn a private mode into rights for an account that no other machine has.
    with reaching(path) as name:
        os.mkdir(name)


def makedirs(path: str, mode: int = 0o777, exist_ok: bool = False) -> None:
    with reaching(path) as name:
        os.makedirs(name, exist_ok=exist_ok)


def rmdir(path: str) -> None:
    with reaching(path) as name:
        os.rmdir(name)


def free_space(folder: str) -> tuple[int, int]:
    """Return a disk's free space and its block, which is taken to be NTFS's usual cluster."""
    from shutil import disk_usage

    with reaching(folder) as name:
        return disk_usage(name).free, 4096


def volume_of(folder: str) -> tuple[str, int]:
    """A drive letter passes from disk to disk, so this gives the serial number or else the size."""
    from shutil import disk_usage

    point = realpath(folder)
    while not os.path.ismount(point) and point != os.path.dirname(point):
        point = os.path.dirname(point)
    with reaching(point) as name:
        return point, stat(point).st_dev or disk_usage(name).total


def room_for_databases() -> int:
    """Return the free bytes in the folder where SQLite puts its temporary files."""
    folder = next(filter(None, map(os.environ.get, ("TMP", "TEMP", "USERPROFILE"))), "")
    with suppress(OSError):
        return free_space(folder)[0] if isdir(folder) and access(folder, os.W_OK) else 0
    return 0


def sync_folder(path: str) -> None:
    """Do nothing: Windows does not promise to flush a folder, so renames are written through."""


def sync_path(path: str) -> None:
    was_read_only = _allow_writing(path)  # only what is open for writing can be flushed
    try:
        with files.open_file(path, "r+b", 0) as file:
            files.sync_file(file.fileno())
    finally:
        if was_read_only:
            _forbid_writing(path)


def rename(source: str, target: str) -> None:
    _retry_while_in_use(source, lambda: _move(source, target, 0))


def replace(source: str, target: str) -> None:
    lstat(source)
    if not isfile(target):
        _retry_while_in_use(source, lambda: _move(source, target, calls.MOVEFILE_REPLACE_EXISTING))
        return

    def move() -> None:
        try:
            _move(source, target, calls.MOVEFILE_REPLACE_EXISTING)
        except PermissionError:  # which is all that Windows says of a target that is open
            raise calls.InUseError from None

    _close_own_readers(target)
    with _despite_read_only(target):
        _retry_while_in_use(target, move)


def link(source: str, target: str) -> None:
    name = reachable(source)
    with reaching(target) as new_name:
        os.link(name, new_name)


def unlink(path: str) -> None:
    def remove() -> None:
        with reaching(path) as name:
            os.unlink(name)

    with _despite_read_only(path):
        _retry_while_in_use(path, remove)


def _move(source: str, target: str, how: int) -> None:
    to = reachable(target)
    with reaching(source) as name:
        calls.MoveFileExW(name, to, how | calls.MOVEFILE_WRITE_THROUGH)


def _close_own_readers(path: str) -> None:
    """Cut this thread's readers off from a file, which cannot be replaced while it is open."""
    version = _version(stat(path))
    for descriptor, thread in files.readers.copy().items():
        if thread == threading.get_ident() and _version(fstat(descriptor)) == version:
            files.redirect(descriptor, files.open_descriptor(os.devnull, os.O_WRONLY))


def _retry_while_in_use(path: str, attempt: Callable[[], None]) -> None:
    """Wait a little for another program to close a file, unless that program changes it."""
    version = _version(lstat(path))
    for pause in _PAUSES:
        with suppress(calls.InUseError):
            return attempt()
        time.sleep(pause)
        if _version(lstat(path)) != version:
            raise BusyError("another program has just changed it")
    return attempt()


def _version(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def _despite_read_only(path: str) -> Iterator[None]:
    """Clear a file's read-only flag while its name is removed or replaced.

    On POSIX only the folder has a say in that.
    """
    was_read_only = _allow_writing(path)
    try:
        yield
    except BaseException:
        if was_read_only:
            with suppress(OSError):
                _forbid_writing(path)
        raise


def _allow_writing(path: str) -> bool:
    with reaching(path) as name:
        if read_only := calls.GetFileAttributesW(name) & flags.FILE_ATTRIBUTE_READONLY:
            os.chmod(name, flags.S_IWRITE)
    return bool(read_only)


def _forbid_writing(path: str) -> None:
    os.chmod(reachable(path), flags.S_IREAD)
