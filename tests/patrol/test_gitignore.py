"""Holds the exclude patterns to what git makes of them."""

import os
import re
import shutil
import subprocess

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from hamfile.disk import system
from hamfile.patrol.scan.exclusions import Exclusions, parse_patterns
from tests.support import WINDOWS, make_file, run, run_json

FOLDERS = ["", "a/", "a/a/", "a/b/", "a/b/a/", "b/", "b/1/", "dir/", "dir/sub/"]
NAMES = ["x", "ab", "A", "7", "p.jpg", "é", "x ", "!x", "#x", "[a]", "*", "-", "]", "\\", "a\nb"]
FILES = [folder + name for folder in FOLDERS for name in NAMES]
CLASSES = "alnum alpha blank cntrl digit graph lower print punct space upper xdigit wrong".split()  # noqa: SIM905


def joined(pieces, most, separator=""):
    return st.lists(pieces, min_size=1, max_size=most).map(separator.join)


members = st.sampled_from([*"ax7]-!^[\\/:", "a-z", "0-9", *(f"[:{name}:]" for name in CLASSES)])
pieces = st.sampled_from([*"abx1é*?[]!# \\", "**", ".jpg", "dir"]) | joined(members, 3).map(
    "[{}]".format
)
names = st.sampled_from(["*", "**", "a", "b", "dir", "x"]) | joined(pieces, 4)
patterns = st.tuples(
    st.sampled_from(["", "!", "/", "!/"]), joined(names, 3, "/"), st.sampled_from(["", "/", " "])
).map("".join)


@pytest.fixture(scope="module")
def ignored_by_git(tmp_path_factory):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    root = tmp_path_factory.mktemp("git")
    alone = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    subprocess.run(["git", "init", "-q"], cwd=root, env=alone, check=True)
    for name in FILES:
        make_file(root / name, b"")

    def ask(lines):
        (root / ".gitignore").write_bytes(os.fsencode("\n".join(lines) + "\n"))
        asked = os.fsencode("\0".join(FILES))
        command = ["git", "check-ignore", "--no-index", "--stdin", "-z"]
        result = subprocess.run(command, cwd=root, env=alone, input=asked, capture_output=True)
        assert result.returncode in (0, 1), result
        return set(os.fsdecode(result.stdout).split("\0")[:-1])

    return ask


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(patterns, min_size=1, max_size=4))
@example(["*", "!*/", "!*.jpg"])
@example(["dir/**/"])
@example(["[[:digit:]]"])
@example(["a/", "!a/x"])
@example(["a/**", "!a/b/"])
@example(["x\\ ", "\\!x", "\\#x", "??"])
def test_the_same_files_are_excluded_as_git_ignores(ignored_by_git, lines):
    # Against its own manual, git has long taken the stars of `a**/b` for those of `a/**/b`.
    assume(not any(re.match(r"[^*?[\\]*[^*?[\\/!]\*\*|.+!\*\*", line) for line in lines))
    try:
        exclusions = Exclusions(lines)
    except ValueError as error:
        assert re.search("not complete|bad range", str(error))
        assume(False)
    assert {name for name in FILES if exclusions.match(os.fsencode(name))} == ignored_by_git(lines)


def test_protect_takes_the_files_that_git_would_keep(ignored_by_git, tmp_path):
    for name in FILES:
        make_file(tmp_path / name, b"data")
    lines = ["*", "!*/", "!*.jpg", "![[:digit:]]", "dir/**/"]
    reports, _ = run_json("protect", tmp_path, *(f"--exclude={line}" for line in lines))
    protected = {os.path.relpath(report["path"], tmp_path) for report in reports}
    assert protected == set(FILES) - ignored_by_git(lines) > {"a/b/p.jpg", "dir/7"}


def test_many_stars_do_not_take_for_ever():
    assert not Exclusions(["*a" * 40 + "*b", "**/" * 40 + "b"]).match(b"a/" * 50 + b"a" * 250)


def test_a_pattern_in_an_old_encoding_is_used_and_mentioned(tmp_path):
    make_file(tmp_path / "kept", b"data")
    run("protect", tmp_path)
    for encoding in ["utf-8"] if WINDOWS else ["utf-8", "cp1252"]:
        make_file(tmp_path / os.fsdecode("café".encode(encoding)), b"data")
    (tmp_path / ".hamfile/exclude").write_bytes("café\r\n".encode("cp1252"))
    result = run("protect", tmp_path, "--json")
    assert b"caf" not in result.stdout
    (line,) = result.stderr.decode().splitlines()
    assert line.startswith("hamfile: ") and "café" in line and "UTF-8" in line


def test_such_a_pattern_does_not_multiply_when_it_is_saved_again():
    with pytest.warns(UnicodeWarning):
        once = parse_patterns(b"caf\xe9")
        assert parse_patterns(system.fsencode("\n".join(once))) == once
