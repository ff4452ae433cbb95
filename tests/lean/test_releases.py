"""Earlier releases refuse what is lean as too new, and leave it as it is."""

import shutil

import pytest

from tests.lean.library import FILMS
from tests.patrol.trees import snapshot
from tests.release import released  # noqa: F401

FILM = FILMS[5]
COMMANDS = [["verify"], ["repair"], ["scrub"], ["protect"], ["protect", "--update", "--prune"]]
pytestmark = pytest.mark.slow


def require_refusal(release, *command):
    result = release.run(*command, status=4)
    said = (result.stdout + result.stderr).decode()
    assert "needs a newer hamfile" in said and "damage" not in said, said


def test_a_lean_store(released, lean):  # noqa: F811
    lean.flip(FILM, 7)
    before = snapshot(lean.root)
    for command in [*COMMANDS, ["protect", "-f"], ["status"]]:
        require_refusal(released, *command, lean.root)
    for command in ["repair"], ["info"], ["protect", "-f"]:
        require_refusal(released, *command, lean / FILM)
    assert snapshot(lean.root) == before


def test_a_lean_sidecar_by_itself(released, lean, tmp_path):  # noqa: F811
    lean.flip(FILM, 7)
    (away := tmp_path / "away").mkdir()
    file = shutil.copy2(lean / FILM, away)
    shutil.copy(lean.sidecar(FILM), f"{file}.hamp")
    before = snapshot(away)
    for command in [["verify"], ["repair"], ["scrub"], ["protect", "--update"], ["info"]]:
        require_refusal(released, *command, file)
    assert snapshot(away) == before


def test_a_store_that_is_full_again_is_theirs(released, lean):  # noqa: F811
    lean.protect(lean=False)
    lean.history.unlink()  # whose schema is later than theirs
    lean.ruin(FILM, 3)
    released.run("repair", lean / FILM)
    assert not lean.wrong_files()
