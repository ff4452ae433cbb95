"""Any mix of damage gives the exact original, a true report, or a refusal.

Refusing everything would pass that, so each way of reading must also succeed within the promise.
"""

import io
import random
from contextlib import nullcontext, suppress
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hamfile
from tests.streams.harness import (
    Pipe,
    flipped,
    indexes,
    overwritten,
    read,
    salvage,
    sidecar_of,
    spliced,
)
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


@st.composite
def damaged(draw, content, longest_run):
    """Return the content harmed, and whether that is within what is promised to be repaired."""
    if draw(st.integers(0, 2)):
        chosen = draw(harms)
        return harmed(content, chosen), not chosen
    at, size = draw(st.integers(0, len(content))), draw(st.integers(0, longest_run))
    return run(content, at, size, draw(st.randoms(use_true_random=True))), True


def guaranteed_run(stored):
    return min(index.geometry.guaranteed_run for index in indexes(stored))


def damaged_container(data):
    container = container_with_small_stripes(data)
    return damaged(container, guaranteed_run(container))


def allowing(error, promised):
    return nullcontext() if promised else suppress(error)


@pytest.mark.slow
@settings(max_examples=300)
@given(originals, st.data(), st.integers(100, 70_000))
def test_a_container_from_a_file_or_a_pipe(data, choices, most):
    container, promised = choices.draw(damaged_container(data))
    for medium in io.BytesIO, partial(Pipe, most=most):
        with allowing(hamfile.FormatError, promised):
            outcome = salvage(container, medium)
            outcome.require_honest(data)
            assert not (promised and outcome.lost)


@settings(max_examples=150)
@given(originals, st.data(), st.lists(st.integers(0, 50_000), min_size=1, max_size=4))
def test_a_container_read_at_random(data, choices, offsets):
    container, promised = choices.draw(damaged_container(data))
    with allowing(hamfile.FormatError, promised), hamfile.open(io.BytesIO(container)) as file:
        for offset in offsets:
            with allowing(hamfile.UncorrectableError, promised):
                file.seek(offset)
                assert file.read(100) == data[offset : offset + 100]


@pytest.mark.slow
@settings(max_examples=200)
@given(originals, st.data(), harms)
def test_a_sidecar_and_its_file(data, choices, to_sidecar):
    sidecar = sidecar_of(data)
    file, promised = choices.draw(damaged(data, guaranteed_run(sidecar)))
    promised = promised and not to_sidecar
    with allowing(hamfile.FormatError, promised):
        outcome, healed = read(harmed(sidecar, to_sidecar), file)
        outcome.output = outcome.output[: len(data)] if outcome.lost else outcome.output
        outcome.require_honest(data)
        assert outcome.lost or healed == sidecar
        assert not (promised and outcome.lost)
