"""Every job is cut short at each of its steps on disk, by a failure and by a kill."""

import errno
import itertools
import os
import shutil
import signal
from contextlib import suppress

import pytest

import hamfile
from hamfile.disk import system
from hamfile.disk.open import open_stored
from hamfile.files.decode import decode
from hamfile.files.encode import encode_file
from hamfile.files.remove import remove_original
from tests.disk.processes import forked
from tests.files.guarded import BURST, STRIPE, Guarded, edit, snapshot
from tests.support import KIB, OLD_MTIME, make_file, noise, rot, rotting

DATA = noise(2 * STRIPE + 1000)
STEPS = (
    "write",
    "pwrite",
    "sync_file",
    "sync_folder",
    "rename",
    "replace",
    "ftruncate",
    "set_times",
    "unlink",
)


def sabotage(patch, nth, strike):
    """Call `strike` in place of the nth step, half way through it if that is a write."""
    counter = itertools.count()

    def sabotaged(name, real):
        def step(*arguments, **options):
            if next(counter) == nth:
                if name in ("write", "pwrite"):
                    half = len(arguments[1]) // 1024 * 512
                    real(arguments[0], arguments[1][:half], *arguments[2:])
                strike()
            return real(*arguments, **options)

        return step

    for name in STEPS:
        patch.setattr(system, name, sabotaged(name, getattr(system, name)))
    return counter


def failing(code):
    def cut_short(job, nth):
        def strike():
            raise OSError(code, os.strerror(code))

        with pytest.MonkeyPatch.context() as patch, suppress(OSError):
            counter = sabotage(patch, nth, strike)
            job()
        return next(counter) > nth

    return cut_short


def killing(job, nth):
    def doomed():
        sabotage(pytest.MonkeyPatch(), nth, lambda: os.kill(os.getpid(), signal.SIGKILL))
        job()

    status = forked(doomed)
    assert status in (0, -signal.SIGKILL)
    return status != 0


@pytest.fixture(
    params=[failing(errno.ENOSPC), failing(errno.EIO), killing], ids=["full", "failing", "killed"]
)
def interruptions(request, tmp_path):
    """Yield after each possible interruption of `job`, starting from the same files each time."""

    def each(job):
        before = snapshot(tmp_path)
        for nth in itertools.count():
            shutil.rmtree(tmp_path)
            for name, (content, mtime) in before.items():
                os.utime(make_file(tmp_path / name, content), ns=(mtime, mtime))
            if not request.param(job, nth):
                break
            yield
            assert not list(tmp_path.glob(".*")), "the rerun leaves a temporary file"
        assert nth >= 4

    return each


def is_no_worse(found, damaged, right):
    sectors = (slice(at, at + 512) for at in range(0, len(found), 512))
    return len(found) >= min(len(damaged), len(right)) and all(
        damaged[sector].startswith(found[sector]) or right[sector].startswith(found[sector])
        for sector in sectors
    )


@pytest.mark.slow
def test_encode_removes_no_original_before_its_container_is_whole(tmp_path, interruptions):
    original, container = make_file(tmp_path / "file", DATA), tmp_path / "file.ham"

    def job():
        with suppress(FileExistsError):
            encode_file(str(original), str(container), stripe_size=STRIPE)
        remove_original(str(original), str(container))

    for _ in interruptions(job):
        assert original.read_bytes() == DATA
        assert not container.exists() or hamfile.decode(container.read_bytes()) == DATA
        job()
        assert hamfile.decode(container.read_bytes()) == DATA and not original.exists()


def test_decode_leaves_the_old_output_or_the_whole_new_one(tmp_path, interruptions):
    container = Guarded(tmp_path, "container", DATA).path
    output = make_file(tmp_path / "output", b"old")

    def job():
        with open_stored(str(container)) as source:
            decode(source, str(output), force=True)

    for _ in interruptions(job):
        assert output.read_bytes() in (b"old", DATA)
        job()
        assert output.read_bytes() == DATA


def test_protect_leaves_no_sidecar_or_a_whole_one(tmp_path, interruptions):
    path = make_file(tmp_path / "file", DATA)
    for _ in interruptions(lambda: hamfile.protect(path, burst=BURST)):
        assert not (tmp_path / "file.hamp").exists() or hamfile.verify(path).status == "clean"
        hamfile.protect(path, burst=BURST)
        assert hamfile.verify(path).status == "clean" and path.read_bytes() == DATA


