import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamfile.disk import system
from hamfile.disk.holes import write_sparsely
from tests.support import HAMFILE, KIB, MIB, OLD_MTIME, noise, require_posix, rot, rotting, run

DATA = bytes(3 * MIB) + noise(12 * KIB) + bytes(9 * MIB + 5)


def is_sparse(path):
    return path.stat().st_blocks * 512 < path.stat().st_size // 4


@pytest.fixture
def image(tmp_path):
    require_posix("holes, which hamfile makes only there")
    path = tmp_path / "image"
    with path.open("wb") as file:
        file.seek(3 * MIB)
        file.write(DATA[3 * MIB :].rstrip(b"\0"))
        file.truncate(len(DATA))
    os.utime(path, ns=(OLD_MTIME, OLD_MTIME))
    if not is_sparse(path):
        pytest.skip("this file system has no holes")
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        "$0 encode image -o out",
        "$0 encode <image >out",
        "$0 protect image && mv image.hamp out",
        "$0 protect . && mv .hamfile/sidecars/*/*.hamp out",
        "$0 encode image && $0 decode image.ham -o out && cmp image out",
        "$0 <image | $0 -d >out && cmp image out",
        "$0 encode image && $0 repair image.ham -o out && cmp image.ham out",
        "$0 protect image && $0 repair image -o out && cmp image out",
        "$0 damage image --flips 1 -o out",
    ],
)
def test_holes_stay_holes(image, script):
    subprocess.run(["sh", "-c", script, HAMFILE], cwd=image.parent, check=True)
    assert is_sparse(image.with_name("out"))


def test_a_repair_that_replaces_the_file_leaves_holes(image):
    run("protect", image)
    with rotting(image) as content:
        del content[3 * MIB + 100]
    run("repair", image)
    assert image.read_bytes() == DATA and is_sparse(image)


def test_a_repair_in_place_fills_no_hole(image):
    run("protect", image)
    run("damage", image, "--in-place", "--run", "8K", "--seed", "1")
    run("repair", image)
    assert image.read_bytes() == DATA and is_sparse(image)


@pytest.mark.parametrize(("mode", "kept"), [("ab", 5 * MIB), ("r+b", 0)])
def test_zeros_are_written_where_a_hole_cannot_stand_for_them(image, mode, kept):
    run("encode", image)
    rot(image, 0, 20 * KIB)
    os.truncate(image, 5 * MIB)
    before = image.read_bytes()
    with image.open(mode) as output:
        subprocess.run([HAMFILE, "-dc", f"{image}.ham"], stdout=output, check=True)
    assert image.read_bytes() == before[:kept] + DATA


spans = st.builds(
    lambda byte, size: byte * size, st.sampled_from([b"\0", b"x"]), st.integers(0, 9000)
)


@given(st.integers(0, 9000), st.integers(0, 9))
def test_a_lone_page_of_zeros_is_skipped_wherever_it_lies(tmp_path_factory, before, after):
    written, write = [], system.write
    with (
        (tmp_path_factory.getbasetemp() / "lone").open("wb", buffering=0) as file,
        pytest.MonkeyPatch.context() as patch,
    ):
        file.write(b"x" * (-before % 4096))
        patch.setattr(system, "write", lambda *a: written.append(len(a[1])) or write(*a))
        write_sparsely(file.fileno(), b"x" * before + bytes(4096) + b"x" * after)
    assert sum(written) == before + after


@given(st.lists(st.lists(spans, max_size=5).map(b"".join), max_size=4))
def test_any_writes_give_the_same_bytes(tmp_path_factory, writes):
    with (tmp_path_factory.getbasetemp() / "sparse").open("w+b", buffering=0) as file:
        for data in writes:
            assert write_sparsely(file.fileno(), data) == len(data)
        file.seek(0)
        assert file.read() == b"".join(writes)
