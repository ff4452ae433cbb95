"""Run the examples in README.md and docs/, each page in a scratch folder of its own.

A `console` block is one bash session: `$ ` starts a command, which a final backslash continues,
and the lines after it are its output, with `...` for anything. A command may fail only if
`$ echo $?` follows. A page's `pycon` blocks are one doctest session. Other blocks are not run.
The `console` blocks run in a pipe, and again on a terminal, where the final screen must match.
"""

import doctest
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import get_args

import pytest

from hamfile.report import Reason, Status
from tests.cli.terminal import FORCED_BARS, Terminal, screen_after
from tests.support import WINDOWS, require_posix

ROOT = Path(__file__).parent.parent
FLAGS = doctest.ELLIPSIS | doctest.DONT_ACCEPT_TRUE_FOR_1
FENCE = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)
# Follows each command: marks the end of its output, and hands its status on to the next.
REPORT_STATUS = '_status=$?; printf "\\0%d\\0" $_status; (exit $_status)'
STATUS = re.compile(rb"\x00(\d+)\x00")
WIDEST_LINE = 500
# A bar that the next one wholly replaces. The emulator would be slow to draw thousands.
OVERDRAWN = re.compile(rb"\r[^\r\n\x1b]*\x1b\[J\r(?=\r[^\r\n\x1b]*\x1b\[J)")
# On a terminal every `bits` command says this, which the page tells once.
ORDER_OF_BITS = re.compile(r"^Position 1 is on the .*\n", re.MULTILINE)


def examples(text):
    """Return the language, first line number and text of each block to run."""
    return [
        (block[1], text.count("\n", 0, block.start(2)) + 1, textwrap.dedent(block[2]))
        for block in FENCE.finditer(text)
        if block[1] in ("console", "pycon")
    ]


def in_a_pipe(command, environment):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    session = subprocess.run(command, env=environment, timeout=300, **streams)
    return [each.decode(errors="replace") for each in STATUS.split(session.stdout)]


def on_a_terminal(command, environment):
    """The pages show `ls` as in a pipe."""
    *shell, script = command
    script = f'ls() {{ command ls -1 "$@"; }}\n{script}'
    with Terminal([*shell, script], WIDEST_LINE, env=environment | FORCED_BARS) as terminal:
        terminal.finish()
    written = OVERDRAWN.sub(b"", terminal.written)
    return [screen_after(each, WIDEST_LINE) for each in STATUS.split(written)]


def run_console(block, place, run_shell):
    require_posix("bash, and the commands that the page uses with it")
    before, *parts = COMMAND.split(block)
    assert parts and not before.strip(), f"{place}: a console block must start with '$ '"
    commands, expectations = parts[::2], parts[1::2]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    *results, rest = run_shell(
        ["bash", "-c", "".join(f"{command}\n{REPORT_STATUS}\n" for command in commands)],
        {**os.environ, "PATH": path, "COLUMNS": "80"},
    )
    assert len(results) == len(parts), f"{place}: the shell ended early:\n{rest}"
    for command, following, expected, output, status in zip(
        commands, [*commands[1:], ""], expectations, results[::2], results[1::2], strict=True
    ):
        transcript = f"{place}\n$ {command}\n{output}"
        assert status == "0" or following == "echo $?", f"{transcript}exit status {status}"
        if run_shell is on_a_terminal and not ORDER_OF_BITS.search(expected):
            output = ORDER_OF_BITS.sub("", output)
        matches = doctest.OutputChecker().check_output(expected.rstrip(), output.rstrip(), FLAGS)
        assert matches, f"{transcript}but the page shows:\n{expected}"


def run_pycon(block, name, line, namespace):
    if WINDOWS:  # a path that a report holds
        block = re.sub(r"(?m)(?<=^\[\(')[\w./]+", lambda path: path[0].replace("/", r"\\"), block)
    test = doctest.DocTestParser().get_doctest(block, namespace, name, name, line - 1)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    results = runner.run(test, out=report.append, clear_globs=False)
    assert results.attempted, f"{name}:{line}: a pycon block must have a '>>> ' line"
    assert not results.failed, "".join(report)
    namespace.update(test.globs)


def run_page(text, name, run_shell=in_a_pipe):
    namespace = {"__name__": "__main__"}
    for language, line, block in examples(text):
        if language == "console":
            run_console(block, f"{name}:{line}", run_shell)
        else:
            run_pycon(block, name, line, namespace)


PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
QUICK_PAGES = ("README.md", "docs/python.md")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pages_with(*languages):
    return [
        pytest.param(name, marks=() if name in QUICK_PAGES else pytest.mark.slow)
        for name, text in PAGES.items()
        if any(language in languages for language, _, _ in examples(text))
    ]


@pytest.mark.parametrize("name", pages_with("console", "pycon"))
def test_the_examples_on_a_page_do_what_it_shows(name):
    run_page(PAGES[name], name)


@pytest.mark.parametrize("name", pages_with("console"))
def test_the_examples_on_a_page_leave_the_same_on_a_terminal(name):
    run_page(PAGES[name], name, on_a_terminal)


def test_a_bar_that_is_left_on_the_screen_fails():
    page = "```console\n$ printf 'a bar%s\\rok\\n'\nok\n```\n"
    run_page(page.replace("%s", r"\r\033[J"), "page", on_a_terminal)
    with pytest.raises(AssertionError, match="okbar"):
        run_page(page, "page", on_a_terminal)


def test_blocks_share_a_folder_and_run_in_page_order():
    run_page(
        "```console\n$ echo one \\\n  two > a; false\n$ echo $?\n1\n$ cat a >&2\no...o\n```\n"
        "```sh\n$ rm a\n```\n"
        "```pycon\n>>> import os\n```\n"
        "```pycon\n>>> os.rename('a', 'b')\n```\n",
        "page",
    )
    assert Path("b").read_text() == "one two\n"


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("console\n$ echo one\ntwo", "but the page shows"),
        ("console\n$ echo one", "but the page shows"),
        ("console\n$ false\n$ true", "exit status 1"),
        ("console\n$ false\n$ echo $?\n0", "but the page shows"),
        ("console\n$ exit\n$ true", "ended early"),
        ("console\necho one", "must start with"),
        ("pycon\n>>> 1 + 1\n3", "Expected"),
    ],
)
def test_a_wrong_example_fails(block, complaint):
    with pytest.raises(AssertionError, match=complaint):
        run_page(f"```{block}\n```\n", "page")


@pytest.mark.parametrize("name", PAGES)
def test_the_links_on_a_page_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[name]):
        target = (ROOT / name).parent / path if path else ROOT / name
        text = target.read_bytes().decode(errors="replace")
        headings = re.findall(r"^#+ ([^\r\n]*)", text, re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
        assert anchor in ("", *anchors), f"{path}#{anchor}"


def test_every_status_and_reason_can_be_looked_up():
    page = (ROOT / "docs/recovery.md").read_text(encoding="utf-8")
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", page, re.MULTILINE)))
    assert {*get_args(Status), *get_args(Reason)} <= set(listed)
