"""Sizes and times as people type them."""

import click
import pytest

from hamfile.cli.options import SIZE, TIME
from tests.support import MIB


@pytest.mark.parametrize(
    "typed",
    [
        *("4M", "4m", "4MiB", "4 mb", " 4 MB ", "4.0M", "4096k", "4194304", "4MB/s"),
        *("4\N{NO-BREAK SPACE}MiB", "4 megabytes", "4194304 bytes", ".00390625g"),
    ],
)
def test_a_size_is_read_however_it_is_spelled(typed):
    assert SIZE.convert(typed, None, None) == 4 * MIB


@pytest.mark.parametrize("typed", ["", "M", "0", "-4M", "1,5g", "1,000", "4 Mbit", "nan", "9" * 99])
def test_what_is_not_clearly_a_size_is_refused(typed):
    with pytest.raises(click.BadParameter):
        SIZE.convert(typed, None, None)


@pytest.mark.parametrize("typed", ["5400", "90m", "90 min", "1.5h", "1H30M", "1 hour 30 minutes"])
def test_a_time_is_read_however_it_is_spelled(typed):
    assert TIME.convert(typed, None, None) == 5400


@pytest.mark.parametrize("typed", ["", "h", "-1h", "1:30", "1h30", "1,5h", "1M", "1 month", "inf"])
def test_what_is_not_clearly_a_time_is_refused(typed):
    with pytest.raises(click.BadParameter):
        TIME.convert(typed, None, None)
