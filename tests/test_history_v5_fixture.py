"""A store with a period and a history of schema 5 must be read for ever. See fixtures/README.md."""

import json
import os
import shutil
import time
from pathlib import Path

import pytest

import hamfile
from tests.frozen import digests_below
from tests.living.nights import Calendar
from tests.model.commands import run
from tests.support import rot

FIXTURES = Path(__file__).parent.parent / "fixtures" / "history-v5"
MANIFEST = json.loads((FIXTURES / "manifest.json").read_text(encoding="utf-8"))


@pytest.fixture
def calendar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "tree", "t")
    shutil.copytree(FIXTURES / "store", "t/.hamfile")
    for name, mtime in MANIFEST["mtimes"].items():
        os.utime(f"t/{name}", (mtime, mtime))
    monkeypatch.setattr(time, "time", lambda: MANIFEST["frozen_at"])
    return Calendar(monkeypatch)


def test_the_fixtures_are_as_they_were_frozen():
    assert digests_below(FIXTURES) == MANIFEST["sha256"]


def test_its_log_and_its_period_are_read(calendar):
    assert [each.event for each in hamfile.log("t")] == ["pass", "moved", "added", "pass"]
    calendar.days = 18
    run("status", "t", status=0)
    calendar.days = 20
    assert "OVERDUE" in run("status", "t", status=1).out


@pytest.mark.parametrize("name", MANIFEST["mtimes"])
def test_each_file_is_repaired_even_if_its_sidecar_has_another_name(calendar, name):
    rot(Path("t", name), 100)
    run("repair", f"t/{name}", status=0)
    for each in MANIFEST["mtimes"]:
        assert Path("t", each).read_bytes() == (FIXTURES / "tree" / each).read_bytes()
