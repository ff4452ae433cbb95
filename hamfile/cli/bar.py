"""The progress bar: one line on standard error, for the innermost stage that is under way."""

import math
import os
import sys
import time
from contextlib import suppress

from hamfile.cli import text
from hamfile.disk import system
from hamfile.format.geometry import MIB
from hamfile.progress import Stage

_DELAY, _BETWEEN_FRAMES = 0.25, 0.1
_SURELY_LONG_BYTES = 16 * MIB
_NARROWEST_METER = 10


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
        if stage.total == 0 or now + (_DELAY if is_large else 0) < self._first_frame:
            return
        self._name, self._next_frame = stage.name, now + self._between_frames
        if self._owner == os.getpid() and system.is_in_foreground(2):
            try:
                # Some terminals move to the next line as soon as the last column is written.
                self._write(line_for(stage, now - began, (text.width(2) or 80) - 1))
            except Exception:
                self._erase()
                self._owner = None

    def end(self, stage: Stage) -> None:
        self._stages.pop(stage, None)
        self._erase()

    def clear(self) -> None:
        """Make room for a line of text, and give it time to come through a pipe such as `tee`."""
        self._erase()
        self._next_frame = time.monotonic() + self._between_frames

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
        blanks = min(self._shown, (text.width(2) or 80) - 1) - len(line)
        erase = "\x1b[J" if text.takes_escapes() else " " * blanks
        self._shown = max(self._shown, len(line))  # a signal may come at any point
        print(f"\r{line}{erase}\r", end="", file=sys.stderr, flush=True)
        self._shown = len(line)


def clear_bar() -> None:
    if Stage.display:
        Stage.display.clear()


def line_for(stage: Stage, elapsed: float, columns: int) -> str:
    """Return the bar with as many of its figures as fit, in at most `columns` characters."""
    from tqdm import tqdm

    total = stage.total
    done = min(stage.done, total) if total else stage.done
    scale, places, unit = (MIB, 1, "MiB") if stage.unit == "bytes" else (1, 0, "files")
    amount, whole = (f"{each / scale:,.{places}f}" for each in (done, total or 0))
    spent = tqdm.format_interval(elapsed)
    rate = f"{done / scale / elapsed if elapsed else 0:,.{places}f} {unit}/s"
    if not total or stage.counting:
        amount += f" of at least {whole} {unit}" if total else f" {unit}"
        choices = [f"{amount} [{spent}, {rate}]", amount]
        fitting = (each for each in choices if len(f"{stage.name}: {each}") <= columns)
        return _labelled(stage.name, next(fitting, f"{done // scale:,}"), columns)
    percent = f"{100 * done // total:3}%"
    times = f"{spent}<{tqdm.format_interval(elapsed * (total - done) / done) if done else '?'}"
    amount = f"{amount:>{len(whole)}}/{whole} {unit}"
    choices = [f" {amount} [{times}, {rate}]", f" {amount} [{times}]"] if stage.unit else []
    for figures in (*choices, f" [{times}]", ""):
        room = columns - len(f"{stage.name}: {percent}||{figures}")
        if room >= _NARROWEST_METER:
            meter = tqdm.format_meter(
                done, total, 0, room, ascii=sys.stderr.encoding != "utf-8", bar_format="{bar}"
            )
            return f"{stage.name}: {percent}|{meter}|{figures}"
    return _labelled(stage.name, percent, columns)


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
