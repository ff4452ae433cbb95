import multiprocessing
import os
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import hamfile
from hamfile.workers.dask import Cluster
from hamfile.workers.executors import ElasticExecutor
from tests.patrol.trees import Tree, add_file, edit, news, snapshot
from tests.support import MIB, rot, run_json

NAMES = [f"{number % 3}/{number}" for number in range(60)]


def outcome(root, *arguments, status=0):
    reports, summary = run_json(*arguments, cwd=root, status=status)
    for report in reports:
        report["sidecar"] = report["sidecar"] and report["sidecar"].removeprefix(str(root))
        report["checked"] = bool(report["checked"])
    summary = {name: each for name, each in summary.items() if not name.endswith("_bytes")}
    return sorted(reports, key=lambda report: report["path"]), summary


def contents(folder):
    return {name: content for name, (content, _) in snapshot(folder).items()}


@pytest.mark.slow
def test_a_cluster_protects_and_heals_as_a_local_run_does(cluster, tmp_path):
    here, remote = Tree(tmp_path / "here"), ("--scheduler", cluster.address)
    for number, name in enumerate(NAMES):
        add_file(here / name, MIB if number % 10 == 0 else 20_000)
    there = Tree(shutil.copytree(here.root, tmp_path / "there"))
    good = snapshot(here / "1")
    assert outcome(here.root, "protect", ".") == outcome(there.root, "protect", ".", *remote)
    assert contents(here.store / "sidecars") == contents(there.store / "sidecars")
    for tree in (here, there):
        for name in good:
            rot(tree / "1" / name, 100, 1000)
        rot(tree / "0/3", 0, 15_000)
        edit(tree / "0/6", b"new")
        (tree / "0/9").unlink()
    local = outcome(here.root, "scrub", ".", status=2)
    assert outcome(there.root, "scrub", ".", *remote, status=2) == local
    assert snapshot(there / "1") == good
    assert here.column("status") == there.column("status")


@pytest.mark.slow
def test_named_files_are_protected_as_they_are_locally(cluster, tmp_path):
    here = tmp_path / "here"
    add_file(here / "a")
    add_file(here / "sub/b")
    there = shutil.copytree(here, tmp_path / "there")
    arguments = ("protect", "a", "sub/b", "absent", "a")
    local = outcome(here, *arguments, status=4)
    assert outcome(there, *arguments, "--scheduler", cluster.address, status=4) == local
    assert contents(there) == contents(here)


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_any_executor_does_the_work_anew_each_time(cluster, tmp_path, kind):
    tree, lone = Tree(tmp_path / "tree"), add_file(tmp_path / "lone")
    add_file(tree / "a")
    with {
        "threads": lambda: ThreadPoolExecutor(2),
        "processes": lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        "dask": cluster.client.get_executor,
    }[kind]() as executor:
        assert tree.protect(executor=executor) == {"a": "protected"}
        for _ in range(2):
            rot(tree / "a")
            assert tree.scrub(executor=executor) == {"a": "repaired"}
        statuses = [hamfile.protect(lone, executor=executor).status for _ in range(2)]
    assert statuses == ["protected", "skipped"]


def test_the_rate_is_shared_by_all_workers(cluster, tmp_path):
    tree = Tree.protected(tmp_path, names=NAMES)
    with Cluster(cluster.address) as executor:
        checked = tree.scrub(executor=executor, rate=100_000, duration=1)
    # A second's worth is five files, and a slow machine only checks fewer.
    assert 0 < len(checked) <= 7


def test_the_work_in_flight_follows_the_size_of_the_cluster(tmp_path):
    class Growing(ThreadPoolExecutor, ElasticExecutor):
        def size(self):
            return 8 if reported else 1

        def submit(self, function, errand):
            sent.extend([len(reported)] * len(errand.tasks))
            batches.append(len(reported))
            return super().submit(function, errand)

    tree, reported, sent, batches = Tree.protected(tmp_path, names=NAMES), [], [], []
    with Growing(1) as executor:
        hamfile.verify(tree.root, executor=executor, on_report=reported.append)
    assert batches.count(0) == 2
    assert 8 <= batches.count(batches[2]) <= 11
    assert len(batches) < len(sent) == len(reported) == len(NAMES)


def test_files_that_change_after_the_survey_are_not_blamed_on_a_worker(tmp_path):
    class Late(ThreadPoolExecutor):
        def submit(self, *arguments):
            if (tree / "a").exists():
                os.replace(add_file(tmp_path / "new"), tree / "b")
                (tree / "a").unlink()
            return super().submit(*arguments)

    tree = Tree.protected(tmp_path / "tree")
    with Late(1) as executor:
        assert news(tree.scrub(executor=executor)) == {"a": "missing", "b": "edited"}
