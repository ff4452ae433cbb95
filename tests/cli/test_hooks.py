"""The heartbeat, the log, and commands that fail or hang."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hamfile
from hamfile.cli import heartbeat, hooks
from hamfile.cli.logfile import Log
from tests.living.acts import true_rot
from tests.living.nights import Calendar, old_files
from tests.model.commands import run
from tests.patrol.trees import Tree, edit
from tests.support import HAMFILE, MIB, posix_only, rot

BEAT = "--on-success", "echo x>> beats"
HANGS = f'"{sys.executable}" -c "import time; time.sleep(20)"'


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tree.protected("t")


def read(name):
    return Path(name).read_text(encoding="utf-8") if os.path.exists(name) else ""


def beats():
    return read("beats").count("x")


def test_the_heartbeat_follows_only_a_run_that_left_no_problem(tree):
    rot(tree / "a")
    run("scrub", "t", *BEAT, status=0)
    assert beats() == 1
    run("scrub", "t", "typo", *BEAT, status=4)
    run("scrub", "t", "--metrics", "no/such", *BEAT, status=4)
    edit(tree / "a", b"new")
    run("scrub", "t", *BEAT, status=1)
    assert beats() == 1


def test_a_problem_that_the_run_had_no_time_for_stops_the_heartbeat(tree):
    rot(tree / "sub/c", size=15_000)
    run("scrub", "t/sub/c", status=2)
    run("scrub", "t", "--for", "0", *BEAT, status=0)
    assert beats() == 0


def test_a_continuous_scrub_beats_every_minute_and_rests_a_command_that_hangs(monkeypatch):
    now, ran = [0.0], []

    def hook(_):
        ran.append(now[0])
        now[0] += 60 * (len(ran) == 2)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(hooks.Hook, "run", hook)
    pulse = heartbeat.Heartbeat("", lambda: True)
    for now[0] in (59.9, 60, 119.9, 120, 779.9, 780):
        pulse.tick()
    assert ran == [60, 120, 780]


@pytest.mark.parametrize("has_problem", [False, True])
def test_a_continuous_scrub_beats_while_it_reads(tree, monkeypatch, has_problem):
    if has_problem:
        rot(tree / "a", size=15_000)
        run("scrub", "t/a", status=2)
    ran = []
    monkeypatch.setattr(hooks.Hook, "run", lambda hook: ran.append(hook))
    monkeypatch.setattr(heartbeat.Heartbeat, "tick", heartbeat.Heartbeat.beat)
    run("scrub", "t", "-j1", "--continuous", "--for", "0", *BEAT, status=0)
    assert not ran if has_problem else len(ran) > 1


@pytest.mark.slow
def test_a_continuous_scrub_beats_after_its_first_pass_but_not_after_each():
    command = [HAMFILE, "scrub", "t", "--continuous", "--for", "50s", "--json", *BEAT]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        summaries = (line for line in process.stdout if b'"summary"' in line)
        assert all(next(summaries) for _ in range(3))
        process.terminate()
    assert beats() == 1


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--notify", "--on-success"])
def test_a_command_that_hangs_is_stopped_and_costs_no_results(tree, monkeypatch, option):
    assert hooks.TIME_LIMIT == 60
    monkeypatch.setattr(hooks, "TIME_LIMIT", 0.3)
    true_rot(tree / "a")
    result = run("scrub", "t", option, HANGS, "--metrics", "metrics", status=0)
    assert f"the {option} command was stopped" in result.err and "1 repaired" in result.out
    assert tree.column("repairs")["a"] == 1 and read("metrics")
    monkeypatch.setattr(hooks, "TIME_LIMIT", 60)
    run("scrub", "t", "--notify", "cat > told", status=0)
    assert ("1 file repaired" in read("told")) == (option == "--notify")


@pytest.mark.slow
@posix_only("sh and a FIFO")
def test_what_a_hanging_command_has_started_is_stopped_too(monkeypatch):
    monkeypatch.setattr(hooks, "TIME_LIMIT", 1)
    os.mkfifo("held")
    with subprocess.Popen(["cat", "held"]) as reader:
        run("scrub", "t", "--on-success", "sleep 100 > held & wait", status=0)
        assert reader.wait(30) == 0


@pytest.mark.slow
@posix_only("sh")
def test_a_slow_alarm_holds_nothing_up_and_is_still_waited_for(tree, monkeypatch):
    monkeypatch.setattr(hooks, "TIME_LIMIT", 0.3)
    (tree / "a").unlink()
    alarm = "for n in $(seq 300); do [ -e told ] && break; sleep 0.1; done; ls > alarm; exit 5"
    result = run("scrub", "t", "--on-error", alarm, "--notify", "cat > told", status=2)
    assert "--on-error command has not ended" in result.err and "status 5" in result.err
    assert "told" in read("alarm")


def test_a_command_need_not_read_its_input():
    assert hooks.Hook("--notify", "exit 0").run(bytes(MIB))


def test_the_log_has_a_dated_copy_of_the_output_and_the_outcome(tree):
    run("scrub", "-q", "t", "--if-present", "gone", "--log", "logs/log", status=0)
    (tree / "a").unlink()
    hook = "--notify", "echo no network&& exit 1"
    result = run("scrub", "-q", "t", "--log", "logs/log", *hook, status=2)
    assert "it is missing" in result.out and "no network" in result.err
    dates, lines = zip(
        *(each.split("  ", 1) for each in read("logs/log").splitlines()), strict=True
    )
    assert all(time.strptime(date, "%Y-%m-%d %H:%M:%S") for date in dates)
    assert lines[:2] == ("scrub of t gone", "exit status 0; 4 files: 4 clean; passed over gone")
    assert lines[3].endswith("a: it is missing")
    assert lines[-2:] == ("no network", "hamfile: the --notify command failed with status 1")


def test_a_log_is_set_aside_once_it_has_passed_a_mebibyte():
    Path("log.1").write_bytes(b"the one before")
    Path("log").write_bytes(bytes(MIB))
    Log("log").add("one")
    assert read("log.1") == "the one before"
    Log("log").add("two")
    assert read("log.1").endswith("one\n") and read("log").endswith("  two\n")


def test_a_log_that_cannot_be_written_is_named_once_and_costs_nothing(tree):
    rot(tree / "a")
    result = run("scrub", "t", "--log", "t", status=0)
    assert result.err.count("the log t cannot be written") == 1 and "1 repaired" in result.out


@posix_only("a file that two descriptors append to")
def test_output_that_goes_to_the_log_already_is_not_doubled(tree):
    (tree / "a").unlink()
    with open("log", "ab") as log:
        subprocess.run([HAMFILE, "scrub", "t", "typo", "--log", "log"], stdout=log, stderr=log)
    assert read("log").count("it is missing") == read("log").count("No such file") == 1


def test_a_spare_that_is_gone_is_told_and_stops_the_heartbeat_without_a_sync():
    hamfile.protect(old_files("album", 30, size=20_000)[0].parent, spare="10%")
    shutil.rmtree("album/.hamfile/spare")
    result = run("scrub", "-q", "album", *BEAT, "--notify", "cat > told", status=0)
    assert beats() == 0 and result.err.endswith("to see it: hamfile status album\n")
    assert "the spare needs attention" in read("told") and "hamfile protect" in read("told")
    run("protect", "album", status=0)
    assert run("scrub", "-q", "album", *BEAT, status=0).text == "" and beats() == 1


def test_files_that_are_overdue_are_told_and_stop_the_heartbeat(monkeypatch):
    calendar, job = Calendar(monkeypatch), ("-q", "t", "--every", "10d", "--exclude", "a", *BEAT)
    for calendar.days in (19.99, 20.01):
        run("scrub", *job, "--notify", "cat > told", status=0)
        assert beats() == 1
    assert "checks are overdue" in read("told") and "1 file not checked" in read("told")


@posix_only("signals")
def test_a_command_that_is_killed_is_reported():
    assert "killed by signal 9" in run("scrub", "t", "--on-success", "kill -9 $$", status=0).err
