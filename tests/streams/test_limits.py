"""Hostile input is refused, and the work that it causes is bounded."""

import io
import itertools
import subprocess
import sys

import pytest

import hamfile
from hamfile.format.geometry import MAX_STRIPE_SIZE, choose_geometry
from hamfile.format.index import MAGIC
from hamfile.streams import locate, search
from hamfile.streams.sources import SeekableSource
from tests.streams.harness import STRIPE, CountingFile, file_or_pipe, indexes, salvage, spliced
from tests.support import HAMFILE, KIB, MIB, container_with_small_stripes, noise

CONTAINER = container_with_small_stripes(noise(3 * STRIPE))
FIRST, SECOND, LAST = indexes(CONTAINER)
PATTERNS = {
    "garbage": noise(1000),
    "zeros": b"\0",
    "magic": MAGIC,
    "preambles": FIRST.header[:20],
    "damaged headers": FIRST.header[:-1] + b"?",
    "first headers": FIRST.header,
    "later headers": SECOND.header,
    "last headers": LAST.header,
    "all headers": FIRST.header + SECOND.header + LAST.header,
}
patterns = pytest.mark.parametrize("pattern", PATTERNS.values(), ids=PATTERNS)


def repeated(pattern, size):
    return pattern * (size // len(pattern))


def header_of_stripe(number):
    offsets = {"offset": number * STRIPE, "stored_offset": number * FIRST.stride}
    return SECOND._replace(number=number, **offsets).sealed().header


@pytest.fixture
def short_search(monkeypatch):
    for module in search, locate:
        monkeypatch.setattr(module, "SEARCH_DISTANCE", MIB)


@file_or_pipe
@patterns
def test_repeated_patterns_are_refused(pattern, medium):
    output = io.BytesIO()
    with pytest.raises(hamfile.HamfileError):
        hamfile.decode_stream(medium(repeated(pattern, 100 * KIB)), output)
    assert output.getvalue() == b""


@patterns
def test_twice_the_input_costs_about_twice_the_reading(pattern):
    files = [CountingFile(repeated(pattern, size)) for size in (150 * KIB, 300 * KIB)]
    for file in files:
        with pytest.raises(hamfile.HamfileError):
            hamfile.decode_stream(file, io.BytesIO())
    assert files[1].bytes_read < 2.6 * files[0].bytes_read


def test_a_search_does_not_read_each_header_again():
    stored = CountingFile(repeated(FIRST.header, 300 * KIB))
    assert len(list(search.find_indexes(SeekableSource(stored), 0, None))) == 300 * KIB // len(
        FIRST.header
    )
    assert stored.bytes_read < 310 * KIB


def test_a_displaced_last_stripe_does_not_start_a_search_of_all_that_follows():
    stored = CountingFile(spliced(CONTAINER, LAST.stored_offset, 5) + bytes(4 * MIB))
    assert hamfile.decode_stream(stored, io.BytesIO()).status == "repaired"
    assert stored.bytes_read < 10 * MIB


@file_or_pipe
def test_the_search_for_a_first_index_ends(medium, short_search):
    with pytest.raises(hamfile.FormatError, match="not a hamfile container"):
        salvage(bytes(MIB) + CONTAINER, medium)


@file_or_pipe
def test_the_search_for_the_next_stripe_does_not(medium, short_search):
    damaged = spliced(CONTAINER, FIRST.stored_end, 3 * MIB)
    salvage(damaged, medium).require_exact(noise(3 * STRIPE))


@file_or_pipe
@pytest.mark.parametrize("before", [b"", CONTAINER[: FIRST.stored_end]], ids=["first", "later"])
def test_a_far_stripe_number_cannot_make_salvage_write_the_gap(before, medium):
    output = io.BytesIO()
    with pytest.raises(hamfile.FormatError, match="past the limit"):
        hamfile.decode_stream(medium(before + header_of_stripe(1 << 40)), output, salvage=True)
    assert output.tell() <= STRIPE


@file_or_pipe
def test_many_small_gaps_share_the_limit(medium, short_search):
    stripes = [header_of_stripe(n).ljust(FIRST.stride, b"\0") for n in range(50, 2000, 50)]
    stored, output = b"".join(stripes), io.BytesIO()
    with pytest.raises(hamfile.FormatError, match="past the limit"):
        hamfile.decode_stream(medium(stored), output, salvage=True)
    assert output.tell() <= len(stored) + MIB


