"""The jobs for macOS and Windows, as far as they can be checked on any system."""

import os
import plistlib
import sys
from xml.etree import ElementTree

import click
import pytest

from hamfile.disk import system
from tests.model.commands import run
from tests.patrol.trees import Tree

NAME = "it's & Ж 100%"
ALARM = 'echo "<b>" ]]>'


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Tree.protected(NAME, names=["a"])


def test_launchd_gets_each_argument_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "SCHEDULER", "launchd")
    job = plistlib.loads(run("schedule", NAME, "--on-error", ALARM).out.encode())
    assert job["ProgramArguments"][-2:] == [f"--on-error={ALARM}", os.path.abspath(NAME)]
    assert job["StartCalendarInterval"] == {"Hour": 3, "Minute": 0}
    assert "launchctl bootstrap" in run("schedule", NAME, "-o", "agents").out
    assert os.listdir("agents") == [f"{job['Label']}.plist"]


def test_a_task_is_valid_in_any_encoding(monkeypatch):
    monkeypatch.setattr(system, "SCHEDULER", "Task Scheduler")
    printed = run("schedule", NAME, "--on-error", ALARM).out
    for encoding in ("ascii", "utf-16"):
        arguments = ElementTree.fromstring(printed.encode(encoding)).findtext(".//{*}Arguments")
        assert arguments.endswith(f'"--on-error=echo \\"<b>\\" ]]>" "{os.path.abspath(NAME)}"')


@pytest.mark.parametrize(
    ("scheduler", "alarm"),
    [
        ("launchd", "a\x1b"),
        ("Task Scheduler", "a\nb"),
        ("Task Scheduler", "%PATH%"),
        ("Task Scheduler", "$(Arg0)"),
    ],
)
def test_what_would_not_stay_text_is_refused(monkeypatch, scheduler, alarm):
    monkeypatch.setattr(system, "SCHEDULER", scheduler)
    with pytest.raises(click.UsageError, match=scheduler):
        run("schedule", NAME, "--on-error", alarm)


def test_launchd_keeps_a_log_makes_up_a_missed_run_and_is_told_what_it_needs(
    monkeypatch, state_folder
):
    monkeypatch.setattr(system, "SCHEDULER", "launchd")
    result = run("schedule", NAME)
    job = plistlib.loads(result.out.encode())
    log = state_folder / "logs" / f"{job['Label']}.log"
    assert job["StandardOutPath"] == job["StandardErrorPath"] == str(log) and log.parent.is_dir()
    assert f"--log={log}" in job["ProgramArguments"] and job["RunAtLoad"]
    assert "Full Disk Access" in result.err and "to be told, add --notify" in result.err


@pytest.mark.parametrize("has_pythonw", [False, True])
def test_a_task_opens_no_window_and_says_what_it_does_on_battery(
    monkeypatch, tmp_path, has_pythonw
):
    monkeypatch.setattr(system, "SCHEDULER", "Task Scheduler")
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python.exe"))
    if has_pythonw:
        (tmp_path / "pythonw.exe").touch()
    result = run("schedule", NAME)
    task = ElementTree.fromstring(result.out)
    settings = {each.tag.partition("}")[2]: each.text for each in task.find("{*}Settings")}
    assert settings["DisallowStartIfOnBatteries"] == settings["StopIfGoingOnBatteries"] == "false"
    assert settings["StartWhenAvailable"] == "true" and "--log=" in task.findtext(".//{*}Arguments")
    assert "on battery too" in result.err
    assert ("pythonw.exe" in task.findtext(".//{*}Command")) == has_pythonw
    assert ("console window" in result.err) != has_pythonw
