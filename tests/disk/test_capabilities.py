"""Root in a container, with only some of root's capabilities, on the files of another user."""

import os
import shutil
import stat
import subprocess
from pathlib import Path

import pytest

from tests.support import HAMFILE, OLD_MTIME, make_file, noise, require_posix, rot, rotting

require_posix("Linux's capabilities")
pytestmark = pytest.mark.slow

USER = 1000
DOCKER = (
    "chown dac_override fowner fsetid kill setgid setuid setpcap net_bind_service net_raw "
    "sys_chroot mknod audit_write setfcap"
)
FILES = {"rotten": 0o600, "read-only": 0o444, "shifted": 0o640, "gone": 0o600, "other": 0o644}


def run_with(capabilities, *arguments, status=0):
    wanted = ",".join(["-all", *(f"+{name}" for name in capabilities.split())])
    command = ["setpriv", "--bounding-set", wanted, "--inh-caps", "-all", HAMFILE, *arguments]
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert result.returncode == status, result.stdout
    return result.stdout


def give_to(user, *paths):
    for path in paths:
        os.chown(path, user, user)


def harm():
    rot(Path("t/rotten"))
    rot(Path("t/read-only"))
    with rotting(Path("t/shifted")) as content:
        del content[9000]
    os.unlink("t/gone")


def assert_as_they_were(user):
    for seed, (name, mode) in enumerate(FILES.items()):
        status = os.stat(path := Path("t", name))
        assert path.read_bytes() == noise(20_000, seed)
        found = status.st_uid, stat.S_IMODE(status.st_mode), status.st_mtime_ns
        assert found == (user, mode, OLD_MTIME), name


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    probe = ["setpriv", "--bounding-set", "-all", "true"]
    if os.geteuid() or not shutil.which("setpriv") or subprocess.run(probe).returncode:
        pytest.skip("it needs root and setpriv")
    monkeypatch.chdir(tmp_path)
    for seed, (name, mode) in enumerate(FILES.items()):
        make_file(Path("t", name), noise(20_000, seed)).chmod(mode)
    make_file(Path("t/large"), noise(300_000))
    give_to(USER, "t", *Path("t").iterdir())


@pytest.mark.parametrize("capabilities", [DOCKER, "chown dac_override setuid"])
def test_root_in_a_container_repairs_and_restores_for_the_owner(capabilities):
    run_with(capabilities, "protect", "t", "--spare", "25%")
    harm()
    run_with(capabilities, "repair", "t/gone")
    assert "3 repaired" in run_with(capabilities, "scrub", "t")
    assert_as_they_were(USER)
    assert {path.stat().st_uid for path in Path("t").rglob("*")} == {USER}
    run_with(capabilities, "undo", "t/rotten")


def test_root_in_a_container_still_sees_a_writer():
    run_with(DOCKER, "protect", "t")
    rot(Path("t/rotten"))
    with open("t/rotten", "r+b"):
        assert "open for writing" in run_with(DOCKER, "scrub", "t", status=4)


def test_root_without_any_capability_looks_after_its_own_files():
    give_to(0, "t", *Path("t").iterdir())
    run_with("", "protect", "t", "--spare", "25%")
    harm()
    run_with("", "repair", "t/gone")
    assert "3 repaired" in run_with("", "scrub", "t")
    assert_as_they_were(0)


@pytest.mark.parametrize("capabilities", ["", "chown", "chown dac_override"])
def test_root_that_cannot_ask_as_the_owner_names_the_capability(capabilities):
    for path in (Path("t"), *Path("t").iterdir()):
        path.chmod(0o777)
    run_with(capabilities, "protect", "t")  # and gives away no store that it could not then use
    rot(Path("t/rotten"))
    assert "CAP_LEASE" in run_with(capabilities, "scrub", "t", status=1)


def test_root_that_may_not_open_the_store_names_the_capability():
    run_with(DOCKER, "protect", "t")
    assert "CAP_DAC_OVERRIDE" in run_with("", "scrub", "t", status=4)


@pytest.mark.parametrize("command", [("status", "t"), ("verify", "t/other")])
def test_a_store_that_may_not_be_opened_is_named(command):
    run_with(DOCKER, "protect", "t")
    assert run_with("", *command, status=4).count("you may not open the store") == 1
