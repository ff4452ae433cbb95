"""What `verify`, `repair` and `undo` tell the user."""

import pytest

from tests.cli.terminal import on_terminal
from tests.files.guarded import PAGE, STRIPE, Guarded, in_both_forms, snapshot
from tests.support import KIB, make_file, noise, rot, run, run_json


@pytest.mark.slow
def test_the_suggested_commands_lead_from_rot_to_repair_and_back(tmp_path):
    file = Guarded(tmp_path, "sidecar", noise(50 * KIB))
    rot(file.path, 100)
    rot(file.stored, 30)
    before = snapshot(tmp_path)
    said = run("verify", "file", cwd=tmp_path, status=1).stdout.decode()
    assert "damage in the file and its sidecar (index)" in said and "hamfile repair file" in said
    assert run("repair", "-n", "file", cwd=tmp_path, status=1).stdout.decode() == said
    assert snapshot(tmp_path) == before
    assert run("repair", "file", cwd=tmp_path).stdout.startswith(b"file: repaired")
    assert file.contents() == file.intact
    assert b"hamfile protect --update file" in run("undo", "file", cwd=tmp_path).stdout
    assert snapshot(tmp_path)["file"] == before["file"]
    run("protect", "--update", "file", cwd=tmp_path)
    assert run("verify", "file", cwd=tmp_path).stdout == b"file: clean\n"


def test_a_loss_leads_to_another_copy(tmp_path):
    file = Guarded(tmp_path, "container", noise(STRIPE))
    file.overwrite(0, 100 * KIB)
    said = run("repair", file.path, status=2).stdout
    assert b"bytes [0, " in said and b"--from COPY" in said and b"--salvage" in said
    run("repair", file.path, "--from", make_file(tmp_path / "copy", file.data))
    assert file.contents() == file.intact


def test_a_terminal_gets_the_first_ranges_and_json_all(tmp_path):
    file = Guarded(tmp_path, "sidecar", noise(2 * STRIPE))
    for page in range(0, 80, 2):
        rot(file.path, page * PAGE, PAGE)
    (report,), _ = run_json("verify", file.path, status=2)
    assert len(report["uncorrectable_ranges"]) == 40
    assert b"and 28 more ranges" in on_terminal("verify", file.path, status=2)


def test_a_missing_file_is_a_loss(tmp_path):
    file = Guarded(tmp_path, "sidecar", noise(50 * KIB))
    file.path.unlink()
    for named in (file.path, file.stored):
        assert b"it is missing" in run("verify", named, status=2).stdout


@in_both_forms
def test_the_map_shows_the_damaged_lanes(tmp_path, form):
    file, lane = Guarded(tmp_path, form, noise(3 * STRIPE)), STRIPE // 64
    file.overwrite(2 * lane, 3 * lane)
    file.overwrite(2 * STRIPE, 10 * lane)
    rot(file.stored, 30)
    lines = [
        line.strip() for line in run("verify", "--map", file.path, status=2).stdout.split(b"\n")
    ]
    rows = {line[:8]: lines[at + 1] for at, line in enumerate(lines) if line.startswith(b"stripe")}
    assert rows == {
        b"stripe 0": b"..ooo".ljust(64, b".") + b" ........ o..",
        b"stripe 2": (b"X" * 10).ljust(64, b".") + b" ........ ...",
    }


@pytest.mark.parametrize("command", ["repair", "verify", "scrub"])
def test_a_file_that_was_never_protected_is_not_promised_a_repair(tmp_path, command):
    make_file(tmp_path / "a.zip", noise(1000))
    assert b"must come before the damage" in run(command, "a.zip", cwd=tmp_path, status=4).stderr
