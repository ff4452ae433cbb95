"""A small file's later checks go by one digest, which must hide nothing."""

import pytest

from hamfile.disk import system
from hamfile.files import file as opening
from tests.patrol.trees import all_clean, news
from tests.support import rot, run


def test_a_clean_small_file_needs_no_reader(tree, monkeypatch):
    monkeypatch.setattr(opening, "Reader", None)
    assert tree.scrub() == tree.scrub() == tree.verify() == all_clean()
    assert all(tree.column("checked").values())


def test_a_file_without_a_seal_is_parsed_and_then_has_one(plain_tree, monkeypatch):
    plain_tree.sql("UPDATE files SET seal = x'00'")
    readers, real = [], opening.Reader
    monkeypatch.setattr(opening, "Reader", lambda *a, **k: readers.append(a) or real(*a, **k))
    assert plain_tree.scrub() == all_clean() and len(readers) >= len(all_clean())
    readers.clear()
    assert plain_tree.scrub() == all_clean() and not readers


@pytest.mark.parametrize("place", [0, 0.3, 0.999, "appended"])
def test_rot_anywhere_in_the_sidecar_is_found(tree, place):
    sidecar = tree.sidecar("a")
    good = sidecar.read_bytes()
    if place == "appended":
        sidecar.write_bytes(good + b"more")
    else:
        rot(sidecar, int(place * len(good)))
    assert news(tree.scrub()) == {"a": "repaired"}
    assert sidecar.read_bytes() == good


def test_rot_that_leaves_the_times_alone_is_found(plain_tree):
    run("damage", plain_tree / "a", "--in-place", "--flips", "1")
    assert plain_tree.column("ctime_ns")["a"] == str(system.stat(str(plain_tree / "a")).st_ctime_ns)
    assert news(plain_tree.scrub(careful=True)) == {"a": "repaired"}
