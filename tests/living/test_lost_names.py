"""Files that are gone, when the history is lost and their sidecars have other paths in them."""

import os
import shutil
from pathlib import Path

import pytest

import hamfile
from hamfile.patrol.scan import naming
from hamfile.store.store import key_of
from tests.living.nights import old_files, write
from tests.model.commands import run
from tests.verdict.acts import lose_history

SPARE = ("--spare", "25%")


def contents():
    files = (each for each in Path("t").rglob("*") if ".hamfile" not in each.parts)
    return {each.as_posix(): each.read_bytes() for each in files if each.is_file()}


def protect(*options, linked=False):
    old_files("t/rest", 20, size=20_000)
    old_files("t/a", 2, size=20_001)
    write("t/a/sub/x", 20_002, days_ago=50)
    if linked:
        shutil.copytree("t/a", "t/b", copy_function=os.link)
    run("protect", "t", *options, status=0)


def rename():
    os.rename("t/a", "t/b")
    run("scrub", "--sync", "--every", "30d", "t", status=0)


def lose(*paths):
    lose_history()
    for path in paths:
        (shutil.rmtree if os.path.isdir(path) else os.unlink)(path)


def restore(path="t"):
    """Return what was rebuilt, which must be all that there is to tell."""
    told = run("repair", "--restore", path, status=0).out.splitlines()
    assert all("repaired" in line for line in told), told
    run("scrub", "--sync", "t", status=0)
    assert "no known problems" in run("status", "t", status=0).out
    return contents()


def missing():
    return [Path(each.path).as_posix() for each in hamfile.scrub("t") if each.status == "missing"]


@pytest.mark.parametrize("after_a_sync", [False, True])
@pytest.mark.parametrize("lost", ["t/b/1", "t/b/sub"])
def test_a_renamed_file_comes_back_at_its_last_path(lost, after_a_sync):
    protect(*SPARE)
    rename()
    before = contents()
    lose(lost)
    if after_a_sync:
        run("scrub", "--sync", "t", status=0)
    assert restore() == before


def test_a_folder_that_is_wholly_gone_comes_back_as_it_is_named():
    protect(*SPARE)
    rename()
    before = contents()
    lose("t/b")
    assert restore("t/b") == before


@pytest.mark.parametrize("after_a_scrub", [False, True])
def test_a_name_that_nothing_suggests_gives_way_to_the_one_in_the_sidecar(after_a_scrub):
    protect(*SPARE)
    before = contents()
    rename()
    lose("t/b")
    if after_a_scrub:
        assert missing() == ["t/a/0", "t/a/1", "t/a/sub/x"]
    assert restore() == before


@pytest.mark.parametrize("after_a_sync", [False, True])
def test_if_that_is_taken_too_it_comes_back_beside_it(after_a_sync):
    protect(*SPARE)
    old = Path("t/a/1").read_bytes()
    rename()
    new = write("t/a/1", 5000, days_ago=1).read_bytes()
    run("protect", "t", status=0)
    lose("t/b")
    if after_a_sync:
        told = run("scrub", "--sync", "t", status=0).out
        assert "t/a/1.restored: it was deleted" in told
    run("repair", "--restore", "t", status=0)
    assert [contents()[name] for name in ("t/a/1", "t/a/1.restored")] == [new, old]
    run("scrub", "--sync", "t", status=0)
    run("status", "t", status=0)


@pytest.mark.parametrize("lost", [["t/a/0", "t/b/1"], ["t/a/0", "t/b/0"], ["t/a/sub", "t/b/1"]])
def test_each_name_of_a_linked_file_comes_back(lost):
    protect(*SPARE, linked=True)
    before = contents()
    lose(*lost)
    assert restore() == before


def test_the_folders_alone_give_the_names():
    protect(linked=True)
    lose("t/a/0", "t/b/0", "t/b/1")
    assert missing() == ["t/a/0", "t/b/0", "t/b/1"]


@pytest.mark.parametrize("is_other_name_gone", [False, True])
def test_a_nameless_link_is_no_loss_of_its_own(is_other_name_gone):
    protect()
    os.link("t/a/0", "t/unguessable")
    run("protect", "t", status=0)
    lose("t/unguessable", *["t/a/0"] * is_other_name_gone)
    assert missing() == missing() == ["t/a/0"] * is_other_name_gone
    assert len(hamfile.status("t").problems) == is_other_name_gone


def test_nameless_links_do_not_count_as_deletions():
    old_files("t/a", 30)
    shutil.copytree("t/a", "t/b", copy_function=os.link)
    run("protect", "t", status=0)
    lose("t/b")
    assert run("scrub", "-q", "--sync", "t", status=0).text == ""


def test_one_search_serves_all_the_files_of_a_folder(monkeypatch):
    monkeypatch.setattr(naming, "MOST_GUESSES", 1000)
    paths = {key_of(b"99/new/%d" % each): b"99/new/%d" % each for each in range(100)}
    hints = {key: path.replace(b"99/new", b"old") for key, path in paths.items()}
    assert naming.find_paths(hints, [b"%d/new/x" % each for each in range(100)]) == paths
