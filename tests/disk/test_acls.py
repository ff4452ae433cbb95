"""No output gives anybody more than the original's access list does."""

import os
import shutil
import subprocess

import pytest

from tests.disk.mounts import mounted
from tests.support import KIB, make_file, noise, rot, rotting, run


def setfacl(*arguments):
    if not shutil.which("setfacl") or subprocess.run(["setfacl", *arguments]).returncode:
        pytest.skip("access lists cannot be set here")


def rights(path):
    return subprocess.run(["getfacl", "-cpn", path], capture_output=True, check=True).stdout


@pytest.fixture(params=["its own list", "no list"])
def file(request, tmp_path):
    """It lies in a folder that opens each new file to another user."""
    path = make_file(tmp_path / "tree/file", noise(100 * KIB))
    path.chmod(0o600 if request.param == "its own list" else 0o640)
    if request.param == "its own list":
        setfacl("-m", "u:65534:rw", path)
    setfacl("-dm", "u:1234:rwx", path.parent)
    return path


@pytest.mark.slow
def test_what_gives_away_a_file_has_its_rights(file):
    run("protect", file)
    run("encode", file)
    rot(file, 0, 5000)
    run("repair", file)
    for suffix in (".hamp", ".ham", ".hamu"):
        assert rights(f"{file}{suffix}") == rights(file), suffix


def test_so_has_a_sidecar_in_a_store(file):
    run("protect", file.parent)
    (sidecar,) = file.parent.glob(".hamfile/sidecars/*/*.hamp")
    assert rights(sidecar) == rights(file)


def test_a_repair_that_replaces_a_file_keeps_its_rights(file):
    before, inode = rights(file), file.stat().st_ino
    run("protect", file)
    with rotting(file) as content:
        del content[500]
    run("repair", file)
    assert file.stat().st_ino != inode and rights(file) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "entry", "plain"),
    [(0o600, "u:65534:rw", 0o600), (0o640, "g:65534:rw", 0o640), (0o644, "u:65534:-", 0o600)],
)
def test_where_the_list_cannot_follow_the_mode_gives_no_more(tmp_path, mode, entry, plain):
    path = make_file(tmp_path / "file", noise(1000))
    path.chmod(mode)
    setfacl("-m", entry, path)
    run("protect", path)
    run("repair", path, "-o", tmp_path / "copy")
    with mounted(tmp_path / "no lists", "-t", "ramfs", "ramfs") as disk:
        run("encode", path, "-o", disk / "file.ham")
        run("decode", disk / "file.ham")
        for output in (disk / "file.ham", disk / "file", tmp_path / "copy"):
            assert os.stat(output).st_mode & 0o777 == plain, output
