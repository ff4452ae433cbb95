"""A small change costs little: no more is read, encoded or stored than it calls for."""

import errno
import os
import shutil
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import hamfile
from hamfile.disk import system
from hamfile.disk.space import size_on_disk
from hamfile.format.encoder import Checks
from tests.model.commands import run
from tests.support import OLD_MTIME, WINDOWS, slashed, sure_rot
from tests.verdict.acts import (
    SIZE,
    add,
    assert_healed,
    assert_settled,
    drill,
    flip,
    lose_history,
    news,
    read,
    save,
    sidecars,
)

NIGHT = ["scrub", "--sync", "--older-than", "30d"]
FILES, MANY, LARGE = 4, 12, 600_000


def passes_over(size, *arguments, status=0):
    """Run a command in this process, and return how many times it has read so many bytes."""
    if sys.platform != "linux":
        pytest.skip("only Linux counts bytes read")

    def bytes_read():
        return int(Path("/proc/self/io").read_text(encoding="ascii").split()[1])

    before = bytes_read()
    run(*arguments, "--jobs", "1", status=status)
    return (bytes_read() - before) / size


def checks():
    return run("status", "t").out.partition("time since the last check")[2]


def count_sidecars(root="t"):
    return len({path.stat().st_ino for path in sidecars(root)})


@pytest.fixture(scope="module", autouse=True)
def imported(tmp_path_factory):
    """Importing counts as reading."""
    folder = tmp_path_factory.mktemp("warm")
    add(folder / "a/a")
    run("protect", folder, "--spare", "6%")
    os.rename(folder / "a", folder / "b")
    os.chmod(folder / "b/a", 0o600)
    run(*NIGHT, folder)


@pytest.fixture
def no_encoding(monkeypatch):
    return lambda: monkeypatch.delattr(Checks, "feed")


@pytest.fixture(params=[2 * SIZE, LARGE], ids=["small", "large"])
def size(request):
    """The size of all the files in `t/old`, which are alike in size and mtime."""
    for number in range(FILES):
        add(f"t/old/{number}", request.param, OLD_MTIME)
    run("protect", "t", status=0)
    assert_settled()
    return FILES * request.param


@pytest.mark.parametrize("command", [NIGHT, ["protect"], ["scrub", "--every", "30d"]], ids=" ".join)
def test_a_renamed_folder_is_not_read(size, command):
    before = set(sidecars().values())
    os.rename("t/old", "t/new")
    assert passes_over(size, *command, "t") < 0.25
    assert set(sidecars().values()) == before
    assert passes_over(size, *NIGHT, "t") < 0.25
    assert run("log", "t").out.count("moved") == FILES


def test_a_renamed_folder_is_told_once_and_does_not_count_as_checked():
    add("t/old/a")
    run("protect", "t")
    os.rename("t/old", "t/new")
    before, report = checks(), run("protect", "--json", "t", status=0).reports["t/new/a"]
    told = report["status"], report["reason"], slashed(report["moved_from"]), report["checked"]
    assert told == ("skipped", "untouched", "t/old/a", None)
    assert checks() == before
    assert "moved" not in run("scrub", "t", status=0).out


def test_the_next_check_records_the_new_name_without_encoding(size, no_encoding):
    os.rename("t/old", "t/new")
    run(*NIGHT, "t", status=0)
    no_encoding()
    assert_settled()
    assert all(b"new/" in each and b"old/" not in each for each in sidecars().values())


def test_a_renamed_folder_is_read_where_no_ctime_vouches_for_it(size, monkeypatch):
    monkeypatch.setattr("hamfile.patrol.compare.has_real_ctime", lambda *_, **__: False)
    os.rename("t/old", "t/new")
    reports = run(*NIGHT, "--json", "t", status=0).reports
    assert [each["status"] for each in reports.values()] == ["clean"] * FILES


def test_a_file_that_was_touched_in_a_renamed_folder_is_read(size):
    os.rename("t/old", "t/new")
    tagged = flip("t/new/1")
    assert news(*NIGHT, "t", status=1) == {"t/new/1": "repairable"}
    assert read("t/new/1") == tagged


@pytest.mark.parametrize("length", [15, SIZE])
def test_rot_is_repaired_under_a_sidecar_that_has_the_old_name(length):
    content = add("t/old/a", length)
    run("protect", "t")
    os.rename("t/old", "t/new")
    run("protect", "t", status=0)
    drill("t/new/a", "--flips", "1" if WINDOWS else "9")  # there, only lone bits prove rot
    assert news("scrub", "--careful", "t", status=0) == {"t/new/a": "repaired"}
    assert read("t/new/a") == content


def test_a_file_comes_back_under_a_sidecar_that_has_the_old_name_and_no_history():
    content = add("t/old/a", 15)
    add("t/other")
    run("protect", "t")
    os.rename("t/old", "t/new")
    run("protect", "t", status=0)
    lose_history()
    os.unlink("t/new/a")
    run("repair", "t/new/a", status=0)
    assert read("t/new/a") == content


