"""A stand-in for a file system that dates a write at the flush, as Windows's FAT driver does."""

import os
import time

import pytest

import hamfile
from hamfile.disk import system
from tests.files.guarded import STRIPE, Guarded, edit, in_both_forms
from tests.patrol.trees import Tree, news
from tests.support import noise, rot, rotting

DATA = noise(2 * STRIPE)


@pytest.fixture(autouse=True, params=["only at the flush", "at the write too"])
def during_the_flush(request, monkeypatch):
    """Return a list for whatever is to happen during the next flush of a patch."""
    pwrite, write, sync_file = system.pwrite, system.write, system.sync_file
    dirty, actions = set(), []

    def dirtying(call):
        def wrapped(descriptor, *arguments):
            before, count = os.fstat(descriptor), call(descriptor, *arguments)
            if request.param == "only at the flush":
                system.set_times(descriptor, before.st_atime_ns, before.st_mtime_ns)
            dirty.add(before.st_ino)
            return count

        return wrapped

    def flush(descriptor, *, with_times=True):
        sync_file(descriptor, with_times=with_times)
        if (inode := os.fstat(descriptor).st_ino) in dirty:
            dirty.remove(inode)
            system.set_times(descriptor, 0, time.time_ns() - 60 * 10**9)
            while actions and not with_times:
                actions.pop()()

    monkeypatch.setattr(system, "pwrite", dirtying(pwrite))
    monkeypatch.setattr(system, "write", dirtying(write))
    monkeypatch.setattr(system, "sync_file", flush)
    return actions


@in_both_forms
@pytest.mark.parametrize("shifted", [False, True], ids=["patched", "replaced"])
def test_a_repair_keeps_the_mtime(tmp_path, form, shifted):
    file = Guarded(tmp_path, form, DATA)
    mtime_ns, at = file.path.stat().st_mtime_ns, file.offset_of(9000)
    with rotting(file.path) as content:
        content[at : at + 1] = b"" if shifted else bytes([content[at] ^ 1])
    assert file.heals() and file.path.stat().st_mtime_ns == mtime_ns


def test_a_scrub_logs_the_repair_and_it_can_be_undone(tmp_path):
    tree = Tree.protected(tmp_path)
    rot(tree / "a")
    rotten = (tree / "a").read_bytes()
    assert news(tree.scrub(jobs=1)) == {"a": "repaired"}
    assert tree.sql("SELECT path FROM events WHERE event = 'repaired'") == [(b"a",)]
    assert not news(tree.scrub(sync=True, jobs=1))
    hamfile.undo(tree / "a")
    assert (tree / "a").read_bytes() == rotten


@pytest.mark.parametrize("offset", [10, STRIPE + 10, len(DATA)])
def test_an_edit_during_the_flush_is_kept_and_keeps_its_date(tmp_path, during_the_flush, offset):
    file, edits = Guarded(tmp_path, "sidecar", DATA), []
    mtime_ns = file.path.stat().st_mtime_ns
    rot(file.path, 20)
    during_the_flush.append(lambda: edits.append(edit(file.path, offset, b"edit")))
    assert hamfile.repair(file.path).status == "busy"
    assert [file.path.read_bytes()] == edits and file.path.stat().st_mtime_ns != mtime_ns
