"""`hamfile info`."""

import pytest
import xxhash

from hamfile.streams.catalog import list_segments
from hamfile.streams.sources import SeekableSource
from tests.files.guarded import PAGE, STRIPE, Guarded, in_both_forms
from tests.streams.harness import CountingFile
from tests.support import MIB, OLD_MTIME, container_with_small_stripes, noise, rot, run, run_json


@in_both_forms
def test_the_facts_survive_a_lost_head_and_the_guarantee_holds(tmp_path, form):
    file = Guarded(tmp_path, form, noise(2 * STRIPE))
    rot(file.stored, 0, 100)
    (facts,), _ = run_json("info", file.path)
    expected = {
        "kind": form,
        "name": "file",
        "mtime_ns": OLD_MTIME,
        "size": len(file.data),
        "stored_size": len(file.intact[1]),
        "xxh128": xxhash.xxh3_128_hexdigest(file.data),
        "stripes": 2,
        "guaranteed_run": STRIPE // 8 - PAGE,
    }
    assert {name: facts[name] for name in expected} == expected
    assert facts["xxh128"].encode() in run("info", file.stored).stdout
    file.overwrite(1, facts["guaranteed_run"])
    assert file.heals()


def test_an_empty_original_has_no_overhead_to_show(tmp_path):
    said = run("info", Guarded(tmp_path, "container", b"").path).stdout
    assert b"original  0 bytes" in said and b"overhead" not in said.partition(b"\n")[2]


@pytest.mark.slow
@pytest.mark.parametrize("containers", [10_000, 10_001])
def test_only_so_many_joined_containers_are_described(tmp_path, containers):
    one, path = container_with_small_stripes(b"x"), tmp_path / "many.ham"
    path.write_bytes(one * containers)
    lines = run("info", path).stdout.decode().splitlines()
    assert sum("xxh128" in line for line in lines) == 10_000
    assert ("only the first 10,000" in lines[-1]) == (containers > 10_000)


def test_the_containers_past_that_limit_are_not_read():
    file = CountingFile(container_with_small_stripes(b"x") * 100_000)
    assert len(list_segments(SeekableSource(file), 10)) == 10 and file.bytes_read < MIB
