import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.patrol.trees import Tree, add_file, edit, news, snapshot
from tests.support import MIB, rot, run_json

NAMES = [f"{number % 3}/{number}" for number in range(40)]


def outcome(root, command, jobs, status):
    reports, _ = run_json(command, ".", "--jobs", jobs, cwd=root, status=status)
    for report in reports:
        report["sidecar"] = report["sidecar"] and os.path.relpath(report["sidecar"], root)
        report["checked"] = bool(report["checked"])
    return sorted(reports, key=lambda report: report["path"])


@pytest.mark.slow
def test_several_jobs_give_what_one_gives(tmp_path):
    one = Tree(tmp_path / "one")
    for name in NAMES:
        add_file(one / name)
    three = Tree(shutil.copytree(one.root, tmp_path / "three"))
    assert outcome(one.root, "protect", "1", 0) == outcome(three.root, "protect", "3", 0)
    contents = [{key: each[0] for key, each in tree.sidecars().items()} for tree in (one, three)]
    assert contents[0] == contents[1]
    for tree in (one, three):
        rot(tree / "0/0")
        rot(tree / "0/3", 0, 15_000)
        edit(tree / "0/6", b"new")
        (tree / "0/9").unlink()
    assert outcome(one.root, "scrub", "1", 2) == outcome(three.root, "scrub", "3", 2)
    assert snapshot(one / "0") == snapshot(three / "0")
    assert one.column("status") == three.column("status")


@pytest.mark.parametrize("command", ["protect", "scrub"])
def test_hard_links_do_not_make_workers_report_each_other(tmp_path, command):
    tree = Tree(tmp_path)
    good = add_file(tree / "0", 8 * MIB).read_bytes()
    for number in range(1, 4):
        os.link(tree / "0", tree / str(number))
    if command == "scrub":
        tree.protect()
        rot(tree / "0")
    with ThreadPoolExecutor(4) as executor:
        statuses = getattr(tree, command)(executor=executor, jobs=4)
    assert len(statuses) == 4
    assert set(news(statuses).values()) == {"protected" if command == "protect" else "repaired"}
    assert (tree / "0").read_bytes() == good
