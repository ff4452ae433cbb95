import os
import shutil
import time

import pytest

import hamfile
from tests.living.acts import silent, tag, true_rot
from tests.patrol.trees import NAMES, Tree, add_file, all_clean, edit, news
from tests.support import MIB, make_file, noise, posix_only, rot, run, run_json, slashed

DAY = 86400


@pytest.mark.slow
def test_an_ordinary_week_is_silent_and_leaves_everything_protected(tree):
    good = (tree / "sub/deep/d").read_bytes()
    week = [
        lambda: add_file(tree / "new/photo"),
        lambda: make_file(tree / "box.ham", hamfile.encode(b"a")),
        lambda: edit(tree / "a", noise(5000, 7)),
        lambda: (tree / "b").unlink(),
        lambda: true_rot(tree / "sub/deep/d"),
        lambda: (tree / "sub").rename(tree / "renamed"),
        lambda: os.link(tree / "a", tree / "link"),
        lambda: (tree / "new/photo").rename(tree / "renamed/c"),
    ]
    for day in week:
        day()
        assert silent(run("scrub", "-q", "--sync", "--older-than", "30d", "t"))
        assert silent(run("status", "-q", "t"))
    names = ("a", "link", "box.ham", "renamed/c", "renamed/deep/d")
    assert tree.scrub() == all_clean(*names) | {"b": "deleted"}
    assert (tree / "renamed/deep/d").read_bytes() == good


def test_one_pass_reports_each_change(tree):
    add_file(tree / "new")
    edit(tree / "a", noise(5000, 7))
    (tree / "b").unlink()
    true_rot(tree / "sub/c")
    (tree / "sub/deep/d").rename(tree / "d")
    changes = {"new": "protected", "a": "protected", "b": "deleted", "sub/c": "repaired"}
    assert tree.scrub(sync=True) == changes | {"d": "clean"}
    assert slashed(tree.reports["d"].moved_from) == "t/sub/deep/d"
    assert tree.reports["a"].reason == "edit"


def test_it_is_careful(tree):
    tagged = tag(tree / "a")
    os.truncate(tree / "b", 0)
    before = tree.sidecars()
    assert news(tree.scrub(sync=True)) == {"a": "repairable", "b": "edited"}
    assert ((tree / "a").read_bytes(), tree.sidecars()) == (tagged, before)


def test_a_moved_and_rotten_file_is_not_protected_as_new(tree):
    good = (tree / "a").read_bytes()
    rot((tree / "a").rename(tree / "z"))
    assert news(tree.scrub(sync=True)) == {"z": "repairable"}
    hamfile.repair(tree / "z")
    assert (tree / "z").read_bytes() == good


@pytest.mark.parametrize("name", ["new", "a"])
def test_a_file_that_is_being_written_waits_without_alarm(tree, name):
    with (tree / name).open("ab") as file:
        file.write(b"so far")
        file.flush()
        before = tree.sidecars()
        assert silent(run("scrub", "-q", "--sync", "t")) and silent(run("status", "-q", "t"))
        assert tree.sidecars() == before
    assert news(tree.scrub(sync=True)) == {name: "protected"}


def test_a_deleted_files_sidecar_is_kept_for_30_days(tree, monkeypatch):
    (tree / "a").unlink()
    began = time.time()
    for days, status, sidecars in ((0, "deleted", 4), (29, "deleted", 4), (31, "skipped", 3)):
        monkeypatch.setattr(time, "time", lambda days=days: began + days * DAY)
        assert (tree.scrub(sync=True)["a"], len(tree.sidecars())) == (status, sidecars)
    assert tree.scrub(sync=True) == all_clean(*NAMES[1:])


def test_a_deleted_file_is_no_problem_and_is_checked_if_it_comes_back(tree):
    away = (tree / "a").rename("away")
    assert b"t/a: it was deleted" in run("scrub", "--sync", "t").stdout
    assert b"t/a" not in run("scrub", "t").stdout
    _, summary = run_json("status", "t")
    assert (summary["files"], summary["deleted"], bool(summary["last_pass"])) == (3, 1, True)
    good = away.read_bytes()
    rot(away.rename(tree / "a"))
    assert news(tree.scrub(older_than=DAY)) == {"a": "repaired"}
    assert (tree / "a").read_bytes() == good


def test_a_small_deleted_file_can_be_rebuilt(tree):
    good = add_file(tree / "d/note", 100).read_bytes()
    tree.scrub(sync=True)
    shutil.rmtree(tree / "d")
    tree.scrub(sync=True)
    run("repair", "t/d/note")
    assert (tree / "d/note").read_bytes() == good
    assert tree.scrub(sync=True) == all_clean("d/note", *NAMES)


def test_short_runs_protect_what_is_new_first_and_then_check_the_rest(tree):
    new = [f"new/{number}" for number in range(3)]
    for name in new:
        add_file(tree / name)
    runs = [tree.scrub(sync=True, duration=0) for _ in range(7)]
    assert all(len(each) == 1 for each in runs)
    assert runs[0] | runs[1] | runs[2] == dict.fromkeys(new, "protected")
    assert runs[3] | runs[4] | runs[5] | runs[6] == all_clean()


def test_protecting_keeps_to_the_rate(tree):
    add_file(tree / "new", MIB)
    started = time.monotonic()
    assert tree.scrub(sync=True, rate=2 * MIB)["new"] == "protected"
    assert time.monotonic() - started > 0.4


def test_new_files_are_left_to_a_protect_that_is_running(tree):
    add_file(tree / "new")
    during = []
    tree.protect(progress=lambda *_: during or during.append(Tree("t").scrub(sync=True)))
    assert news(during[0]) == {"new": "unprotected"}
    assert tree.scrub() == all_clean("new", *NAMES)


def test_several_jobs_do_the_same(album):
    for number in range(30):
        add_file(album / f"new/{number}")
    edit(album / "0/0", noise(5000, 7))
    _, summary = run_json("scrub", "--sync", "--jobs", "3", "t")
    assert summary["statuses"] == {"protected": 31, "clean": 49}


def test_a_mount_point_with_a_stray_file_is_not_taken_for_a_new_folder():
    make_file(Tree("t") / "NOT_MOUNTED", b"")
    assert b"is the disk mounted" in run("scrub", "--sync", "t", status=4).stderr
    assert os.listdir("t") == ["NOT_MOUNTED"]


@posix_only("cron")
def test_the_scheduled_command_syncs(tree):
    line = run("schedule", "--cron", "--sync", "--max-changes", "50", "t").stdout
    assert b" --sync " in line and b" --max-changes=50 " in line
    run("schedule", "--max-changes", "50", "t", status=3)
    run("scrub", "--sync", "--no-repair", "t", status=3)
