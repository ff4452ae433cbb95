"""What was deleted in the last 30 days comes back, or was named on the night that it went."""

import os
import shutil
from datetime import datetime
from pathlib import Path

import pytest

import hamfile
from tests.model.commands import run
from tests.spare.albums import DAY, PHOTO
from tests.support import WINDOWS, has_mode, make_file, noise

pytestmark = pytest.mark.slow


def renew(album):
    album.add(*(f"import/{len(album.contents)}-{number}" for number in range(35)))
    before = album.sets()
    assert album.night() == "" and len(album.sets()) == 1 and album.sets() != before


def test_young_and_old_files_outlast_a_renewal_and_go_after_30_days(album):
    album.add("young")
    album.night()
    album.delete("young", "04/20.jpg")
    assert album.night() == ""
    renew(album)
    assert album.night(days=28) == "" and len(album.copies()) == 2
    album.restore("-o", "out")
    assert [Path("out", name).read_bytes() for name in ("young", "04/20.jpg")] == [
        album.contents["young"],
        album.contents["04/20.jpg"],
    ]
    assert album.night(days=2) == "" and album.copies() == []


@pytest.mark.parametrize("place", ["t", "t/young"])
def test_pruning_removes_the_copy_at_once(album, place):
    album.add("young")
    album.night()
    album.delete("young")
    album.night()
    run("protect", "--prune", place, status=0)
    assert album.copies() == []
    album.restore()
    assert not os.path.exists("t/young")


def test_a_deletion_beyond_reach_is_named_that_night_only_and_a_dry_run_lists_both_kinds(album):
    album.add("young")
    album.night()
    album.delete("young", *album.photos(0, 15))
    said = album.night("--max-changes", "100%")
    assert "cannot keep" in said and "14 deleted files: t/00/00.jpg" in said and "young" not in said
    assert album.night() == "" and os.path.join("t", "01", "07.jpg") in album.spare()["lost_paths"]
    listed = album.restore("--dry-run", status=1)
    assert "t/01/07.jpg: it was deleted, and cannot be brought back" in listed
    assert "t/young: repairable" in listed and not os.path.exists("t/young")


def test_the_copies_of_deleted_files_take_no_more_than_the_spare_and_the_first_are_kept(album):
    said = []
    for first in 0, 10, 20:
        album.delete(*album.photos(first, 5))
        said.append(album.night("--max-changes", "100%"))
    assert said[:2] == ["", ""] and "cannot keep 3 deleted files" in said[2]
    assert len(album.copies()) == 12
    album.restore()
    assert album.has(*album.photos(0, 5), *album.photos(10, 5))


@pytest.mark.parametrize("size", [100, PHOTO])
@pytest.mark.parametrize("then", ["nothing", "night", "renewal", "no history"])
def test_a_file_whose_name_is_used_again_returns_beside_its_successor(album, then, size):
    album.add("7.jpg", size=size)
    renew(album)
    first = album.contents["7.jpg"]
    album.delete("7.jpg")
    album.night()
    album.add("7.jpg")
    if then != "nothing":
        assert album.night() == ""
    if then == "renewal":
        renew(album)
    if then == "no history":
        os.remove("t/.hamfile/history.sqlite")
    status = int(then == "nothing")  # the successor is then an edit that nobody has accepted
    assert "t/7.restored.jpg: repairable" in album.restore("--dry-run", status=1)
    assert "t/7.restored.jpg: repaired: it is the deleted t/7.jpg" in album.restore(status=status)
    assert Path("t/7.restored.jpg").read_bytes() == first and album.has("7.jpg")
    assert "repaired" not in album.restore(status=status)


def test_so_do_several_of_one_name_even_if_no_upkeep_saw_the_deletion(album, monkeypatch):
    versions = []
    for _ in range(2):
        versions.append(album.contents["00/00.jpg"])
        album.delete("00/00.jpg")
        with monkeypatch.context() as patch:
            patch.setattr("hamfile.spare.stages.SpareStages.after_the_files", lambda _: ())
            album.night()
        album.add("00/00.jpg")
        album.night()
    album.restore()
    assert [Path(f"t/00/00.restored{end}.jpg").read_bytes() for end in ("-2", "")] == versions