def test_sidecars_that_a_killed_run_has_swapped_are_not_swapped_back():
    contents = add("t/x/a"), add("t/y/a")
    run("protect", "t")
    history = read("t/.hamfile/history.sqlite")
    for old, new in ("x", "z"), ("y", "x"), ("z", "y"):
        os.rename(f"t/{old}", f"t/{new}")
    run("protect", "t", status=0)
    Path("t/.hamfile/history.sqlite").write_bytes(history)
    run("protect", "t", status=0)
    assert_settled()
    assert (read("t/y/a"), read("t/x/a")) == contents


def test_after_chmod_a_file_is_read_once_and_not_encoded(size, no_encoding):
    for path in Path("t/old").iterdir():
        path.chmod(0o600)
    no_encoding()
    assert 1 < passes_over(size, *NIGHT, "t") < 1.7
    assert {path.stat().st_mode & 0o777 for path in sidecars()} == {0o600}
    assert passes_over(size, *NIGHT, "t") < 0.25


@pytest.mark.parametrize("command", [NIGHT, ["scrub"], ["scrub", "--update"]], ids=" ".join)
def test_lookalikes_that_have_swapped_their_contents_in_place_keep_their_sidecars(size, command):
    one, other = read("t/old/0"), read("t/old/1")
    for path, content in ("t/old/0", other), ("t/old/1", one):
        Path(path).write_bytes(content)
        os.utime(path, ns=(OLD_MTIME, OLD_MTIME))
    os.chmod("t/old/2", 0o600)
    assert news(*command, "t", status=0) == {}
    assert (read("t/old/0"), read("t/old/1")) == (other, one)
    assert_settled()


def snapshot(source, target):
    shutil.copytree(f"t/{source}", f"t/{target}", copy_function=os.link)


@pytest.fixture
def snapshots():
    """The size of the files that each of five folders has, under hard links."""
    for number in range(FILES):
        add(f"t/0/{number}", LARGE, OLD_MTIME)
    for day in range(1, 5):
        snapshot(0, day)
    return FILES * LARGE


def test_a_file_takes_room_once_and_is_read_once_under_all_its_names(snapshots):
    assert passes_over(snapshots, "protect", "t") < 1.5
    assert (len(sidecars()), count_sidecars()) == (5 * FILES, FILES)
    for _ in range(2):
        assert 1 < passes_over(snapshots, "scrub", "t") < 1.5
    assert len(run("scrub", "--json", "t").reports) == 5 * FILES


@pytest.mark.parametrize("command", [NIGHT, ["protect"]], ids=" ".join)
@pytest.mark.parametrize("rotates", [False, True])
def test_a_new_snapshot_shares_the_sidecars(snapshots, command, rotates, no_encoding):
    run("protect", "t")
    if rotates:
        shutil.rmtree("t/0")
    snapshot(4, 5)
    no_encoding()
    assert passes_over(snapshots, *command, "t") < 1.5
    assert (len(sidecars()), count_sidecars()) == ((6 - rotates) * FILES, FILES)
    assert_settled()


@pytest.mark.parametrize("change", [lambda path: os.chmod(path, 0o600), drill, os.utime])
def test_the_names_go_on_sharing_after_a_change(snapshots, change):
    run("protect", "t")
    change("t/2/0")
    assert passes_over(snapshots, "scrub", "t") < 2.5
    assert count_sidecars() == FILES
    assert_settled()


def test_an_edit_that_is_accepted_is_shared(snapshots):
    run("protect", "t")
    edited = save("t/2/0", b"new" * SIZE)
    run(*NIGHT, "t", status=0)
    assert count_sidecars() == FILES
    drill("t/4/0")
    assert_healed("t/0/0", edited)


@pytest.mark.parametrize("history", ["kept", "lost"])
@pytest.mark.parametrize("day", range(5))
def test_the_other_names_stay_protected_when_one_is_replaced_and_one_pruned(
    snapshots, day, history
):
    content, other = read("t/0/0"), f"t/{(day + 1) % 5}/0"
    run("protect", "t")
    if history == "lost":
        lose_history()
    os.unlink(f"t/{day}/0")
    new = add(f"t/{day}/0", SIZE + 1)
    os.unlink(f"t/{(day + 2) % 5}/0")
    run("protect", "--update", "--prune", "t", status=0)
    assert_settled()
    drill(other), drill(f"t/{day}/0")
    assert_healed(other, content)
    assert read(f"t/{day}/0") == new


def test_a_deleted_name_is_not_reported_as_another_once_the_history_is_lost(snapshots):
    run("protect", "t")
    for day in range(4):
        lose_history()
        os.unlink(f"t/{day}/0")
        assert all(
            path.endswith(".hamp") or not os.path.exists(path) for path in news("scrub", "t")
        )


def test_damage_to_a_shared_sidecar_is_repaired_for_all(snapshots):
    run("protect", "t")
    before = sidecars()
    path = next(iter(before))
    path.write_bytes(before[path][1000:])
    assert list(news("scrub", "t", status=0).values()) == ["repaired"]
    assert count_sidecars() == FILES
    assert_settled()


