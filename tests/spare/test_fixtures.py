"""Spare sets of version 1 must rebuild their files for ever. See fixtures/README.md."""

import json
import os
import shutil
import struct
import zlib
from pathlib import Path

import pytest

import hamfile
from tests.frozen import digests_below
from tests.support import as_kept, has_mode

FIXTURES = Path(__file__).parents[2] / "fixtures" / "spare-v1"
MANIFEST = json.loads((FIXTURES / "manifest.json").read_text(encoding="utf-8"))


def test_the_fixtures_are_as_they_were_frozen():
    assert digests_below(FIXTURES) == MANIFEST["sha256"]


@pytest.mark.parametrize("lost", ["scans/private/page.png", "box.ham", "photo.jpg", "empty"])
@pytest.mark.parametrize("name", MANIFEST["sets"])
def test_a_set_alone_brings_a_file_back_or_is_refused(tmp_path, name, lost):
    tree, case, facts = tmp_path / "tree", MANIFEST["sets"][name], MANIFEST["tree"][lost]
    shutil.copytree(FIXTURES / "tree", tree)
    for path, each in MANIFEST["tree"].items():
        os.utime(tree / path, ns=(each["mtime_ns"],) * 2)
    (tree / lost).unlink()
    hamfile.protect(tree)
    spare = shutil.copytree(FIXTURES / "sets" / name, tree / ".hamfile/spare/000001")
    hamfile.repair(tree, restore=True)
    assert os.listdir(tmp_path) == ["tree"]
    assert (tree / lost).exists() == case["rebuilds"]
    if case["rebuilds"]:
        status = (tree / lost).stat()
        assert (tree / lost).read_bytes() == (FIXTURES / "tree" / lost).read_bytes()
        assert has_mode(tree / lost, int(facts["mode"], 8))
        assert status.st_mtime_ns == as_kept(facts["mtime_ns"])
    hamfile.protect(tree, spare="6%")
    assert spare.exists() == case["too_new"]


def test_a_manifest_can_be_read_by_the_specification_alone():
    raw = hamfile.decode((FIXTURES / "sets/windows/manifest.ham").read_bytes())
    magic, version, share, lane, window, count = struct.unpack_from("<8sIIQII", raw)
    assert (magic, version, share) == (b"\x89HAMSPAR", 1, 2500)
    sizes = [struct.unpack_from("<Q", raw, 48 + 49 * member + 1)[0] for member in range(count)]
    windows, table = -(-lane // window), 48 + 49 * count
    paths = raw[table + 4 * (count + -(-sum(sizes) // lane) * windows) :].split(b"\0")[1:-1]
    assert list(map(bytes.decode, paths)) == list(MANIFEST["tree"])
    pieces, place = {}, 0
    for member, path in enumerate(paths):
        for byte in (FIXTURES / "tree" / path.decode()).read_bytes():
            entry = member + place // lane * windows + place % lane // window
            pieces.setdefault(entry, bytearray()).append(byte)
            place += 1
    for entry, piece in pieces.items():
        assert struct.unpack_from("<I", raw, table + 4 * entry) == (zlib.crc32(piece),)
