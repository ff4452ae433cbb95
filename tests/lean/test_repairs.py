"""Damage in a lean store, and the verdict on it."""

import os
import shutil
from zlib import crc32

import pytest

import hamfile
from hamfile.format.checksums import _bits_by_crc_change
from tests.lean.library import FILMS, PAGE, SIZE, Library
from tests.model.commands import run
from tests.patrol.trees import news
from tests.support import noise, rot, rotting

FILM = FILMS[5]


def remove_spare(tree):
    shutil.rmtree(tree.store / "spare")


def test_lone_bits_need_no_spare(lean):
    remove_spare(lean)
    lean.flip(FILM, *range(7, SIZE, PAGE))
    assert news(lean.scrub()) == {FILM: "repaired", ".": "repairable"}  # the spare is missed
    assert lean.reports[FILM].corrected_bits == SIZE // PAGE
    assert not lean.wrong_files() and lean.lean_files() == FILMS


def test_worse_damage_is_repaired_by_the_spare_and_can_be_undone(lean):
    lean.ruin(FILM, 0, 3, 39)
    damaged = lean.read(FILM)
    assert hamfile.verify(lean / FILM).status == "repairable"
    assert news(lean.verify()) == {FILM: "repairable"} and lean.read(FILM) == damaged
    assert news(lean.scrub()) == {FILM: "repaired"}
    assert not lean.wrong_files() and lean.lean_files() == FILMS
    hamfile.undo(lean / FILM)
    assert lean.read(FILM) == damaged
    assert hamfile.repair(lean / FILM).status == "repaired" and not lean.wrong_files()


def test_damage_in_every_file_costs_only_its_sectors(lean):
    """Nearly every sector has a flipped bit, which must not count as a loss."""
    for number, name in enumerate(FILMS):
        lean.flip(name, *range(number, SIZE, PAGE))
        lean.ruin(name, number)
    os.remove(lean / FILMS[0])
    lean.repair(restore=True)  # which settles nothing else, so all that damage is still there
    assert lean.wrong_files() == FILMS[1:]
    lean.scrub()
    assert not lean.wrong_files()


def passing_for_one_bit(right):
    """Return noise whose CRC differs from that of `right` just as one flipped bit would make it."""
    head, changes = noise(PAGE - 4, 1), _bits_by_crc_change(PAGE)
    start, wanted = crc32(head), crc32(right)
    tails = (number.to_bytes(4, "little") for number in range(1 << 32))
    return head + next(tail for tail in tails if crc32(tail, start) ^ wanted in changes)


@pytest.mark.parametrize("ruined", [(), (9,), (7, 9)], ids=["alone", "beside one", "in a run"])
def test_a_ruined_sector_that_passes_for_a_flipped_bit(lean, ruined):
    lean.ruin(FILM, *ruined)
    with rotting(lean / FILM) as content:
        content[8 * PAGE : 9 * PAGE] = passing_for_one_bit(bytes(content[8 * PAGE : 9 * PAGE]))
    os.remove(lean / FILMS[11])
    lean.repair(restore=True)
    lean.scrub()
    assert not lean.wrong_files()


@pytest.mark.parametrize("harm", ["dropped byte", "cut", "emptied"])
def test_a_file_of_another_length(lean, harm):
    with rotting(lean / FILM) as content:
        start, end = {"dropped byte": (9000, 9001), "cut": (70_000, SIZE), "emptied": (0, SIZE)}[
            harm
        ]
        del content[start:end]
    assert hamfile.repair(lean / FILM).status == "repaired" and not lean.wrong_files()


