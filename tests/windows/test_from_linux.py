"""Linux's hamfile and Windows's take turns on the same files. scripts/test-windows runs these."""

import json
import os
import select
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

from tests.disk.mounts import make_read_only, small_disk
from tests.patrol.trees import Tree, add_file, edit, snapshot
from tests.remote.conftest import bucket, proxy, servers  # noqa: F401
from tests.support import noise, rot, run_json

EXE = os.environ.get("HAMFILE_EXE")
pytestmark = pytest.mark.skipif(not EXE, reason="it needs both Linux and Wine")
NAMES = ["a", "Ж 写真/b.jpg", "sub/deep/c", "read-only"]


def on_linux(*arguments, status=0):
    return statuses(run_json(*arguments, status=status)[0])


def on_windows(*arguments, status=0):
    command = ["wine", EXE, *arguments, "--json"]
    result = subprocess.run(command, input=b"", capture_output=True, timeout=120)
    assert result.returncode == status and b"internal error" not in result.stdout, result
    return statuses(list(map(json.loads, result.stdout.splitlines()))[:-1])


def statuses(reports):
    """Without the files about which there is nothing to say."""
    return {
        each["path"].replace("\\", "/"): each["status"]
        for each in sorted(reports, key=lambda each: each["status"] == "error")
        if each["status"] != "clean" or each.get("reason")
    }


both_ways = pytest.mark.parametrize(
    ("here", "there"), [(on_linux, on_windows), (on_windows, on_linux)], ids=["to", "from"]
)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fill(names=NAMES):
    return {name: add_file(Path("t", name)).read_bytes() for name in names}


def contents(names=NAMES):
    return {name: Path("t", name).read_bytes() for name in names}


@both_ways
@pytest.mark.parametrize("store", [None, "store"])
def test_a_store_travels(here, there, store):
    good, tree = fill(), Tree("t", store and Path(store))
    os.chmod("t/a", 0o750)
    os.chmod("t/read-only", 0o400)
    here("protect", *tree.arguments)
    sidecars = tree.sidecars()
    shutil.copytree("t", "disk")  # other inodes and ctimes, as another driver gives
    shutil.rmtree("t")
    os.rename("disk", "t")
    for system in (there, here):
        assert system("scrub", "--sync", *tree.arguments) == {}
    assert tree.sidecars() == sidecars
    rot(tree / NAMES[1], 100, 600)
    assert there("scrub", *tree.arguments) == {f"t/{NAMES[1]}": "repaired"}
    assert contents() == good
    os.rename("t/sub", "t/moved")
    edit(tree / "a", noise(30_000))
    assert there("scrub", "--sync", *tree.arguments)["t/a"] == "protected"
    assert here("scrub", *tree.arguments) == {}
    here("undo", f"t/{NAMES[1]}", *tree.arguments[1:])
    assert contents(NAMES[1:2]) != {NAMES[1]: good[NAMES[1]]}


@both_ways
def test_a_spare_travels(here, there):
    names = [*NAMES, *(f"more/{number}" for number in range(12))]
    good = fill(names)
    here("protect", "t", "--spare", "25%")
    spare = snapshot(Path("t/.hamfile/spare"))
    assert there("scrub", "--sync", "t") == {} and snapshot(Path("t/.hamfile/spare")) == spare
    shutil.rmtree("t/Ж 写真")
    assert there("repair", f"t/{NAMES[1]}") == {f"t/{NAMES[1]}": "repaired"}
    assert contents(names) == good and here("scrub", "t") == {}
    there("protect", "t", "--spare", "0")
    assert not os.path.exists("t/.hamfile/spare")


@both_ways
def test_a_sidecar_and_a_container_travel(here, there):
    good = fill(["a", "b"])
    here("protect", "t/a")
    here("encode", "--rm", "t/b")
    sidecar = Path("t/a.hamp").read_bytes()
    rot(Path("t/a"), 100, 600)
    rot(Path("t/b.ham"), 5000, 600)
    assert there("repair", "t/a", "t/b.ham") == {"t/a": "repaired", "t/b.ham": "repaired"}
    there("decode", "t/b.ham")
    assert contents(good) == good and Path("t/a.hamp").read_bytes() == sidecar
    assert not os.stat("t/b").st_mode & 0o022


