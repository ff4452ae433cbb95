"""The portion of a run of `--every`, on values."""

import random
from itertools import pairwise

import pytest

from hamfile.patrol.plan.portion import Portion, files_to_check, time_to_next_run
from tests.patrol.values import DAY, NOW

MONTH = 30 * DAY


def play(sizes, gaps):
    """Return the bytes that each run reads, and the longest wait of any file."""
    files, runs, read, waits = [[NOW, size] for size in sizes], [NOW, NOW], [], []
    now = NOW
    for gap in gaps:
        now += gap
        next_run = time_to_next_run(now, runs[-1], runs[-2])
        number = files_to_check(*zip(*files, strict=True), MONTH, next_run, now)
        read.append(sum(size for _, size in files[:number]))
        waits += [now - then for then, _ in files[:number]]
        files = files[number:] + [[now, size] for _, size in files[:number]]
        runs.append(now)
    return read, max(*waits, now - files[0][0])


@pytest.mark.parametrize("seed", range(5))
def test_a_timer_that_wanders_by_an_hour_keeps_the_period_at_an_even_pace(seed):
    chance = random.Random(seed)
    sizes = [chance.randint(1, 10**6) for _ in range(1000)]
    times = [night * DAY + chance.uniform(0, 3600) for night in range(200)]
    read, longest = play(sizes, [b - a for a, b in pairwise(times)])
    assert longest <= MONTH + 3600
    assert min(read) * 30 / sum(sizes) > 0.8 and max(read) * 30 / sum(sizes) < 1.25


@pytest.mark.parametrize("days", [1 / 24, 1, 4, 7, 10, 14])
@pytest.mark.parametrize("sizes", [[10**9], [10**9] * 2, [10**9, *[1000] * 50], [1] * 90])
def test_any_sizes_and_any_regular_runs_keep_the_period_and_do_not_read_much_more(sizes, days):
    read, longest = play(sizes, [days * DAY] * int(150 / days))
    assert longest <= MONTH and sum(read) <= 1.1 * sum(sizes) * 150 / 30


def test_a_time_in_the_future_is_no_excuse():
    portion = Portion((0, b"z"), start=NOW)
    assert portion.includes(NOW + 1, b"a", NOW)
    assert not portion.includes(NOW, b"a", NOW) and not portion.includes(None, b"a", NOW)
