import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from hamfile.cli.units import job_name
from tests.living.removable import unplug
from tests.patrol.trees import Tree
from tests.support import HAMFILE, require_posix, rot, run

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
def test_the_crontab_line_scrubs_the_folder_whatever_its_name(name, state_folder):
    tree = Tree.protected(name, names=["a"])
    run("damage", tree / "a", "--in-place", "--flips", "1")
    line = run("schedule", "--cron", name, "--metrics", f"{name}.prom").stdout
    result = subprocess.run(["sh", "-c", as_cron_reads(line)], capture_output=True, cwd="/")
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    (log,) = state_folder.glob("logs/*")
    assert log.read_text().endswith("exit status 0; 1 file: 1 repaired\n")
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
    quoted = re.fullmatch(rb'.* scrub -q --careful --every=30d --log=\S+ "(.*)"', dumped)[1]
    folder = quoted.replace(b"\\$", b"$").replace(b"\\`", b"`").decode("unicode_escape")
    # systemd halves doubled dollars only when it starts the command.
    assert folder.encode("latin-1") == os.fsencode(os.path.abspath(name)).replace(b"$", b"$$")


def test_the_options_are_passed_on_with_absolute_paths_at_idle_priority():
    Tree.protected("tree", Path("store"), names=["a"])
    options = ["--store", "store", "--for", "90m", "--rate", "1K", "--older-than", "0"]
    options += [
        "--html",
        "page",
        "--log",
        "log",
        "--if-present",
        "--notify",
        "tell me",
        "--on-success",
        "ping",
    ]
    units = run("schedule", "tree", *options, "--on-error", "mail me").stdout.decode()
    assert "IOSchedulingClass=idle\n" in units and "[Timer]\n" in units
    assert shlex.split(re.search("ExecStart=(.*)", units)[1]) == [
        *(HAMFILE, "scrub", "-q", "--careful", "--if-present", "--older-than=0s", "--for=90m"),
        *("--rate=1024", f"--log={os.path.abspath('log')}", f"--store={os.path.abspath('store')}"),
        f"--html={os.path.abspath('page')}",
        *("--notify=tell me", "--on-success=ping", "--on-error=mail me", os.path.abspath("tree")),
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


def job_for(*arguments):
    result = run("schedule", "--cron", *arguments)
    return shlex.split(result.stdout.decode().partition(" scrub ")[2]), result.stderr.decode()


def test_one_folder_keeps_the_name_that_its_job_has_always_had():
    assert job_name(["/srv/My Photos"]) == "hamfile-My-Photos-2964278f"


def test_several_folders_get_one_job_that_outlasts_the_failure_of_any():
    trees = [Tree.protected(name, names=["a"]) for name in ("one", "two", "three")]
    run("schedule", "one", "two", "three", "-o", "units")
    run("schedule", "three", "two", "one/", "one", "-o", "units", "-f")
    (service,) = Path("units").resolve().glob("hamfile-one-and-2-more-*.service")
    assert len(os.listdir("units")) == 2
    words, _ = job_for("one", "two", "three", "--older-than", "0")
    shutil.rmtree("one")
    (trees[1].store / "store.json").write_text('{"format": 99}')
    rot(trees[2] / "a")
    assert run("scrub", *[each for each in words if each != "--careful"], status=4).stderr
    assert trees[2].column("repairs") == {"a": 1}
    assert as_systemd_reads(service).endswith(os.fsencode(os.path.abspath("one")))


def test_the_period_is_the_given_one_or_else_the_shortest_that_is_remembered():
    for name in ("one", "two", "three"):
        Tree.protected(name, names=["a"])
    assert "--every=30d" in job_for("one", "two")[0]
    run("scrub", "one", "--every", "90d")
    assert "--every=90d" in job_for("one", "two")[0]
    run("scrub", "two", "--every", "7d", "--if-present")
    unplug("two")
    words, said = job_for("one", "two", "three", "--if-present")
    assert "--every=7d" in words and "different periods" in said and "two or its store" in said
    assert "--every=2d" in job_for("one", "--every", "2d")[0]
    assert not [word for word in job_for("one", "--older-than", "2d")[0] if "--every" in word]


@pytest.mark.parametrize(("every", "is_kept"), [("30", False), ("86399", False), ("1d", True)])
def test_a_period_that_a_nightly_job_cannot_keep_gets_a_warning(every, is_kept):
    Tree.protected("one", names=["a"])
    assert ("cannot check each file" in job_for("one", "--every", every)[1]) != is_kept


def test_only_a_job_that_is_written_has_the_store_remember_its_period():
    tree = Tree.protected("tree", names=["a"])
    run("schedule", "tree", "--every", "7d")
    assert "every" not in (tree.store / "store.json").read_text()
    run("schedule", "tree", "--every", "7d", "-o", "units")
    assert "--every=7d" in job_for("tree")[0]


def test_two_folders_cannot_share_a_store():
    Tree.protected("one", Path("store"))
    os.mkdir("two")
    assert b"a job of its own" in run("schedule", "one", "two", "--store", "store", status=3).stderr
    run("schedule", "one/sub", "one/sub/deep", "--store", "store")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], ["only if cron can mail you", "nothing will tell you if the job stops"]),
        (["--notify", "cat"], ["goes to your --notify"]),
        (["--notify", "nowhere"], ["until its command can run"]),
        (["--on-error", "cat", "--on-success", "true"], ["to your --on-error", "each good night"]),
    ],
)
def test_it_ends_by_saying_how_you_will_hear(options, words):
    Tree.protected("tree", names=["a"])
    _, said = job_for("tree", *options)
    assert all(each in said for each in words) and "its log: " in said
