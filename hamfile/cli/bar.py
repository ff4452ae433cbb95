"""The progress bar: on standard error, on a terminal only, and only for work that takes a while."""

import time
from typing import Any

from hamfile.format.geometry import MIB

_WORTH_A_BAR_BYTES, _WORTH_A_BAR_SECONDS = 16 * MIB, 0.25
_WITH_TOTAL = "{l_bar}{bar}| {n:,.1f}/{total:,.1f} MiB [{elapsed}<{remaining}, {rate_noinv_fmt}]"
_WITHOUT_TOTAL = "{desc}: {n:,.1f} MiB [{elapsed}, {rate_noinv_fmt}]"


class Bar:
    def __init__(self, label: str) -> None:
        self._label = label
        self._bar: Any = None
        self._started = time.monotonic()

    def __call__(self, done: int, total: int | None) -> None:
        if self._bar is None:
            late = time.monotonic() - self._started > _WORTH_A_BAR_SECONDS
            if not late and (total or done) < _WORTH_A_BAR_BYTES:
                return
            self._bar = _new_bar(self._label, done, total)
        self._bar.total = total and max(total, done)
        self._bar.update(done - self._bar.n)

    def clear(self) -> None:
        """Make room for a line of text. The next update draws the bar again."""
        if self._bar is not None:
            self._bar.clear()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar, self._started = None, time.monotonic()


def _new_bar(label: str, done: int, total: int | None) -> Any:
    import os
    import threading

    from tqdm import tqdm

    # No thread and no semaphore of tqdm's own: workers may be forked, and signals end us.
    tqdm.monitor_interval = 0
    tqdm.set_lock(threading.RLock())
    sized = os.get_terminal_size(2).columns > 0
    return tqdm(
        desc=label,
        initial=done,
        total=total,
        # tqdm's own prefixes are decimal for the rate, and would not match --rate.
        unit="MiB",
        unit_scale=1 / MIB,
        bar_format=_WITH_TOTAL if total else _WITHOUT_TOTAL,
        leave=False,
        miniters=1,
        dynamic_ncols=sized,
        ncols=None if sized else 80,
        nrows=None if sized else 24,
    )
