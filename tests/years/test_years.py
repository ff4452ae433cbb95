"""Five weeks of each kind of folder. `python -m tests.years` plays years."""

import pytest

from tests.support import posix_only
from tests.years.habits import KINDS
from tests.years.play import measure


@pytest.mark.slow
@posix_only("fork, to kill a run under the false clock")
@pytest.mark.parametrize("kind", KINDS)
def test_what_is_promised_comes_back_and_no_alarm_is_false(kind):
    figures = measure(kind, days=35, seed=1)
    assert not figures.broken, "\n".join(figures.broken)
    assert not figures.false_alarms, "\n".join(figures.false_alarms)
    assert figures.trials >= 35
    assert figures.mean_size < 1.6
    assert figures.upkeep * figures.days / 365 < 2  # so short a life has room for one renewal


@pytest.mark.slow
@posix_only("fork, to kill a run under the false clock")
def test_a_lean_store_keeps_the_same_promises():
    figures = measure("photos", days=21, seed=2, scale=0.5, lean=True)
    assert not figures.broken, "\n".join(figures.broken)
    assert not figures.false_alarms, "\n".join(figures.false_alarms)
    assert figures.trials >= 40
