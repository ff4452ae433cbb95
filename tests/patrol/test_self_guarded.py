"""Containers, and files with a sidecar beside them, in folders with and without a store."""

import os

import pytest

import hamfile
from tests.patrol.trees import Tree, add_file, all_clean, edit, news, snapshot
from tests.support import make_file, noise, rot, rotting

GUARDED = ("box.ham", "sub/unnamed", "sub/loose")


@pytest.fixture
def folder(tmp_path):
    make_file(tmp_path / "box.ham", hamfile.encode(noise(9000)))
    make_file(tmp_path / "sub/unnamed", hamfile.encode(noise(8000)))
    hamfile.protect(add_file(tmp_path / "sub/loose"))
    add_file(tmp_path / "plain")
    return Tree(tmp_path)


def wreck(path):
    with rotting(path) as content:
        content[:] = bytes(len(content))


def test_a_folder_without_a_store_is_healed_and_gets_none(folder):
    for name in GUARDED:
        rot(folder / name, 3000, 10)
    assert folder.scrub() == dict.fromkeys(GUARDED, "repaired") | {"plain": "unprotected"}
    assert news(folder.verify()) == {"plain": "unprotected"}
    assert not folder.store.exists()


def test_a_paced_scrub_keeps_a_history_for_such_a_folder(folder):
    assert len(folder.scrub(older_than=3600)) == 4
    assert folder.scrub(older_than=3600) == {"plain": "unprotected"}


@pytest.mark.parametrize("options", [{}, {"older_than": 3600}])
def test_wrecks_are_known_by_their_names(folder, options):
    wreck(folder / "box.ham")
    wreck(folder / "sub/loose.hamp")
    found = news(folder.scrub(**options))
    assert found == {"box.ham": "error", "sub/loose": "error", "plain": "unprotected"}


def test_a_plain_file_with_such_a_name_can_still_be_protected_afterwards(folder):
    content = add_file(folder / "plain.hamp").read_bytes()
    add_file(folder / "log.ham")
    folder.scrub(older_than=3600)
    folder.protect(force=True)
    assert folder.scrub() == all_clean("plain", "plain.hamp", "log.ham", *GUARDED)
    assert (folder / "plain.hamp").read_bytes() == content


def test_a_sidecar_on_its_own_reports_its_file_missing(tmp_path):
    hamfile.protect(add_file(tmp_path / "a"))
    (tmp_path / "a").unlink()
    assert Tree(tmp_path).scrub() == {"a": "missing"}


def test_they_are_not_protected_again_and_their_loss_is_noticed(folder):
    assert news(folder.protect()) == {"plain": "protected"}
    assert folder.scrub() == all_clean("plain", *GUARDED)
    folder.history.unlink()
    for name in GUARDED:
        (folder / name).unlink()
    assert news(folder.scrub()) == dict.fromkeys(GUARDED, "missing")
    folder.protect(prune=True)
    assert folder.scrub() == {"plain": "clean"}
    assert snapshot(folder / "sub") == {}


def test_they_may_move(folder):
    folder.protect()
    (folder / "sub").rename(folder / "new")
    assert folder.scrub() == all_clean("plain", "box.ham", "new/unnamed", "new/loose")


def test_a_wrecked_container_is_not_accepted_as_a_plain_file(folder):
    folder.protect()
    os.truncate(folder / "box.ham", 0)
    os.utime(folder / "box.ham", ns=(0, int(folder.column("mtime_ns")["box.ham"])))
    assert news(folder.protect(update=True)) == {"box.ham": "uncorrectable"}
    assert news(folder.scrub(update=True)) == {"box.ham": "uncorrectable"}


def test_a_plain_file_may_take_the_place_of_a_container(folder):
    folder.protect()
    edit(folder / "sub/unnamed", b"plain now")
    assert news(folder.scrub()) == {"sub/unnamed": "uncorrectable"}
    assert "protect --update" in folder.reports["sub/unnamed"].message
    assert news(folder.protect(update=True)) == {"sub/unnamed": "protected"}
    assert news(folder.scrub()) == {}


def test_a_file_that_has_lost_its_loose_sidecar_gets_one_in_the_store(folder):
    folder.protect()
    (folder / "sub/loose.hamp").unlink()
    assert news(folder.scrub()) == {"sub/loose": "error"}
    assert news(folder.protect()) == {"sub/loose": "protected"}
    assert folder.store in folder.sidecar("sub/loose").parents
    assert news(folder.scrub()) == {}
