"""Following the advice that hamfile prints must lead somewhere good."""

import pytest

import hamfile
from tests.support import KIB, make_file, noise, rot, run, run_json


def test_protecting_a_damaged_container_does_not_hide_its_damage(tmp_path):
    container = make_file(tmp_path / "a.ham", hamfile.encode(noise(64 * KIB)))
    rot(container, 2000, 30 * KIB)
    assert b"without -f" in run("protect", container, status=2).stdout
    assert hamfile.verify(container).status == "uncorrectable"


def test_an_edit_too_large_to_revert_stays_an_edit(tmp_path):
    file = make_file(tmp_path / "a", noise(64 * KIB))
    hamfile.protect(tmp_path)
    file.write_bytes(noise(64 * KIB, seed=1))
    run("scrub", tmp_path, status=1)
    advice = run("repair", file, status=2).stdout
    assert b"protect --update" in advice and b"--salvage" not in advice
    run("status", tmp_path, status=1)


def test_pruning_one_missing_file_clears_the_status(tmp_path):
    make_file(tmp_path / "a", b"stays")
    gone = make_file(tmp_path / "b", b"goes")
    hamfile.protect(tmp_path)
    gone.unlink()
    run("scrub", tmp_path, status=2)
    run("protect", "--prune", gone)
    assert b"no known problems" in run("status", tmp_path).stdout


def test_a_file_named_with_its_sidecar_is_checked_once(tmp_path):
    hamfile.protect(make_file(tmp_path / "a", b"once"))
    reports, _ = run_json("verify", "a", "a.hamp", cwd=tmp_path)
    assert [report["path"] for report in reports] == ["a"]


def test_a_quiet_repair_still_says_that_it_reverted_an_edit(tmp_path):
    file = make_file(tmp_path / "a", b"pay 100")
    hamfile.protect(file)
    file.write_bytes(b"pay 101")
    assert b"hamfile undo" in run("repair", "-q", file).stdout


def test_excluding_protected_files_is_told_once(tmp_path):
    for name in ("a.py", "b.txt"):
        make_file(tmp_path / name, name.encode())
    hamfile.protect(tmp_path)
    assert b"1 newly excluded" in run("protect", tmp_path, "--exclude", "*.py").stdout
    assert b"excluded" not in run("protect", tmp_path).stdout


def test_a_mistyped_command_gets_the_nearest():
    assert b"the nearest is scrub" in run("scurb", status=3).stderr


@pytest.mark.slow
def test_a_spare_that_cannot_bring_back_a_file_says_so_at_once(tmp_path):
    for number in range(5):
        make_file(tmp_path / str(number), noise(64 * KIB, seed=number))
    assert b"too little for 5 files" in run("protect", tmp_path, "--spare=6%").stdout
    assert b"too small" not in run("protect", tmp_path, "--spare=25%").stdout
    (tmp_path / "0").unlink()
    assert b"repaired: it was missing; rebuilt" in run("repair", tmp_path / "0").stdout
