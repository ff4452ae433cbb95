"""A temporary folder that is small, full, read-only or missing stops nothing."""

import os
import random
import shutil
import subprocess
import sys
import tempfile

import pytest

from hamfile.streams import spool
from tests.disk.mounts import fill, make_read_only, mounted, small_disk
from tests.support import HAMFILE, MIB, make_file, noise, require_posix, rot, run, run_json

require_posix("mounts")

_FILL_A_DATABASE = """
from hamfile.store.temporary import TemporaryDatabase
database = TemporaryDatabase()
database.executescript("CREATE TABLE lines (number, text)")
database.executemany("INSERT INTO lines VALUES (?, ?)", ((n, f"{n:1000}") for n in range(90_000)))
database.executescript("CREATE TABLE sorted AS SELECT number FROM lines ORDER BY text DESC")
print(*database.execute("SELECT count(*), (SELECT * FROM sorted LIMIT 1) FROM sorted").fetchone())
"""


def temporary_files_in(folder):
    return os.environ | {"TMPDIR": str(folder), "SQLITE_TMPDIR": ""}


@pytest.mark.slow
@pytest.mark.parametrize("options", ["size=1m", "size=84m", "size=1g,nr_inodes=1"])
def test_a_database_outgrows_the_temporary_folder(tmp_path, options):
    with mounted(tmp_path / "tmp", "-t", "tmpfs", "-o", options, "tmpfs") as folder:
        command = [sys.executable, "-c", _FILL_A_DATABASE]
        output = subprocess.check_output(command, env=temporary_files_in(folder))
    assert output.split() == [b"90000", b"89999"]


@pytest.mark.slow
def test_many_files_and_their_spare_need_no_room_there(tmp_path):
    tree = tmp_path / "tree"
    deep = tree.joinpath(*["long" * 60] * 12)  # so that few files make large databases
    files = [make_file(deep / str(number), noise(5000, number)) for number in range(2500)]
    with small_disk(tmp_path / "tmp", "256k") as folder:
        small = {"env": temporary_files_in(folder)}
        run("protect", tree, "--spare", "6%", **small)
        files[1].unlink()
        run("repair", files[1], **small)
        rot(files[0])
        assert run_json("scrub", tree, **small)[1]["statuses"] == {"clean": 2499, "repaired": 1}
        assert b"no known problems" in run("status", tree, **small).stdout


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["small", "full", "read-only", "missing"])
def test_a_large_file_comes_back_without_any_temporary_folder(tmp_path, trouble):
    tree = tmp_path / "tree"
    files = [make_file(tree / str(number), noise(10 * MIB, number)) for number in range(8)]
    run("protect", tree, "--spare", "25%")
    files[0].unlink()
    with small_disk(tmp_path / "tmp", "1m") as folder:
        if trouble == "full":
            fill(folder)
        if trouble == "read-only":
            make_read_only(folder)
        environment = temporary_files_in(folder / "no" if trouble == "missing" else folder)
        # As in a container with a read-only root, there is no other to fall back on.
        script = 'mount --bind "$1" "$1"; for each in /tmp /var/tmp; do mount --rbind $each $each'
        script += '; mount -o remount,bind,ro $each; done; cd /proc; "$2" repair "$1/0"'
        command = ["unshare", "--mount", "sh", "-ec", script, "-", tree, HAMFILE]
        subprocess.run(command, env=environment, check=True)
    assert files[0].read_bytes() == noise(10 * MIB, 0)


@pytest.mark.parametrize("reserve", [0, MIB // 2])
def test_a_spool_goes_on_from_one_full_disk_to_the_next(tmp_path, monkeypatch, reserve):
    data, chance = noise(3 * MIB), random.Random(0)
    with small_disk(tmp_path / "a", "1m") as first, small_disk(tmp_path / "b", "1m") as second:
        monkeypatch.setattr(tempfile, "tempdir", str(first))
        monkeypatch.setattr(spool, "RESERVE", reserve or -len(data))  # or it is taken by surprise
        kept = spool.Spool(100_000, str(tmp_path / "missing"), str(second))
        try:
            while kept.size < len(data):
                kept.append(data[kept.size : kept.size + chance.randrange(70_000)])
            for disk in (first, second):
                assert reserve - 4096 <= shutil.disk_usage(disk).free < reserve + 80_000
            for start in range(0, len(data) + MIB, 99_991):
                view = memoryview(bytearray(chance.randrange(2 * MIB)))
                assert view[: kept.read_into(view, start)] == data[start : start + len(view)]
        finally:
            kept.close()
