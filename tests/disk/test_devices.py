"""A container on a raw block device, which is longer than it and has old bytes behind it."""

import os
import stat
import subprocess
from pathlib import Path

import pytest

import hamfile
from tests.disk.mounts import loop_device
from tests.support import HAMFILE, KIB, MIB, make_file, noise, run, run_json

DATA = noise(MIB + 5)
CONTAINER = hamfile.encode(DATA, burst=64 * KIB)
SIZE = 4 * MIB + 512
OLD_CONTENT = {
    "zeros": bytes(SIZE),
    "garbage": noise(SIZE, 1),
    "a longer container": hamfile.encode(noise(3 * MIB, 2), burst=64 * KIB).ljust(SIZE, b"x"),
}


@pytest.fixture(params=OLD_CONTENT)
def device(request, tmp_path):
    with loop_device(make_file(tmp_path / "image", OLD_CONTENT[request.param])) as device:
        run("encode", "--burst", "64K", "-f", "-o", device, stdin=DATA)
        yield device
        assert stat.S_ISBLK(os.stat(device).st_mode)
        assert not list(Path(device).parent.glob(f"{Path(device).name}.ham*"))


def write_beneath(tmp_path, offset, data):
    with (tmp_path / "image").open("r+b") as image:
        os.pwrite(image.fileno(), data, offset)


@pytest.mark.slow
def test_it_is_described_checked_and_decoded(device):
    (facts,), _ = run_json("info", device)
    assert (facts["size"], facts["stored_size"]) == (len(DATA), len(CONTAINER))
    assert run_json("verify", device)[0][0]["status"] == "clean"
    with open(device, "rb") as file:
        result = subprocess.run([HAMFILE, "-d"], stdin=file, capture_output=True, check=True)
    assert (result.stdout, result.stderr) == (DATA, b"")
    with hamfile.open(device) as file:
        file.seek(MIB)
        assert file.read() == DATA[MIB:]


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 700 * KIB, len(CONTAINER) - 20 * KIB])
def test_it_is_repaired_and_nothing_else_is_touched(device, tmp_path, offset):
    intact = (tmp_path / "image").read_bytes()
    with open(device, "rb") as cached:
        cached.read()
        write_beneath(tmp_path, offset, bytes(20 * KIB))
        run("verify", device, status=1)
    result = run("decode", "-c", device)
    assert result.stdout == DATA and f"hamfile repair {device}".encode() in result.stderr
    run("repair", device, "-o", tmp_path / "copy.ham")
    assert (tmp_path / "copy.ham").read_bytes() == CONTAINER
    run("repair", device)
    assert (tmp_path / "image").read_bytes() == intact
    write_beneath(tmp_path, offset, bytes(20 * KIB))
    assert run_json("scrub", device)[0][0]["status"] == "repaired"
    assert (tmp_path / "image").read_bytes() == intact


@pytest.mark.slow
def test_a_container_that_was_joined_to_it_is_not_taken_for_old_bytes(device, tmp_path):
    write_beneath(tmp_path, len(CONTAINER), bytes(4 * KIB) + CONTAINER[4 * KIB :])
    assert run("decode", "-c", device).stdout == DATA * 2


@pytest.mark.slow
def test_bytes_that_have_moved_are_repaired_into_a_file(device, tmp_path):
    write_beneath(tmp_path, 5000, CONTAINER[5001:])
    before = (tmp_path / "image").read_bytes()
    assert b"-o" in run("repair", device, status=4).stderr
    assert (tmp_path / "image").read_bytes() == before
    run("repair", device, "-o", tmp_path / "copy.ham")
    assert (tmp_path / "copy.ham").read_bytes() == CONTAINER


@pytest.mark.slow
def test_a_device_gets_no_sidecar_and_one_without_a_container_is_left_alone(tmp_path):
    with loop_device(make_file(tmp_path / "image", noise(MIB))) as device:
        for command in ("protect", "repair", "verify", "info"):
            run(command, device, status=4)
        assert not os.path.exists(f"{device}.hamp")
    assert (tmp_path / "image").read_bytes() == noise(MIB)
