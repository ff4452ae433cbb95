"""A pool comes up without the disk that holds a part of the store."""

import os
import re
import shlex
from pathlib import Path

import pytest

from tests.model.commands import run
from tests.verdict.acts import add, assert_settled, drill, news, read, sidecars

NIGHT = ("scrub", "--sync", "--older-than", "30d", "t")
NAMES = [f"t/{number}" for number in range(8)]


class Disk:
    """Holds the store's settings and history, the first half of the sidecars, and `files`."""

    def __init__(self, *files):
        reports = run("verify", "--json", "t").reports
        self._paths = [reports[name]["sidecar"] for name in NAMES[:4]]
        self._paths += ["t/.hamfile/store.json", "t/.hamfile/history.sqlite", *files]

    def unplug(self):
        os.mkdir("away")
        for number, path in enumerate(self._paths):
            os.rename(path, f"away/{number}")

    def plug_in(self):
        """What the pool has gained meanwhile hides what comes back."""
        for number, path in enumerate(self._paths):
            if not os.path.exists(path):
                os.renames(f"away/{number}", path)


@pytest.fixture
def contents():
    contents = {name: add(name, 20_000) for name in NAMES}
    run("protect", "t", status=0)
    assert_settled()
    return contents


@pytest.mark.parametrize("nights", [1, 3])
def test_a_sync_adds_and_forgets_nothing_until_the_disk_is_back(contents, nights):
    disk = Disk(NAMES[7])
    drill(NAMES[0])
    disk.unplug()
    before = sidecars()
    for _ in range(nights):
        told = run(*NIGHT, "--json")
        assert told.status != 0 and sidecars() == before
        assert not {each["status"] for each in told.reports.values()} & {"protected", "deleted"}
    assert run("status", "t").status != 0
    disk.plug_in()
    run("scrub", "t", status=0)
    assert {name: read(name) for name in NAMES} == contents
    assert run(*NIGHT, "-q", status=0).text == ""


def test_a_plain_scrub_in_between_does_not_make_it_pass_for_whole(contents):
    disk = Disk()
    drill(NAMES[0])
    disk.unplug()
    before = sidecars()
    run("scrub", "t")
    assert run(*NIGHT).status != 0 and sidecars() == before


def test_if_the_disk_is_really_gone_the_command_that_is_named_ends_the_report(contents):
    Disk().unplug()
    command = re.search(r"hamfile (protect [^`\n]*)", run(*NIGHT, "-q").text)
    run(*shlex.split(command[1]), status=0)
    add("t/new")
    assert news(*NIGHT, status=0) == {"t/new": "protected"}
    assert_settled()


@pytest.mark.parametrize("lost", ["history.sqlite", "store.json"])
def test_a_store_that_lacks_only_one_of_the_two_is_not_in_doubt(contents, lost):
    Path("t/.hamfile", lost).unlink()
    add("t/new")
    assert news(*NIGHT, status=0) == {"t/new": "protected"}
