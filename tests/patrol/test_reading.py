"""A batch is read in the disk's order, and within the limits of the run."""

import os
import time

import pytest

import hamfile
from hamfile.disk import system
from hamfile.patrol.task import Task
from hamfile.workers import pacing
from hamfile.workers.batch import Batch, run_remotely
from tests.patrol.trees import Tree, add_file
from tests.support import KIB

NAMES = "dbfaec"
#: Too large for several to be read at once.
SIZE = 300 * KIB


@pytest.fixture
def tree(tmp_path):
    tree = Tree(tmp_path)
    for name in NAMES:
        add_file(tree / name, SIZE)
    tree.protect()
    return tree


@pytest.fixture
def opened(tree, monkeypatch):
    """The names of the files and sidecars that are opened for reading from the medium."""
    names, open_uncached = [], system.open_uncached

    def note(path):
        names.append(os.path.basename(path))
        return open_uncached(path)

    monkeypatch.setattr(system, "open_uncached", note)
    return names


def in_disk_order(tree):
    return sorted(NAMES, key=lambda name: system.stat(str(tree / name)).st_ino % (1 << 48))


def test_the_sidecars_are_read_first_and_then_the_files_by_their_inodes(tree, opened):
    tree.scrub()
    assert len(set(opened)) == len(opened) == 2 * len(NAMES)
    assert opened[len(NAMES) :] == in_disk_order(tree)


def test_a_time_limit_ends_a_batch_and_what_was_read_counts(tree, opened, monkeypatch):
    def seconds_left(_):
        return 60 if len(opened) < len(NAMES) + 3 else 0

    monkeypatch.setattr(pacing.Pacer, "seconds_left", property(seconds_left))
    first = list(tree.scrub(duration=60))
    assert first == opened[len(NAMES) :] == in_disk_order(tree)[:3]
    assert {name for name, checked in tree.column("checked").items() if checked} == set(first)


def test_progress_is_told_while_a_batch_is_read(tree, opened):
    told = {}
    list(hamfile.scrub(tree.root, progress=lambda done, _: told.setdefault(len(opened), done)))
    steps = [told[count] for count in range(len(NAMES), 2 * len(NAMES) + 1)]
    assert steps == sorted(set(steps)) and steps[-1] == SIZE * len(NAMES)


def test_the_time_that_a_batch_waits_for_a_worker_counts():
    def work(_, pacer, __):
        return [pacer.seconds_left]

    batch = Batch(work, [Task("a", None, None, None)], None, 60, b"", time.monotonic() - 60)
    assert run_remotely(batch).results == {0: 0}


def test_a_file_that_changes_after_its_batch_was_read_is_not_called_clean(tree, opened):
    reports = hamfile.scrub(tree.root)
    next(reports)
    victim = in_disk_order(tree)[-1]
    assert victim in opened
    add_file(tree / victim, SIZE)
    assert {os.path.basename(each.path): each.status for each in reports}[victim] == "edited"