def largest_stripe(number=0):
    """The header of a last stripe of nearly 1 GiB, which follows `number` of half that."""
    geometry = choose_geometry(2 * MAX_STRIPE_SIZE - 1, MAX_STRIPE_SIZE, len(FIRST.header), False)
    offsets = {"offset": number * MAX_STRIPE_SIZE, "stored_offset": number * 600 * MIB}
    index = FIRST._replace(geometry=geometry, last=True, stripe_size=MAX_STRIPE_SIZE, number=number)
    return index._replace(**offsets).sealed().header


def under_a_cap(script, **options):
    """In 1 GiB of memory and 40 s of processor time, which a busy machine does not use up."""
    if sys.platform != "linux":
        pytest.skip("needs an address-space limit that holds")
    script = f"ulimit -v 1048576; ulimit -t 40; {script}"
    return subprocess.run(["sh", "-c", script, HAMFILE], capture_output=True, **options)


def test_the_largest_stripe_is_refused_for_want_of_memory_under_a_cap():
    result = under_a_cap('"$0" -d', input=largest_stripe() + bytes(70 * MIB))
    assert (result.returncode, result.stdout) == (4, b"")
    assert b"not enough memory" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        '"$0" -d --salvage a.ham',
        'cat a.ham | "$0" -d --salvage >a',
        '"$0" repair --salvage a.ham -o a',
        '"$0" repair --salvage a.ham',
    ],
)
@pytest.mark.parametrize("header", [largest_stripe(), largest_stripe(2), header_of_stripe(90_000)])
def test_a_tiny_file_cannot_make_salvage_write_much(tmp_path, script, header):
    (tmp_path / "a.ham").write_bytes(header + b"what is left")
    result = under_a_cap(script, cwd=tmp_path)
    assert result.returncode == 2 and b"leaves out what is absent" in result.stdout + result.stderr
    contents = [path.read_bytes() for path in tmp_path.iterdir()]
    assert all(len(content) < 20 * KIB for content in contents)


@file_or_pipe
def test_the_stripes_behind_a_gap_that_is_left_out_are_still_salvaged(medium):
    data, output = noise(MIB) * 12, io.BytesIO()
    container = container_with_small_stripes(data, 64 * KIB)
    tail = container[indexes(container)[-2].stored_offset :]
    report = hamfile.decode_stream(medium(tail), output, salvage=True)
    assert output.getvalue() == data[-128 * KIB :]
    assert report.uncorrectable_ranges == [(0, len(data) - 128 * KIB)]


@file_or_pipe
def test_the_first_bytes_of_a_large_stripe_are_still_salvaged(medium):
    data, output = noise(MIB) * 12, io.BytesIO()
    hamfile.decode_stream(medium(hamfile.encode(data)[: 100 * KIB]), output, salvage=True)
    assert len(output.getvalue()) > 80 * KIB and data.startswith(output.getvalue())


def tiny_loss():
    """A container whose indexes are sound, and whose digest nothing can match."""
    tiny = hamfile.encode(b"a")
    (index,) = indexes(tiny)
    return tiny.replace(
        index.header[20:], index._replace(data_digest=bytes(16)).sealed().header[20:]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PATTERNS if "headers" in name] + ["tiny losses"])
def test_a_flood_of_headers_costs_a_fixed_amount_of_parsing(name, monkeypatch):
    parsed, read_hit = itertools.count(), search.read_hit

    def counting(*arguments):
        assert next(parsed) < 160_000
        return read_hit(*arguments)

    for module in search, locate:
        monkeypatch.setattr(module, "read_hit", counting)
    flood = repeated(PATTERNS.get(name) or tiny_loss(), 120 * MIB)
    with pytest.raises(hamfile.HamfileError):
        hamfile.decode_stream(io.BytesIO(flood), io.BytesIO())


@pytest.mark.slow
def test_a_container_that_holds_such_a_flood_can_still_lose_its_head():
    data = repeated(SECOND.header, 150_000 * len(SECOND.header))
    assert hamfile.decode(bytes(4096) + hamfile.encode(data)[4096:]) == data
