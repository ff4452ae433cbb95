import os
import signal
import subprocess
from contextlib import closing

import pytest

from tests.cluster import faults
from tests.cluster.servers import IMPATIENT, Servers, wait_until
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, news, snapshot
from tests.support import HAMFILE, posix_only, rot, run, run_json

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("step", "spared", "told"), [("write", 1, {"./sub/c": "repaired"}), ("sync", 0, {})]
)
def test_a_repair_is_finished_after_its_worker_is_killed(cluster, tmp_path, step, spared, told):
    tree, fuse = Tree.protected(tmp_path / "tree"), add_file(tmp_path / "fuse")
    good = snapshot(tree / "sub")
    rot(tree / "sub/c", 100)
    rot(tree / "sub/c", 15_000)
    cluster.on_workers(faults.die_in, step, str(fuse), spared)
    reports, _ = run_json("scrub", ".", "--scheduler", cluster.address, cwd=tree.root)
    assert not fuse.exists()
    assert len(reports) == len(NAMES)
    assert news({each["path"]: each["status"] for each in reports}) == told
    assert snapshot(tree / "sub") == good


def test_files_are_protected_after_their_worker_is_killed(cluster, tmp_path):
    tree, fuse = Tree(tmp_path / "tree"), add_file(tmp_path / "fuse")
    add_file(tree / "a")
    cluster.on_workers(faults.die_in, "protect", str(fuse))
    _, summary = run_json("protect", tree.root, "--scheduler", cluster.address)
    assert not fuse.exists()
    assert summary["statuses"] == {"protected": 1}
    assert len(tree.sidecars()) == 1
    assert tree.scrub() == all_clean("a")


def test_even_a_continuous_scrub_ends_when_all_workers_are_gone(cluster, tmp_path):
    tree = Tree.protected(tmp_path)
    cluster.on_workers(faults.die_in, "check")
    arguments = ("scrub", tree.root, "--continuous", "--rate=1G", "--scheduler", cluster.address)
    (line,) = run(*arguments, status=4, env=os.environ | IMPATIENT).stderr.splitlines()
    assert b"no workers" in line
    assert not {"missing", "error"} & set(tree.column("status").values())


def stalled_scrub(cluster, tree, flag, **options):
    cluster.on_workers(faults.stall_in, "check", str(flag))
    command = [HAMFILE, "scrub", tree.root, "--scheduler", cluster.address]
    client = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options)
    wait_until(flag.exists)
    return client


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@posix_only("signals that one process can send another")
def test_a_signal_ends_the_client_while_a_worker_is_busy(cluster, tmp_path, number):
    tree, flag = Tree.protected(tmp_path / "tree", names=["a"]), tmp_path / "flag"
    client = stalled_scrub(
        cluster, tree, flag, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    )
    try:
        client.send_signal(number)
        _, errors = client.communicate(timeout=60)
    finally:
        client.kill()
        flag.unlink()
    assert client.returncode == -number
    assert len(errors.splitlines()) == (number == signal.SIGINT)
    assert tree.scrub() == all_clean("a")


@posix_only("signal.SIGSTOP")
def test_a_scheduler_that_falls_silent_ends_the_run(tmp_path):
    tree = Tree.protected(tmp_path / "tree", names=["a"])
    with closing(Servers(tmp_path)) as servers:
        servers.start().keep_workers(1)
        client = stalled_scrub(servers, tree, tmp_path / "flag", env=os.environ | IMPATIENT)
        try:
            servers.scheduler.send_signal(signal.SIGSTOP)
            _, errors = client.communicate(timeout=60)
        finally:
            client.kill()
            servers.scheduler.send_signal(signal.SIGCONT)
    (line,) = errors.splitlines()
    assert client.returncode == 4
    assert b"no longer answers" in line
