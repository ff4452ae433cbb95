"""Rot beneath a mounted file system, a disk that is full, and one that cannot be written."""

import errno
import os
from pathlib import Path

import pytest

import hamfile
from tests.disk.mounts import change_beneath, fill, image_disk, make_read_only, small_disk
from tests.files.guarded import Guarded, identity, in_both_forms, snapshot
from tests.support import KIB, MIB, make_file, noise, rot, run, run_json


def read_from_disk(path):
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return file.read()


@pytest.mark.parametrize("file_system", ["ext4", "btrfs"])
def test_rot_beneath_the_page_cache_is_found_and_healed(tmp_path, file_system):
    image = tmp_path / "image"
    with image_disk(tmp_path / "disk", image, file_system) as disk:
        kinds = [(form, size) for form in ("container", "sidecar") for size in (50 * KIB, 2 * MIB)]
        for seed, (form, size) in enumerate(kinds):
            file = Guarded(disk, form, noise(size, seed), f"file{seed}")
            read_from_disk(file.path)
            before = identity(file.path)
            assert change_beneath(image, file.data[size // 2 :][:16])
            assert file.contents() == file.intact, "the cache hides the rot"
            assert hamfile.verify(file.path).status == "repairable"
            if file_system == "btrfs":
                with pytest.raises(OSError, match=os.strerror(errno.EIO)):
                    read_from_disk(file.path)
            assert hamfile.repair(file.path).status == "repaired"
            assert read_from_disk(file.path) == file.intact[0]
            assert identity(file.path) == before
            assert hamfile.verify(file.path).status == "clean"
    image.unlink()


@pytest.mark.parametrize("size", [50 * KIB, 5 * MIB])
@pytest.mark.parametrize("part", ["file", "sidecar"])
def test_a_scrub_of_a_folder_sees_beneath_what_protect_left_in_the_cache(tmp_path, size, part):
    image = tmp_path / "image"
    with image_disk(tmp_path / "disk", image, "ext4") as disk:
        file = make_file(disk / "tree/file", noise(size))
        hamfile.protect(file.parent)
        (report,) = hamfile.scrub(file.parent)
        victim = file if part == "file" else Path(report.sidecar)
        good = read_from_disk(victim)
        assert change_beneath(image, good[len(good) // 3 :][:16])
        assert victim.read_bytes() == good, "the cache hides the rot"
        assert [each.status for each in hamfile.scrub(file.parent)] == ["repaired"]
        assert read_from_disk(victim) == good
    image.unlink()


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [("encode", "new"), ("protect", "new"), ("decode", "old.ham"), ("repair", "rotten")]
)
def test_a_full_disk_costs_nothing_and_a_rerun_finishes(tmp_path, command):
    with small_disk(tmp_path / "disk", 4 * MIB) as disk:
        make_file(disk / "new", noise(500 * KIB))
        Guarded(disk, "container", noise(500 * KIB), "old")
        Guarded(disk, "sidecar", noise(500 * KIB), "rotten").overwrite(0, 40 * KIB)
        filler = fill(disk, leaving=16 * KIB)
        before = snapshot(disk)
        (line,) = run(*command, cwd=disk, status=4).stderr.decode().splitlines()
        assert command[1] in line and "No space left" in line and "free some space" in line
        assert snapshot(disk) == before
        filler.unlink()
        run(*command, cwd=disk)


@in_both_forms
def test_one_bit_of_a_large_file_is_repaired_with_little_room(tmp_path, form):
    with small_disk(tmp_path / "disk", 40 * MIB) as disk:
        file = Guarded(disk, form, noise(16 * MIB))
        rot(file.path, 5 * MIB)
        file.path.chmod(0o640)  # which would be recorded in a new sidecar, if there were room
        fill(disk, leaving=MIB)
        assert file.heals()


@pytest.mark.slow
def test_read_only_media_can_be_checked_and_rescued(tmp_path):
    with small_disk(tmp_path / "disk", 4 * MIB) as disk:
        data = noise(100 * KIB)
        files = [Guarded(disk, form, data, form) for form in ("container", "sidecar")]
        for file in files:
            file.overwrite(5000, 100)
        make_read_only(disk)
        for file in files:
            assert b"-o" in run("repair", file.path, status=4).stderr.partition(b"Read-only")[2]
            run("repair", file.path, "-o", tmp_path / file.path.name)
            assert (tmp_path / file.path.name).read_bytes() == file.intact[0]
        assert run("decode", "-c", files[0].path).stdout == data


def test_read_only_media_can_be_protected_in_a_store_elsewhere(tmp_path):
    with small_disk(tmp_path / "disk", MIB) as disk:
        path = make_file(disk / "file", noise(1000))
        make_read_only(disk)
        assert b"--store" in run("protect", path, status=4).stderr
        run("protect", disk, "--store", tmp_path / "store")
        (report,), _ = run_json("verify", path, "--store", tmp_path / "store")
        assert report["status"] == "clean"


@pytest.mark.slow
def test_a_sidecar_that_a_power_cut_left_empty_does_not_pass_for_protection(tmp_path):
    make_file(tmp_path / "file", noise(1000))
    run("protect", tmp_path)
    (sidecar,) = tmp_path.glob(".hamfile/sidecars/*/*.hamp")
    sidecar.write_bytes(b"")
    assert b"protect -f" in run("protect", tmp_path, status=4).stderr
    run("protect", "-f", tmp_path / "file")
    run("verify", tmp_path)
