"""The forms that arguments may take, at run time and for a type checker."""

import io
import re
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

import hamfile
from tests.support import KIB, MIB, make_file, noise, posix_only, run_json

SCRIPT = """
import array, datetime, io, mmap, tarfile, zipfile
from typing import BinaryIO, TextIO
import hamfile

def buffers(mapped: mmap.mmap) -> bytes:
    hamfile.encode(mapped, burst="8M")
    return hamfile.decode(bytearray(hamfile.encode(array.array("I", [1]))))

def read() -> tuple[BinaryIO, TextIO, int]:
    with hamfile.open("a.ham") as file, hamfile.open("a.ham", "rt") as text:
        file.readinto(bytearray(file.peek(1)))
        zipfile.ZipFile(file), tarfile.open(fileobj=file), io.TextIOWrapper(file)
        return file, text, file.report.corrected_bits + text.report.repaired_sectors

def write() -> tuple[BinaryIO, TextIO]:
    return hamfile.open("a.ham", "wb"), hamfile.open("a.ham", "xt", encoding="utf-8")

hamfile.protect("photos", burst="8M", spare="6%")
hamfile.scrub("photos", rate="20M", duration=datetime.timedelta(hours=2), older_than="30d")
hamfile.scrub("photos", rate=datetime.timedelta(1))  # wrong
hamfile.encode("text")  # wrong
hamfile.open("a.ham", "rt").peek(1)  # wrong
"""


@pytest.mark.slow
@posix_only("mypy, which is run on Linux for Windows too")
def test_mypy_accepts_a_users_script_but_for_its_wrong_lines(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    checked = subprocess.run(
        [
            sys.executable,
            "-m",
            "mypy",
            "--strict",
            "--follow-imports=silent",
            tmp_path / "script.py",
        ],
        cwd=Path(hamfile.__file__).parent.parent,
        capture_output=True,
        text=True,
    )
    blamed = list(map(int, re.findall(r"script.py:(\d+): error", checked.stdout)))
    wrong = [number for number, line in enumerate(SCRIPT.split("\n"), 1) if "# wrong" in line]
    assert blamed == wrong, checked


def test_a_burst_may_be_a_string():
    data = noise(600 * KIB)
    assert hamfile.encode(data, burst="64K") == hamfile.encode(data, burst=64 * KIB)
    assert hamfile.encode(data, burst="64K") != hamfile.encode(data)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("data", lambda: hamfile.encode("text")),
        ("blob", lambda: hamfile.decode(None)),
        ("burst", lambda: hamfile.encode(b"", burst=[1])),
        ("src", lambda: hamfile.encode_stream("a.txt", io.BytesIO())),
        ("src", lambda: hamfile.decode_stream(io.StringIO("text"), io.BytesIO())),
        ("dst", lambda: hamfile.encode_stream(io.BytesIO(), io.StringIO())),
        ("progress", lambda: hamfile.encode_stream(io.BytesIO(), io.BytesIO(), progress=True)),
        ("path", lambda: hamfile.verify(["a", "b"])),
        ("path", lambda: hamfile.scrub(None)),
        ("store", lambda: hamfile.protect("a", store=True)),
        ("spare", lambda: hamfile.protect("a", spare=[6])),
        ("exclude", lambda: hamfile.verify("a", exclude=[Path("b")])),
        ("jobs", lambda: hamfile.verify("a", jobs="2")),
        ("executor", lambda: hamfile.verify("a", executor=4)),
        ("on_report", lambda: hamfile.verify("a", on_report=[1])),
        ("copies", lambda: hamfile.repair("a", copies=1)),
        ("back", lambda: hamfile.undo("a", back=1.5)),
        ("rate", lambda: hamfile.scrub("a", rate=timedelta(1))),
        ("older_than", lambda: hamfile.scrub("a", older_than=b"30d")),
        ("path_or_file", lambda: hamfile.open(3)),
        ("mode", lambda: hamfile.open("a.ham", ["r"])),
    ],
)
def test_a_wrong_type_names_its_argument(name, call):
    with pytest.raises(TypeError, match=f"^{name} must be .*, not "):
        call()


@pytest.mark.parametrize(("name", "text"), [("rate", "fast"), ("duration", "1M")])
def test_a_string_that_cannot_be_read_names_its_argument(name, text):
    with pytest.raises(ValueError, match=f"^{name}: '{text}'"):
        hamfile.scrub("a", **{name: text})


@pytest.mark.parametrize(("month", "none"), [("30d", "0s"), (timedelta(30), timedelta(0))])
def test_a_time_may_be_a_string_or_a_timedelta(tmp_path, month, none):
    make_file(tmp_path / "a", b"checked just now")
    hamfile.protect(tmp_path)
    assert len(list(hamfile.scrub(tmp_path, rate="1G", duration=month))) == 1
    assert len(list(hamfile.scrub(tmp_path, older_than=month))) == 0
    assert len(list(hamfile.scrub(tmp_path, older_than=none))) == 1


def test_protect_takes_its_burst_as_a_string(tmp_path):
    file = make_file(tmp_path / "a", noise(MIB))
    hamfile.protect(file, burst="64K")
    assert run_json("info", file)[0][0]["stripes"] == 2
