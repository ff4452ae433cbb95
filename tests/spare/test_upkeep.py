"""What a quiet night promises of the room, and how the upkeep keeps that."""

import errno
import os
import shutil
import stat
from itertools import count
from pathlib import Path

import pytest

import hamfile
from hamfile.disk import system
from hamfile.spare import census, plan
from hamfile.workers.pacing import Pacer
from tests.model.commands import run, run_until_step
from tests.spare.albums import DAY, PHOTO, Album
from tests.support import OLD_MTIME, STRIDE, make_file, noise, posix_only, rot, sure_rot
from tests.support import run as run_installed

X = 12 * PHOTO
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("files", [1, 2, 10, 40])
def test_new_files_come_back_however_many_came(album, files):
    album.add(*(names := [f"new/{number}" for number in range(files)]))
    assert album.night() == ""
    assert len(album.copies()) == files * (files <= 2) and len(album.sets()) == 1
    assert album.spare()["least_room"] >= X and album.loses_nothing_with(*names[:12])


def test_a_new_file_of_two_thirds_of_the_spare_is_covered(album):
    album.add("film", size=X * 2 // 3)
    assert album.night() == "" and album.loses_nothing_with("film")


def test_a_file_larger_than_the_room_is_named_once_and_listed_until_the_hint_is_followed(album):
    album.add("film", size=X * 9 // 10)
    assert album.night() == ""
    album.delete("00/00.jpg")
    said = album.night()
    assert "too little for 1 file: t/film" in said and album.night() == ""
    assert album.spare()["too_large_paths"] == [os.path.join("t", "film")]
    assert "too large for the spare:\n  t/film" in run("status", "t").text
    run(*said.splitlines()[-1].partition("hamfile ")[2].split(), status=0)
    assert not album.spare()["too_large"] and album.loses_nothing_with("film")


def test_python_is_told_too(album):
    album.add("film", size=3 * X)
    reports = [each for each in hamfile.scrub("t", sync=True, older_than="1d") if each.path == "t"]
    assert [(each.status, each.reason) for each in reports] == [("skipped", "too_large_for_spare")]
    assert [each.reason for each in hamfile.log("t") if each.event == "spare"] == [
        reports[0].reason
    ]


@posix_only("a shell")
def test_so_is_the_command_for_errors(album):
    album.add("film", size=3 * X)
    run_installed("scrub", "--sync", "--json", "--on-error", "cat > told", "t")
    assert "too_large_for_spare" in Path("told").read_text()


def test_steady_deletions_do_not_wear_the_room_away(album):
    for name in album.photos(3, 12, step=7):
        album.delete(name)
        assert album.night(days=21) == ""
        spare = album.spare()
        assert spare["least_room"] == spare["most_room"] >= X * 0.4 and spare["copies"] <= 2
    assert album.loses_nothing_with(*album.photos(90, 5))


def test_a_file_that_changes_daily_wears_nothing_and_has_one_copy(album):
    album.add("catalogue")
    for _ in range(6):
        assert album.night() == ""
        album.edit("catalogue")
    album.night()
    assert (album.sets(), len(album.copies()), album.spare()["least_room"]) == (
        ["000001"],
        1,
        album.spare()["size"],
    )
    assert album.loses_nothing_with("catalogue")


def test_one_that_is_too_large_for_a_copy_is_named_and_covered_once_it_is_still(album):
    album.add("database", size=X * 6 // 10)
    said = []
    for _ in range(5):
        said.append(album.night())
        album.edit("database")
    album.night()
    assert sum("does not cover 1 file: t/database" in each for each in said) == 1
    assert album.spare()["uncovered_paths"] == [os.path.join("t", "database")]
    assert album.night(days=31) == "" and album.loses_nothing_with("database")


def test_a_folder_gathered_from_all_over_the_set_comes_back_if_it_fits_the_room(album):
    os.mkdir("t/best")
    for name in album.photos(0, 12, step=8):
        os.rename(f"t/{name}", f"t/best/{name[3:]}")
        album.contents[f"best/{name[3:]}"] = album.contents.pop(name)
    assert album.night() == ""
    room, best = album.spare()["least_room"], [f"best/{name}" for name in os.listdir("t/best")]
    album.delete(*best)
    run("repair", "--restore", "t")
    assert room >= X * 0.4 and album.has(*best) == (room >= len(best) * PHOTO)


@pytest.fixture
def short_nights(monkeypatch):
    """A run with a time limit has a second for each hundred kilobytes that it reads."""

    def tick(pacer, size):
        pacer._deadline -= size / 100_000

    monkeypatch.setattr(Pacer, "tick", tick)


@pytest.mark.parametrize("change", ["edits", "growth"])
def test_short_nights_finish_the_upkeep_and_are_not_quiet_while_the_room_is_short(
    album, short_nights, change
):
    if change == "edits":
        album.edit(*album.photos(1, 9, step=10))
    else:
        album.add(*(f"new/{number}" for number in range(30)))
    album.delete("19/99.jpg")
    told = ""
    for nights in count(1):
        said = album.night("--for", "8s", status=None)
        spare = album.spare(status=None)
        told += said
        assert said or spare["least_room"] >= X * 0.4
        assert not spare["uncovered"] or "does not cover" in told
        assert ("no known problems" in run("status", "t").text) == (not spare["weak"])
        if len(album.sets()) == 1 or nights == 20:
            break
    assert 3 <= nights < 20 and album.sets() != ["000001"]
    assert album.loses_nothing_with(*album.photos(50, 10)) and album.has("19/99.jpg")


@pytest.mark.parametrize("change", ["edits", "growth"])
def test_a_file_that_is_edited_while_a_set_is_half_built_is_covered(album, short_nights, change):
    if change == "edits":
        album.edit(*album.photos(1, 9, step=10))
    else:
        album.add(*(f"new/{number}" for number in range(30)))
    while len(album.sets()) == 1 and album.ahead < 5 * DAY:
        album.night("--for", "8s", status=None)
    assert album.spare(status=None)["unfinished"]
    album.edit("19/98.jpg")
    assert album.night() == "" and album.loses_nothing_with("19/98.jpg")


def test_a_night_with_no_time_still_copies_what_an_earlier_run_has_protected(album):
    album.add("new")
    run("protect", "t/new", status=0)
    assert album.night("--for", "0") == "" and album.loses_nothing_with("new")


@pytest.mark.parametrize("harm", ["emptied", "deleted"])
def test_a_set_that_has_changed_is_due_at_once(album, harm):
    lanes = Path("t/.hamfile/spare/000001/lanes.ham")
    lanes.write_bytes(b"") if harm == "emptied" else lanes.unlink()
    assert album.spare(status=1)["least_room"] == 0
    assert album.night() == "" and album.loses_nothing_with(*album.photos(0, 10))


def test_so_is_one_that_was_overwritten_and_so_is_a_copy(album):
    album.add("new")
    album.night(), album.night()
    for path in Path("t/.hamfile/spare/000001/lanes.ham"), *album.copies():
        path.write_bytes(noise(path.stat().st_size))
    assert album.night() == "" and album.loses_nothing_with("new", *album.photos(0, 10))


def test_a_store_that_has_lost_its_sidecars_is_still_a_store(album):
    shutil.rmtree("t/.hamfile/sidecars")
    album.delete("00/00.jpg")
    rot(Path("t/03/17.jpg"), 100)
    assert album.spare(status=None)["sets"] == 1
    run("repair", "t/03/17.jpg", status=0)
    album.restore()
    assert album.has(*album.contents)
    run("protect", "t", status=0)
    assert hamfile.verify("t").status == "clean"


def test_rot_that_nobody_has_noticed_keeps_its_cover_through_a_renewal(album):
    run("damage", "t/03/17.jpg", "--in-place", *sure_rot(PHOTO // 2), "--seed", "1", status=0)
    assert hamfile.verify("t/03/17.jpg").message.endswith("the spare can rebuild it")
    assert "leaves out 1 file" in run("protect", "t", "--spare", "15%", status=0).text
    assert album.sets() == ["000002"]
    assert album.night() == "" and album.has("03/17.jpg")
    assert album.loses_nothing_with("03/17.jpg")


def test_a_set_stays_for_a_loss_that_a_disk_which_is_away_keeps_beyond_reach(album):
    os.mkdir("away")
    for folder in map("{:02}".format, range(12)):
        os.rename(f"t/{folder}", f"away/{folder}")
    album.delete("19/99.jpg")
    album.night(status=1), album.night(status=1)
    for folder in os.listdir("away"):
        os.rename(f"away/{folder}", f"t/{folder}")
    assert album.night("--max-changes", "100%") == "" and len(album.sets()) == 1
    album.restore()
    assert album.has(*album.contents)


def test_containers_of_one_size_and_time_are_told_apart(album):
    for name in "a.ham", "b.ham":
        album.contents[name] = hamfile.encode(noise(9000, name))
        make_file(Path("t", name), album.contents[name])
        assert album.night() == "" and os.stat(f"t/{name}").st_mtime_ns == OLD_MTIME
    os.rename("t/b.ham", "t/c.ham")
    album.contents["c.ham"] = album.contents.pop("b.ham")
    run("scrub", "t", status=0)
    assert album.loses_nothing_with("a.ham", "c.ham")


def test_a_full_manifest_is_split_into_parts_that_share_every_folder(album, monkeypatch):
    monkeypatch.setattr(plan, "FULL_MANIFEST", 2500)
    run("protect", "t", "--spare", "11%", status=0)
    album.add(*(f"new/{number}" for number in range(9)))
    assert album.night() == album.night() == ""
    assert album.sets() == ["000005", "000006", "000007"]
    assert album.spare()["least_room"] >= 9 * PHOTO
    assert album.loses_nothing_with(*(f"new/{number}" for number in range(9)))


def test_nothing_is_counted_again_until_something_changes(album, monkeypatch):
    album.add("new")
    album.delete("00/00.jpg")
    album.night()
    before = album.spare()
    with monkeypatch.context() as patch:
        patch.delattr(census.Census, "count")
        assert album.night() == "" and album.spare() == before
    album.delete("00/01.jpg")
    run("scrub", "t", status=2)
    assert album.spare(status=2)["least_room"] < before["least_room"]


@posix_only("modes")
def test_all_of_a_spare_is_private(album):
    album.add("new")
    album.night()
    modes = {stat.S_IMODE(path.stat().st_mode) for path in Path("t/.hamfile/spare").rglob("*")}
    assert modes == {0o600, 0o700}


@pytest.fixture(params=["extension", "refresh", "renewal"])
def busy_album(request, tmp_path, monkeypatch):
    """Its next `protect` has a set to replace, and two deleted files to keep."""
    monkeypatch.chdir(tmp_path)
    album = Album(monkeypatch).begin(photos=26, spare="25%")
    album.add("young")
    album.night()
    album.delete("young", "00/00.jpg")
    album.night()
    if request.param == "refresh":
        album.edit(*(changed := album.photos(1, 2)))
    else:
        changed = [f"new/{number}" for number in range(2 if request.param == "extension" else 9)]
        album.add(*changed)
    run("protect", "--update", *(f"t/{name}" for name in changed), status=0)
    shutil.copytree("t", "kept")
    return album


def is_whole_and_goes_on(album):
    is_whole = album.loses_nothing_with("05/25.jpg") and album.has("young", "00/00.jpg")
    run("protect", "t", "--jobs", "1", status=0)
    leftovers = [path for path in Path("t/.hamfile/spare").rglob("*") if ".tmp" in path.name]
    is_done = len(album.sets()) == 1 and album.sets() != ["000001"] and not leftovers
    shutil.rmtree("t")
    shutil.copytree("kept", "t")
    return is_whole and is_done


def test_a_kill_at_any_step_leaves_the_earlier_protection_whole(busy_album):
    for step in count(0, 2 * STRIDE):
        is_killed = run_until_step(step, "protect", "t", "--jobs", "1")
        assert is_whole_and_goes_on(busy_album), step
        if not is_killed:
            break
    assert step > 15


def test_so_does_a_disk_that_fills_at_any_point(busy_album, monkeypatch):
    real = system.sync_file
    for allowed in count(0, STRIDE):
        calls = iter(range(allowed))

        def failing(descriptor, calls=calls):
            if next(calls, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(system, "sync_file", failing)
            result = run("protect", "t", "--jobs", "1")
        assert is_whole_and_goes_on(busy_album), allowed
        if not result.status:
            break
        assert "space" in result.text
    assert allowed >= 4
