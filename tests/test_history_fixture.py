"""A history of schema 4, and its `changes.json`, must be read for ever. See fixtures/README.md."""

import json
import os
import random
import shutil
import time
from pathlib import Path

import pytest

import hamfile
from tests.frozen import digests_below
from tests.living.nights import Calendar, write
from tests.model.commands import run
from tests.support import STRIDE
from tests.verdict.acts import lose_history

FIXTURES = Path(__file__).parent.parent / "fixtures" / "history-v4"
MANIFEST = json.loads((FIXTURES / "manifest.json").read_text(encoding="utf-8"))
LIMIT = "--max-changes", "2"


@pytest.fixture
def calendar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "tree", "t")
    shutil.copytree(FIXTURES / "store", "t/.hamfile")
    for name, mtime in MANIFEST["mtimes"].items():
        os.utime(f"t/{name}", (mtime, mtime))
    monkeypatch.setattr(time, "time", lambda: MANIFEST["frozen_at"])
    return Calendar(monkeypatch)


def bring_back(*names):
    run("repair", *(f"t/{name}" for name in names), status=0)


def test_the_fixtures_are_as_they_were_frozen():
    assert digests_below(FIXTURES) == MANIFEST["sha256"]


def test_its_counts_and_its_log_are_read(calendar):
    calendar.assert_held(*LIMIT)
    assert hamfile.status("t").repairs == 1
    assert [each.event for each in hamfile.log("t/log")] == ["accepted"] * 2


@pytest.mark.parametrize("history", [lambda: None, lose_history], ids=["kept", "lost"])
def test_its_hold_lasts_and_then_its_count_goes_on(calendar, history):
    history()
    bring_back("held-1", "held-2")
    calendar.assert_held(*LIMIT)
    bring_back("held-3")
    calendar.assert_quiet(*LIMIT)
    write("t/old-1")
    write("t/old-2")
    assert "with 1 other in the last 30 days" in calendar.assert_held(*LIMIT)


def test_its_overruled_doubt_is_not_raised(calendar):
    calendar.assert_quiet("--max-changes", "100%")
    write("t/log", b"")
    calendar.assert_quiet()
    write("t/counted", b"")
    assert "unsure, truncated" in calendar.night().out


def test_no_flipped_bit_in_its_changes_ends_the_hold(calendar):
    ledger, choose = Path("t/.hamfile/changes.json"), random.Random(1)
    good = ledger.read_bytes()
    bring_back("held-1", "held-2")
    for place in range(0, len(good), 23 * STRIDE):
        rotten = bytearray(good)
        rotten[place] ^= 1 << choose.randrange(8)
        ledger.write_bytes(rotten)
        assert calendar.night(*LIMIT, after=0).status == 1, rotten
