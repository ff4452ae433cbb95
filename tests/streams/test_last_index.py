"""The index that gives the length and digest of the whole."""

from itertools import combinations

import pytest

import hamfile
from hamfile.streams.catalog import list_segments
from hamfile.streams.reader import Reader
from tests.streams.harness import (
    STRIPE,
    copies_of,
    flipped,
    indexes,
    overwritten,
    sidecar_of,
    source,
    spliced,
    without_indexes,
)
from tests.support import container_with_small_stripes, noise

pytestmark = [
    pytest.mark.parametrize("pack", [sidecar_of, container_with_small_stripes]),
    pytest.mark.parametrize("stripes", [2, 5]),
]


@pytest.fixture
def stored(pack, stripes):
    return pack(noise(stripes * STRIPE + 9))


def last_header(stored, pack):
    """Return what the reader and the catalog agree on."""
    reader = Reader(source(stored), source(b"") if pack is sidecar_of else None)
    found = reader.last_index(reader.first_index()), list_segments(source(stored))[0].last
    of_reader, of_catalog = (index and index.header for index in found)
    assert of_reader == of_catalog
    return of_reader


def test_any_one_copy_is_enough_whatever_overwrote_the_others(stored, pack):
    last = indexes(stored)[-1]
    size = last.geometry.index_size
    for stray in bytes(size), stored[:size] if pack is sidecar_of else noise(size):
        for places in combinations(copies_of(last), 2):
            damaged = stored
            for at in places:
                damaged = overwritten(damaged, at, stray)
            assert last_header(damaged, pack) == last.header


def test_the_head_is_copied_over_the_tail(stored, pack):
    damaged = stored[:-512] + stored[:512]
    if pack is sidecar_of:
        assert last_header(damaged, pack) == indexes(stored)[-1].header
    else:  # containers can be joined, so that may be the stump of another
        with pytest.raises(hamfile.UncorrectableError, match="another container may start"):
            list_segments(source(damaged))


def test_it_is_found_when_bytes_have_moved_or_follow(stored, pack):
    for damaged in stored[50:], spliced(stored, 900, 7), stored[:-1], stored + bytes(9000):
        assert last_header(damaged, pack) == indexes(stored)[-1].header


def test_three_damaged_copies_outvote_the_damage(stored, pack):
    last = indexes(stored)[-1]
    in_the_magic = [8 * at + bit for bit, at in enumerate(copies_of(last))]
    assert last_header(flipped(stored, *in_the_magic), pack) == last.header


def test_no_earlier_index_stands_in_for_it(stored, pack):
    last = indexes(stored)[-1]
    for damaged in stored[: last.stored_offset], without_indexes(stored, last):
        assert last_header(damaged, pack) is None
