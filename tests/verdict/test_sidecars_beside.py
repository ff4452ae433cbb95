"""A file with a sidecar beside it, and a file of the store, take each other's places."""

import os

import pytest

import hamfile
from tests.model.commands import run
from tests.verdict.acts import SIZE, add, assert_healed, assert_settled, flip, news, shell

ACCEPTING = [["scrub", "--sync"], ["scrub", "--update"], ["protect", "--update", "--prune"]]
in_each_way = pytest.mark.parametrize("accept", ACCEPTING, ids=" ".join)


def bring_in(name, size=SIZE + 1):
    content = add("elsewhere/file", size)
    run("protect", "elsewhere/file", status=0)
    os.replace("elsewhere/file", name)
    os.replace("elsewhere/file.hamp", f"{name}.hamp")
    return content


@in_each_way
@pytest.mark.parametrize("size", [15, SIZE])
def test_a_rotten_file_that_brings_its_sidecar_to_a_protected_path_is_healed(good, size, accept):
    content = bring_in("t/a", size)
    flip("t/a", 5)
    assert news("scrub", "t", status=1) == {"t/a": "edited"}
    run(*accept, "t")
    assert_healed("t/a", content)


def test_the_sidecar_that_it_brings_holds_for_its_other_names(good):
    content = bring_in("t/a")
    shell("ln -f t/a t/sub/c")
    flip("t/a")
    run("scrub", "--sync", "t/sub")
    run("scrub", "--sync", "t")
    assert_healed("t/sub/c", content)


@in_each_way
@pytest.mark.parametrize("former", ["moved away", "overwritten", "a container"])
def test_a_rotten_file_that_takes_the_place_of_one_that_protects_itself_is_healed(
    good, former, accept
):
    if former == "a container":
        with open("t/z", "wb") as file:
            file.write(hamfile.encode(b"data"))
    else:
        bring_in("t/z")
    run("protect", "t", status=0)
    assert_settled()
    if former == "moved away":
        shell("mv t/z t/y && mv t/z.hamp t/y.hamp")
    os.replace("t/a", "t/z")
    flip("t/z")
    if former != "moved away":
        assert run("scrub", "t").status != 0
        run("protect", "--prune", "t")
    run(*accept, "t")
    assert_healed("t/z", good["t/a"])


@pytest.mark.parametrize("leave", ["mv t/z t/y && mv t/z.hamp t/y.hamp", "rm t/z t/z.hamp"])
def test_a_sync_protects_a_new_file_where_one_with_a_sidecar_beside_it_was(good, leave):
    bring_in("t/z")
    assert_settled()
    shell(leave)
    content = add("t/z")
    assert news("scrub", "--sync", "t", status=0) == {"t/z": "protected"}
    flip("t/z")
    assert_healed("t/z", content)
