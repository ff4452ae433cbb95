"""On a nearly full disk, every piece of advice must work when it is followed."""

import os
import re
import shutil

import pytest

from hamfile.quantities import parse_size
from tests.disk.mounts import small_disk
from tests.lean.library import FILMS, Library
from tests.patrol.trees import add_file
from tests.support import KIB, MIB, posix_only

pytestmark = [posix_only("a RAM disk"), pytest.mark.slow]


@pytest.fixture
def nas(tmp_path):
    with small_disk(tmp_path / "disk", 40 * MIB) as disk:
        library = Library(disk / "library")
        library.add(*(f"long/{number:02}" for number in range(20)), size=MIB)
        yield library


def leave_free(nas, size):
    filler = nas.root.parent / "filler"
    filler.write_bytes(b"")
    with filler.open("wb") as file:
        os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(nas.root).free - size)


def free_as_told(nas, said):
    asked = parse_size(re.search(r"free ([\d.]+ \w+) more", said)[1])
    leave_free(nas, shutil.disk_usage(nas.root).free + asked)


def what_would_fit(said):
    return re.search(r"((?:--lean )?--spare \d+%) would fit", said)[1].split()


def night(nas, status=0):
    return nas.command("scrub", "--sync", "-q", status=status)


@pytest.mark.parametrize("free", [100 * KIB, 2 * MIB])
def test_a_failed_upkeep_says_how_much_to_free(nas, free):
    nas.command("protect", "--lean", "--spare", "6%")
    (nas / "long/03").unlink()
    leave_free(nas, free)
    night(nas, status=4)
    said = night(nas, status=4)
    assert "the same command" not in said
    assert "more on the store's disk" in nas.command("status", status=None)
    free_as_told(nas, said)
    night(nas)
    assert not nas.spare()["weak"]
    nas.command("repair", "--restore")
    assert not nas.wrong_files()


def test_pruning_is_named_only_where_it_would_do(nas):
    nas.command("protect", "--lean", "--spare", "6%")
    (nas / "long/03").unlink()
    leave_free(nas, 100 * KIB)
    assert "--prune" not in night(nas, status=4)
    leave_free(nas, 2 * MIB)
    assert "`protect --prune`" in night(nas, status=4)
    nas.command("protect", "--prune")
    assert not night(nas)


@pytest.mark.parametrize("size", [200 * KIB, 600 * KIB], ids=["a copy", "an extension"])
def test_a_new_file_without_space_in_the_spare_is_left_to_its_sidecar(nas, size):
    nas.command("protect", "--lean", "--spare", "6%")
    nas.add("new", size=size)
    leave_free(nas, 190 * KIB)
    said = night(nas)
    assert "does not cover 1 file" in said
    assert not night(nas)
    assert "new" not in nas.lean_files()
    assert "more on the store's disk" in nas.command("protect", status=4)
    free_as_told(nas, said)
    night(nas)
    assert not nas.spare()["uncovered"]


def test_set_up_warns_of_too_little_for_the_upkeep(nas):
    leave_free(nas, 1300 * KIB)
    said = nas.command("protect", "--lean", "--spare", "3%")
    status = nas.command("status")
    for each in said, status:
        assert "too little space for the spare's upkeep" in each
        assert "would do, but the disk lacks" in each
        assert "to cover the large files" not in each
    free_as_told(nas, said)
    assert "upkeep" not in nas.command("status")


@pytest.mark.parametrize("asked", [[], ["--spare", "6%"], ["--lean", "--spare", "6%"]], ids=str)
@pytest.mark.parametrize("is_dry", [True, False])
def test_a_protect_that_does_not_fit_names_one_that_does(nas, asked, is_dry):
    leave_free(nas, 1600 * KIB)
    said = nas.command("protect", *asked, *["-n"] * is_dry, status=0 if is_dry else 4)
    if "first remove" in said:
        shutil.rmtree(nas / ".hamfile")
    assert what_would_fit(said)[-1] == "2%"
    assert "upkeep" not in nas.command("protect", *asked, *what_would_fit(said))
    (nas / FILMS[0]).unlink()
    add_file(nas / "new", 150 * KIB)
    night(nas)


def test_nobody_is_told_to_remove_an_older_store(nas):
    nas.command("protect")
    nas.add("new", size=4 * MIB)
    leave_free(nas, 100 * KIB)
    assert "first remove" not in nas.command("protect", status=4)
