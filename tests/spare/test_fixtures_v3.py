"""Spares with bands, holes, copies and deletions must serve for ever. See fixtures/README.md."""

import json
import os
import shutil
import struct

import pytest
from xxhash import xxh3_128_digest

import hamfile
from tests.frozen import digests_below, sha256
from tests.spare.test_fixtures import FIXTURES as FIRST
from tests.spare.test_fixtures import MANIFEST as FIRST_MANIFEST

FIXTURES = FIRST.parent / "spare-v3"
MANIFEST = json.loads((FIXTURES / "manifest.json").read_text(encoding="utf-8"))


def protected_tree(tmp_path, *layers, without=None):
    """The spare is made of these folders, each laid over those before it."""
    tree = shutil.copytree(FIRST / "tree", tmp_path / "tree")
    for path, each in FIRST_MANIFEST["tree"].items():
        os.utime(tree / path, ns=(each["mtime_ns"],) * 2)
    if without:
        (tree / without).unlink()
    hamfile.protect(tree)
    for layer in layers:
        shutil.copytree(FIXTURES / layer, tree / ".hamfile/spare", dirs_exist_ok=True)
    return tree


def test_the_fixtures_are_as_they_were_frozen():
    assert digests_below(FIXTURES) == MANIFEST["sha256"]


@pytest.mark.parametrize("lost", ["scans/private/page.png", "box.ham", "letters/05.txt"])
@pytest.mark.parametrize("layers", [["lived-in"], ["lived-in", "damaged"]], ids="+".join)
def test_a_spare_alone_brings_back_what_is_lost_and_what_was_deleted(tmp_path, layers, lost):
    tree = protected_tree(tmp_path, *layers, without=lost)
    assert hamfile.repair(tree, restore=True).status == "repaired"
    assert (tree / lost).read_bytes() == (FIRST / "tree" / lost).read_bytes()
    assert sha256(tree / "photo.restored.jpg") == MANIFEST["earlier"]["photo.jpg"]["sha256"]
    assert sha256(tree / "letters/gone.txt") == MANIFEST["earlier"]["letters/gone.txt"]["sha256"]
    for path in (FIXTURES / "lived-in").rglob("*.ham"):
        assert sha256(tree / ".hamfile/spare" / path.relative_to(FIXTURES / "lived-in")) == sha256(
            path
        )


def test_a_list_of_deletions_leads_nowhere_outside_the_tree(tmp_path):
    hamfile.repair(protected_tree(tmp_path, "lived-in", "list-leads-out"), restore=True)
    assert os.listdir(tmp_path) == ["tree"]


def test_one_that_is_too_new_stops_the_upkeep_but_no_rebuild(tmp_path):
    tree = protected_tree(tmp_path, "lived-in", "list-too-new", without="box.ham")
    with pytest.raises(hamfile.UnsupportedVersionError):
        hamfile.protect(tree, spare="6%")
    assert len(os.listdir(tree / ".hamfile/spare/copies")) == 3
    assert hamfile.repair(tree / "box.ham").status == "repaired"


def test_a_draft_is_finished(tmp_path):
    tree = protected_tree(tmp_path, "paused")
    hamfile.protect(tree, spare="25%")
    first_band = tree / ".hamfile/spare/000001/lanes.ham"
    assert sha256(first_band) == MANIFEST["sha256"]["paused/000001.draft/lanes.ham"]
    (tree / "box.ham").unlink()
    assert hamfile.repair(tree / "box.ham").status == "repaired"


def test_they_can_be_read_by_the_specification_alone():
    def content(name):
        return hamfile.decode((FIXTURES / "lived-in" / name).read_bytes())

    raw = content("000003/manifest.ham")
    version, _, lane, window, count = struct.unpack_from("<IIQII", raw, 8)
    kinds, sizes = zip(
        *(struct.unpack_from("<BQ", raw, 48 + 49 * n) for n in range(count)), strict=True
    )
    windows = -(-lane // window)
    digests = 48 + 49 * count + 4 * (count + -(-sum(sizes) // lane) * windows)
    assert (version, -(-windows // 8), kinds[3]) == (3, 3, 3)
    assert (
        raw[digests + 16 : digests + 33] == xxh3_128_digest(content("000003/lanes-2.ham")) + b"\0"
    )
    listed = content("deleted.ham")
    assert struct.unpack_from("<8sIQBI", listed) == (b"\x89HAMGONE", 1, 1_790_000_000, 1, 9)
    assert listed[74:83] == b"photo.jpg"
    assert (
        len(content(f"copies/{listed[58:74].hex()}.ham")) == struct.unpack_from("<Q", listed, 26)[0]
    )
