"""Each kind of difference gets its verdict, with and without --careful."""

import os
from pathlib import Path

import pytest

from tests.model.commands import run
from tests.support import KIB, noise
from tests.verdict.acts import (
    add,
    assert_settled,
    drill,
    flip,
    kill_after_first_write,
    lose_history,
    news,
    overwrite,
    read,
    save,
    shell,
    sidecars,
    touch,
)
from tests.verdict.disks import Image

FILE = "t/a"
ROT, ROT_WITH_NOTICE, EDIT, UNSURE = "rot", "rot with a notice", "edit", "unsure"
in_both_modes = pytest.mark.parametrize("mode", [[], ["--careful"]], ids=["plain", "careful"])


def damaged_as_a_drill():
    drill(FILE)


def written_under_the_old_mtime():
    overwrite(FILE, b"Artist=X")


def one_bit_written_under_the_old_mtime():
    flip(FILE)


def written_under_the_old_mtime_and_then_damaged():
    overwrite(FILE, b"Artist=X")
    drill(FILE)


def changed_with_no_ctime_on_record():
    drill(FILE)
    lose_history()


def replaced_by_another_size_under_the_old_mtime():
    shell(f"cp {FILE} new && echo tag >> new && touch -r {FILE} new && mv new {FILE}")


def lone_bits_under_a_new_mtime():
    flip(FILE, 100)
    flip(FILE, 70_000)
    touch(FILE)


def grown_with_a_lone_bit_in_the_old_part():
    save(FILE, flip(FILE) + b"one more line\n")


def emptied():
    save(FILE, b"")


def cut_to_a_prefix():
    save(FILE, read(FILE)[:-3000])


def cut_to_a_short_prefix():
    save(FILE, read(FILE)[:3000])


def pages_zeroed():
    save(FILE, overwrite(FILE, bytes(8 * KIB), 8 * KIB))


def most_pages_zeroed():
    save(FILE, overwrite(FILE, bytes(80 * KIB), 8 * KIB))


def pages_zeroed_and_more_changed():
    overwrite(FILE, b"a new header", 0)
    pages_zeroed()


def cut_and_changed():
    save(FILE, overwrite(FILE, b"a new header", 0)[:-3000])


def a_word_changed():
    save(FILE, overwrite(FILE, b"another word"))


def grown():
    save(FILE, read(FILE) + b"one more line\n")


def rewritten():
    save(FILE, noise(70_000))


def changed_after_a_repair_was_cut_short():
    drill(FILE, "--sectors", "2")
    kill_after_first_write(FILE, "repair", FILE)
    overwrite(FILE, b"unexplained", 99_000)


TABLE = {
    damaged_as_a_drill: (ROT, ROT),
    written_under_the_old_mtime: (ROT_WITH_NOTICE, UNSURE),
    one_bit_written_under_the_old_mtime: (ROT_WITH_NOTICE, UNSURE),
    written_under_the_old_mtime_and_then_damaged: (ROT_WITH_NOTICE, UNSURE),
    changed_with_no_ctime_on_record: (ROT_WITH_NOTICE, UNSURE),
    replaced_by_another_size_under_the_old_mtime: (UNSURE, UNSURE),
    lone_bits_under_a_new_mtime: (UNSURE, UNSURE),
    grown_with_a_lone_bit_in_the_old_part: (UNSURE, UNSURE),
    emptied: (EDIT, UNSURE),
    cut_to_a_prefix: (EDIT, UNSURE),
    cut_to_a_short_prefix: (EDIT, UNSURE),
    pages_zeroed: (EDIT, UNSURE),
    most_pages_zeroed: (EDIT, UNSURE),
    pages_zeroed_and_more_changed: (EDIT, EDIT),
    cut_and_changed: (EDIT, EDIT),
    a_word_changed: (EDIT, EDIT),
    grown: (EDIT, EDIT),
    rewritten: (EDIT, EDIT),
    changed_after_a_repair_was_cut_short: (UNSURE, UNSURE),
}


@pytest.fixture(params=TABLE, ids=lambda change: change.__name__)
def verdict(request, good, mode):
    """Makes the change."""
    request.param()
    plain, careful = TABLE[request.param]
    return careful if mode else plain


@in_both_modes
@pytest.mark.parametrize("path", ["t", FILE], ids=["folder", "file"])
def test_an_updating_scrub_heals_rot_accepts_an_edit_and_leaves_a_doubt(good, verdict, mode, path):
    found, before = read(FILE), sidecars()
    result = run("scrub", "--update", *mode, path, status=int(verdict == UNSURE))
    assert FILE in result.text
    assert read(FILE) == (found if verdict in (EDIT, UNSURE) else good[FILE])
    assert (sidecars() != before) == (verdict == EDIT)
    assert ("hamfile undo" in result.err) == (verdict == ROT_WITH_NOTICE)
    if verdict == UNSURE:
        run("status", "t", status=1)
        assert news("scrub", "--update", *mode, path)[FILE] in ("edited", "repairable")
        assert (read(FILE), sidecars()) == (found, before)
    else:
        assert_settled()


