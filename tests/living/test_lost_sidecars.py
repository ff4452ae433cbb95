"""A file whose sidecar has gone from the store does not wait for its turn."""

import os
import shutil
from pathlib import Path

import pytest

import hamfile
from tests.living.nights import old_files
from tests.model.commands import run

LOSSES = {
    "one": os.unlink,
    "its folder": lambda sidecar: shutil.rmtree(sidecar.parent),
    "all": lambda sidecar: shutil.rmtree(sidecar.parent.parent),
}


def lose_sidecar(how="one", *options):
    old_files("t/a", 20, size=20_000)
    old_files("t/b", 2)
    run("protect", "t", *options, status=0)
    run("scrub", "t", status=0)
    LOSSES[how](Path(hamfile.info("t/a/7").sidecar))


def problems():
    return {Path(each.path).as_posix(): each.message for each in hamfile.status("t").problems}


@pytest.mark.parametrize("how", LOSSES)
@pytest.mark.parametrize("pace", [{"every": "30d"}, {"older_than": "30d", "sync": True}])
def test_status_and_the_next_scrub_tell(how, pace):
    lose_sidecar(how)
    foreseen = problems()
    assert "its sidecar is gone" in foreseen["t/a/7"]
    found = [each for each in hamfile.scrub("t", **pace) if each.status == "error"]
    assert {Path(each.path).as_posix(): each.message for each in found} == foreseen == problems()


def test_a_run_on_other_files_does_not_hide_it_and_the_advice_ends_it():
    lose_sidecar()
    run("scrub", "t/b", status=0)
    told = run("status", "t")
    assert told.status and "still gone: hamfile protect t" in told.out
    run("protect", "t", status=0)
    run("status", "t", status=0)


def test_the_spare_makes_it_anew_at_once():
    lose_sidecar("one", "--spare", "25%")
    run("scrub", "--every", "30d", "t", status=0)
    assert not problems() and hamfile.verify("t/a/7").status == "clean"


def test_a_record_without_file_or_sidecar_is_only_left_over():
    lose_sidecar()
    os.unlink("t/a/7")
    assert not problems()
