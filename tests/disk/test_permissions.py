"""Modes and owners, for a user whom they bind."""

import os
import stat
from pathlib import Path

import pytest

import hamfile
from hamfile.errors import explain
from hamfile.files.encode import encode_file
from tests.disk.processes import succeeds_without_root
from tests.files.guarded import STRIPE, Guarded, in_both_forms
from tests.support import make_file, noise, posix_only, rot, rotting


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@in_both_forms
@pytest.mark.parametrize("shifted", [False, True])
def test_the_owner_repairs_a_read_only_file_and_it_stays_so(tmp_path, form, shifted):
    def task():
        file = Guarded(Path(), form, noise(100_000))
        with rotting(file.path) as content:
            content[5000:5001] = b"" if shifted else bytes([content[5000] ^ 1])
        rot(file.stored, 30)
        damaged = file.path.read_bytes()
        file.path.chmod(0o444)
        file.stored.chmod(0o444)
        assert not os.access(file.path, os.W_OK)
        assert hamfile.repair(file.path).status == "repaired"
        assert file.path.read_bytes() == file.intact[0]
        assert hamfile.verify(file.path).status == "clean"
        if form == "sidecar":
            hamfile.undo(file.path)
            assert file.path.read_bytes() == damaged
        assert mode_of(file.path) == mode_of(file.stored) == 0o444

    assert succeeds_without_root(tmp_path, task)


@posix_only("modes")
def test_what_gives_away_a_private_file_is_as_private(tmp_path):
    path = make_file(tmp_path / "file", noise(1000))
    path.chmod(0o600)
    encode_file(str(path), f"{path}.ham", stripe_size=STRIPE)
    hamfile.protect(path)
    rot(path)
    hamfile.repair(path, output=tmp_path / "copy")
    hamfile.repair(path)
    assert [mode_of(each) for each in tmp_path.iterdir()] == [0o600] * 5


def test_a_file_that_may_not_be_read_is_an_error_with_a_next_step(tmp_path):
    def task():
        file = Guarded(Path(), "sidecar", noise(1000))
        file.stored.chmod(0)
        with pytest.raises(PermissionError) as raised:
            hamfile.verify(file.path)
        assert explain(raised.value, "file").startswith("file.hamp: Permission denied; check")

    assert succeeds_without_root(tmp_path, task)


def test_a_file_is_not_changed_where_no_undo_record_can_be_written(tmp_path):
    def task():
        file = Guarded(Path("folder"), "sidecar", noise(1000))
        rot(file.path)
        damaged = file.contents()
        file.path.parent.chmod(0o555)
        with pytest.raises(PermissionError):
            hamfile.repair(file.path)
        assert file.contents() == damaged
        file.path.parent.chmod(0o755)

    assert succeeds_without_root(tmp_path, task)
