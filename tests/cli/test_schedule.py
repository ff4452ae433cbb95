import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.patrol.trees import Tree
from tests.support import HAMFILE, require_posix, run

require_posix("systemd and cron")

AWKWARD = ["a b", 'it\'s "so"', "100%h%", "$HOME ${HOME} `id` $(id)", "a\\%b\\\\c\\", "; é #"]
UNPRINTABLE = ["a\nExecStartPre=b", os.fsdecode(b"\xff\t")]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_cron_reads(line):
    """A bare % ends the command, and a backslash before one is dropped."""
    command = line.split(b" ", 5)[5].rstrip(b"\n")
    parts = re.findall(rb"\\.|.", command, re.DOTALL)
    assert b"%" not in parts and b"\n" not in command
    return b"".join(b"%" if part == b"\\%" else part for part in parts)


def as_systemd_reads(service):
    """Return the arguments in systemd's own dump of the unit, after it has passed the check."""
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    command = ["systemd-analyze", "verify", service, service.with_suffix(".timer")]
    checked = subprocess.run(command, capture_output=True)
    assert checked.returncode == 0 and b"hamfile" not in checked.stderr, checked
    dump = subprocess.run(
        command, capture_output=True, env={**os.environ, "SYSTEMD_LOG_LEVEL": "debug"}
    ).stdout
    (line,) = set(re.findall(rb"Command Line: (.*hamfile.*)", dump))
    return line


@pytest.mark.slow
@pytest.mark.parametrize("name", [AWKWARD[4], "".join(AWKWARD)])
def test_the_crontab_line_scrubs_the_folder_whatever_its_name(name):
    tree = Tree.protected(name, names=["a"])
    run("damage", tree / "a", "--in-place", "--flips", "1")
    line = run("schedule", "--cron", name, "--metrics", f"{name}.prom").stdout
    result = subprocess.run(["sh", "-c", as_cron_reads(line)], capture_output=True, cwd="/")
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    assert tree.column("repairs") == {"a": 1}
    assert os.path.exists(f"{name}.prom")


@pytest.mark.parametrize("alarm", [*UNPRINTABLE, "long" * 250])
def test_what_a_crontab_cannot_hold_is_refused(alarm):
    Tree.protected("tree", names=["a"])
    result = run("schedule", "--cron", "tree", "--on-error", alarm, status=3)
    assert b"cron" in result.stderr and not result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["".join(AWKWARD), *UNPRINTABLE])
def test_systemd_accepts_the_units_and_reads_the_folder_as_one_argument(name):
    Tree.protected(name, names=["a"])
    run("schedule", name, "-o", "units")
    (service,) = Path("units").resolve().glob("*.service")
    dumped = as_systemd_reads(service)
    quoted = re.fullmatch(rb'.* scrub -q --careful --every=30d "(.*)"', dumped)[1]
    folder = quoted.replace(b"\\$", b"$").replace(b"\\`", b"`").decode("unicode_escape")
    # systemd halves doubled dollars only when it starts the command.
    assert folder.encode("latin-1") == os.fsencode(os.path.abspath(name)).replace(b"$", b"$$")


def test_the_options_are_passed_on_with_absolute_paths_at_idle_priority():
    Tree.protected("tree", Path("store"), names=["a"])
    options = ["--store", "store", "--for", "90m", "--rate", "1K", "--older-than", "0"]
    units = run("schedule", "tree", *options, "--on-error", "mail me").stdout.decode()
    assert "IOSchedulingClass=idle\n" in units and "[Timer]\n" in units
    assert shlex.split(re.search("ExecStart=(.*)", units)[1]) == [
        *(HAMFILE, "scrub", "-q", "--careful", "--older-than=0s", "--for=90m", "--rate=1024"),
        *(f"--store={os.path.abspath('store')}", "--on-error=mail me", os.path.abspath("tree")),
    ]


def test_units_are_overwritten_only_by_force():
    Tree.protected("tree", names=["a"])
    assert (
        b"systemctl --user enable --now hamfile-tree-" in run("schedule", "tree", "-o", "u").stdout
    )
    run("schedule", "tree", "-o", "u", status=4)
    run("schedule", "tree", "-o", "u", "-f")


def test_a_folder_that_is_not_there_is_refused():
    assert b"no such folder" in run("schedule", "typo", status=4).stderr