@pytest.mark.parametrize("then", ["nothing", "night", "renewal"])
def test_a_folder_that_went_through_a_bin_returns_where_it_is_asked_for(album, then):
    os.renames("t/03", "t/.Trash-1000/files/03")
    assert album.night() == ""
    if then == "renewal":
        renew(album)
    shutil.rmtree("t/.Trash-1000")
    if then != "nothing":
        assert album.night() == ""
    album.restore(place="t/03")
    assert album.has(*album.photos(15, 5)) and not os.path.exists("t/.Trash-1000")
    assert album.night() == "" and hamfile.status("t").deleted == 0


def test_so_does_one_with_more_files_than_the_log_keeps_moves(album, monkeypatch):
    for module in "store.events", "spare.returns":
        monkeypatch.setattr(f"hamfile.{module}.MOST_EVENTS", 2)
    os.renames("t/03", "t/bin/03")
    album.night()
    shutil.rmtree("t/bin")
    album.restore(place="t/03")
    assert album.has(*album.photos(15, 5))


def test_a_folder_that_has_only_moved_is_not_made_again(album):
    os.rename("t/03", "t/elsewhere")
    album.night()
    assert "No such file" in album.restore(place="t/03", status=4) and not os.path.exists("t/03")


@pytest.mark.parametrize("history", ["kept", "lost"])
def test_since_leaves_earlier_deletions_alone(album, history):
    album.add("note", size=100)
    album.night()
    album.delete("00/00.jpg", "00/01.jpg", "note")
    album.night()
    album.add("00/01.jpg")
    album.delete("10/50.jpg")
    album.night(days=7)
    album.delete("10/51.jpg")
    if history == "lost":
        os.remove("t/.hamfile/history.sqlite")
    album.restore("--since", "2d", status=None)
    assert album.has("10/50.jpg", "10/51.jpg") and not os.path.exists("t/note")
    assert sorted(os.listdir("t/00")) == ["01.jpg", "02.jpg", "03.jpg", "04.jpg"]
    hamfile.repair("t", restore=True, since=datetime(2020, 1, 1))
    assert album.has("00/00.jpg", "note") and os.path.exists("t/00/01.restored.jpg")


def test_since_counts_from_the_scrub_that_first_missed_a_file(album):
    album.delete("00/00.jpg")
    run("scrub", "t", status=2)
    album.night(days=7)
    assert hamfile.repair("t", restore=True, since=DAY).status == "clean"


def test_since_needs_restore_and_a_time_in_the_past(tmp_path):
    for options in {"since": "2d"}, {"since": datetime(2999, 1, 1), "restore": True}:
        with pytest.raises(ValueError, match="since"):
            hamfile.repair(tmp_path, **options)


@pytest.mark.skipif(WINDOWS or os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("seen_by", [["--sync"], []])
def test_a_file_returns_with_the_mode_and_owner_that_it_was_last_seen_with(album, seen_by):
    album.add("young")
    album.add("note", size=100)
    make_file(Path("t/box.ham"), hamfile.encode(noise(PHOTO)))
    shutil.copy("t/00/01.jpg", "t/twin")
    album.night()
    names = ["young", "note", "box.ham", "twin", "00/00.jpg", "00/02.jpg"]
    for number, name in enumerate(names):
        os.chown(f"t/{name}", 1000 + number, 2000)
        os.chmod(f"t/{name}", 0o640 + number)
    run("scrub", *seen_by, "t", status=0)
    album.delete("00/02.jpg")
    album.night()
    album.add("00/02.jpg")
    album.night()
    album.delete(*names[:-1])
    album.restore()
    for number, name in enumerate([*names[:-1], "00/02.restored.jpg"]):
        assert os.stat(f"t/{name}")[4:6] == (1000 + number, 2000), name
        assert has_mode(f"t/{name}", 0o640 + number), name
