"""What a first `protect` says of the checks that a folder already has."""

from pathlib import Path

import pytest

from tests.support import make_file, run


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_file(Path("t/data/scans/1.tif"), b"a scan")


@pytest.mark.parametrize("name", ["SHA256SUMS", "bagit.txt", "data/scans/all.vol0+1.PAR2"])
def test_a_checksum_file_is_named_only_the_first_time(name):
    make_file(Path("t", name), b"sums")
    assert f"against t/{name} too".encode() in run("protect", "t").stderr
    assert run("protect", "t").stderr == b""


def test_other_names_are_not():
    make_file(Path("t/sha256sum.py"), b"code")
    assert run("protect", "t").stderr == b""


def test_a_store_in_a_bags_payload_is_warned_of_even_when_quiet():
    make_file(Path("t/bagit.txt"), b"BagIt-Version: 1.0\n")
    assert run("protect", "-q", "t/data", "--store", "elsewhere").stderr == b""
    assert b"invalidates the bag" in run("protect", "-q", "t/data/scans").stderr
