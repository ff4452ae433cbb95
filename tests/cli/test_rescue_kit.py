import re
import subprocess
import sys
from pathlib import Path

from tests.support import make_file, noise, rot, run

FORMAT = Path(__file__).parents[2] / "docs/format.md"


def test_the_kit_alone_unpacks_a_damaged_container(tmp_path):
    data = make_file(tmp_path / "a", noise(50_000)).read_bytes()
    run("rescue-kit", tmp_path / "disc")
    run("encode", tmp_path / "a", "-o", tmp_path / "disc/a.ham")
    rot(tmp_path / "disc/a.ham", 20_000)
    command = [sys.executable, "-I", "-S", "hamfile-extract.py", "a.ham", "a"]
    subprocess.run(command, cwd=tmp_path / "disc", check=True)
    assert (tmp_path / "disc/a").read_bytes() == data
    assert (tmp_path / "disc/hamfile-format.md").read_bytes() == FORMAT.read_bytes()


def test_the_page_links_to_nothing_outside_the_kit():
    targets = re.findall(r"\]\((.*?)\)", FORMAT.read_text(encoding="utf-8"))
    assert targets and all(each.startswith("#") for each in targets)


def test_another_file_of_its_name_is_overwritten_only_when_forced(tmp_path):
    page = make_file(tmp_path / "hamfile-format.md", b"my notes")
    run("rescue-kit", tmp_path, status=4)
    assert page.read_bytes() == b"my notes"
    run("rescue-kit", "-f", tmp_path)
    run("rescue-kit", tmp_path)
    assert page.read_bytes() == FORMAT.read_bytes()
