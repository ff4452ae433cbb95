"""What is said of a spare that cannot do its work."""

import shutil

import pytest

import hamfile
from tests.lean.library import FILMS, SPARE
from tests.model.commands import run


@pytest.mark.parametrize("act", ["moved out", "edited"])
def test_the_files_that_a_repair_needs_are_named(lean, tmp_path, act):
    for number, name in enumerate(FILMS[:7]):
        shutil.move(lean / name, tmp_path / str(number))
        if act == "edited":
            (lean / name).write_bytes(b"edited")
    lean.ruin(FILMS[9], 3, 4)
    said = lean.command("scrub", "--careful", status=None)
    told = said.partition("the spare also needs 7 files since deleted, moved out or edited: ")[2]
    assert told.startswith(str(lean / "films")) and "and 4 more; first put back" in told
    assert "protect -f" in told
    for number, name in enumerate(FILMS[:7]):
        (tmp_path / str(number)).replace(lean / name)
    run("repair", lean / FILMS[9], status=0)
    assert not lean.wrong_files()


def test_no_file_is_blamed_for_damage_that_is_too_large_anyway(library):
    library.add("long", size=2 << 20)
    library.protect(spare="6%", lean=True)
    (library / FILMS[0]).unlink()
    library.ruin("long", *range(200))
    said = library.command("scrub", "--careful", status=2)
    assert f"{library / 'long'}: " in said and "also needs" not in said


def test_a_store_that_only_holds_another_has_its_room(full):
    room = full.spare()["least_room"]
    run("protect", full.root.parent, "--spare", SPARE, status=0)
    assert hamfile.status(full.root.parent).spare["least_room"] == room > 0


@pytest.mark.parametrize("command", ["scrub", "protect"])
def test_no_room_is_claimed_for_files_beyond_reach(full, command):
    for name in FILMS[:15]:
        (full / name).unlink()
    full.command("scrub", status=2)
    full.command(command, status=None)
    said = full.command("status", status=2)
    assert "it cannot rebuild 15 lost or edited files" in said and "can still be" not in said


def test_a_notice_names_only_a_few_files(library):
    assert "and 21 more, which" in library.command("protect", "--spare", "1%")
