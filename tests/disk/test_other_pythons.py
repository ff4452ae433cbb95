"""Pythons that lack a module, run beside a library's threads, or are on a Mac."""

import errno
import subprocess
import sys

import pytest

from hamfile.disk import system
from tests.support import make_file, noise, posix_only, rot, run

_WITHOUT = "import sys; sys.modules[sys.argv.pop(1)] = None; from hamfile.__main__ import main;"
_BESIDE_A_NATIVE_THREAD = """
import ctypes, os, sys, hamfile
libc, forks = ctypes.CDLL(None), []
if sys.argv[2] == "thread":
    assert libc.pthread_create(ctypes.byref(ctypes.c_void_p()), None, libc.pause, None) == 0
os.register_at_fork(before=lambda: forks.append(1))
hamfile.protect(sys.argv[1], jobs=2)
print(bool(forks))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "module", [pytest.param("_ctypes", marks=posix_only("no ctypes")), "zlib_ng"]
)
def test_all_works_without(tmp_path, module):
    def run_without(*arguments):
        command = [sys.executable, "-c", _WITHOUT + "main()", module, *arguments]
        subprocess.run(command, check=True)

    files = [make_file(tmp_path / str(number), noise(90_000, number)) for number in range(12)]
    run_without("protect", tmp_path, "--spare", "25%")
    files[0].unlink()
    rot(files[1], 5000, 3000)
    run_without("repair", files[0], files[1])
    assert b"12 clean" in run("verify", tmp_path).stdout


def test_crcs_are_joined_alike_without_zlib_ng():
    script = """import sys; sys.modules["zlib_ng"] = None
from hamfile.format.crc import crc32, crc32_combine
print(crc32_combine(crc32(b"1234"), crc32(b"56789"), 5))"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) == 0xCBF43926


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(("company", "forks"), [("thread", b"False"), ("none", b"True")])
def test_a_program_with_a_native_thread_is_not_forked(tmp_path, company, forks):
    for number in range(600):
        make_file(tmp_path / str(number), noise(100, number))
    command = [sys.executable, "-c", _BESIDE_A_NATIVE_THREAD, tmp_path, company]
    assert subprocess.check_output(command).strip() == forks
    assert len(list(tmp_path.rglob("*.hamp"))) == 600


@posix_only("fcntl")
@pytest.mark.parametrize("name", ["ENOTSUP", "EINVAL", "ENOTTY", "EIO", "ENOSPC"])
def test_a_macs_full_sync_may_be_unsupported_but_may_not_fail(tmp_path, monkeypatch, name):
    import fcntl

    def refuse(*_):
        raise OSError(getattr(errno, name), name)

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    monkeypatch.setattr(sys, "platform", "darwin")
    failure = None
    with open(tmp_path / "file", "wb") as file:
        try:
            system.sync_file(file.fileno())
        except OSError as error:
            failure = error.strerror
    assert failure == (name if name in ("EIO", "ENOSPC") else None)
