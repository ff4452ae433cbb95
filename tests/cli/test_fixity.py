"""The digest and the time of the check that `--json` gives for each file."""

import shutil
import subprocess
import time
from pathlib import Path

import pytest
from xxhash import xxh3_128_hexdigest

import hamfile
from tests.patrol.trees import edit
from tests.support import MIB, make_file, noise, posix_only, rot, run, run_json

CONTENTS = {"t/empty": b"", "t/small": noise(3000), "t/large": noise(MIB + 1, 1)}
DIGESTS = {name: xxh3_128_hexdigest(content) for name, content in CONTENTS.items()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in CONTENTS.items():
        make_file(Path(name), content)
    hamfile.protect("t")


def digests(*arguments, **options):
    began = time.time()
    reports, _ = run_json(*arguments, **options)
    for report in reports:
        was_read = report["status"] not in ("missing", "unprotected")
        assert (
            began - 1 < report["checked"] < time.time() + 1 if was_read else not report["checked"]
        )
    return {report["path"]: report["xxh128"] for report in reports}


@pytest.mark.parametrize("command", ["verify", "scrub"])
def test_clean_files_have_them_with_a_seal_and_without(command):
    assert digests(command, "t") == DIGESTS
    Path("t/.hamfile/history.sqlite").unlink()
    assert digests(command, "t") == DIGESTS


def test_a_file_that_differs_has_the_digest_that_it_should_have():
    rot(Path("t/small"))
    edit(Path("t/large"), noise(MIB + 9, 2))
    assert digests("verify", "t", status=1) == DIGESTS
    assert digests("scrub", "t", status=1) == DIGESTS


def test_a_sync_gives_those_of_what_it_adds_and_accepts():
    edit(Path("t/large"), noise(MIB + 9, 2))
    make_file(Path("t/new"), b"new")
    news = {"t/large": xxh3_128_hexdigest(noise(MIB + 9, 2)), "t/new": xxh3_128_hexdigest(b"new")}
    assert digests("scrub", "--sync", "t") == DIGESTS | news


def test_a_file_that_was_not_read_has_neither():
    Path("t/large").unlink()
    make_file(Path("t/new"), b"new")
    assert digests("verify", "t", status=2) == DIGESTS | {"t/large": None, "t/new": None}


def test_a_container_has_that_of_its_original_unless_several_are_joined():
    container = hamfile.encode(CONTENTS["t/small"])
    Path("one.ham").write_bytes(container)
    Path("two.ham").write_bytes(container * 2)
    assert digests("verify", "one.ham", "two.ham") == {
        "one.ham": DIGESTS["t/small"],
        "two.ham": None,
    }
    assert digests("verify", "-", stdin=container) == {"-": DIGESTS["t/small"]}


@posix_only("xxhsum")
@pytest.mark.skipif(not shutil.which("xxhsum"), reason="it needs xxhsum")
def test_xxhsum_agrees():
    run("scrub", "t")
    sums = "".join(f"{digest}  {path}\n" for path, digest in digests("verify", "t").items())
    checked = subprocess.check_output(["xxhsum", "--check", "--strict"], input=sums, text=True)
    assert checked.count(": OK") == len(CONTENTS)
