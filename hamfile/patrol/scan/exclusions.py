"""gitignore patterns, relative to the root of a tree. As in git, they match bytes.

They are matched here, since pathspec disagrees with git on many of them.
"""

import re
import warnings
from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from hamfile.disk import system

# A member of a set in brackets: a named class, or a byte, or a range of them.
_MEMBER = rb"\[:([^\]]*):\]|\\?(.)(?:-(?!\])\\?(.))?"
_TOKEN = rb"\*+|\\.|."
_CLASSES = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\0-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb" \t\n\r",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}
_NOTHING = b"(?!)"


class _Rule(NamedTuple):
    regex: re.Pattern[bytes]
    excludes: bool
    folders_only: bool
    #: It has a slash, so it matches the whole path and not the last name.
    anchored: bool


class Exclusions:
    """Compiled gitignore patterns. An invalid one raises `ValueError`."""

    def __init__(self, patterns: Sequence[str]) -> None:
        if any("\n" in pattern or "\r" in pattern for pattern in patterns):
            raise ValueError("an exclude pattern cannot hold a line break; write ? in its place")
        self._last_first = [_rule(line) for line in reversed(pattern_lines(patterns))]
        self._names_folder = lru_cache(1024)(lambda path: self.names(path, is_folder=True))

    def match(self, path: bytes) -> bool:
        """Tell whether a path, or a folder above it, is excluded. A folder's ends with a slash."""
        if not self._last_first:
            return False
        return any(
            self._names_folder(path[: each.start()]) for each in re.finditer(b"/", path)
        ) or (not path.endswith(b"/") and self.names(path, is_folder=False))

    def names(self, path: bytes, *, is_folder: bool) -> bool:
        """Tell whether a path is excluded in its own right, whatever the folders above it are."""
        name = path.rpartition(b"/")[2]
        for regex, excludes, folders_only, anchored in self._last_first:
            if (is_folder or not folders_only) and regex.fullmatch(path if anchored else name):
                return excludes
        return False


def without_comments(given: Sequence[str]) -> list[str]:
    """Return patterns that were given one by one as lines for a file. None of them is a comment."""
    return ["\\" + each if each.startswith("#") else each for each in given]


def as_pattern(path: str) -> str:
    """Return the pattern that matches just this text."""
    return re.sub(r"[\r\n]", "?", re.sub(r"\A[!#]|[\\*?[]| (?= *\Z)", r"\\\g<0>", path))


def parse_patterns(content: bytes) -> list[str]:
    """Read a file of patterns as any editor may have saved it."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16").encode()
    if b"\0" in content:
        raise ValueError("it is not text in UTF-8")
    lines = content.removeprefix(b"\xef\xbb\xbf").splitlines()
    patterns = []
    for line in lines:
        patterns.append(system.fsdecode(line))
        # Not refused, since it may be the very bytes of a name.
        if line.decode(errors="ignore").encode() != line and not line.startswith(b"#"):
            guess = line.decode("cp1252", "replace")
            warnings.warn(
                f"an exclude pattern is not in UTF-8, and is also read as {guess!r}; "
                "save the store's exclude file as UTF-8",
                UnicodeWarning,
                stacklevel=1,
            )
            if guess.encode() not in lines:
                patterns.append(system.fsdecode(guess.encode()))
    Exclusions(patterns)
    return patterns


def pattern_lines(patterns: Sequence[str]) -> list[bytes]:
    lines = (system.fsencode(pattern) for pattern in patterns if not pattern.startswith("#"))
    return [line for line in lines if line.strip(b" ")]


def _rule(line: bytes) -> _Rule:
    sign, glob, slash = pattern_parts(line)
    regex = re.compile(translate(glob.removeprefix(b"/")), re.DOTALL)
    return _Rule(regex, not sign, bool(slash), b"/" in glob)


def pattern_parts(line: bytes) -> tuple[bytes, bytes, bytes]:
    """Return a pattern's `!`, its glob and its final slash."""
    tokens = re.findall(_TOKEN, line)
    while tokens[-1] == b" ":
        tokens.pop()
    if tokens[-1] == b"\\" or tokens == [b"!"]:
        pattern, last = system.fsdecode(line), tokens[-1].decode()
        advice = f"write \\{last} for a {last} in a name" + ", and / after a folder" * (last != "!")
        raise ValueError(f"the exclude pattern {pattern!r} is not complete; {advice}")
    line = b"".join(tokens)
    glob = line.removeprefix(b"!").removesuffix(b"/")
    return b"!" * line.startswith(b"!"), glob, b"/" * line.endswith(b"/")


def translate(glob: bytes) -> bytes:
    regex, groups = b"", count()
    while glob:
        if stars := re.match(rb"\*\*+(/|\\/|\Z)(?:\*\*+/)*", glob):
            regex += {b"/": b"(?:.*/)?", b"\\/": b".*/", b"": b".*"}[stars[1]]
            glob = glob[stars.end() :]
            continue
        runs, slash, glob = take_name(glob)
        regex += runs[0]
        # Each run between stars takes its first match for good, or many stars would take ages.
        for run, group in zip(runs[1:-1], groups, strict=False):
            regex += b"(?=(?P<g%d>[^/]*?%s))(?P=g%d)" % (group, run, group)
        regex += (b"[^/]*" + runs[-1] if runs[1:] else b"") + slash
    return regex


def take_name(glob: bytes) -> tuple[list[bytes], bytes, bytes]:
    """Return the regexes for what lies between a name's stars, its slash if any, and the rest."""
    runs = [b""]
    while found := re.match(_TOKEN, glob):
        token, glob = found[0], glob[found.end() :]
        if token in (b"/", b"\\/"):
            return runs, b"/", glob
        if token.startswith(b"*"):
            runs.append(b"")
        elif token == b"[":
            regex, glob = _take_set(glob)
            runs[-1] += regex
        else:
            runs[-1] += {b"?": b"[^/]", b"\\": _NOTHING}.get(token) or re.escape(token[-1:])
    return runs, b"", b""


def _take_set(glob: bytes) -> tuple[bytes, bytes]:
    """Return the regex for a set whose `[` has been read, and what follows its `]`."""
    negated = glob.startswith((b"!", b"^"))
    members = b""
    for member in re.finditer(_MEMBER, glob := glob[negated:]):
        name, low, high = member.groups()
        if members and member[0].startswith(b"]"):
            return b"(?!/)[%s%s]" % (b"^" * negated, members), glob[member.start() + 1 :]
        if name is not None and name not in _CLASSES:
            break
        if high and high < low:
            raise ValueError(f"an exclude pattern has a bad range, {system.fsdecode(member[0])!r}")
        members += _CLASSES[name] if name else rb"\x%02x-\x%02x" % (low[0], (high or low)[0])
    return _NOTHING, b""
