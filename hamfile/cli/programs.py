"""Finds the programs in a hook that a scheduled job would not find."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator

from hamfile.cli.units import MAC_PATH

#: The PATH that a job can count on. The Task Scheduler gives it the user's.
_PATHS = {
    "cron": "/usr/bin:/bin",
    "systemd": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    "launchd": MAC_PATH,
}
_IN_SH = (
    ": [ command echo eval exec exit false kill printf read set test trap true umask unset wait"
)
_IN_CMD = "call copy del dir echo exit md mkdir move rem ren set start type"
#: After these, only the shell can tell which words are programs, or where it will look for them.
_TOO_CLEVER = {"if", "for", "while", "until", "case", "cd", ".", "export", "!", "{", "PATH"}


def missing_programs(command: str, scheduler: str) -> Iterator[str]:
    """Yield the programs of a plain command line that the scheduler's job would not find."""
    is_posix = scheduler in _PATHS
    for name in _programs(command, is_posix=is_posix):
        is_built_in = name in _IN_SH.split() if is_posix else name.lower() in _IN_CMD.split()
        path = os.path.expanduser(name)
        if os.path.dirname(path):  # a job does not start in the current folder
            path = os.path.join(os.path.expanduser("~"), path)
        if not (is_built_in or shutil.which(path, path=_PATHS.get(scheduler))):
            yield name


def _programs(command: str, *, is_posix: bool) -> Iterator[str]:
    """Yield the first word of each command, as far as that takes no shell."""
    words = shlex.shlex(command, posix=True, punctuation_chars=True)
    words.whitespace_split = True
    if not is_posix:
        words.escape, words.quotes, words.commenters = "", '"', ""
    is_first = True
    try:
        for word in words:
            if word in (";", "&", "&&", "|", "||"):
                is_first = True
            elif "(" in word and (is_posix or word == "("):
                return
            elif is_first:
                if word.partition("=")[0] in _TOO_CLEVER or re.search(r"[$`%*?<>]", word):
                    return
                is_first = bool(re.match(r"\w+=", word))
                yield from [word] * (not is_first)
    except ValueError:  # an open quote, which a comment or a here-document may have
        return
