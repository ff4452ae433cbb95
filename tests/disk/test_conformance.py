"""The same life of an archive on each real file system, through the installed command."""

import os

import pytest

from tests.disk.mounts import Disk, change_beneath
from tests.support import KIB, MIB, make_file, noise, rot, run, run_json

pytestmark = pytest.mark.slow

FILE_SYSTEMS = ["ext4", "xfs", "btrfs", "exfat", "ntfs", "mergerfs"]
FILES = {
    "empty": b"",
    "small": noise(700, 1),
    "2019/photo é.jpg": noise(100 * KIB, 2),
    "2019/film": noise(MIB + 5, 3),
    "2019/image": bytes(300 * KIB) + noise(50 * KIB, 4) + bytes(200 * KIB),
}
PHOTO = "2019/photo é.jpg"


@pytest.fixture(params=FILE_SYSTEMS)
def disk(request, tmp_path):
    with Disk(tmp_path, request.param) as disk:
        for name, data in FILES.items():
            make_file(disk.point / "tree" / name, data)
        disk.remount()
        yield disk


def news(*arguments, status=0):
    """Return the status of each file that is not simply clean."""
    reports, _ = run_json(*arguments, status=status)
    return {
        os.path.relpath(report["path"], arguments[-1]): report["status"]
        for report in reports
        if report["status"] != "clean"
    }


def assert_all_well(tree, files=FILES):
    reports, _ = run_json("verify", tree)
    assert [report["status"] for report in reports] == ["clean"] * len(files)
    assert {name: (tree / name).read_bytes() for name in files} == files


def test_rot_is_healed_and_the_repair_can_be_undone(disk):
    tree = disk.point / "tree"
    assert news("protect", tree) == dict.fromkeys(FILES, "protected")
    mtime = (tree / PHOTO).stat().st_mtime_ns
    rot(tree / PHOTO, 8 * KIB, 4 * KIB)
    rot(tree / "2019/film", 1000, 60 * KIB)
    rotten = (tree / PHOTO).read_bytes()
    disk.remount()
    assert news("verify", tree, status=1) == {PHOTO: "repairable", "2019/film": "repairable"}
    assert news("scrub", tree) == {PHOTO: "repaired", "2019/film": "repaired"}
    disk.remount()
    assert_all_well(tree)
    assert (tree / PHOTO).stat().st_mtime_ns == mtime
    run("undo", tree / PHOTO)
    assert news("scrub", tree, status=1) == {PHOTO: "edited"}
    assert (tree / PHOTO).read_bytes() == rotten
    run("repair", tree / PHOTO)
    assert_all_well(tree)


def test_a_renamed_file_stays_protected_and_an_edit_is_kept(disk):
    tree, files = disk.point / "tree", dict(FILES)
    run("protect", tree)
    (tree / PHOTO).rename(tree / "renamed")
    files["renamed"] = files.pop(PHOTO)
    files["small"] = b"an edit"
    (tree / "small").write_bytes(files["small"])
    disk.remount()
    assert news("scrub", tree, status=1) == {"small": "edited"}
    run("protect", "--update", tree)
    rot(tree / "renamed", 8 * KIB, 4 * KIB)
    disk.remount()
    assert news("scrub", tree) == {"renamed": "repaired"}
    assert_all_well(tree, files)


def test_containers_are_packed_repaired_and_unpacked(disk):
    paths = [disk.point / "tree" / name for name in FILES]
    containers = [path.with_name(path.name + ".ham") for path in paths]
    run("encode", "--rm", *paths)
    intact = [container.read_bytes() for container in containers]
    rot(containers[2], 0, 4 * KIB)
    containers[3].write_bytes(intact[3][:5000] + intact[3][5100:])  # so it must be replaced
    disk.remount()
    run("verify", *containers, status=1)
    run("decode", *containers)
    run("repair", *containers)
    disk.remount()
    assert [path.read_bytes() for path in paths] == list(FILES.values())
    assert [container.read_bytes() for container in containers] == intact


def test_what_was_reported_done_survives_a_power_cut(disk):
    tree = disk.point / "tree"
    run("protect", tree)
    disk.cut_power()
    assert_all_well(tree)

    rot(tree / PHOTO, 8 * KIB, 4 * KIB)
    rotten = (tree / PHOTO).read_bytes()
    disk.remount()
    run("scrub", tree)
    disk.cut_power()
    assert_all_well(tree)

    run("undo", tree / PHOTO)
    disk.cut_power()
    assert (tree / PHOTO).read_bytes() == rotten
    assert news("verify", tree, status=1) == {PHOTO: "edited"}


def test_a_new_output_survives_a_power_cut(disk):
    film, container = disk.point / "tree/2019/film", disk.point / "film.ham"
    run("encode", film, "-o", container, "--rm")
    disk.cut_power()
    run("decode", container)
    disk.cut_power()
    assert (disk.point / "film").read_bytes() == FILES["2019/film"]
    run("protect", disk.point / "film")
    disk.cut_power()
    assert run_json("verify", disk.point / "film")[0][0]["status"] == "clean"


def test_the_power_cut_does_lose_what_was_never_synced(disk):
    """A few tries, since anybody's `sync` would save the file."""
    for attempt in range(5):
        path = disk.point / f"unsynced{attempt}"
        path.write_bytes(FILES[PHOTO])
        disk.cut_power()
        if not path.exists() or path.read_bytes() != FILES[PHOTO]:
            return
    pytest.fail("this disk cannot show whether anything is durable")


def test_a_file_system_without_modes_takes_outputs_and_sidecars(tmp_path):
    with Disk(tmp_path, "fat") as disk:
        source = make_file(tmp_path / "source", FILES["2019/image"])
        run("encode", source, "-o", disk.point / "a.ham")
        run("decode", disk.point / "a.ham")
        run("protect", disk.point / "a")
        disk.remount()
        run("verify", disk.point / "a", disk.point / "a.ham")
        assert (disk.point / "a").read_bytes() == FILES["2019/image"]


@pytest.mark.parametrize("file_system", [*FILE_SYSTEMS, "bindfs"])
def test_rot_beneath_the_caches_is_seen(tmp_path, file_system):
    with Disk(tmp_path, file_system) as disk:
        path = make_file(disk.point / "file", FILES[PHOTO])
        run("protect", path)
        disk.remount()
        run("verify", path)
        assert path.read_bytes() == FILES[PHOTO]
        needle = FILES[PHOTO][5000:5016]
        assert any(change_beneath(image, needle) for image in disk.images)
        if file_system in ("bindfs",):  # as the manual says, their caches answer
            disk.remount()
        run("verify", path, status=1)
