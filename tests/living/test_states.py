"""The words for a folder's state say no more, and no worse, than is known."""

import errno
import os
import re
from pathlib import Path

import pytest

import hamfile
from hamfile.spare.keeper import Keeper
from tests.model.commands import run
from tests.patrol.trees import Tree, add_file
from tests.support import rot


def headline(*folders):
    run("status", *folders, "--html", "page.html")
    return re.search("<h1[^>]*>(.*)</h1>", Path("page.html").read_text(encoding="utf-8"))[1]


def test_a_folder_is_not_called_well_before_any_check(tree):
    Tree.protected("u").scrub()
    assert "state: not checked yet" in run("status", "t", status=0).out
    assert re.search("(?m)^t +not checked yet", run("status", "t", "u", status=0).out)
    assert headline("t") == "Not checked yet"
    assert headline("t", "u") == "Not checked yet in 1 of 2 folders"
    tree.scrub()
    assert headline("t", "u") == "No known problems in 2 folders"


def test_a_failure_shows_in_the_state_of_its_own_folder_alone(tree):
    Tree.protected("u")
    run("scrub", "t", "t/nowhere", "u", "elsewhere", status=4)
    assert "state: the last scrub ended in an error" in run("status", "t", status=0).out
    assert headline("t") == "The last scrub ended in an error"
    assert hamfile.status("t").last_error.count("check the path") == 1
    assert hamfile.status("u").last_error is None


def test_a_failure_of_the_spare_is_not_called_unchecked_files(tree, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    tree.protect(spare="20%")
    add_file(tree / "new", 9)
    monkeypatch.setattr(Keeper, "update", fail)
    run("scrub", "--sync", "t", status=4)
    assert "state: THE LAST SCRUB ENDED IN AN ERROR" in run("status", "t", status=4).out


def test_data_is_called_lost_only_if_it_cannot_be_rebuilt(tree):
    (tree / "tiny").write_bytes(b"its sidecar has all of it")
    tree.protect()
    (tree / "tiny").unlink()
    tree.scrub()
    assert "state: MISSING, BUT CAN BE REBUILT" in run("status", "t", status=2).out
    (tree / "a").unlink()
    tree.scrub()
    assert "state: DATA IS LOST" in run("status", "t", status=2).out


def test_a_pass_of_an_inner_store_has_its_date():
    Tree.protected("t/inner")
    Tree.protected("t", names=["top"])
    run("scrub", "t/inner/sub", status=0)
    assert re.search(r"has checked 2 of 5 files since \d", run("status", "t").out)


def test_a_message_that_was_not_sent_shows_until_it_is(tree):
    rot(tree / "a")
    run("scrub", "t", "--notify", "exit 127", "--html", "page.html", status=0)
    assert "--notify command failed" in run("status", "t", status=0).out
    assert b"--notify command failed" in Path("page.html").read_bytes()
    run("scrub", "t", "--notify", "cat > told", "--html", "page.html", status=0)
    assert "--notify" not in run("status", "t", status=0).out
    assert b"--notify command failed" not in Path("page.html").read_bytes()


def test_status_does_not_invite_protecting_whatever_folder_it_is_run_in():
    add_file(Path("letters/a"))
    assert run("status", status=4).err.endswith("; name a protected folder\n")
    assert "`hamfile protect` makes one" in run("status", "letters", status=4).err


def test_undo_of_a_deleted_file_points_to_repair(tree):
    (tree / "a").unlink()
    assert "`hamfile repair` rebuilds" in run("undo", "t/a", status=4).err
    assert "check the path" in run("undo", "t/typo", status=4).err
    with pytest.raises(FileNotFoundError):
        hamfile.undo("t/a")
