"""File systems that renumber inodes, ignore letter case, take snapshots or refuse bad sectors."""

import os

import pytest

from tests.model.commands import run
from tests.support import run_json
from tests.verdict.acts import (
    WHOLE_SECOND,
    add,
    assert_healed,
    assert_settled,
    flip,
    news,
    overwrite,
    read,
    shell,
    sidecars,
)
from tests.verdict.disks import Image


@pytest.mark.parametrize("rotten", [0, 3, 5])
def test_new_inode_numbers_do_not_make_rot_an_edit(rotten):
    image, paths = Image("exfat"), [f"disk/t/{number}" for number in range(6)]
    with image.mounted():
        contents = [add(path, mtime=WHOLE_SECOND) for path in paths]
        run("protect", "disk/t", status=0)
    with image.mounted():
        run("scrub", "disk/t", status=0)
        inodes = [os.stat(path).st_ino for path in paths]
    image.rot(contents[rotten])
    with image.mounted():
        # The driver numbers files as it meets them, so each can be given its neighbour's number.
        fillers = (f"disk/filler{number}" for number in range(1000))
        while os.stat(add_empty(next(fillers))).st_ino < min(inodes) - 2:
            pass
        shifted = {path: os.stat(path).st_ino for path in [*paths[1:], paths[0]]}
        assert shifted[paths[rotten]] != inodes[rotten]
        assert news("scrub", "--update", "disk/t", status=0) == {paths[rotten]: "repaired"}
        assert list(map(read, paths)) == contents


def add_empty(path):
    add(path, 0)
    return path


@pytest.mark.parametrize("spelling", ["disk/t/dcim", "disk/t/dcim/a", "disk/t/DCIM/a", "disk/T"])
def test_another_letter_case_is_the_same_file(spelling):
    with Image("exfat").mounted():
        content = add("disk/t/DCIM/A")
        run("protect", "disk/t", status=0)
        flip("disk/t/DCIM/A")
        run("protect", spelling)
        assert len(sidecars("disk/t")) == 1
        assert_healed("disk/t/DCIM/A", content, "disk/t")
        assert news("scrub", spelling, status=0) == {}
        assert read("disk/t/DCIM/A") == content


def test_a_file_renamed_to_another_letter_case_is_healed_where_case_is_ignored():
    with Image("exfat").mounted():
        content = add("disk/t/IMG.JPG")
        run("protect", "disk/t", status=0)
        shell("cd disk/t && mv IMG.JPG x && mv x img.jpg")
        flip("disk/t/img.jpg")
        assert_healed("disk/t/img.jpg", content, "disk/t")


def test_a_careful_scrub_keeps_a_tag_where_there_is_no_true_ctime():
    image = Image("exfat")
    with image.mounted():
        add("disk/t/a")
        run("protect", "disk/t", status=0)
        assert_settled("disk/t")
        tagged = overwrite("disk/t/a", b"Artist=X")
        run("scrub", "--careful", "disk/t", status=1)
        assert read("disk/t/a") == tagged


def test_a_read_only_snapshot_is_skipped_or_the_way_to_exclude_it_is_named():
    with Image("btrfs").mounted():
        shell("btrfs -q subvolume create disk/t")
        add("disk/t/a")
        run("protect", "disk/t", status=0)
        add("disk/t/new")
        shell("btrfs -q subvolume snapshot -r disk/t disk/t/snapshot")
        result = run("protect", "disk/t")
        assert result.status == 0 or "--exclude" in result.text, str(result)
        run("verify", "disk/t/new", status=0)


def test_a_read_error_is_told_apart_from_wrong_bytes():
    image = Image("btrfs")
    with image.mounted():
        unreadable = add("disk/t/a")
        add("disk/t/b")
        run("protect", "disk/t", status=0)
    image.rot(unreadable)  # btrfs has its own checksums, and so answers with EIO
    with image.mounted():
        flip("disk/t/b")
        lines = dict(
            line.split(": ", 1) for line in run("verify", "disk/t").out.splitlines() if ": " in line
        )
        assert "read" in lines["disk/t/a"] and "read" not in lines["disk/t/b"]
        reports = run("scrub", "--json", "disk/t", status=0).reports
        assert [reports[f"disk/t/{name}"]["read_errors"] for name in "ab"] == [1, 0]
        assert read("disk/t/a") == unreadable


@pytest.mark.parametrize("mtimes", ["different", "alike"])
@pytest.mark.parametrize("period", ["--older-than", "--every"])
def test_a_remount_makes_no_file_due_and_hides_no_change(mtimes, period):
    image, paths = Image("exfat"), [f"disk/t/{number}" for number in range(8)]
    night = "scrub", "--sync", period, "30d", "disk/t"
    with image.mounted():
        for number, path in enumerate(paths):
            add(path, mtime=WHOLE_SECOND + 2 * 10**9 * number * (mtimes == "different"))
        run("protect", "disk/t", "--spare", "25%", status=0)
        run("scrub", "disk/t", status=0)
        inodes = [os.stat(path).st_ino for path in paths]
    with image.mounted():
        while os.stat(add_empty(f"disk/{os.urandom(4).hex()}")).st_ino < max(inodes):
            pass
        assert all(os.stat(path).st_ino not in inodes for path in paths)
        assert run_json(*night)[0] == []
        shell("mv disk/t/0 disk/x && mv disk/t/1 disk/t/0 && mv disk/x disk/t/1")
        add(paths[2], mtime=WHOLE_SECOND + 10**12)
        found = {each["path"]: (each["status"], each["moved_from"]) for each in run_json(*night)[0]}
        assert found == {
            paths[0]: ("clean", paths[1]),
            paths[1]: ("clean", paths[0]),
            paths[2]: ("protected", None),
        }
