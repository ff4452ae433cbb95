"""How fast, and for how long, the upkeep may read."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from hamfile.progress import Stage
from hamfile.streams.chunks import Tick, no_tick


class Pace(NamedTuple):
    tick: Tick = no_tick
    seconds_left: Callable[[], float] = lambda: inf

    def has_time(self) -> bool:
        return self.seconds_left() > 0

    def shown_in(self, stage: Stage) -> "Pace":
        return self._replace(tick=stage.ticking(self.tick))
