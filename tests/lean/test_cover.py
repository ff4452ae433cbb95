"""Which sidecars are lean, as the store's settings and the spare's cover change."""

import json
import os
import shutil
from itertools import count

import pytest

import hamfile
from hamfile.spare.upkeep import Upkeep
from tests.lean.library import FILMS, NOTES, SIZE, SPARE, Library
from tests.model.commands import run_until_step
from tests.patrol.trees import edit, news
from tests.support import STRIDE, noise, run, slashed

FILM = FILMS[5]
NOT_YET = "can be found and not yet repaired"


def store_format(tree):
    return json.loads((tree.store / "store.json").read_bytes())["format"]


def test_large_files_are_lean_and_the_store_remembers(lean):
    assert lean.lean_files() == FILMS and store_format(lean) == 3
    assert lean.sidecar(FILM).stat().st_size < SIZE / 100
    lean.add("new")
    lean.protect()
    assert lean.lean_files() == [*FILMS, "new"] and not lean.spare()["uncovered"]
    assert "no known problems" in lean.command("status")
    assert "lean sidecar" in run("info", lean / FILM).stdout.decode()


@pytest.mark.parametrize("options", [["--lean"], ["--lean", "--spare", "0"]])
def test_it_needs_a_spare(library, options):
    assert b"needs a spare" in run("protect", library.root, *options, status=3).stderr
    assert not library.store.exists()
    library.protect()
    with pytest.raises(ValueError, match="needs a spare"):
        library.protect(lean=True)
    with pytest.raises(ValueError, match="not one file"):
        library.protect(FILM, lean=True)


def test_its_spare_goes_only_once_it_is_full(lean):
    with pytest.raises(ValueError, match="--no-lean"):
        lean.protect(spare=0)
    lean.ruin(FILM, 1)
    said = lean.command("protect", "--no-lean", "--spare", "0", status=1)
    assert slashed(str(lean / FILM)) in said
    assert lean.spare()["mixed"] and lean.lean_files() == [FILM]
    lean.scrub()
    lean.command("protect", "--spare", "0")
    assert lean.spare() is None and not (lean.lean_files() or lean.wrong_files())


def test_the_spare_of_an_inner_lean_store_stays(lean):
    (lean.root.parent / "other").write_bytes(b"other")
    report = hamfile.protect(lean.root.parent, spare=0)
    assert report.status == "error" and "--no-lean" in report.message
    assert lean.spare()["sets"] == 1


def test_there_and_back_again(full):
    before = {name: each[0] for name, each in full.sidecars().items()}
    assert "24 sidecars became lean" in full.command("protect", "--lean")
    assert full.lean_files() == FILMS
    assert "24 sidecars became whole" in full.command("protect", "--no-lean")
    assert {name: each[0] for name, each in full.sidecars().items()} == before
    assert store_format(full) == 1 and not (full.store / "store-copy.json").exists()


@pytest.mark.parametrize("harm", ["flip", "ruin"])
@pytest.mark.parametrize("to_lean", [False, True])
def test_a_conversion_takes_no_rot_for_the_truth(library, to_lean, harm):
    library.protect(spare=SPARE, lean=not to_lean)
    getattr(library, harm)(FILM, 7)
    said = library.command("protect", "--lean" if to_lean else "--no-lean", status=1)
    assert slashed(str(library / FILM)) in said and (FILM in library.lean_files()) != to_lean
    assert news(library.scrub()) == {FILM: "repaired"}
    library.command("scrub", "--sync")
    assert library.lean_files() == FILMS * to_lean and not library.wrong_files()
    assert store_format(library) == (3 if to_lean else 1)


def test_a_first_protect_writes_no_whole_sidecar_and_status_says_what_is_lacking(
    library, monkeypatch
):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Upkeep, "run", stop)
        library.protect(spare=SPARE, lean=True)
    assert library.lean_files() == FILMS
    assert f"damage to 24 files {NOT_YET}" in library.command("status", status=1)
    assert NOT_YET in library.command("scrub", "-q", "--sync", "--for", "0s", status=1)
    library.command("scrub", "--sync")
    assert NOT_YET not in library.command("status") and library.lean_files() == FILMS


def test_a_lost_set_is_told_and_renewed(lean):
    (lanes,) = lean.store.glob("spare/*/lanes.ham")
    lanes.write_bytes(b"")
    assert NOT_YET in lean.command("status", status=1)
    lean.command("protect")
    lean.ruin(FILM, 2)
    assert news(lean.scrub()) == {FILM: "repaired"} and lean.lean_files() == FILMS


def test_a_plain_scrub_is_not_quiet_without_the_spare(lean):
    assert not lean.command("scrub", "-q")
    shutil.rmtree(lean.store / "spare")
    said = lean.command("scrub", "-q", status=1)
    assert NOT_YET in said and "hamfile protect" in said
    lean.command("protect")
    assert not lean.command("scrub", "-q")


def test_a_sync_gives_whole_sidecars_until_the_set_has_the_files(lean):
    lean.add("new/0")
    lean.scrub(sync=True)
    assert lean.lean_files() == FILMS
    lean.add("new/1", "new/2", "new/3")
    lean.scrub(sync=True)
    assert "new/0" in lean.lean_files()


def test_a_file_that_keeps_changing_stays_whole(lean):
    lean.add("catalogue", size=5 * SIZE)
    lean.protect()
    assert "catalogue" in lean.lean_files()
    for night in range(3):
        lean.contents["catalogue"] = noise(5 * SIZE, night)
        edit(lean / "catalogue", lean.contents["catalogue"])
        list(hamfile.scrub(lean.root, sync=True))
    assert lean.spare()["uncovered"] == 1 and lean.lean_files() == FILMS
    lean.ruin("catalogue", 2)
    assert news(lean.scrub()) == {"catalogue": "repaired"}


