"""A file that somebody else writes is busy: no write is lost, and no two versions are mixed."""

import itertools
import mmap
import os
import sys

import pytest

import hamfile
from hamfile.disk import system
from hamfile.errors import BusyError
from hamfile.files.encode import encode_file
from tests.files.guarded import STRIPE, Guarded, edit, in_both_forms, snapshot
from tests.support import make_file, noise, rot, run_json

DATA = noise(2 * STRIPE)


def at_tick(nth, action):
    """Return a progress callback that acts once, before the work is done."""
    ticks = itertools.count()
    return lambda *_: next(ticks) == nth and action()


def test_a_file_edited_while_it_is_protected_gets_no_sidecar(tmp_path):
    path = make_file(tmp_path / "file", DATA)
    report = hamfile.protect(path, progress=at_tick(0, lambda: edit(path, 0, b"edit")))
    assert report.status == "busy" and os.listdir(tmp_path) == ["file"]


def test_a_file_edited_while_it_is_encoded_gets_no_container(tmp_path):
    path = make_file(tmp_path / "file", DATA)
    progress = at_tick(0, lambda: edit(path, 0, b"edit"))
    with pytest.raises(BusyError):
        encode_file(str(path), f"{path}.ham", stripe_size=STRIPE, progress=progress)
    assert os.listdir(tmp_path) == ["file"]


@pytest.mark.parametrize("offset", [10, STRIPE + 10, len(DATA)])
def test_an_edit_at_any_moment_of_a_repair_is_kept(tmp_path, offset):
    for nth in itertools.count():
        file, edits = Guarded(tmp_path / str(nth), "sidecar", DATA), []
        rot(file.path, 20)

        def write(file=file, edits=edits):
            edits.append(edit(file.path, offset, b"edit"))

        status = hamfile.repair(file.path, progress=at_tick(nth, write)).status
        if not edits:
            break
        assert status in ("busy", "repaired")
        assert [report.status for report in hamfile.scrub(file.path)] == ["edited"]
        assert file.path.read_bytes()[offset : offset + 4] == b"edit"
    assert nth > 5


def test_an_append_right_after_a_repairs_write_is_kept(tmp_path, monkeypatch):
    file, pwrite = Guarded(tmp_path, "sidecar", DATA), system.pwrite
    rot(file.path)

    def write_then_append(*arguments):
        count = pwrite(*arguments)
        edit(file.path, len(DATA), b"appended")
        return count

    monkeypatch.setattr(system, "pwrite", write_then_append)
    assert hamfile.repair(file.path).status == "busy"
    assert file.path.read_bytes() == DATA + b"appended"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of another's open file")
def test_a_file_that_is_mapped_for_writing_is_busy(tmp_path):
    file = Guarded(tmp_path, "sidecar", DATA)
    with file.path.open("r+b") as opened, mmap.mmap(opened.fileno(), 0) as mapped:
        with_old_mtime = (0, file.path.stat().st_mtime_ns)
        mapped[:4] = b"edit"
        os.utime(file.path, ns=with_old_mtime)  # as a page that was dirty already leaves it
        assert hamfile.repair(file.path).status == "busy"
        assert hamfile.protect(file.path, force=True).status == "busy"
    assert file.contents() == (b"edit" + DATA[4:], file.intact[1])


@in_both_forms
def test_a_second_process_is_kept_from_a_file_under_repair(tmp_path, form):
    file, seen = Guarded(tmp_path, form, DATA), []
    rot(file.path, 5000)
    intrude = at_tick(0, lambda: seen.extend(run_json("repair", file.path, status=4)[0]))
    assert file.heals(progress=intrude)
    assert [report["status"] for report in seen] == ["busy"]


def test_a_second_process_is_kept_from_an_output_being_written(tmp_path):
    path, seen = make_file(tmp_path / "file", DATA), []
    intrude = at_tick(0, lambda: seen.extend(run_json("encode", "-f", path, status=4)[0]))
    encode_file(str(path), f"{path}.ham", stripe_size=STRIPE, progress=intrude)
    assert [report["status"] for report in seen] == ["busy"]
    assert hamfile.decode((tmp_path / "file.ham").read_bytes()) == DATA


def test_a_locked_file_is_checked_but_not_written(tmp_path):
    file = Guarded(tmp_path, "sidecar", DATA)
    rot(file.path)
    assert file.heals()
    before = snapshot(tmp_path)
    with file.path.open("rb") as locked:
        system.lock(locked.fileno())
        assert hamfile.verify(file.path).status == "clean"
        assert hamfile.protect(file.path, force=True).status == "busy"
        with pytest.raises(BusyError):
            hamfile.undo(file.path)
    assert snapshot(tmp_path) == before
