"""Files with several names, and folders that move unread."""

import os

import pytest

import hamfile
from tests.lean.library import FILMS, SPARE, Library
from tests.model.commands import run

FILM = FILMS[5]
NAMES = [FILM, "again", "once more"]


def link(tree):
    for name in NAMES[1:]:
        os.link(tree / FILM, tree / name)
        tree.contents[name] = tree.contents[FILM]


def sidecar_inodes(tree):
    return {os.stat(hamfile.info(tree / name).sidecar).st_ino for name in NAMES}


def test_the_names_of_a_file_share_a_sidecar_through_each_conversion(library):
    link(library)
    for is_lean in True, False, True:
        library.protect(spare=SPARE, lean=is_lean)
        assert len(sidecar_inodes(library)) == 1
        assert library.lean_files() == sorted({*FILMS, *NAMES}) * is_lean
        library.ruin(FILM, 3)
        library.scrub()
        assert not library.wrong_files()


@pytest.mark.parametrize("is_there_first", [False, True])
def test_a_name_in_a_full_store_has_a_whole_sidecar(lean, is_there_first):
    other = Library(lean.root.parent / ("a" if is_there_first else "z"))
    other.protect()
    os.link(lean / FILM, other / "again")
    for _ in range(2):
        run("scrub", "--sync", lean.root.parent, status=0)
        assert not hamfile.info(other / "again").lean and lean.lean_files() == FILMS


@pytest.mark.parametrize("is_lean", [False, True])
def test_a_folder_that_leaves_a_lean_store_is_read_while_its_spare_is_at_hand(lean, is_lean):
    other = Library(lean.root.parent / "other")
    other.protect(spare=SPARE if is_lean else None, lean=is_lean)
    lean.scrub()
    lean.ruin(FILM, 3)
    status = (lean / FILM).stat()  # as true rot leaves it
    lean.sql("UPDATE files SET ctime_ns = ? WHERE path = ?", str(status.st_ctime_ns), FILM.encode())
    os.rename(lean / "films", other / "moved")
    run("scrub", "--sync", "--older-than", "30d", lean.root.parent)
    hamfile.repair(other / "moved/05")
    assert other.read("moved/05") == lean.contents[FILM]
    assert hamfile.info(other / "moved/06").lean == is_lean