def test_an_excluded_file_gets_a_whole_sidecar(lean):
    lean.protect(exclude=[FILM])
    assert lean.lean_files() == [each for each in FILMS if each != FILM]
    shutil.rmtree(lean.store / "spare")
    lean.ruin(FILM, 2)
    assert hamfile.repair(lean / FILM).status == "repaired"


def test_a_file_that_moves_to_a_full_store_gets_a_whole_sidecar(lean):
    other = Library(lean.root.parent / "other")
    other.protect()
    os.rename(lean / FILM, other / "moved")
    hamfile.protect(lean.root.parent)
    assert not hamfile.info(other / "moved").lean


def test_a_lean_sidecar_beside_its_file_becomes_whole(lean, tmp_path):
    file = shutil.copy2(lean / FILM, tmp_path / "05")
    shutil.copy(lean.sidecar(FILM), tmp_path / "05.hamp")
    assert hamfile.verify(file).status == "clean" and hamfile.info(file).lean
    assert hamfile.repair(file).status == "clean" and not hamfile.info(file).lean


def test_force_needs_no_room_for_whole_sidecars(lean, monkeypatch):
    monkeypatch.setattr("hamfile.spare.conversion.Converter.run", lambda *_, **__: None)
    lean.ruin(FILM, 1)
    lean.protect(force=True)
    assert lean.lean_files() == [each for each in FILMS if each != FILM]


@pytest.mark.parametrize("settings", [b"", b'{"format": 3, "format_again": 3, "leao": true}'])
@pytest.mark.filterwarnings("ignore::hamfile.errors.Notice")
def test_lost_settings_do_not_make_it_full(lean, settings):
    (lean.store / "store.json").write_bytes(settings)
    lean.scrub()
    lean.protect()
    assert lean.lean_files() == FILMS and store_format(lean) == 3


@pytest.mark.filterwarnings("ignore::hamfile.errors.Notice")
def test_lean_in_edited_settings_needs_a_spare_too(library):
    library.protect()
    (library.store / "store.json").write_text('{"format": 1, "lean": true}')
    assert b'"lean" needs a "spare"' in run("protect", library.root).stderr
    assert not library.lean_files() and store_format(library) == 1
    run("protect", library.root, "--spare", SPARE)
    assert library.lean_files() == FILMS


@pytest.mark.parametrize("rotten", [1, 20])
@pytest.mark.parametrize("step", ["refresh", "renewal", "extension"])
def test_rot_that_no_scrub_has_seen_outlives_a_new_set(lean, step, rotten):
    for number, name in enumerate(FILMS[:rotten]):
        lean.ruin(name, number)
    for name in FILMS[21:] if step == "refresh" else ():
        os.remove(lean / name)
        del lean.contents[name]
    lean.add(*(f"new/{number}" for number in range(3 * (step == "extension"))))
    old = sorted(lean.store.glob("spare/0*"))
    for _ in range(2):
        hamfile.protect(lean.root, prune=True, spare="20%" if step == "renewal" else None)
    assert sorted(lean.store.glob("spare/0*")) != old
    lean.scrub()
    assert not lean.wrong_files()
    lean.protect()
    assert "no known problems" in lean.command("status") and lean.spare()["sets"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("conversion", ["first", "--lean", "--no-lean"])
def test_a_kill_leaves_every_file_repairable_or_says_so(tmp_path, conversion):
    tree = Library(tmp_path / "tree")
    for name in [*FILMS[4:], *NOTES]:
        os.remove(tree / name)
        del tree.contents[name]
    if conversion != "first":
        tree.protect(
            spare=SPARE if conversion == "--no-lean" else None, lean=conversion == "--no-lean"
        )
        shutil.copytree(tree.store, tmp_path / "before")
    flag = "--lean" if conversion == "first" else conversion
    arguments = "protect", flag, "--spare", SPARE, "--jobs", "1", str(tree.root)
    for step in count(0, STRIDE):
        shutil.rmtree(tree.store, ignore_errors=True)
        if conversion != "first":
            shutil.copytree(tmp_path / "before", tree.store)
        if not run_until_step(step, *arguments):
            break
        if conversion != "first":
            assert store_format(tree) == 3 or not tree.lean_files()
            tree.ruin(FILMS[step % 4], step % 40)
            tree.scrub()
            assert not tree.wrong_files()
        elif (tree.store / "history.sqlite").exists() and (spare := tree.spare()):
            assert spare["bare"] == (
                0 if spare["sets"] else len(list(tree.store.glob("*/*/*.hamp")))
            )
        tree.command(*arguments[:-1])
        assert tree.lean_files() == FILMS[:4] * (flag == "--lean")
    assert step > 10


@pytest.mark.parametrize("step", ["first", "to lean", "to full", "more files", "an edit"])
def test_a_dry_run_foretells_the_room(library, step):
    if step != "first":
        library.protect(spare=SPARE, lean=step != "to lean")
    if step == "more files":
        library.add(*(f"new/{number}" for number in range(24)))
    if step == "an edit":
        edit(library / FILM, noise(SIZE, 1))
    options = {"spare": SPARE, "lean": step != "to full", "update": True}
    foretold = hamfile.protect(library.root, dry_run=True, **options).store_bytes
    taken = hamfile.protect(library.root, **options).store_bytes
    # The copy that an edited file gets is not foreseen. Whole sidecars take three films more.
    assert abs(foretold - taken) < SIZE * (1.5 if step == "an edit" else 0.5)
