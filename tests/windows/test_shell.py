"""What Windows does differently with arguments and standard streams."""

import os
import subprocess
from xml.etree import ElementTree

import pytest

from hamfile.cli.text import for_shell
from tests.patrol.trees import Tree, add_file, edit
from tests.support import HAMFILE, WINDOWS, make_file, noise, rot, run, run_json

pytestmark = pytest.mark.skipif(not WINDOWS, reason="it needs Windows: see scripts/test-windows")
NAMES = ["a b", "-dash", "[x]", "\N{CAT} Ж 写真", "it's & (so); ^!", "a\u202eb", "100%"]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cmd(line):
    environment = os.environ | {"PATH": f"{os.path.dirname(HAMFILE)};{os.environ['PATH']}"}
    result = subprocess.run(line, shell=True, input=b"", capture_output=True, env=environment)
    assert result.returncode == 0, result
    return result.stdout


def test_pipes_and_redirections_carry_every_byte(tmp_path):
    data = b"\r\n\n\r\x1a\0" + noise(300_000)
    assert run("-d", stdin=run(stdin=data).stdout).stdout == data
    make_file(tmp_path / "in", data)
    cmd("hamfile <in >packed && hamfile -d <packed >out && hamfile -d <packed >>out")
    assert (tmp_path / "out").read_bytes() == data * 2


def test_nul_is_no_terminal(tmp_path):
    make_file(tmp_path / "in", b"content")
    run("encode", "in", "-o", "NUL")
    cmd("hamfile encode -c in >NUL")
    assert os.listdir() == ["in"]


def test_names_outside_the_code_page_come_out_whole(tmp_path):
    for name in NAMES:
        make_file(tmp_path / name, b"content")
    shown = run("protect", "--", *NAMES).stdout.decode()
    assert "\N{CAT} Ж 写真: protected\n" in shown and "\u202e" not in shown
    for name in NAMES:
        rot(tmp_path / name)
    run("repair", "--", *NAMES)
    assert {(tmp_path / name).read_bytes() for name in NAMES} == {b"content"}
    legacy = run(
        "verify", NAMES[3], as_printed=True, env=os.environ | {"PYTHONIOENCODING": "cp866"}
    ).stdout
    assert "\\U0001f408 Ж \\u5199\\u771f" in legacy.decode("cp866")


def test_wildcards_are_expanded_in_paths_and_nowhere_else(tmp_path):
    for name in ("t/[x].JPG", "t/x.jpg", "t/x.tmp", "t/sub/y.jpg", "t/sub/y.tmp", "x.tmp"):
        add_file(tmp_path / name)

    def paths(*arguments):
        return [each["path"] for each in run_json(*arguments, as_printed=True)[0]]

    assert len(paths("protect", "t", "--exclude", "*.tmp")) == 3
    assert paths("verify", "t\\*.jpg") == ["t\\[x].JPG", "t\\x.jpg"]
    assert paths("verify", "t\\[x].*") == ["t\\[x].JPG"]
    assert paths("verify", "?\\s*\\?.jpg") == ["t\\sub\\y.jpg"]
    assert b"no name matches" in run("verify", "t\\*.png", status=4).stderr


@pytest.mark.parametrize("name", ["a b", "it's & (so); ^x"])
def test_a_hint_can_be_pasted_into_cmd(name):
    tree = Tree.protected("t", names=[name])
    edit(tree / name, b"edited")
    lines = run("scrub", "t", status=1, as_printed=True).stdout.decode().splitlines()
    cmd(next(line for line in lines if "protect --update" in line).partition(": ")[2])
    assert tree.scrub() == {name: "clean"}


@pytest.mark.parametrize(
    ("path", "quoted"),
    [
        ("C:\\photos\\a.jpg", "C:\\photos\\a.jpg"),
        ("my photos\\", '"my photos/"'),
        ("$(calc) `x", '"`$(calc) ``x"'),
        ("a\u201d; calc", '"a`\u201d; calc"'),
        ("a\u202eb", '"a$([char]0x202e)b"'),
        ("1kb", '"1kb"'),
        ("a,b", '"a,b"'),
    ],
)
def test_a_hint_keeps_a_name_text_in_powershell(path, quoted):
    assert for_shell(path) == quoted


def test_the_scheduled_task_scrubs_the_folder_whatever_its_name(tmp_path, state_folder):
    name = "it's & Ж 100%"
    tree = Tree.protected(name, names=["a"])
    run("damage", tree / "a", "--in-place", "--flips", "1")
    printed = run("schedule", name, as_printed=True).stdout
    assert b"schtasks /create /tn hamfile-it-s-100-" in run("schedule", name, "-o", "jobs").stdout
    assert [path.read_bytes() for path in tmp_path.glob("jobs/*.xml")] == [printed]
    action = ElementTree.fromstring(printed).find(".//{*}Exec")
    line = " ".join(action.findtext(f"{{*}}{part}") for part in ("Command", "Arguments"))
    result = subprocess.run(line, input=b"", capture_output=True, cwd="\\")
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    assert tree.column("repairs") == {"a": 1}
    (log,) = state_folder.glob("logs/*")
    assert "pythonw.exe" in line and "1 repaired" in log.read_text(encoding="utf-8")
    assert b"no cron" in run("schedule", name, "--cron", status=3).stderr
