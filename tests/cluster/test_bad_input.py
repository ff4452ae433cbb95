import os
import shutil
import socket
from contextlib import closing

import pytest

import hamfile
from hamfile.workers.dask import Cluster
from tests.cluster import faults
from tests.cluster.servers import IMPATIENT, Servers
from tests.patrol.trees import Tree, add_file
from tests.support import make_file, rot, run


def complaint(*arguments, **variables):
    result = run(*arguments, status=4, env=os.environ | variables)
    (line,) = result.stderr.decode().splitlines()
    return line + result.stdout.decode()


def test_a_missing_extra_names_the_install_command(tmp_path):
    make_file(tmp_path / "hidden/dask.py", b"raise ImportError")
    arguments = ("scrub", tmp_path, "--scheduler", "127.0.0.1:1")
    said = complaint(*arguments, PYTHONPATH=str(tmp_path / "hidden"))
    assert "hamfile[dask]" in said and "pip install '.[dask]'" in said


@pytest.mark.parametrize("address", ["", "127.0.0.1:99999", "tcp://me:secret@127.0.0.1:1"])
def test_a_malformed_address_is_refused_once_and_not_repeated(tmp_path, address):
    files = [add_file(tmp_path / name) for name in "ab"]
    said = complaint("protect", *files, tmp_path, "--scheduler", address)
    assert "malformed" in said and "secret" not in said
    assert sorted(tmp_path.iterdir()) == files


@pytest.mark.slow
@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_raises_the_alarm(tmp_path, listening):
    tree, alarm = Tree.protected(tmp_path / "tree"), tmp_path / "alarm"
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listening:
            server.listen()
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        said = complaint(
            *("scrub", tree.root, "--scheduler", address, "--on-error", f"cat > {alarm}"),
            DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="300ms",
        )
    assert f"no Dask scheduler answers at {address}" in said
    assert '"exit_status": 4' in alarm.read_text()


@pytest.mark.slow
def test_a_cluster_without_workers_is_refused_before_a_store_is_made(tmp_path):
    tree = add_file(tmp_path / "tree/a").parent
    with closing(Servers(tmp_path)) as servers:
        arguments = ("protect", tree, "--scheduler", servers.start().address)
        assert "no workers" in complaint(*arguments, **IMPATIENT)
    assert os.listdir(tree) == ["a"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(faults.have_another_version, "has hamfile 0.0.1"), (faults.have_no_hamfile, "cannot import")],
)
def test_a_worker_is_refused_even_if_it_goes_wrong_in_mid_run(cluster, tmp_path, fault, cause):
    tree = Tree.protected(tmp_path, names=map(str, range(20)))
    with Cluster(cluster.address) as executor:
        reports = hamfile.scrub(tree.root, executor=executor)
        assert next(reports).status == "clean"
        cluster.on_workers(fault)
        with pytest.raises(hamfile.HamfileError, match=cause):
            list(reports)


@pytest.mark.slow
def test_a_worker_without_the_files_is_named_as_the_cause(cluster, tmp_path):
    tree = Tree.protected(tmp_path / "tree")
    before = tree.column("status")
    cluster.on_workers(faults.mount, str(tmp_path / "nothing"), str(tree.root))
    said = complaint("scrub", tree.root, "--scheduler", cluster.address)
    assert "cannot see" in said and "missing" not in said
    assert tree.column("status") == before


@pytest.mark.parametrize(
    ("fault", "part", "copied"),
    [
        (faults.mount, "", True),
        (faults.mount, ".hamfile", True),
        (faults.mount, "sub", True),
        (faults.mount, "sub", False),
        (faults.mount_during_check, "sub", False),
    ],
)
def test_what_only_a_worker_sees_is_never_recorded(cluster, tmp_path, fault, part, copied):
    tree, other = Tree.protected(tmp_path / "tree", names=["sub/c"]), tmp_path / "other"
    before = tree.column("status")
    if copied:
        rot(shutil.copytree(tree.root, other) / "sub/c", 0, 15_000)
    cluster.on_workers(fault, str(other / part), str(tree / part))
    with Cluster(cluster.address) as executor, pytest.raises(hamfile.HamfileError, match="worker"):
        tree.scrub(executor=executor)
    assert tree.column("status") == before


def test_a_named_file_is_not_protected_from_a_copy(cluster, tmp_path):
    file, copy = add_file(tmp_path / "here/a"), add_file(tmp_path / "there/a")
    cluster.on_workers(faults.mount, str(copy.parent), str(file.parent))
    with Cluster(cluster.address) as executor, pytest.raises(hamfile.HamfileError, match="worker"):
        hamfile.protect(file, executor=executor)
    assert not list(tmp_path.rglob("*.hamp"))
