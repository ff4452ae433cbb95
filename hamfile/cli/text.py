"""Text as people read it. No control character gets through, and only a terminal gets colour."""

import os

from hamfile.disk import system
from hamfile.printable import printable as printable
from hamfile.quantities import moment as moment

_RED, _YELLOW, _PLAIN = "\x1b[1;31m", "\x1b[1;33m", "\x1b[0m"
_GRAVE = ("uncorrectable", "missing", "error")
_ROOM_FOR_MARGINS = 40
#: Stands for a space at which no line may break. No printable text has it.
_FIRM_SPACE = "\x01"


def for_shell(path: str) -> str:
    """Quote a path so that it can be pasted into a command."""
    return system.quote(f"./{path}" if path.startswith("-") else path)


def day(seconds: float) -> str:
    return moment(seconds).partition(" ")[0]


def takes_escapes() -> bool:
    return (os.environ.get("TERM") or os.environ.get("WT_SESSION") or "dumb") != "dumb"


def highlight(line: str, status: str, descriptor: int = 1) -> str:
    """Colour a line on a terminal: red for a loss or a failure, and yellow for a question."""
    if os.environ.get("NO_COLOR") or not takes_escapes() or not system.isatty(descriptor):
        return line
    return f"{_RED if status in _GRAVE else _YELLOW}{line}{_PLAIN}"


def width(descriptor: int = 1) -> int | None:
    try:
        return os.get_terminal_size(descriptor).columns or None
    except OSError:
        return None


def fit(line: str, indent: int, path: str = "") -> str:
    """Break a line between words, but not within `path`.

    A command or an example at its end stays whole too, so that it can be pasted. A line with any
    other path is left to the terminal, since nothing shows where that begins and ends.
    """
    import re
    from textwrap import wrap

    if not (columns := width()) or columns_of(line) <= columns:
        return line
    firm = path.replace(" ", _FIRM_SPACE)
    ending = r"(?<=:) (?=hamfile )|(?<=, such as) "
    words, *tail = re.split(ending, line.replace(path, firm, 1), maxsplit=1)
    if {"/", os.sep} & set(words.replace(firm, "", 1)):
        return line
    margin = len(words) - len(words.lstrip())
    if columns < _ROOM_FOR_MARGINS:
        margin, indent = 0, min(indent, 2)
    lines = wrap(
        _padded(words.lstrip()),
        columns,
        initial_indent=" " * margin,
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    lines += [f"  {each}" for each in tail]
    return "\n".join(lines).replace("\0", "").replace(_FIRM_SPACE, " ")


def columns_of(line: str) -> int:
    return len(_padded(line))


def _padded(line: str) -> str:
    """Put a NUL after each character that takes two columns, so that `len` gives the width."""
    from unicodedata import east_asian_width

    return "".join(each + "\0" if east_asian_width(each) in "WF" else each for each in line)
