"""No large loss is accepted, however slowly it comes, and a hold lasts until it is answered."""

import json
import os
import shutil
from pathlib import Path

import pytest

from hamfile.disk import system
from tests.living.nights import NIGHT, old_files, write
from tests.model.commands import run, run_until_step
from tests.support import posix_only
from tests.verdict.acts import lose_history, sidecars

pytestmark = pytest.mark.slow

HARMS = {"overwritten": write, "deleted": Path.unlink}
each_harm = pytest.mark.parametrize("harm", HARMS.values(), ids=HARMS)
LOSSES = {
    "nothing": lambda: None,
    "history": lose_history,
    "ledger": Path("t/.hamfile/changes.json").unlink,
    "rotten ledger": lambda: Path("t/.hamfile/changes.json").write_text('{"accepted": [[1]]}'),
}


@pytest.fixture
def photos(calendar):
    photos = old_files("t/photos", 100)
    run("protect", "t", status=0)
    return photos


def apply(harm, paths):
    for path in paths:
        harm(path)


def put_back(paths, contents):
    for path in paths:
        write(path, contents[path])


@each_harm
@pytest.mark.parametrize("lost", LOSSES)
def test_new_files_and_time_do_not_let_a_held_loss_through(calendar, photos, harm, lost):
    before = sidecars()
    apply(harm, photos[:30])
    calendar.assert_held()
    LOSSES[lost]()
    assert run("status", "t").status == 1
    old_files("t/new", 250, 100)
    calendar.assert_held()
    calendar.assert_held(after=40)
    assert before.items() <= sidecars().items()
    calendar.assert_quiet("--max-changes", "100%")
    calendar.assert_quiet()


def test_a_hold_lasts_under_the_limit_that_began_it_and_a_wider_one_answers(calendar, photos):
    apply(write, photos[:30])
    calendar.assert_held("--max-changes", "25%")
    old_files("t/new", 250, 100)
    for limit in "25%", "25%", "10%":
        calendar.assert_held("--max-changes", limit)
    calendar.assert_held("--max-changes", "25%")
    calendar.assert_quiet("--max-changes", "30%")


@each_harm
def test_a_hold_ends_when_the_last_file_is_back(calendar, photos, harm):
    contents = {path: path.read_bytes() for path in photos}
    write("t/catalogue")
    calendar.assert_quiet()
    write("t/catalogue")
    calendar.assert_quiet()
    apply(harm, photos[:30])
    write("t/catalogue")
    calendar.assert_held()
    put_back(photos[1:30], contents)
    write(photos[-1])  # an ordinary edit meanwhile
    calendar.assert_held()
    put_back(photos[:1], contents)
    calendar.assert_quiet()


def test_a_hold_outlasts_a_rename_other_commands_and_a_sync_of_a_part(calendar, photos):
    old_files("t/few", 3)
    calendar.assert_quiet()
    apply(write, [*photos[:25], Path("t/few/0")])
    calendar.assert_held()
    old_files("t/new", 250, 100)
    run("protect", "t")
    run("scrub", "t")
    calendar.assert_held(path="t/few")
    calendar.assert_held(path="t/few/0")
    assert calendar.night(path="t/new").status == 0
    os.rename("t/few", "t/some")
    calendar.assert_held()
    run("protect", "--update", "--prune", "t", status=0)
    calendar.assert_quiet()


def test_a_few_large_files_count_by_their_bytes(calendar, photos):
    old_files("t/films", 15, 20_000)
    calendar.assert_quiet()
    before = sidecars()
    os.rename("t/films", "unmounted")
    assert "60% of the bytes" in calendar.assert_held()
    calendar.assert_held(after=40)
    assert sidecars() == before
    os.rename("unmounted", "t/films")
    calendar.assert_quiet()


@pytest.mark.parametrize(("deleted", "limit"), [(5, []), (15, ["--max-changes", "15"])])
def test_five_deletions_or_a_number_of_files_allow_any_bytes(calendar, photos, deleted, limit):
    films = old_files("t/films", 15, 20_000)
    calendar.assert_quiet()
    apply(Path.unlink, films[:deleted])
    calendar.assert_quiet(*limit)


