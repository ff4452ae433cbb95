"""A command does what it was asked, and settles no other open question on the way."""

import os
import re
import shlex

import pytest

from tests.model.commands import run
from tests.support import KIB
from tests.verdict.acts import add, drill, overwrite, read, save, shell

NIGHT = ("scrub", "--sync", "--older-than", "30d", "t")


@pytest.fixture
def tagged(good):
    """The content of `t/a`, about which a night has asked. `t/note` is whole in its sidecar."""
    good["t/note"] = add("t/note", 100)
    run("protect", "t", status=0)
    shell("cp -a t mirror")
    content = overwrite("t/a", b"Artist=X")
    run(*NIGHT, status=1)
    return content


def verdict_on(path):
    report = run("status", "--json", "t").reports[path]
    return report["status"], report["reason"]


def advised(*commands):
    """Return those of the commands that the page of `status` says to type."""
    found = re.findall(rf"hamfile ((?:{'|'.join(commands)}) [^`\n]*)", run("status", "t").out)
    return list(map(shlex.split, found))


@pytest.mark.parametrize(
    "request_",
    [["--restore", "t"], ["--restore", "t", "--from", "mirror"], ["t/note"]],
    ids=" ".join,
)
def test_bringing_a_file_back_leaves_a_doubt_about_another(good, tagged, request_):
    before = verdict_on("t/a")
    os.unlink("t/note")
    run("repair", *request_)
    assert (read("t/note"), read("t/a")) == (good["t/note"], tagged)
    assert verdict_on("t/a") == before


def test_bringing_a_file_back_reverts_no_edit_that_nobody_has_seen_yet(good, tagged):
    unseen = overwrite("t/b", b"Title=Y")
    os.unlink("t/note")
    run("repair", "--restore", "t")
    assert (read("t/note"), read("t/b")) == (good["t/note"], unseen)


def test_restoring_the_mtimes_leaves_a_doubt(tagged):
    run("repair", "--restore-mtimes", "t")
    assert read("t/a") == tagged


@pytest.mark.parametrize(
    "since",
    [["verify", "t"], ["scrub", "--no-repair", "t"], ["repair", "--restore", "-n", "t"]],
    ids=" ".join,
)
def test_status_advises_no_run_over_the_folder_that_would_revert_the_edit(tagged, since):
    drill("t/b")
    os.unlink("t/note")
    run("scrub", "--no-repair", "--careful", "t", status=2)
    run(*since)
    commands = advised("scrub", "repair")
    assert commands
    for command in commands:
        run(*command)
        assert read("t/a") == tagged, command


BEYOND_REPAIR = {
    "emptied": lambda: save("t/a", b""),
    "cut": lambda: save("t/a", read("t/a")[: 20 * KIB]),
    "zeroed": lambda: save("t/a", overwrite("t/a", bytes(80 * KIB), 8 * KIB)),
    "rewritten under the old mtime": lambda: overwrite("t/a", b"tag " * 10 * KIB),
}


@pytest.mark.parametrize("harm", BEYOND_REPAIR)
@pytest.mark.parametrize("attempt", [["t/a"], ["t/a", "--from", "t/b"]], ids=" ".join)
def test_a_repair_that_fails_changes_no_verdict(good, harm, attempt):
    BEYOND_REPAIR[harm]()
    found = read("t/a")
    run(*NIGHT, status=1)
    before = verdict_on("t/a"), advised("protect")
    foretold, done = (
        run("repair", *attempt, "--json", *dry, status=2).reports["t/a"] for dry in (["-n"], [])
    )
    assert foretold["reason"] == done["reason"]
    assert read("t/a") == found
    assert (verdict_on("t/a"), advised("protect")) == before
