"""Damage that only the spare can repair must not wait until edits have worn that out."""

import os

import pytest

from hamfile.disk import system
from hamfile.spare.stages import SpareStages
from tests.lean.library import FILMS, PAGE, SIZE, SPARE
from tests.patrol.trees import edit
from tests.support import noise, rotting

pytestmark = pytest.mark.slow

NIGHT = "scrub", "-q", "--sync", "--every", "30d", "--max-changes", "100%"


def rot_unseen(tree, name):
    """Zero three pages, and let neither time show it."""
    with rotting(tree / name) as content:
        content[PAGE : 4 * PAGE] = bytes(3 * PAGE)
    ctime = str(system.stat(os.fspath(tree / name)).st_ctime_ns)
    tree.sql("UPDATE files SET ctime_ns = ? WHERE path = ?", ctime, name.encode())


def wear_the_set(tree, night):
    for name in FILMS[4 * night : 4 * night + 4]:
        tree.contents[name] = noise(SIZE + 1, f"{name} edited")
        edit(tree / name, tree.contents[name])


@pytest.fixture
def library(library):
    """It also has a film that is larger than its spare."""
    library.add("large", size=10 * SIZE)
    return library


def test_rot_that_a_syncs_upkeep_meets_is_repaired_in_that_run(lean):
    rot_unseen(lean, "large")
    wear_the_set(lean, 0)
    lean.command(*NIGHT)
    assert lean.wrong_files() == [] and not lean.spare()["uncovered"]


def test_the_night_is_not_quiet_if_it_gets_no_turn(lean, monkeypatch):
    rot_unseen(lean, "large")
    wear_the_set(lean, 0)
    with monkeypatch.context() as patch:
        patch.setattr(SpareStages, "queue_unexplained", lambda _: None)
        assert "no scrub has checked it since" in lean.command(*NIGHT, status=4)
    lean.command(*NIGHT)
    assert lean.wrong_files() == []


@pytest.mark.parametrize("lean_at_first", [False, True])
def test_rot_that_protect_meets_is_a_problem_until_the_next_scrub(library, lean_at_first):
    library.protect(spare=SPARE if lean_at_first else None, lean=lean_at_first)
    rot_unseen(library, FILMS[-1])
    library.protect(spare=SPARE, lean=False)
    assert "found it changed" in library.command("status", status=4)
    library.command(*NIGHT)
    assert library.wrong_files() == []
    assert "no known problems" in library.command("status")


def test_a_file_in_doubt_can_still_be_repaired_when_its_set_has_gone(lean):
    lean.ruin("large", 1, 2, 3)
    for night in range(4):
        wear_the_set(lean, night)
        assert "large: repairable (unsure" in lean.command(*NIGHT, status=1)
    lean.repair("large")
    assert lean.wrong_files() == []
