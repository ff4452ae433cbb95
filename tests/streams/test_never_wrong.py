"""Any mix of damage gives the exact original, a true report, or a refusal."""

import io
import random
from contextlib import suppress
from functools import partial

from hypothesis import given, settings
from hypothesis import strategies as st

import hamfile
from tests.streams.harness import Pipe, flipped, overwritten, read, salvage, sidecar_of, spliced
from tests.support import container_with_small_stripes, noise

originals = st.one_of(
    st.binary(max_size=100),
    st.builds(noise, st.integers(0, 50_000)),
    st.builds(noise, st.integers(20_000, 50_000)),
    st.builds(bytes, st.integers(0, 50_000)),
)


def flips(content, at, size, rng):
    places = range(8 * len(content))
    return flipped(content, *rng.sample(places, min(size, 200, len(places))))


def run(content, at, size, rng):
    return overwritten(content, at, rng.choice([bytes(size), rng.randbytes(size)]))


def cut(content, at, size, rng):
    return rng.choice([content[size:], content[:-size], spliced(content, at, -size)])


def insertion(content, at, size, rng):
    return spliced(content, at, size)


def transplant(content, at, size, rng):
    return overwritten(content, at, content[rng.randint(0, len(content)) :][:size])


harms = st.lists(
    st.tuples(st.sampled_from([flips, run, cut, insertion, transplant]), st.integers()), max_size=4
)


def harmed(content, chosen):
    for harm, seed in chosen:
        rng = random.Random(seed)
        content = harm(content, rng.randint(0, len(content)), int(2 ** rng.uniform(0, 14)), rng)
    return content


@settings(max_examples=200)
@given(originals, harms, st.integers(100, 70_000))
def test_a_container_from_a_file_or_a_pipe(data, chosen, most):
    damaged = harmed(container_with_small_stripes(data), chosen)
    for medium in io.BytesIO, partial(Pipe, most=most):
        with suppress(hamfile.FormatError):
            salvage(damaged, medium).require_honest(data)


@settings(max_examples=100)
@given(originals, harms, st.lists(st.integers(0, 50_000), min_size=1, max_size=4))
def test_a_container_read_at_random(data, chosen, offsets):
    damaged = harmed(container_with_small_stripes(data), chosen)
    with suppress(hamfile.FormatError), hamfile.open(io.BytesIO(damaged)) as file:
        for offset in offsets:
            with suppress(hamfile.UncorrectableError):
                file.seek(offset)
                assert file.read(100) == data[offset : offset + 100]


@settings(max_examples=100)
@given(originals, harms, harms)
def test_a_sidecar_and_its_file(data, to_sidecar, to_data):
    sidecar = sidecar_of(data)
    with suppress(hamfile.FormatError):
        outcome, healed = read(harmed(sidecar, to_sidecar), harmed(data, to_data))
        outcome.output = outcome.output[: len(data)] if outcome.lost else outcome.output
        outcome.require_honest(data)
        assert outcome.lost or healed == sidecar