@pytest.mark.slow
@in_both_modes
@pytest.mark.parametrize("path", ["t", FILE], ids=["folder", "file"])
def test_protect_accepts_an_edit_and_nothing_else(verdict, mode, path):
    found, before = read(FILE), sidecars()
    result = run("protect", "--update", *mode, path)
    assert read(FILE) == found
    assert (sidecars() != before) == (verdict == EDIT)
    if verdict == EDIT:
        assert FILE in result.out and result.status == 0


@pytest.mark.slow
@in_both_modes
def test_every_hint_ends_the_report_and_loses_nothing_by_surprise(good, verdict, mode):
    found = read(FILE)
    hints = run("scrub", "--no-repair", *mode, "t", status=1).hints[FILE]
    shell("cp -a t reported")
    for hint in hints:
        run(*hint, status=0)
        assert read(FILE) == (good[FILE] if hint[0] == "repair" else found)
        assert_settled()
        if hint[0] == "repair":
            run("undo", FILE, status=0)
            assert read(FILE) == found
        shell("rm -r t && cp -a reported t")


@pytest.mark.slow
@in_both_modes
def test_force_settles_any_verdict_for_the_file(verdict, mode):
    found = read(FILE)
    run("protect", "-f", *mode, FILE, status=0)
    assert_settled()
    assert read(FILE) == found


@in_both_modes
def test_rot_below_the_file_system_is_healed_without_a_notice(mode):
    image = Image("ext4")
    with image.mounted():
        content = add("disk/t/a")
        run("protect", "disk/t", status=0)
        assert_settled("disk/t")
    for _ in range(2):  # a repair gives a new ctime, which must be recorded too
        image.rot(content)
        with image.mounted():
            assert read("disk/t/a") != content
            assert run("scrub", "-q", *mode, "disk/t", status=0).text == ""
            assert read("disk/t/a") == content


@in_both_modes
@pytest.mark.parametrize(("size", "status"), [(7, 0), (64 * KIB, 0), (64 * KIB + 1, 1)])
def test_a_lone_bit_under_a_new_mtime_is_an_edit_only_in_a_small_file(mode, size, status):
    add(FILE, size)
    run("protect", "t")
    found = save(FILE, flip(FILE, 6))
    run("scrub", "--update", *mode, "t", status=status)
    run("verify", "t", status=status)
    assert read(FILE) == found


def test_another_size_under_the_old_mtime_is_rot_if_the_whole_folder_was_copied(good):
    shell("cp -a t copy")
    stamp = os.stat("copy/a")
    os.truncate("copy/a", 99_000)
    os.utime("copy/a", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert news("scrub", "copy", status=0) == {"copy/a": "repaired"}
    assert read("copy/a") == good[FILE]


@pytest.mark.parametrize("size", [15, 20])
def test_without_a_history_another_file_under_the_old_mtime_is_left_alone(size):
    add(FILE, 15)
    run("protect", "t")
    other = add(FILE, size, os.stat(FILE).st_mtime_ns)
    lose_history()
    run("scrub", "--update", "t", status=1)
    assert read(FILE) == other


@in_both_modes
def test_a_repair_that_was_cut_short_is_finished_if_nothing_else_changed(good, mode):
    mtime = os.stat(FILE).st_mtime_ns
    drill(FILE, "--sectors", "2")
    kill_after_first_write(FILE, "repair", FILE)
    run("scrub", "--update", *mode, "t", status=0)
    assert (read(FILE), os.stat(FILE).st_mtime_ns) == (good[FILE], mtime)


@in_both_modes
@pytest.mark.parametrize("ruined", [512, 20_000], ids=["last index", "last stripe in part"])
def test_an_append_is_kept_when_the_end_of_the_sidecar_misleads(mode, ruined):
    add(FILE, 1100 * KIB)
    last = add("t/z")
    run("protect", "--burst", "64K", "t")
    sidecar = Path(run("verify", "--json", FILE).reports[FILE]["sidecar"])
    overwrite(sidecar, read(sidecar)[:ruined], sidecar.stat().st_size - ruined)
    found = save(FILE, read(FILE) + b"one more line\n")
    drill("t/z")
    assert news("scrub", *mode, "t", status=1) == {FILE: "edited", "t/z": "repaired"}
    assert (read(FILE), read("t/z")) == (found, last)
