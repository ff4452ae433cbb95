"""How much two files must share to be one, and what a file that cannot be told is taken for."""

import os
import shutil

import pytest

import hamfile
from tests.model.commands import run
from tests.model.sidecars import Sidecars
from tests.support import noise, posix_only, slashed
from tests.verdict.acts import (
    SIZE,
    WHOLE_SECOND,
    add,
    assert_healed,
    flip,
    news,
    overwrite,
    read,
    shell,
    sidecars,
)

NIGHT = ("scrub", "--sync", "--older-than", "30d", "t")


@pytest.mark.parametrize(("percent", "is_same"), [(15, False), (40, False), (60, True), (95, True)])
@pytest.mark.parametrize("size", [SIZE, 10 * SIZE])
def test_a_file_elsewhere_is_the_missing_one_only_with_over_half_of_it(size, percent, is_same):
    shared = add("t/a", size)[: size * percent // 100]
    add("t/b")
    run("protect", "t", status=0)
    with open("t/z", "wb") as file:
        file.write(shared + noise(size - len(shared), "other"))
    os.unlink("t/a")
    expected = {"t/z": "edited"} if is_same else {"t/a": "missing", "t/z": "unprotected"}
    assert news("scrub", "t") == expected


@pytest.mark.parametrize("spare", [[], ["--spare", "25%"]], ids=["alone", "with a spare"])
@pytest.mark.parametrize("move", ["mv t/trip t/italy", "mv t/trip/f t/italy/f"])
@pytest.mark.parametrize(("size", "run_size"), [(30_000, 18_000), (30_000, 30_000), (300, 200)])
def test_a_moved_file_that_has_mostly_rotted_is_repaired_or_asked_about(
    spare, move, size, run_size
):
    content = add("t/trip/f", size)
    for number in range(8):
        add(f"t/other/{number}", 30_000)
    run("protect", "t", *spare, status=0)
    run("damage", "t/trip/f", "--in-place", "--run", str(run_size), "--seed", "1", status=0)
    if move.endswith("/f"):
        os.mkdir("t/italy")
    shell(move)
    for _ in range(2):
        told = run(*NIGHT, "--json")
        assert read("t/italy/f") == content or told.status != 0, str(told)
        assert "deleted" not in {each["status"] for each in told.reports.values()}
    assert read("t/italy/f") == content or not Sidecars("t").of(read("t/italy/f"))
    if spare:
        run("repair", "t/italy/f", status=0)
        assert read("t/italy/f") == content


def test_a_file_that_is_moved_over_another_after_the_survey_is_not_taken_for_an_edit(good):
    rotten = flip("t/a")

    def move(*_):
        if os.path.exists("t/a"):
            os.rename("t/a", "t/sub/c")

    reports = hamfile.scrub("t", exclude="/a", update=True, progress=move)
    assert {slashed(each.path): each.status for each in reports}["t/sub/c"] == "busy"
    assert read("t/sub/c") == rotten and Sidecars("t").of(good["t/sub/c"])


@pytest.mark.slow
@posix_only("modes")
def test_no_sidecar_is_pruned_while_a_new_file_of_its_size_cannot_be_read(as_user):
    def story():
        content = add("t/a")
        add("t/b", SIZE + 1)
        add("t/c", SIZE + 2)
        run("protect", "t", status=0)
        flip("t/a")
        shutil.copy2("t/a", "t/z")
        os.unlink("t/a")
        os.unlink("t/b")
        os.chmod("t/z", 0)
        run("protect", "--prune", "t")
        assert len(sidecars()) == 2
        os.chmod("t/z", 0o600)
        assert_healed("t/z", content)

    as_user(story)


@pytest.mark.parametrize(("size", "is_asked_about"), [(4, False), (30_000, True)])
def test_a_reused_inode_and_a_whole_second_are_too_little_to_know_a_tiny_file_by(
    size, is_asked_about
):
    """Writing over a file and renaming it leaves what a file system that reuses inodes would."""
    add("t/b")
    add("t/v1", size, WHOLE_SECOND)
    run("protect", "t", status=0)
    other = overwrite("t/v1", noise(size, "other"), 0)
    os.rename("t/v1", "t/v2")
    expected = {"t/v2": "edited"} if is_asked_about else {"t/v1": "missing", "t/v2": "unprotected"}
    assert news("scrub", "t") == expected
    assert read("t/v2") == other
