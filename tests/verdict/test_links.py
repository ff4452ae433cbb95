"""One file has one truth, whatever its names."""

import os
from pathlib import Path

import pytest

from hamfile.patrol.compare import version_in
from tests.model.commands import run
from tests.support import slashed
from tests.verdict.acts import (
    add,
    assert_healed,
    assert_settled,
    drill,
    flip,
    lose_history,
    news,
    overwrite,
    read,
    save,
    shell,
    sidecars,
)


@pytest.fixture
def linked():
    content = add("t/a")
    os.link("t/a", "t/b")
    run("protect", "t", status=0)
    return content


@pytest.mark.parametrize("history", ["kept", "lost"])
@pytest.mark.parametrize("protected", ["t", "t/tue", "t/tue/a"])
def test_a_snapshot_of_a_rotten_file_does_not_bring_the_rot_back(protected, history):
    content = add("t/mon/a")
    run("protect", "t")
    flip("t/mon/a")
    os.mkdir("t/tue")
    os.link("t/mon/a", "t/tue/a")
    if history == "lost":
        lose_history()
    run("protect", protected)
    run("repair", "t/mon/a", status=0)
    run("scrub", "t/tue", status=0)
    assert read("t/mon/a") == content
    run("protect", "t")
    assert_healed("t/tue/a", content)


def test_a_new_name_can_heal_the_file_once_the_old_name_is_pruned(good):
    flip("t/a")
    os.link("t/a", "t/z")
    run("protect", "t")
    os.unlink("t/a")
    run("protect", "--prune", "t")
    assert_healed("t/z", good["t/a"])


@pytest.mark.parametrize("name", ["t/a", "t/b"])
def test_forcing_an_edit_under_one_name_accepts_it_under_all(linked, name):
    tagged = overwrite("t/a", b"Artist=X")
    run("protect", "-f", name, status=0)
    assert_settled()
    assert read("t/a") == tagged


def test_accepting_an_edit_under_one_name_accepts_it_under_all(linked):
    save("t/a", linked + b"more")
    run("protect", "--update", "t/b", status=0)
    assert_settled()


@pytest.mark.parametrize("mode", [[], ["--careful"]], ids=["plain", "careful"])
@pytest.mark.parametrize("name", ["t/a", "t/b"])
def test_rot_in_a_linked_file_is_repaired_once(linked, name, mode):
    drill(name)
    assert list(news("scrub", *mode, "t", status=0).values()) == ["repaired"]
    assert read("t/a") == linked and os.path.samefile("t/a", "t/b")


def test_an_undo_under_one_name_is_not_reverted_under_another(linked):
    tagged = overwrite("t/a", b"Artist=X")
    (name,) = news("scrub", "t")
    run("undo", name, status=0)
    run("scrub", "t", status=1)
    assert read("t/a") == tagged


def test_rot_in_deduplicated_files_is_not_an_edit_of_the_one_whose_mtime_changed(good):
    shell("cp t/b t/0")
    run("protect", "t")
    shell("ln -f t/b t/0")
    overwrite("t/b", b"garbage")
    run("protect", "--update", "t")
    assert_healed("t/0", good["t/b"])


@pytest.mark.parametrize("stale", ["t/a", "t/b"])
def test_two_sidecars_that_disagree_leave_the_file_alone_until_the_user_decides(linked, stale):
    sidecar = Path(run("verify", "--json", stale).reports[stale]["sidecar"])
    old = sidecar.read_bytes()
    tagged = overwrite("t/a", b"Artist=X")
    run("protect", "-f", "t", status=0)
    sidecar.unlink()
    sidecar.write_bytes(old)  # as version 1.0 left it, which accepted an edit under one name
    lose_history()

    def versions():  # a sidecar that was shared may be given its own name
        return {path: version_in(str(path)) for path in sidecars()}

    before = versions()
    for _ in range(2):
        run("scrub", "--update", "t", status=1)
        assert (read("t/a"), versions()) == (tagged, before)
    run("protect", "-f", "t/a", status=0)
    assert_settled()


def test_scrubs_leave_the_store_as_it_is_while_a_link_over_another_file_is_unsettled(good):
    shell("ln -f t/a t/b")
    save("t/a", good["t/a"][:-9])
    run("scrub", "t", status=1)
    before = sidecars()
    run("scrub", "t", status=1)
    assert sidecars().keys() == before.keys()


def test_a_new_link_fares_the_same_in_each_scrub():
    add("t/a"), add("t/b")
    run("protect", "t")
    shell("rm t/b && ln t/a t/b")
    run("protect", "t", status=1)
    os.link("t/a", "t/c")
    first, before = news("scrub", "t"), sidecars()
    assert first == news("scrub", "t") == {"t/b": "edited", "t/c": "unprotected"}
    assert sidecars() == before


def test_a_tiny_rotten_file_is_followed_while_another_name_vouches_for_it():
    content = add("t/a", size=15)
    os.link("t/a", "t/b")
    run("protect", "t")
    drill("t/a")
    os.rename("t/a", "t/c")
    report = run("scrub", "--json", "t", status=0).reports["t/c"]
    assert Path(report["moved_from"]) == Path("t/a")
    assert read("t/c") == content


def test_a_new_link_does_not_take_the_sidecar_that_another_name_waits_for():
    add("t/a"), add("t/b")
    run("protect", "t")
    os.unlink("t/b")
    expected = {f"t/{name}": "unprotected" for name in "cdefgh"} | {"t/b": "edited"}
    for path in expected:
        os.link("t/a", path)
    assert news("scrub", "t") == news("scrub", "t") == expected


@pytest.mark.parametrize("command", [["protect"], ["scrub", "--sync"], ["scrub"]], ids=" ".join)
@pytest.mark.parametrize("new", ["t/0", "t/z", "t/sub/z"])
def test_a_new_name_for_a_file_that_keeps_its_old_one_is_no_move(good, command, new):
    os.link("t/a", new)
    reports = run(*command, "--json", "t", status=0).reports
    assert not any(each["moved_from"] for each in reports.values())
    assert "moved" not in run("log", "t").out + run("scrub", "t").out


def test_of_two_new_names_for_a_file_that_lost_its_old_one_at_least_one_is_a_move(good):
    shell("ln t/a t/y && mv t/a t/z")
    reports = run("protect", "--json", "t", status=0).reports
    assert "t/a" in {slashed(reports[name]["moved_from"] or "") for name in ("t/y", "t/z")}


@pytest.mark.parametrize("change", [flip, lambda path: save(path, b"new"), str])
def test_a_dry_run_says_of_a_new_name_what_the_real_run_does(good, change):
    os.link("t/a", "t/z")
    change("t/a")
    assert news("protect", "--dry-run", "t") == news("protect", "t")
