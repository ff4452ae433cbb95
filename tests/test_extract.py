"""Holds the second decoder, scripts/extract.py, to the frozen fixtures."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import container_with_small_stripes, noise
from tests.test_fixtures import CONTAINERS, FIXTURES, sha256

SCRIPT = Path(__file__).parent.parent / "scripts" / "extract.py"
GOOD = FIXTURES / "containers" / "good.ham"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "output"


def extract(*arguments):
    """With -I -S, nothing but the standard library can be imported."""
    command = [sys.executable, "-I", "-S", SCRIPT, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def assert_refused(result, output, reason=""):
    assert result.returncode == 1
    assert result.stderr.startswith("cannot extract ") and reason in result.stderr
    assert not output.exists()


@pytest.mark.parametrize("name", [name for name, case in CONTAINERS.items() if case["extract"]])
def test_single_errors_and_damaged_indexes_give_the_original(name, output):
    result = extract(FIXTURES / name, output)
    assert result.returncode == 0, result.stderr
    assert sha256(output) == CONTAINERS[name]["sha256"]
    assert ("warning" in result.stderr) == name.endswith("/appended.ham")


@pytest.mark.parametrize("name", [name for name, case in CONTAINERS.items() if not case["extract"]])
def test_anything_else_gives_the_original_or_a_refusal(name, output):
    case = CONTAINERS[name]
    result = extract(FIXTURES / name, output)
    if "too_new" in case:
        assert_refused(result, output, "too new")
    elif result.returncode:
        assert_refused(result, output)
    else:
        assert sha256(output) == case["sha256"]


def test_a_sidecar_is_refused(output):
    assert_refused(extract(FIXTURES / "protected/good/data.hamp", output), output, "sidecar")


@pytest.mark.parametrize(
    ("content", "reason"), [(None, "No such file"), (b"", "empty"), (b"text", "not a container")]
)
def test_what_is_no_container_is_refused(content, reason, output, tmp_path):
    source = tmp_path / "input"
    if content is not None:
        source.write_bytes(content)
    assert_refused(extract(source, output), output, reason)


def test_the_inner_container_is_not_taken_for_the_one_that_held_it(output, tmp_path):
    inner = GOOD.read_bytes()
    outer = container_with_small_stripes(inner)
    (tmp_path / "input").write_bytes(outer[outer.index(inner[:200]) :])
    assert_refused(extract(tmp_path / "input", output), output)


def test_stripes_of_two_versions_with_one_id_are_not_mixed(output, tmp_path):
    one, other = (container_with_small_stripes(bytes(8192) + noise(16384, seed)) for seed in (1, 2))
    border = len(one) // 3 * 2
    (tmp_path / "input").write_bytes(one[:border] + other[border:])
    assert_refused(extract(tmp_path / "input", output), output, "another file")


def test_an_existing_output_is_kept(output):
    output.write_text("precious")
    result = extract(GOOD, output)
    assert result.returncode == 1 and "exists" in result.stderr
    assert output.read_text() == "precious"


def test_wrong_arguments_show_the_usage():
    result = extract(GOOD)
    assert result.returncode == 1 and result.stderr.startswith("usage:")
