"""A new name or mode is recorded with the check sectors that the sidecar has."""

import os
from pathlib import Path

import pytest

import hamfile
from hamfile.errors import FormatError
from hamfile.files.file import OpenFile
from hamfile.files.paths import beside
from hamfile.files.relabel import relabel
from tests.patrol.trees import add_file

SHORT, LONG = "a", "a much longer name"


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def renamed(size, old, new, burst=None):
    add_file(Path(old), size)
    hamfile.protect(old, burst=burst)
    os.rename(old, new)
    os.rename(f"{old}.hamp", f"{new}.hamp")
    return Path(f"{new}.hamp")


@pytest.mark.parametrize(("old", "new"), [(SHORT, LONG), (LONG, SHORT)])
@pytest.mark.parametrize(
    ("size", "burst"), [(0, None), (1, None), (70_000, None), (2 << 20, None), (2 << 20, 65536)]
)
def test_it_gives_what_encoding_would(size, burst, old, new):
    sidecar = renamed(size, old, new, burst)
    before = sidecar.read_bytes()
    with OpenFile(beside(new)) as file:
        relabel(file)
    after = sidecar.read_bytes()
    sidecar.unlink()
    hamfile.protect(new, burst=burst)
    assert before != after == sidecar.read_bytes()


@pytest.mark.parametrize("offset", [20, 300, 3000, 100_000, 200_000])
def test_it_copies_no_damage(offset):
    sidecar = renamed(2 << 20, SHORT, LONG, 65536)
    content = bytearray(sidecar.read_bytes())
    content[offset] ^= 1
    sidecar.write_bytes(content)
    with OpenFile(beside(LONG)) as file, pytest.raises(FormatError):
        relabel(file)
    assert sidecar.read_bytes() == content