@pytest.mark.parametrize("with_file", [False, True])
@pytest.mark.parametrize("harm", ["a byte", "two copies", "zeroed", "cut", "removed"])
def test_a_damaged_sidecar_comes_back_lean(lean, harm, with_file):
    sidecar = lean.sidecar(FILM)
    right = sidecar.read_bytes()
    if harm == "removed":
        sidecar.unlink()
    elif harm in ("zeroed", "cut"):
        sidecar.write_bytes(bytes(len(right)) if harm == "zeroed" else right[: len(right) // 2])
    else:
        rot(sidecar, 10, 1 if harm == "a byte" else len(right) * 2 // 3 - 10)
    if with_file:
        lean.ruin(FILM, 2)
    lean.scrub()
    assert not lean.wrong_files() and sidecar.read_bytes() == right


def test_without_the_spare_nothing_is_written_and_a_copy_helps(lean, tmp_path):
    remove_spare(lean)
    copy = shutil.copy(lean / FILM, tmp_path / "copy")
    rot(copy, 20 * PAGE, 100)
    lean.ruin(FILM, 4)
    damaged = lean.read(FILM)
    report = hamfile.repair(lean / FILM)
    assert (report.status, report.uncorrectable_ranges) == ("uncorrectable", [(4 * PAGE, 5 * PAGE)])
    assert "lean" in report.message and lean.read(FILM) == damaged
    assert hamfile.repair(lean / FILM, copies=copy).status == "repaired" and not lean.wrong_files()


def test_a_salvage_mends_the_lone_bits_and_names_all_that_it_cannot_prove(lean):
    remove_spare(lean)
    lean.ruin(FILM, 4)
    expected = lean.read(FILM)
    lean.flip(FILM, 9 * PAGE)
    report = hamfile.repair(lean / FILM, salvage=True)
    assert report.uncorrectable_ranges == [(4 * PAGE, 5 * PAGE), (9 * PAGE, 10 * PAGE)]
    assert report.reason == "salvaged" and lean.read(FILM) == expected


CHANGES = {
    "one bit": lambda tree: tree.flip(FILM, 100),
    "two bits in a sector": lambda tree: tree.flip(FILM, 100, 900),
    "dense bits": lambda tree: tree.flip(FILM, *range(0, SIZE // 2, 1500), SIZE - 1),
    "a new tag": lambda tree: rot(tree / FILM, 100, 30),
    "most of it": lambda tree: tree.ruin(FILM, *range(30)),
    "a page of zeros": lambda tree: rewrite(tree, lambda old: bytes(PAGE) + old[PAGE:]),
    "appended": lambda tree: rewrite(tree, lambda old: old + b"more"),
    "truncated": lambda tree: rewrite(tree, lambda old: old[:50_000]),
    "emptied": lambda tree: rewrite(tree, lambda old: b""),
}


def rewrite(tree, change):
    with rotting(tree / FILM) as content:
        content[:] = change(bytes(content))


@pytest.mark.parametrize("is_touched", [False, True], ids=["old mtime", "new mtime"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_sync_judges_as_in_a_full_store(library, change, is_touched):
    verdicts, original = [], (library / FILM).stat()
    for is_lean in (False, True):
        shutil.rmtree(library.store, ignore_errors=True)
        (library / FILM).write_bytes(library.contents[FILM])
        os.utime(library / FILM, ns=(original.st_atime_ns, original.st_mtime_ns))
        library.protect(spare="25%", lean=is_lean)
        CHANGES[change](library)
        if is_touched:
            library.touch(FILM)
        reports = hamfile.scrub(library.root, sync=True)
        (report,) = (each for each in reports if each.path == str(library / FILM))
        verdicts.append((report.status, report.reason, report.restorable, library.read(FILM)))
    assert verdicts[0] == verdicts[1]


def test_it_asks_where_nothing_has_the_old_bytes(lean):
    remove_spare(lean)
    lean.flip(FILM, 100, 900)
    lean.touch(FILM)
    before = lean.sidecar(FILM).read_bytes()
    assert "unsure, not_compared" in lean.command("scrub", "--sync", status=1)
    assert lean.sidecar(FILM).read_bytes() == before
    lean.protect(reason="not_compared")
    assert hamfile.verify(lean / FILM).status == "clean"


def test_an_answer_for_the_uncompared_leaves_what_the_spare_can_compare(lean):
    lean.flip(FILM, 100, 900)
    lean.touch(FILM)
    lean.command("protect", "--reason", "not_compared", status=1)
    assert hamfile.verify(lean / FILM).reason == "lone_bits"
    lean.repair(reason="lone_bits")
    assert not lean.wrong_files()


def test_many_edits_in_place_are_held(lean):
    for name in FILMS:
        rot(lean / name, 100, 30)
        lean.touch(name)
    before = lean.sidecars()
    assert "too many" in lean.command("scrub", "--sync", status=1)
    assert lean.sidecars() == before


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_moved_file_keeps_its_lean_sidecar(lean, is_damaged):
    """It gets a new inode and mtime, so only its sectors tell where it came from."""
    if is_damaged:
        lean.ruin(FILM, 3)
    os.rename(lean / FILM, lean / "moved")
    lean.contents["moved"] = lean.contents.pop(FILM)
    lean.scrub()
    assert lean.reports["moved"].moved_from and not lean.wrong_files()
    assert "moved" in lean.lean_files()


@pytest.mark.parametrize("first", ["verify", "scrub", "scrub --sync", "protect"])
@pytest.mark.parametrize("other", [[], ["--spare=25%"], ["--spare=25%", "--lean"]], ids=len)
def test_damage_that_moves_to_another_store_is_repaired_by_the_spare_it_left(lean, other, first):
    """Far more moves than the spare could rebuild, so it must read the files in their new place."""
    new = Library(lean.root.parent / "new")
    new.command("protect", *other)
    lean.ruin(FILM, 3)
    os.rename(lean / "films", new / "moved")
    said = run(*first.split(), lean.root.parent)
    assert "uncorrectable" not in said.text and "not_compared" not in said.text, said
    if first == "verify":
        run("scrub", lean.root.parent)
    hamfile.repair(new / "moved/05")
    assert new.read("moved/05") == lean.contents[FILM], said


def test_a_rescue_gives_the_protected_version(lean, tmp_path):
    lean.ruin(FILM, 3)
    lean.flip(FILMS[0], 5, 55)
    result = run("repair", lean.root, "-o", tmp_path / "out")
    for name in (FILM, FILMS[0]):
        assert (tmp_path / "out" / name).read_bytes() == lean.read(name), result
        assert (tmp_path / "out" / f"{name}.protected").read_bytes() == lean.contents[name], result
    assert result.status == 1
