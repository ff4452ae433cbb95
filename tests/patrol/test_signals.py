import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.patrol.trees import Tree, add_file, all_clean, news
from tests.support import HAMFILE, KIB, MIB, WINDOWS, posix_only, rot

# On Windows, sending SIGTERM is how a process is killed.
STOPS = [signal.SIGTERM] if WINDOWS else [signal.SIGTERM, signal.SIGKILL]


@contextmanager
def running(*arguments):
    with subprocess.Popen([HAMFILE, *arguments], stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(sqlite3.OperationalError):
            if result := condition():
                return result
        time.sleep(0.01)
    pytest.fail("it did not happen")


def is_alive(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@pytest.mark.parametrize("number", STOPS)
def test_a_stopped_scrub_goes_on_with_the_next_file(tmp_path, number):
    tree = Tree.protected(tmp_path, names=[str(each) for each in range(60)])
    with running("scrub", "--rate", "100K", tree.root) as process:
        wait_for(lambda: any(tree.column("checked").values()))
        process.send_signal(number)
        assert process.wait() == (1 if WINDOWS else -number)
    unchecked = {name for name, checked in tree.column("checked").items() if not checked}
    assert unchecked
    assert tree.fact("last_pass") is None
    assert set(list(tree.scrub())[: len(unchecked)]) == unchecked


@pytest.mark.slow
@pytest.mark.parametrize("number", STOPS)
def test_a_stopped_scrub_goes_on_inside_a_large_file(tmp_path, number):
    tree = Tree(tmp_path)
    good = add_file(tree / "large", 8 * MIB).read_bytes()
    tree.protect(burst=64 * KIB)
    rot(tree / "large")
    with running("scrub", "--rate", "1M", tree.root) as process:
        wait_for(lambda: tree.column("resume")["large"])
        process.send_signal(number)
        process.wait()
    assert tree.column("checked") == {"large": None}
    runs = 1
    while not (statuses := tree.scrub(duration=0)):
        runs += 1
    assert runs < 16  # each run reads one of its 16 stripes
    assert statuses == {"large": "repaired"}
    assert (tree / "large").read_bytes() == good


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("number", STOPS)
def test_no_worker_outlives_its_parent(tmp_path, number):
    tree = Tree.protected(tmp_path)

    def workers():
        found = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                if stat.read_text().rpartition(") ")[2].split()[1] == str(process.pid):
                    found.append(stat.parent.name)
        return len(found) == 3 and found

    with running("scrub", "--rate", "100", "--jobs", "3", tree.root) as process:
        children = wait_for(workers)
        process.send_signal(number)
        assert process.wait() == (1 if WINDOWS else -number)
    wait_for(lambda: not any(map(is_alive, children)))
    assert tree.scrub() == all_clean()


@posix_only("fork")
def test_a_signal_that_comes_during_a_fork_is_not_lost(tmp_path):
    tree = Tree.protected(tmp_path)
    script = """if True:
        import os, signal
        from hamfile.__main__ import main
        os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGTERM))
        main()"""
    command = [sys.executable, "-c", script, "scrub", "--jobs", "2", tree.root]
    result = subprocess.run(command, capture_output=True, timeout=60)
    assert (result.returncode, result.stderr) == (-signal.SIGTERM, b"")


def test_a_killed_protect_leaves_no_partial_sidecar_and_a_rerun_clears_up(tmp_path):
    tree = Tree.protected(tmp_path)
    new = [f"new/{number}" for number in range(20)]
    for name in new:
        add_file(tree / name)
    dying = """if True:
        import itertools, os, sys, hamfile
        from hamfile.disk import system
        def half_a_write(descriptor, data, write=system.write, calls=itertools.count()):
            if next(calls) == 21:
                os.kill(os.getpid(), 9)
            return write(descriptor, data[:3000])
        system.write = half_a_write
        hamfile.protect(sys.argv[1])"""
    assert subprocess.call([sys.executable, "-c", dying, tree.root]) == -signal.SIGKILL
    assert len(tree.sidecars()) > 4
    assert news(tree.scrub()) == dict.fromkeys(new, "unprotected")
    os.unlink(tree / new.pop())
    assert news(tree.protect()) == dict.fromkeys(new, "protected")
    assert len(tree.sidecars()) == 4 + len(new)