def test_large_deletions_add_up(calendar, photos):
    films = old_files("t/films", 15, 20_000)
    calendar.assert_quiet()
    for film in films[:5]:
        film.unlink()
        calendar.assert_quiet(after=3)
    films[5].unlink()
    calendar.assert_held()


@pytest.mark.parametrize("harm", [*HARMS.values(), lambda path: write(path.rename(f"{path}.x"))])
@pytest.mark.parametrize("between", [lambda: None, lose_history])
def test_a_slow_loss_is_held_and_the_answer_starts_the_count_again(calendar, photos, harm, between):
    photos += old_files("t/more", 100)
    calendar.assert_quiet()
    for start in 0, 10:
        apply(harm, photos[start : start + 10])
        calendar.assert_quiet()
    between()
    apply(harm, photos[20:30])
    calendar.assert_held()
    calendar.assert_held(after=40)
    calendar.assert_quiet("--max-changes", "100%")
    apply(harm, photos[30:45])
    calendar.assert_quiet()


@posix_only("fork, to kill a run under the false clock")
@pytest.mark.parametrize("step", [0, 2, 5, 12, 25])
def test_a_killed_night_neither_loses_its_count_nor_doubles_it(calendar, photos, step):
    apply(write, photos[:20])
    assert run_until_step(step, *NIGHT, "t")
    calendar.assert_quiet()
    write(photos[20])
    calendar.assert_held()


def test_changes_stop_counting_after_thirty_days(calendar, photos):
    for start in 0, 20, 40:
        apply(write, photos[start : start + 20])
        calendar.assert_quiet(after=31)


def test_files_in_hand_do_not_add_up(calendar, photos):
    apply(write, photos[:20])
    for night in range(4):
        for number in range(10):
            write(f"t/import {night}/{number}")
        calendar.assert_quiet()
        apply(write, photos[:5])
        shutil.rmtree(f"t/import {night}")
        calendar.assert_quiet()


def test_files_that_were_only_touched_or_have_come_back_do_not_add_up(calendar, photos):
    for path in photos[:10]:
        write(path, path.read_bytes())
    for path in photos[10:18]:
        path.rename(path.name)
    calendar.assert_quiet()
    for path in photos[10:18]:
        os.rename(path.name, path)
    os.rename(photos[0], "t/renamed")
    apply(write, photos[20:40])
    calendar.assert_quiet()


@pytest.mark.parametrize(("files", "limit"), [(25, []), (1, ["--max-changes", "0"])])
def test_files_with_sidecars_beside_them_count(calendar, files, limit):
    paths = old_files("t", 25)
    run("protect", *paths, status=0)
    run("protect", "t", status=0)
    before = sidecars()
    apply(write, paths[:files])
    calendar.assert_held(*limit)
    assert sidecars() == before


def test_stores_within_a_folder_add_up_and_each_keeps_its_hold(calendar):
    inner = [old_files(f"t/{name}", 30) for name in "ab"]
    write("t/top")
    run("protect", "t/a", "t/b")
    run("protect", "t")
    apply(write, inner[0][:15])
    calendar.assert_quiet()
    apply(write, inner[1][:10])
    calendar.assert_held()
    calendar.assert_held(path="t/b")
    calendar.assert_quiet("--max-changes", "100%")


def test_held_files_are_read_again_only_if_they_change_again(calendar, photos, monkeypatch):
    def opened_in_a_night(*options):
        with monkeypatch.context() as patch:
            opened, open_uncached = set(), system.open_uncached
            patch.setattr(system, "open_uncached", lambda p: opened.add(p) or open_uncached(p))
            night = calendar.night("--json", *options)
        assert json.loads(night.out.splitlines()[-1])["exit_status"] == 1
        held = [each for each in night.reports.values() if each["reason"] == "held"]
        return {Path(path).name for path in opened if ".hamfile" not in path}, len(held)

    calendar.assert_quiet()
    apply(write, photos[:60])
    calendar.assert_held()
    write(photos[7])
    assert opened_in_a_night() == ({"7"}, 60)
    assert opened_in_a_night() == (set(), 60)
    calendar.days += 40
    others = set().union(*(opened_in_a_night("--for", "0")[0] for _ in range(5)))
    assert len(others) == 5 and min(map(int, others)) >= 60