def test_a_store_whose_copy_has_lost_its_links_shares_again(snapshots):
    run("protect", "t")
    os.rename("t/.hamfile", "store")
    shutil.copytree("store", "t/.hamfile")
    assert passes_over(snapshots, "scrub", "t") < 1.5
    assert count_sidecars() == FILES


def test_a_copy_of_the_folder_without_its_links_protects_each_file_apart(snapshots):
    content = read("t/0/0")
    run("protect", "t")
    shutil.copytree("t", "u")
    assert_settled("u")
    drill("u/3/0")
    assert_healed("u/3/0", content, "u")


def test_a_store_on_a_disk_without_hard_links_has_a_sidecar_for_each_name(snapshots, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(system, "link", refuse)
    run("protect", "t", status=0)
    snapshot(0, 5)
    edited = save("t/2/0", b"new" * SIZE)
    run(*NIGHT, "t", status=0)
    assert count_sidecars() == 6 * FILES
    drill("t/5/0")
    assert_healed("t/0/0", edited)


@pytest.fixture
def many_snapshots():
    """The same as `snapshots`, with files enough for a spare to rebuild any one."""
    for number in range(MANY):
        add(f"t/0/{number}", LARGE, OLD_MTIME)
    for day in range(1, 5):
        snapshot(0, day)
    return MANY * LARGE


@pytest.mark.parametrize("lean", [[], ["--lean"]], ids=["whole", "lean"])
def test_snapshots_take_room_once_in_the_spare_and_in_status(many_snapshots, lean):
    shutil.copytree("t/0", "alone")
    run("protect", "alone", "--spare", "25%", *lean, status=0)
    estimate = hamfile.protect("t", spare="25%", lean=bool(lean), dry_run=True).store_bytes
    assert passes_over(many_snapshots, "protect", "t", "--spare", "25%", *lean) < 2.9
    for _ in range(2):
        alone, linked = hamfile.status("alone"), hamfile.status("t")
        assert (linked.bytes, linked.spare["size"]) == (many_snapshots, alone.spare["size"])
        assert linked.store_bytes == size_on_disk("t/.hamfile") < 1.2 * alone.store_bytes
        assert linked.store_bytes == pytest.approx(estimate, rel=0.15)
        snapshot(4, f"5{_}")
        assert passes_over(many_snapshots, *NIGHT, "t") < 2.2
    lose_history()
    run("status", "t", status=0)
    assert passes_over(many_snapshots, "protect", "t") < 0.5
    assert hamfile.status("t").spare == alone.spare


def test_the_names_go_on_sharing_when_a_store_becomes_lean_and_whole(many_snapshots):
    run("protect", "t", "--spare", "25%", status=0)
    for choice in "--lean", "--no-lean":
        before = size_on_disk("t/.hamfile/sidecars")
        assert passes_over(many_snapshots, "protect", "t", choice) < 2
        assert size_on_disk("t/.hamfile/sidecars") != before and count_sidecars() == MANY
    assert_settled()


@pytest.mark.parametrize("loss", ["ruined", "deleted"])
def test_the_spare_brings_a_file_back_after_its_first_name_has_gone(many_snapshots, loss):
    content = read("t/0/1")
    run("protect", "t", "--spare", "25%", status=0)
    shutil.rmtree("t/0")
    run("protect", "--prune", "t", status=0)
    if loss == "ruined":
        drill("t/3/1", *sure_rot(LARGE // 2))
    for day in range(1, 5) if loss == "deleted" else ():
        os.unlink(f"t/{day}/1")
    if WINDOWS and loss == "ruined":  # where an unchanged ctime does not prove so much to be rot
        run("repair", "t/3/1", status=0)
    run("repair", "--restore", "t", status=0)
    assert [read(f"t/{day}/1") for day in range(1, 5)] == [content] * 4
    assert_settled()


def test_names_whose_link_is_broken_count_apart(many_snapshots):
    run("protect", "t", "--spare", "25%", status=0)
    shutil.copy2("t/0/0", "copy")
    os.replace("copy", "t/0/0")
    run(*NIGHT, "t", status=0)
    assert hamfile.status("t").bytes == many_snapshots + LARGE
    content, edited = read("t/1/0"), save("t/0/0", b"new" * SIZE)
    run(*NIGHT, "t", status=0)
    drill("t/0/0"), drill("t/1/0")
    assert_healed("t/1/0", content)
    assert read("t/0/0") == edited
    assert hamfile.status("t").store_bytes == size_on_disk("t/.hamfile")


@pytest.mark.parametrize("folder", ["t", "t/3"])
def test_every_reads_a_file_once_in_a_period_under_all_its_names(snapshots, folder, monkeypatch):
    run("protect", "t")
    with closing(sqlite3.connect("t/.hamfile/history.sqlite")) as history, history:
        history.execute("UPDATE files SET protected = ?", [start := time.time()])
    nights = []
    for day in 8, 15, 22, 29.5:
        monkeypatch.setattr(time, "time", lambda day=day: start + day * 86400)
        reports = run("scrub", "--every", "30d", "--json", folder, status=0).reports
        nights.append(({Path(path).name for path in reports}, len(reports)))
    assert nights == [({str(number)}, 5 if folder == "t" else 1) for number in range(FILES)]
