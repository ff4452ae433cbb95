"""Slips in the options that take a command or a file."""

import os

import click
import pytest

from hamfile.cli.programs import missing_programs
from tests import support
from tests.model.commands import run
from tests.patrol.trees import Tree
from tests.support import posix_only


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tree.protected("t", names=["a"])


@pytest.mark.parametrize("command", ["scrub", "schedule"])
@pytest.mark.parametrize(
    "option", ["--notify", "--on-error", "--on-success", "--metrics", "--html", "--log"]
)
def test_the_next_option_is_not_taken_for_a_value(command, option):
    for following in ("--sync", "--every=1d", "-j2"):
        with pytest.raises(click.UsageError, match=f"{option} needs a .* option {following}"):
            run(command, "t", option, following)
    assert os.listdir() == ["t"]


def test_that_is_wrong_usage():
    said = support.run("schedule", "t", "--notify", "-o", "units", status=3).stderr
    assert b"--notify needs a COMMAND after it, not the option -o" in said


def test_other_values_may_start_with_a_dash():
    run("scrub", "t", "--metrics", "-m.prom", "--on-error=-o", status=0)
    run("scrub", "t", "--metrics=-q", "--exclude", "--log", "-q", status=0)
    assert sorted(os.listdir()) == ["-m.prom", "-q", "t"]


@pytest.mark.parametrize("option", ["--notify", "--on-error", "--on-success"])
def test_schedule_promises_nothing_of_a_program_that_is_not_there(option):
    said = run("schedule", "t", option, "me@example.org", status=0).err
    assert f"{option} runs me@example.org, but" in said and f"your {option}" not in said
    said = run("schedule", "t", option, "echo hello", status=0).err
    assert "may not find" not in said and f"your {option}" in said


@posix_only("sh")
@pytest.mark.parametrize(
    ("command", "missing"),
    [
        ('read -r subject; ~/no/apprise -t "$subject"', ["~/no/apprise"]),
        ("LANG=C cat >out 2>&1 && nope|/bin/sh", ["nope"]),
        ("'no such' 'a; b'", ["no such"]),
        ("./here", ["./here"]),
        ("here", ["here"]),
        ("cd /opt && ./tell", []),
        ("PATH=/opt tell", []),
        ('"$HOME/tell"', []),
        ("if true; then cat; fi", []),
        ("cat 'open", []),
    ],
)
def test_programs_are_looked_for_as_the_job_would(command, missing, monkeypatch):
    os.close(os.open("here", os.O_CREAT, 0o755))
    monkeypatch.setenv("PATH", os.getcwd())
    assert list(missing_programs(command, "cron")) == missing


def test_restore_points_to_repair():
    assert b"the nearest is repair" in support.run("restore", "t/a", status=3).stderr
