"""`protect --dry-run` foretells the space that the store takes, and `protect` says what it took."""

import json
import os
import pickle
import shutil
from pathlib import Path

import pytest

import hamfile
from hamfile.quantities import size_in_words
from tests.disk.mounts import image_disk, small_disk
from tests.model.commands import run
from tests.patrol.trees import add_file, edit
from tests.support import KIB, MIB, WINDOWS, noise, posix_only

FOLDERS = {
    "tiny": [(300, 30)],
    "documents": [(100, 3 * KIB), (100, 20 * KIB)],
    "photos": [(30, 300 * KIB)],
    "large": [(2, 9 * MIB)],
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fill(folder, kind):
    for files, size in FOLDERS[kind]:
        for number in range(files):
            add_file(Path(folder, f"album {number // 10}", f"{size}-{number}.dat"), size + number)


def du(*places):
    paths = [each for place in map(Path, places) for each in (place, *place.rglob("*"))]
    sizes = (path.stat() for path in paths if path.exists())
    return sum(-(-s.st_size // 4096) * 4096 if WINDOWS else 512 * s.st_blocks for s in sizes)


def summary(*arguments):
    return json.loads(run("protect", "--json", *arguments, status=0).out.splitlines()[-1])


def assert_foretold(*arguments, stores=("t/.hamfile",)):
    before = du(*stores)
    estimate = summary("--dry-run", *arguments)
    assert du(*stores) == before
    told, taken = summary(*arguments), du(*stores)
    assert estimate["needed_bytes"] == pytest.approx(taken - before, rel=0.05, abs=24 * KIB)
    assert estimate["store_bytes"] == pytest.approx(taken, rel=0.05, abs=24 * KIB)
    assert told["store_bytes"] == pytest.approx(taken, rel=0.01)


@pytest.mark.parametrize("spare", ["0", "10%"])
@pytest.mark.parametrize("kind", FOLDERS)
def test_a_new_store(kind, spare):
    fill("t", kind)
    assert_foretold("t", "--spare", spare)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [[], ["--spare", "20%"], ["--spare", "0"], ["--update"], ["--prune"], ["-f", "--burst", "64K"]],
    ids=" ".join,
)
def test_a_store_that_exists(options):
    fill("t/old", "photos")
    run("protect", "t", "--spare", "0" if {"--update", "--prune"} & {*options} else "6%")
    fill("t/new", "documents")
    if "--update" in options:
        edit(next(Path("t/old").glob("*/*")), noise(3 * MIB))
    if "--prune" in options:
        shutil.rmtree("t/old/album 1")
    assert_foretold("t", *options)


@pytest.mark.slow
def test_exclusions_containers_moves_and_a_store_within():
    fill("t/inner", "photos")
    fill("t/moved", "photos")
    run("protect", "t/inner")
    run("protect", "t")
    os.rename("t/moved", "t/there")
    fill("t/inner/new", "photos")
    fill("t/cache", "photos")
    Path("t/box.ham").write_bytes(hamfile.encode(noise(2 * MIB)))
    assert_foretold("t", "--exclude", "cache", stores=["t/.hamfile", "t/inner/.hamfile"])


def test_a_file_on_its_own():
    add_file(Path("film"), 3 * MIB + 1)
    assert_foretold("film", "--burst", "64K", stores=["film.hamp"])


@pytest.mark.slow
@posix_only("a loop device")
@pytest.mark.parametrize("file_system", ["ext4", "xfs", "exfat"])
def test_a_store_on_another_disk(tmp_path, file_system):
    fill("t", "documents")
    with image_disk(tmp_path / "disk", tmp_path / "image", file_system):
        arguments = "t", "--store", "disk/store", "--spare", "6%"
        assert summary("--dry-run", *arguments)["free_bytes"] == shutil.disk_usage("disk").free
        assert_foretold(*arguments, stores=["disk/store"])


@posix_only("a RAM disk")
def test_a_disk_that_is_too_small_is_named_even_by_a_quiet_dry_run(tmp_path):
    fill("t", "photos")
    assert not run("protect", "-q", "--dry-run", "t", status=0).text
    with small_disk(tmp_path / "disk", MIB):
        said = run("protect", "-q", "--dry-run", "t", "--store", "disk/store", status=0).text
    assert "its disk has 1 MiB free, which is too little" in said


def test_the_command_and_python_give_the_same_figures():
    fill("t", "photos")
    estimate = hamfile.protect("t", spare="6%", dry_run=True)
    assert estimate.needed_bytes == estimate.store_bytes < estimate.free_bytes
    said = run("protect", "t", "--spare", "6%", "--dry-run").out
    assert f"the store would take about {size_in_words(estimate.store_bytes)}; its disk has" in said
    done = hamfile.protect("t", spare="6%")
    assert (done.store_bytes, done.needed_bytes) == (hamfile.status("t").store_bytes, 0)
    assert f"the store takes {size_in_words(done.store_bytes)}; its" in run("protect", "t").out
    assert pickle.loads(pickle.dumps(done)) == done
