"""A medium that refuses to read or write some of its sectors."""

import errno
import os

import pytest

import hamfile
from hamfile.disk import system
from tests.files.guarded import PAGE, STRIPE, Guarded, in_both_forms
from tests.support import KIB, make_file, noise, posix_only, rot


@pytest.fixture
def kill_pages(monkeypatch):
    """As on a disk: a read stops short at a dead page, and only a whole write revives it."""

    def kill(path, *offsets, code=errno.EIO):
        dead, inode = set(offsets), path.stat().st_ino
        read_at, pwrite = system.read_at, system.pwrite

        def touched(descriptor, offset, size):
            pages = range(offset - offset % PAGE, offset + size, PAGE)
            return dead.intersection(pages if os.fstat(descriptor).st_ino == inode else ())

        def read(descriptor, view, offset):
            size = min(touched(descriptor, offset, len(view)), default=1 << 60) - offset
            if size <= 0:
                raise OSError(code, os.strerror(code))
            return read_at(descriptor, view[:size], offset)

        def write(descriptor, data, offset):
            if pages := touched(descriptor, offset, len(data)):
                end = offset + len(data)
                assert offset % PAGE == 0 and (end % PAGE == 0 or end == path.stat().st_size)
                dead.difference_update(pages)
            return pwrite(descriptor, data, offset)

        monkeypatch.setattr(system, "read_at", read)
        monkeypatch.setattr(system, "pwrite", write)
        return dead

    return kill


@pytest.mark.slow
@in_both_forms
def test_any_unreadable_page_is_rebuilt_and_rewritten(tmp_path, kill_pages, form):
    file = Guarded(tmp_path, form, noise(2 * STRIPE + 100))
    for path in {file.path, file.stored}:
        size = path.stat().st_size
        dead = kill_pages(path)
        for offset in {0, PAGE, STRIPE % size, size // 2, size // 2 - PAGE, size - 1}:
            dead.add(offset - offset % PAGE)
            assert hamfile.verify(file.path).status == "repairable"
            assert file.heals() and not dead


@in_both_forms
def test_an_unreadable_page_of_zeros_is_rewritten_too(tmp_path, kill_pages, form):
    file = Guarded(tmp_path, form, bytes(100 * KIB))
    dead = kill_pages(file.path, 5 * PAGE)
    assert file.heals() and not dead


def test_a_file_that_cannot_be_read_whole_gets_no_sidecar(tmp_path, kill_pages):
    path = make_file(tmp_path / "file", noise(100 * KIB))
    kill_pages(path, PAGE)
    with pytest.raises(OSError, match="cannot be protected"):
        hamfile.protect(path)
    assert os.listdir(tmp_path) == ["file"]


@in_both_forms
def test_a_file_whose_writes_do_not_stick_is_replaced(tmp_path, monkeypatch, form):
    file = Guarded(tmp_path, form, noise(100 * KIB))
    rot(file.path, 5000)
    inode, pwrite = file.path.stat().st_ino, system.pwrite

    def lose(descriptor, data, offset):
        lost = os.fstat(descriptor).st_ino == inode
        return len(data) if lost else pwrite(descriptor, data, offset)

    monkeypatch.setattr(system, "pwrite", lose)
    assert file.heals() and file.path.stat().st_ino != inode


@pytest.mark.parametrize("name", ["ENODATA", "EILSEQ", "EREMOTEIO", "EBADMSG", "EUCLEAN"])
@posix_only("errno values; tests/windows has the codes of Windows")
def test_each_way_of_reporting_a_bad_sector_is_understood(tmp_path, kill_pages, name):
    if not hasattr(errno, name):
        pytest.skip(f"this system has no {name}")
    file = Guarded(tmp_path, "sidecar", noise(100 * KIB))
    dead = kill_pages(file.path, 5 * PAGE, code=getattr(errno, name))
    assert file.heals() and not dead
