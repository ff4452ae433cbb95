"""`hamfile` without a command, alone and under tar."""

import os
import shlex
import shutil
import subprocess

import pytest

import hamfile
from tests.support import HAMFILE, KIB, make_file, noise, rot, run, run_json

DATA = noise(100 * KIB)


@pytest.fixture
def shell(tmp_path):
    make_file(tmp_path / "my in/file", DATA)
    (tmp_path / "out").mkdir()
    path = os.path.dirname(HAMFILE) + os.pathsep + os.environ["PATH"]

    def shell(command, check=True):
        if not shutil.which(program := command.split()[0]):
            pytest.skip(f"{program} is not installed")
        options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True}
        return subprocess.run(shlex.split(command), check=check, **options)

    return shell


@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        ("tar -I hamfile",) * 2,
        ("tar -I 'hamfile --burst 64K --salvage -q'",) * 2,
        ("bsdtar --use-compress-program hamfile", "bsdtar --use-compress-program 'hamfile -d'"),
        ("bsdtar --use-compress-program 'hamfile --burst 64K'", "tar -I hamfile"),
    ],
)
def test_tar_packs_and_unpacks_through_damage(shell, tmp_path, pack, unpack):
    shell(f"{pack} -cf archive 'my in'")
    (facts,), _ = run_json("info", tmp_path / "archive")
    assert facts["stripe_size"] == (512 if "64K" in pack else 32 * KIB) * KIB
    rot(tmp_path / "archive", 0, 5000)
    shell(f"{unpack} -xf archive -C out")
    assert (tmp_path / "out/my in/file").read_bytes() == DATA


def test_tar_can_follow_the_hint_to_salvage(shell, tmp_path):
    shell("tar -I hamfile -cf archive 'my in'")
    rot(tmp_path / "archive", 40 * KIB, 30 * KIB)
    assert b"--salvage" in shell("tar -I hamfile -xf archive -C out", check=False).stderr
    assert shell("tar -I 'hamfile --salvage' -xf archive -C out", check=False).returncode
    assert (tmp_path / "out/my in/file").read_bytes()[: 30 * KIB] == DATA[: 30 * KIB]


def test_encoding_a_folder_gives_a_tar_command_that_works(shell, tmp_path):
    hint = run("encode", "my in", cwd=tmp_path, status=4).stderr.decode().split("`")[1]
    shell(hint)
    assert b"my in/file" in shell("tar -I hamfile -tf 'my in.tar.ham'").stdout


@pytest.mark.slow
def test_the_options_of_xz(tmp_path):
    file, container = make_file(tmp_path / "file", DATA), tmp_path / "file.ham"
    run("-k", file)
    assert file.exists() and hamfile.decode(container.read_bytes()) == DATA
    assert b"xxh128" in run("-l", container).stdout
    assert run("-kdc", container).stdout == run("-d", stdin=container.read_bytes()).stdout == DATA
    run("-t", container)
    rot(container, 5000)
    run("-tq", container, status=1)
    run("-dt", container, status=1)
    run("-f", "--rm", "--no-name", file)
    assert not file.exists() and run_json("-l", container)[0][0]["name"] is None


def test_it_takes_every_option_of_encode_and_decode():
    from hamfile.cli import decode, encode, filter_form

    def spellings(module):
        return {spelling for param in module.command.params for spelling in param.opts}

    assert spellings(filter_form) > spellings(encode) | spellings(decode)


@pytest.mark.parametrize(
    "arguments", ["-q scrub file", "-k --rm file", "-d --rm file", "-tl file", "-t -o x file", "-x"]
)
def test_what_makes_no_sense_is_refused(tmp_path, arguments):
    make_file(tmp_path / "file", DATA)
    assert b"--help" in run(*arguments.split(), cwd=tmp_path, status=3).stderr
    assert os.listdir(tmp_path) == ["file"]


@pytest.mark.slow
def test_standard_input_is_verified(tmp_path):
    good = hamfile.encode(DATA)
    for command in (["verify", "-"], ["-t"]):
        assert run(*command, stdin=good).stdout == b"-: clean\n"
        run(*command, stdin=bytes(100) + good[100:], status=1)
        run(*command, stdin=good[: 50 * KIB], status=2)
        run(*command, stdin=DATA, status=4)
    make_file(tmp_path / "-", good)
    run("verify", "-", cwd=tmp_path, stdin=DATA)
    run("-t", cwd=tmp_path, stdin=DATA, status=4)
