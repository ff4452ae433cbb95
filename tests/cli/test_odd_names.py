"""Any name works, and none can send control characters to a terminal."""

import json
import os
import re
import subprocess

import pytest

from hamfile.cli.text import for_shell
from tests.cli.terminal import on_terminal
from tests.support import make_file, require_posix, rot, run

require_posix("names that Windows cannot hold; tests/windows has those that it can")

NAMES = [
    os.fsdecode(name)
    for name in (
        b"a",
        b"two\nlines",
        b"-dash",
        b"[x]*",
        "\N{CAT}".encode(),
        b"\xff\xfe",
        b"\x1b[2J\x7f\xc2\x9b",
        b"it's a \\ $name\t",
    )
]
ASCII_ONLY = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.mark.slow
@pytest.mark.parametrize("locale", [{"LC_ALL": "C.UTF-8"}, {"LC_ALL": "C"}, ASCII_ONLY])
def test_every_command_takes_odd_names(tmp_path, locale):
    # A slow run would draw a progress bar, which has control characters of its own.
    place = {"cwd": tmp_path, "env": os.environ | locale | {"TQDM_DISABLE": "1"}}
    containers = [f"{name}.ham" for name in NAMES]
    for name in NAMES:
        make_file(tmp_path / name, b"content")
    run("encode", "--rm", "--", *NAMES, **place)
    run("decode", "--", *containers, **place)
    shown = on_terminal("protect", "--", *NAMES, **place)
    for name in NAMES:
        rot(tmp_path / name)
    shown += on_terminal("verify", "--", *NAMES, "absent\x1b", status=4, **place)
    shown += on_terminal("info", "--", *containers, **place)
    shown = re.sub(rb"\x1b\[(1;3[13]|0)m", b"", shown)  # hamfile's own colours, which no name has
    assert not re.search("[\0-\t\v-\x1f\x7f-\x9f]", shown.decode())
    lines = run("repair", "--json", "--", *NAMES, **place).stdout.decode("ascii").splitlines()
    assert [os.fsdecode(os.fsencode(json.loads(line)["path"])) for line in lines[:-1]] == NAMES
    assert {(tmp_path / name).read_bytes() for name in NAMES} == {b"content"}


def test_a_suggested_command_can_be_pasted_into_a_shell():
    script = "printf '%s\\0' " + " ".join(map(for_shell, NAMES))
    words = subprocess.check_output(["bash", "-c", script]).split(b"\0")[:-1]
    assert [os.path.normpath(os.fsdecode(word)) for word in words] == NAMES
