"""The progress bar: one line on standard error, for the innermost stage that is under way."""

import math
import os
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from hamfile.cli import text
from hamfile.disk import system
from hamfile.format.geometry import KIB, MIB
from hamfile.progress import Stage

_DELAY, _BETWEEN_FRAMES = 0.25, 0.1
_SURELY_LONG_BYTES = 16 * MIB
_NARROWEST_METER = 10
#: A file's turn takes about as long as reading so many more bytes.
_BYTES_LIKE_A_FILE = 128 * KIB
BETWEEN_STAGES = "working ..."


class Bar:
    """Draws the progress bar.

    Shows nothing of work that is soon over, and gives up for good if drawing fails.
    """

    #: False where another program, such as `tar -v`, has the terminal.
    wanted = True

    def __init__(self) -> None:
        delay = _delay()
        self._first_frame = time.monotonic() + delay
        self._between_frames, self._next_frame = min(delay, _BETWEEN_FRAMES), 0.0
        #: The stages under way, the innermost last, and when each began.
        self._stages: dict[Stage, float] = {}
        self._name, self._shown = "", 0
        self._owner: int | None = os.getpid()  # a forked worker has a copy of the bar

    def begin(self, stage: Stage) -> None:
        self._stages[stage] = time.monotonic()
        if stage.name != self._name:
            self._next_frame = 0.0
        self.update()

    def update(self) -> None:
        if (now := time.monotonic()) < self._next_frame or not self._stages:
            return
        stage, began = next(reversed(self._stages.items()))
        is_large = stage.unit == "bytes" and (stage.total or stage.done) >= _SURELY_LONG_BYTES
        is_empty = stage.total == 0 and not stage.files
        if not is_empty and now + (_DELAY if is_large else 0) >= self._first_frame:
            self._name, self._next_frame = stage.name, now + self._between_frames
            self._draw(lambda columns: line_for(stage, now - began, columns))

    def end(self, stage: Stage) -> None:
        """Put a word in the bar's place, since the next stage may be a while in coming."""
        self._stages.pop(stage, None)
        if self._shown:
            self._draw(lambda columns: BETWEEN_STAGES[:columns])

    def make_room(self, descriptor: int) -> None:
        """Erase the bar if text that is written to `descriptor` may reach the screen."""
        if not is_stored(descriptor):
            self._erase()
            # Text that goes through a pipe, such as `tee`, needs time to arrive.
            wait = 0 if system.isatty(descriptor) else self._between_frames
            self._next_frame = time.monotonic() + wait

    def _draw(self, line_of_width: Callable[[int], str]) -> None:
        if self._owner == os.getpid() and system.is_in_foreground(2):
            try:
                self._write(line_of_width(_columns()))
            except Exception:
                self._erase()
                self._owner = None

    def _erase(self) -> None:
        if self._shown and self._owner == os.getpid():
            with suppress(Exception):
                self._write("")

    def _write(self, line: str) -> None:
        """Replace the bar.

        The cursor rests at its start, so that all of it is erased even if a narrowed window has
        wrapped it.
        """
        if not line and not system.is_in_foreground(2):
            self._shown = 0  # the shell has written over it
            return
        blanks = min(self._shown, _columns()) - len(line)
        erase = "\x1b[J" if text.takes_escapes() else " " * blanks
        self._shown = max(self._shown, len(line))  # a signal may come at any point
        print(f"\r{line}{erase}\r", end="", file=sys.stderr, flush=True)
        self._shown = len(line)


def clear_bar(descriptor: int = 2) -> None:
    """Make room for text that is about to be written to `descriptor`."""
    if Stage.display:
        Stage.display.make_room(descriptor)


def is_stored(descriptor: int) -> bool:
    """Tell whether what is written there goes to a file or a device, and not to a reader."""
    try:
        mode = system.fstat(descriptor).st_mode
    except OSError:
        return False
    return not (system.isatty(descriptor) or stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode))


def line_for(stage: Stage, elapsed: float, columns: int) -> str:
    """Return the bar with as many of its figures as fit, in at most `columns` characters."""
    from tqdm import tqdm

    done, total, unit = _amounts(stage)
    places = int(unit == "MiB")
    amount, whole = f"{done:,.{places}f}", f"{total:,.{places}f}"
    spent = tqdm.format_interval(elapsed)
    rate = f"{done / elapsed if elapsed else 0:,.{places}f} {unit}/s"
    if not total or stage.counting:
        amount += f" of at least {whole} {unit}" if total else f" {unit}"
        choices = [f"{amount} [{spent}, {rate}]", amount]
        fitting = (each for each in choices if len(f"{stage.name}: {each}") <= columns)
        return _labelled(stage.name, next(fitting, f"{int(done):,}"), columns)
    share = _share_done(stage)
    percent = f"{int(100 * share):3}%"
    times = f"{spent}<{tqdm.format_interval(elapsed * (1 - share) / share) if share else '?'}"
    amount = f"{amount:>{len(whole)}}/{whole} {unit}"
    choices = [f" {amount} [{times}, {rate}]", f" {amount} [{times}]"] if stage.unit else []
    for figures in (*choices, f" [{times}]", ""):
        room = columns - len(f"{stage.name}: {percent}||{figures}")
        if room >= _NARROWEST_METER:
            is_plain = sys.stderr.encoding != "utf-8"
            meter = tqdm.format_meter(share, 1, 0, room, ascii=is_plain, bar_format="{bar}")
            return f"{stage.name}: {percent}|{meter}|{figures}"
    return _labelled(stage.name, percent, columns)


def _amounts(stage: Stage) -> tuple[float, float, str]:
    """Return what is done, the total or 0, and their unit: files where those take the time."""
    total = stage.total or 0
    if stage.files * _BYTES_LIKE_A_FILE > total:
        return min(stage.files_done, stage.files), stage.files, "files"
    done = min(stage.done, total or stage.done)
    return (done / MIB, total / MIB, "MiB") if stage.unit == "bytes" else (done, total, "files")


def _share_done(stage: Stage) -> float:
    """Weigh files as well as bytes, or a folder of small files would seem to stand still."""
    total = stage.total or 0
    done = min(stage.done, total) + min(stage.files_done, stage.files) * _BYTES_LIKE_A_FILE
    return done / (total + stage.files * _BYTES_LIKE_A_FILE)


def _columns() -> int:
    """Return the room for a bar. Some terminals wrap as soon as the last column is written."""
    return (text.width(2) or 80) - 1


def _labelled(name: str, figure: str, columns: int) -> str:
    """Cut the name short, between words if it can be, rather than the figure."""
    room = columns - len(figure) - 2
    if len(name) > room:
        name = name.partition(" ")[0][: max(room, 0)]
    return (f"{name}: {figure}" if name else figure.strip())[:columns]


def _delay() -> float:
    with suppress(KeyError, ValueError):
        if not math.isnan(seconds := float(os.environ["HAMFILE_PROGRESS_DELAY"])):
            return seconds
    return _DELAY
