"""Lean stores and sidecars must serve for ever. See fixtures/README.md."""

import hashlib
import json
import os
import shutil
import struct
from pathlib import Path
from zlib import crc32

import pytest
from xxhash import xxh3_128_digest

import hamfile
from tests.frozen import digests_below, sha256
from tests.support import rot, rotting

FIXTURES = Path(__file__).parents[2] / "fixtures/lean-v1"
MANIFEST = json.loads((FIXTURES / "manifest.json").read_text(encoding="utf-8"))
GOOD = FIXTURES / "sidecars/good.hamp"


@pytest.fixture
def tree(tmp_path):
    for name, each in MANIFEST["tree"].items():
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(hashlib.shake_128(name.encode()).digest(each["size"]))
        path.chmod(0o644)
        os.utime(path, ns=(each["mtime_ns"],) * 2)
    shutil.copytree(FIXTURES / "store", tmp_path / ".hamfile")
    return tmp_path


def test_the_fixtures_are_as_they_were_frozen():
    assert digests_below(FIXTURES) == MANIFEST["sha256"]


def test_the_store_repairs_its_files_and_stays_lean(tree):
    rot(tree / "film.mkv", 520_000, 9000)
    with rotting(tree / "clips/clip.mp4") as content:
        content[-1] ^= 1
    assert hamfile.repair(tree).status == "repaired"
    hamfile.protect(tree)
    for name, each in MANIFEST["tree"].items():
        assert sha256(tree / name) == each["sha256"]
        assert hamfile.info(tree / name).lean == (each["size"] > 128 * 1024)


@pytest.mark.parametrize(("case", "expected"), MANIFEST["sidecars"].items())
def test_a_sidecar(tree, case, expected):
    shutil.rmtree(tree / ".hamfile")
    shutil.copy(FIXTURES / f"sidecars/{case}.hamp", tree / "film.mkv.hamp")
    try:
        found = hamfile.verify(tree / "film.mkv").status
    except hamfile.UnsupportedVersionError:
        found = "too new"
    except hamfile.FormatError:
        found = "refused"
    assert found == expected


def test_a_sidecar_can_be_read_by_the_specification_alone(tree):
    stored, data = GOOD.read_bytes(), (tree / "film.mkv").read_bytes()
    for kind in 1 | 4, 1 | 4 | 2:
        header_size, *shape, length, size = struct.unpack_from("<HBBII", stored, 20)
        assert (stored[10], *shape) == (1, kind, 12)
        tags = [stored[at + 16 : at + 20] for at in (0, size, 2 * size)]
        assert tags == [b"HEAD", b"MIDL", b"TAIL"]
        assert stored[72:104] == xxh3_128_digest(data[:length]) + xxh3_128_digest(b"")
        sectors = (data[at : at + 4096].ljust(4096, b"\0") for at in range(0, length, 4096))
        assert stored[header_size:size] == b"".join(struct.pack("<I", crc32(s)) for s in sectors)
        stored, data = stored[3 * size :], data[length:]
    assert not (stored or data)
