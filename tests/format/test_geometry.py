"""What the writer's choice of sizes costs, and what it guarantees."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamfile.format.geometry import choose_geometry, stripe_size_for
from hamfile.format.index import MIN_HEADER
from tests.support import KIB, MIB

lengths = st.integers(0, 32).flatmap(lambda power: st.integers(0, 1 << power))
bursts = st.sampled_from([64 * KIB, 100_000, 128 * KIB, 500 * KIB, MIB, 4 * MIB, 64 * MIB])


def stripes(length, burst, sidecar):
    size = stripe_size_for(burst)
    full = max(0, length // size - 1)
    last = choose_geometry(length - full * size, size, MIN_HEADER, sidecar)
    return [choose_geometry(size, size, MIN_HEADER, sidecar)] * full + [last]


@given(lengths, bursts, st.booleans())
def test_overhead_is_at_most_13_percent_and_48_kib(length, burst, sidecar):
    stored = sum(stripe.stored_size for stripe in stripes(length, burst, sidecar))
    assert stored - (0 if sidecar else length) <= 0.13 * length + 48 * KIB


def test_a_hundred_bytes_take_under_one_and_a_half_kib():
    assert stripes(100, 4 * MIB, False)[0].stored_size < 1.5 * KIB


@given(lengths, bursts, st.booleans())
def test_check_sectors_cover_an_eighth_of_the_data_and_any_page(length, burst, sidecar):
    last = stripes(length, burst, sidecar)[-1]
    assert last.guaranteed_run >= last.length / 8 - last.sector_size
    assert 8 * last.lane_size >= min(last.length, 4 * KIB)


@pytest.mark.parametrize("length", [MIB, MIB + 1, 64 * MIB - 1])
def test_large_stripes_keep_their_sectors_on_pages(length):
    [stripe] = stripes(length, 4 * MIB, False)
    assert {at % 4096 for at in (stripe.index_size, *stripe.check_offsets)} == {0}
    assert stripe.sector_size == 4096


@pytest.mark.parametrize("burst", [-1, 0, 64 * KIB - 1, 64 * MIB + 1])
def test_a_burst_out_of_range_is_refused(burst):
    with pytest.raises(ValueError, match="64 KiB to 64 MiB"):
        stripe_size_for(burst)
