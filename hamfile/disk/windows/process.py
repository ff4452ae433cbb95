"""Signals, standard streams and the shell."""

import ctypes
import errno
import io
import msvcrt
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from ctypes.wintypes import DWORD
from typing import Any

from hamfile.disk.windows import calls, files
from hamfile.disk.windows.folders import listdir
from hamfile.disk.windows.paths import reachable
from hamfile.urls import is_url

assert sys.platform == "win32"

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
SIGPIPE = 13
MAY_FORK = False
SCHEDULER = "Task Scheduler"

_STATUS_CONTROL_C_EXIT = 0xC000_013A - (1 << 32)


def is_safe_to_fork() -> bool:
    return False


def may_share_work(*descriptors: int) -> bool:
    return False


def most_open_files() -> int:
    return 8192  # the C runtime's limit on descriptors


def host_name() -> str:
    return os.environ.get("COMPUTERNAME", "")


def die_of(number: int) -> None:
    """Exit as after Ctrl-C, if that is the signal.

    Raising it would end the process with status 3, which means wrong usage.
    """
    if number in (signal.SIGINT, signal.SIGBREAK):
        os._exit(_STATUS_CONTROL_C_EXIT)


def isatty(descriptor: int) -> bool:
    """Tell whether a descriptor is a console. Python takes NUL for a terminal too."""
    try:
        calls.GetConsoleMode(msvcrt.get_osfhandle(descriptor), ctypes.byref(DWORD()))
    except OSError:
        return False
    return True


def is_in_foreground(descriptor: int) -> bool:
    return True


class _Redirected(io.FileIO):
    def write(self, data: Any, /) -> int:
        return files.write(self.fileno(), data)  # which knows a closed pipe for what it is

    def isatty(self) -> bool:
        return False


def prepare_output(stream: io.TextIOWrapper) -> io.TextIOWrapper:
    """Return a stream that writes Unicode.

    A console does already, but a pipe or file would get a code page that lacks most letters.
    """
    if isatty(stream.fileno()):
        return stream
    encoding = stream.encoding if os.environ.get("PYTHONIOENCODING") else "utf-8"
    raw = _Redirected(os.dup(stream.fileno()), "w")
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, newline="\n", line_buffering=True)


def widen_pipe(descriptor: int) -> None:
    """Do nothing: a pipe's size is fixed when it is made."""


def is_appending(descriptor: int) -> bool:
    return True  # it cannot be told, and this is the safe answer


def quote(word: str) -> str:
    """Quote a word for the shell.

    The result is exact in PowerShell, and in cmd too unless the word has a $, ` or %.
    """
    if re.fullmatch(r"[\w.:/\\-]+", word) and not re.fullmatch(r"[\d.]\w*", word):
        return word
    # A backslash at the end would escape the quote. PowerShell takes curly quotes for straight.
    word = re.sub('[`$"\u201c-\u201e]', r"`\g<0>", re.sub(r"\\$", "/", word))
    spelled = (
        each if each.isprintable() or each > "\uffff" else f"$([char]{ord(each):#x})"
        for each in word
    )
    return f'"{"".join(spelled)}"'


def expand_wildcards(paths: Sequence[str]) -> list[str]:
    """Expand * and ?, as a POSIX shell would have.

    No name has a * or a ?, so none can be mistaken. Brackets are ordinary characters.
    """
    expanded = []
    for path in paths:
        if is_url(path) or not re.search("[*?]", os.path.splitdrive(path)[1]):
            expanded.append(path)
        elif matches := _matches(path):
            expanded += matches
        else:
            raise FileNotFoundError(errno.ENOENT, "no name matches it", path)
    return expanded


def _matches(pattern: str) -> list[str]:
    """Return the paths that fit a pattern.

    As in a POSIX shell, a wildcard passes over names that begin with a dot, such as a store.
    """
    from fnmatch import fnmatch

    folder, last = os.path.split(pattern.rstrip("\\/"))
    is_wild = re.search("[*?]", os.path.splitdrive(folder)[1])
    matches = []
    for place in _matches(folder) if is_wild else [folder]:
        if os.path.isdir(reachable(place or ".")):
            matches += [
                os.path.join(place, name)
                for name in sorted(listdir(place or "."))
                if fnmatch(name, last.replace("[", "[[]")) and (name[0] != "." or last[0] == ".")
            ]
    return matches


def state_folder() -> str:
    base = os.environ.get("LOCALAPPDATA") or os.path.expanduser(r"~\AppData\Local")
    return os.path.join(base, "hamfile")


def kill_tree(process: int) -> None:
    import subprocess

    program = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "taskkill.exe")
    with suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run(
            [program, "/f", "/t", "/pid", str(process)],
            input=b"",
            capture_output=True,
            timeout=10,
            creationflags=subprocess.CREATE_NO_WINDOW,
        )