@pytest.mark.slow
def test_an_update_leaves_the_old_sidecar_or_the_new_one(tmp_path, interruptions):
    path = Guarded(tmp_path, "sidecar", DATA).path
    edited = edit(path, 10, b"edit")
    for _ in interruptions(lambda: hamfile.protect(path, update=True)):
        assert hamfile.verify(path).status in ("edited", "clean")
        hamfile.protect(path, update=True)
        assert hamfile.verify(path).status == "clean" and path.read_bytes() == edited


def harm(file, kind):
    """Overwrite parts of both stripes and of the index, and then change the length."""
    file.overwrite(1000, 9 * KIB)
    file.overwrite(STRIPE + 1000, 10)
    rot(file.stored, 30)
    with rotting(file.path) as content:
        if kind == "cut":
            del content[-10 * KIB :]
        elif kind == "extended":
            content += b"more" * 2000
        elif kind == "shifted":
            del content[-200 * KIB]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cut", "extended", "shifted"])
@pytest.mark.parametrize("form", ["container", "sidecar"])
def test_a_repair_is_not_taken_for_an_edit_and_is_finished(tmp_path, interruptions, form, kind):
    file = Guarded(tmp_path, form, DATA)
    harm(file, kind)
    damaged = file.contents()
    for _ in interruptions(lambda: hamfile.repair(file.path)):
        assert all(map(is_no_worse, file.contents(), damaged, file.intact))
        assert hamfile.verify(file.path).status in ("repairable", "clean")
        # Naming the sidecar restores no edit, just as a scrub does not.
        assert hamfile.repair(file.stored).status in ("repaired", "clean")
        assert file.contents() == file.intact
        if form == "sidecar":
            assert file.path.stat().st_mtime_ns == OLD_MTIME
            hamfile.undo(file.path)
            assert file.path.read_bytes() == damaged[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cut", "extended", "shifted"])
def test_an_undo_is_finished_by_another(tmp_path, interruptions, kind):
    file = Guarded(tmp_path, "sidecar", DATA)
    harm(file, kind)
    damaged = file.path.read_bytes()
    assert file.heals()
    for _ in interruptions(lambda: hamfile.undo(file.path)):
        assert is_no_worse(file.path.read_bytes()[: len(damaged)], damaged, DATA)
        try:
            hamfile.undo(file.path)
        except hamfile.HamfileError as error:
            assert "no repair to undo" in str(error)
        assert (file.path.read_bytes(), file.path.stat().st_mtime_ns) == (damaged, OLD_MTIME)
        assert hamfile.verify(file.path).status == "edited"


def kill_at_first(name, job):
    def doomed():
        setattr(system, name, lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL))
        job()

    assert forked(doomed) == -signal.SIGKILL


@pytest.mark.parametrize("size", [4, len(DATA)], ids=["small", "whole"])
def test_an_edit_after_a_killed_repair_is_kept(tmp_path, size):
    file = Guarded(tmp_path, "sidecar", DATA)
    file.overwrite(1000, 10)
    kill_at_first("set_times", lambda: hamfile.repair(file.path))
    edited = edit(file.path, 0, noise(size, 5))
    assert hamfile.repair(file.stored, salvage=True).status == "edited"
    assert file.path.read_bytes() == edited


def test_a_killed_salvage_is_not_taken_for_an_edit(tmp_path):
    file = Guarded(tmp_path, "sidecar", DATA)
    file.overwrite(0, 300 * KIB)
    file.overwrite(STRIPE + 1000, 10)
    kill_at_first("set_times", lambda: hamfile.repair(file.path, salvage=True))
    assert hamfile.verify(file.path).status == "uncorrectable"
    hamfile.repair(file.stored, salvage=True)
    assert file.path.stat().st_mtime_ns == OLD_MTIME


@pytest.mark.parametrize(
    ("offset", "size"), [(1000, 4), (0, len(DATA)), (len(DATA), 4)], ids=["small", "whole", "end"]
)
def test_an_edit_after_a_killed_undo_is_kept(tmp_path, offset, size):
    file = Guarded(tmp_path, "sidecar", DATA)
    file.overwrite(1000, 10)
    assert file.heals()
    kill_at_first("ftruncate", lambda: hamfile.undo(file.path))
    edited = edit(file.path, offset, noise(size, 5))
    with pytest.raises(hamfile.HamfileError, match="undo would spoil"):
        hamfile.undo(file.path)
    assert file.path.read_bytes() == edited


def test_a_half_undone_file_is_not_accepted_as_an_edit(tmp_path):
    file = Guarded(tmp_path, "sidecar", DATA)
    file.overwrite(1000, 10)
    assert file.heals()
    kill_at_first("ftruncate", lambda: hamfile.undo(file.path))
    assert "hamfile undo" in hamfile.protect(file.path, update=True).message
    assert file.stored.read_bytes() == file.intact[1]
