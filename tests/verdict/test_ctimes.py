"""Where an unchanged ctime is no proof of rot, and a changed one no sign of an edit."""

import os
import shutil
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from hamfile.disk import system
from tests.disk.mounts import mounted_image, served
from tests.model.commands import run
from tests.patrol.trees import Tree
from tests.support import noise, posix_only
from tests.verdict.acts import SIZE, add, drill, news, overwrite, read, shell
from tests.verdict.disks import Image

NIGHT = ("scrub", "--sync", "--older-than", "30d")
ALL_LAYOUTS = {"store": ["disk/t"], "store elsewhere": ["disk/t", "--store", "store"]}
ALL_LAYOUTS["beside"] = ["disk/t/a"]
in_each_layout = pytest.mark.parametrize("where", ALL_LAYOUTS.values(), ids=ALL_LAYOUTS)


def write_afresh(path):
    """Its ctime is then its mtime, on any file system."""
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(content := noise(SIZE))
    return content


@contextmanager
def share(point="disk"):
    """Like Samba, it gives each file's mtime as its ctime."""
    os.makedirs("server", exist_ok=True)
    with served(Path(point).absolute(), "share", "server"):
        yield


@posix_only("FUSE")
@in_each_layout
@pytest.mark.parametrize("tag", [b"Artist=X", b"x"], ids=["word", "byte"])
def test_on_a_share_a_sync_asks_about_each_edit_under_the_old_mtime(where, tag):
    with share():
        write_afresh("disk/t/a")
        run("protect", *where, status=0)
        for offset in 5000, 50_000:
            tagged = overwrite("disk/t/a", tag, offset)
            assert news(*NIGHT, *where, status=1) == {"disk/t/a": "repairable"}
            assert read("disk/t/a") == tagged


@posix_only("FUSE")
def test_on_a_share_a_plain_scrub_tells_of_each_edit_that_it_takes_back_and_loses_none():
    with share():
        write_afresh("disk/t/a")
        run("protect", "disk/t", status=0)
        versions = []
        for offset in 5000, 50_000:
            versions.append(overwrite("disk/t/a", b"Artist=X", offset))
            assert "hamfile undo" in run("scrub", "-q", "disk/t", status=0).err
        run("undo", "--back", "2", "disk/t/a", status=0)
        assert read("disk/t/a") == versions[0]


@posix_only("FUSE")
def test_the_ctimes_of_a_folder_do_not_vouch_for_a_share_within_it():
    add("t/local")
    with share("t/mounted"):
        write_afresh("t/mounted/a")
        run("protect", "t", "--exclude", "*.log", status=0)
        tagged = overwrite("t/mounted/a", b"Artist=X")
        run(*NIGHT, "t", status=1)
        assert read("t/mounted/a") == tagged


@posix_only("loop devices")
@in_each_layout
def test_on_ext4_rot_is_proven_in_a_file_whose_two_times_are_equal(where):
    image = Image("ext4")
    with image.mounted():
        content = write_afresh("disk/t/a")
        run("protect", *where, status=0)
    image.rot(content)
    with image.mounted():
        assert run(*NIGHT, "-q", *where, status=0).text == ""
        assert read("disk/t/a") == content


@posix_only("loop devices and FUSE")
def test_a_file_system_of_any_type_shows_by_the_store_that_it_keeps_ctimes():
    image = Image("ext4")

    @contextmanager
    def through_fuse():
        disk, view = Path("disk").absolute(), Path("view").absolute()
        with mounted_image(disk, "image", "ext4"), served(view, "bindfs", disk):
            yield

    with through_fuse():
        content = write_afresh("view/t/a")
        run("protect", "view/t", status=0)
    image.rot(content)
    with through_fuse():
        assert run(*NIGHT, "-q", "view/t", status=0).text == ""
        assert read("view/t/a") == content


@pytest.fixture
def as_on_windows(monkeypatch):
    """There a drill is just what VeraCrypt does: a write that leaves all the times as they were."""
    monkeypatch.setattr(system, "CTIME_CAN_BE_SET", True)


def scribble(path):
    run("damage", path, "--in-place", "--run", "512", "--seed", "1", status=0)
    return read(path)


def test_where_the_ctime_can_be_set_a_sync_asks_about_what_a_program_may_write(good, as_on_windows):
    written = scribble("t/a")
    assert run(*NIGHT, "--json", "t", status=1).reports["t/a"]["reason"] == "kept_mtime"
    assert read("t/a") == written
    assert "hamfile undo" in run("scrub", "-q", "t", status=0).err


@pytest.mark.parametrize("harm", [(), ("--sectors", "2")], ids=["lone bits", "zeros"])
def test_where_the_ctime_can_be_set_plain_rot_is_healed_and_stays_on_record(
    good, as_on_windows, harm
):
    drill("t/a", *harm)
    first = read("t/a")
    for _ in range(2):
        assert run(*NIGHT, "-q", "t", status=0).text == ""
        assert read("t/a") == good["t/a"]
        drill("t/a", "--seed", "2")
    run(*NIGHT, "t", status=0)
    run("undo", "--back", "3", "t/a", status=0)
    assert read("t/a") == first


def test_no_number_of_repairs_of_rot_pushes_an_edit_off_the_record(good, as_on_windows):
    written = scribble("t/a")
    for _ in range(12):
        run("scrub", "t/a", status=0)
        drill("t/a")
    run("scrub", "t/a", status=0)
    run("undo", "--back", "10", "t/a", status=0)
    assert read("t/a") == written


@pytest.fixture(params=["inodes differ", "inodes agree"])
def under_another_history(request, good):
    """`t/a` has rotted, and then a two-way sync has brought the other machine's history."""
    if request.param == "inodes differ":
        shell("cp -a t other")
        run("scrub", "other", status=0)
        scribble("t/a")
        shutil.copyfile("other/.hamfile/history.sqlite", "t/.hamfile/history.sqlite")
    else:
        scribble("t/a")
        Tree("t").sql("UPDATE files SET ctime_ns = ?", str(time.time_ns() + 10**9))


def test_another_machines_history_makes_neither_answer_the_likelier(good, under_another_history):
    found = read("t/a")
    told = run(*NIGHT, "t", status=1)
    assert read("t/a") == found
    for each in told, run("status", "-q", "t", status=1):
        assert "likelier" not in each.text and "a program seems" not in each.text
        assert each.hints["t/a"][0] == ["repair", "t/a"]
    run("repair", "--reason", "other_copy", "t", status=0)
    assert read("t/a") == good["t/a"]


def test_a_tagger_that_saves_under_a_new_inode_is_still_the_likelier_cause(good):
    shell("cp t/a t/new && touch -r t/a t/new")
    overwrite("t/new", b"Artist=X")
    shell("mv t/new t/a")
    assert run(*NIGHT, "--json", "t", status=1).reports["t/a"]["reason"] == "kept_mtime"