@pytest.mark.parametrize("copied", [True, False], ids=["on the disk", "left behind"])
def test_a_name_that_windows_cannot_hold_is_reported_and_never_forgotten(copied):
    odd = ["a:b", "c:a", "why?", "a.", "a ", "sub\\c", "aux.c", "two\nlines", "x*/y"]
    odd += [] if copied else ["\udcff"]  # NTFS and exFAT hold only Unicode, whoever writes them
    good, tree = fill([*odd, "a", "sub/c"]), Tree("t")
    on_linux("protect", "t")
    sidecars = tree.sidecars()
    for name in () if copied else odd:
        os.unlink(tree / name)
    for command in (["scrub", "--sync"], ["protect", "--prune", "--update"]):
        found = on_windows(*command, "t", status=4)
        assert {path for path in found if found[path] == "error"} >= {
            f"t/{name}".replace("\\", "/") for name in odd if name != "x*/y"
        }
        assert set(found.values()) <= {"error", "skipped"}
    assert tree.sidecars() == sidecars
    on_windows("status", "t", status=4)
    if copied:
        assert on_linux("scrub", "t") == {} and contents(good) == good


def test_a_file_that_lost_its_place_to_a_namesake_is_reported_and_never_forgotten():
    good, tree = fill(["photo", "PHOTO"]), Tree("t")
    on_linux("protect", "t")
    sidecars = tree.sidecars()
    os.unlink("t/PHOTO")
    rot(tree / "photo")
    found = on_windows("scrub", "t", status=4)
    assert found == {"t/PHOTO": "error", "t/photo": "repaired"}
    on_windows("protect", "--prune", "t", status=4)
    assert sidecars.items() <= tree.sidecars().items()
    assert Path("t/photo").read_bytes() == good["photo"]


def test_a_container_in_a_bucket_is_written_and_healed(bucket):  # noqa: F811
    """The server runs on Linux's side."""
    good = fill(["a"])["a"]
    on_windows("encode", "t/a", "-o", f"{bucket.url}/sub/a.ham")
    intact = bucket.get("sub/a.ham")
    bucket.put("sub/a.ham", intact[:5000] + bytes(600) + intact[5600:])
    assert on_windows("scrub", bucket.url, "--store", "store") == {
        f"{bucket.url}/sub/a.ham": "repaired"
    }
    assert bucket.get("sub/a.ham") == intact and good[:100] in intact


def test_a_junction_is_never_followed():
    """Wine makes none, but shows a link to a folder as one."""
    fill(["a"])
    add_file(Path("outside/b"))
    os.symlink("../outside", "t/out")
    os.symlink(".", "t/loop")
    assert on_windows("protect", "t") == {
        "t/a": "protected",
        "t/out": "skipped",
        "t/loop": "skipped",
    }
    on_windows("repair", "t", "-o", "copy")
    assert os.listdir("copy") == ["a"]


def test_ctrl_c_on_a_console_ends_it_and_leaves_no_output():
    import pty

    with open("large", "wb") as file:
        file.write(noise(100))
        file.truncate(1 << 40)
    child, terminal = pty.fork()
    if not child:
        os.execvp("wine", ["wine", EXE, "encode", "large", "-o", "Ж.ham"])
    shown, pressed, deadline = b"", False, time.monotonic() + 100
    try:
        with suppress(OSError):  # Linux reports the end as an error
            while b"interrupted" not in shown and time.monotonic() < deadline:
                if select.select([terminal], [], [], 1)[0]:
                    shown += os.read(terminal, 1 << 16)
                if b"MiB" in shown and not pressed:  # the progress bar
                    pressed = os.write(terminal, b"\x03")
        assert b"interrupted" in shown and b"Traceback" not in shown, shown
        assert os.listdir() == ["large"]
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        os.close(terminal)


@pytest.mark.parametrize("history", ["kept", "lost"])
def test_a_read_only_disk_is_scrubbed_as_on_linux(history):
    with small_disk(Path("t").absolute(), "8M") as disk:
        good = fill()
        on_linux("protect", "t", "--spare", "25%")
        if history == "lost":
            os.unlink("t/.hamfile/history.sqlite")
        make_read_only(disk)
        for command in (["scrub"], ["scrub", "--sync"], ["scrub", "--for", "1h"], ["verify"]):
            assert on_windows(*command, "t") == on_linux(*command, "t") == {}
        subprocess.run(["mount", "-o", "remount,rw", disk], check=True)
        rot(Path("t/a"))
        make_read_only(disk)
        assert on_windows("scrub", "t", status=1) == on_linux("scrub", "t", status=1)
        on_windows("repair", "t/a", "-o", "copy")
        assert Path("copy").read_bytes() == good["a"]
