"""A run that is killed while it hands sidecars from name to name loses none of them."""

import os
from itertools import count

import pytest

from tests.model.commands import run, run_until_step
from tests.support import STRIDE
from tests.verdict.acts import add, assert_healed, drill, flip, overwrite, read, shell


def kills(prepare, *command):
    """Yield what `prepare` returns, after a kill at each of the command's steps in turn."""
    for step in count(0, STRIDE):
        shell("rm -rf t")
        prepared = prepare()
        if not run_until_step(step, *command):
            break
        yield prepared
    assert step > 2


@pytest.mark.slow
@pytest.mark.parametrize("nested", [False, True], ids=["one store", "two stores"])
@pytest.mark.parametrize(
    "moves",
    ["mv a x && mv sub/c a && mv x sub/c", "mv b z && mv sub/c b && mv a sub/c"],
    ids=["swap", "chain"],
)
def test_a_kill_among_moves_leaves_rot_healable(moves, nested):
    def prepare():
        contents = {path: add(path, 9000) for path in ("t/a", "t/b", "t/sub/c")}
        for root in ["t/sub", "t"] if nested else ["t"]:
            run("protect", root, status=0)
        shell(f"cd t && {moves}")
        flip("t/sub/c")
        return contents["t/a"]

    for good in kills(prepare, "protect", "--update", "--prune", "t"):
        run("protect", "--update", "--prune", "t")
        assert_healed("t/sub/c", good)


@pytest.mark.slow
def test_a_kill_while_an_edit_is_accepted_under_several_names_does_not_take_it_back_unsaid():
    def prepare():
        add("t/a", 9000)
        os.link("t/a", "t/b")
        run("protect", "t", status=0)
        return overwrite("t/a", b"Artist=X")

    for tagged in kills(prepare, "protect", "-f", "t/a"):
        run("scrub", "--careful", "t")
        assert read("t/a") == tagged


@pytest.mark.slow
@pytest.mark.parametrize("nested", [False, True], ids=["one store", "two stores"])
def test_an_undo_of_a_killed_repair_holds_under_every_name(nested):
    def prepare():
        good = add("t/sub/a", 9000)
        add("t/b", 9000)
        for root in ["t/sub", "t"] if nested else ["t"]:
            run("protect", root, status=0)
        drill("t/sub/a")
        return good

    for good in kills(prepare, "repair", "t/sub/a"):
        os.link("t/sub/a", "t/link")
        if run("undo", "t/link").status == 0:
            undone = read("t/link")
            run("scrub", "t")
            assert read("t/link") == undone != good


@pytest.mark.slow
def test_a_copy_does_not_inherit_the_killed_repair_of_its_original():
    def prepare():
        good = add("t/a", 9000)
        run("protect", "t", status=0)
        shell("cp -p t/a t/copy")
        drill("t/a")
        return good

    for good in kills(prepare, "repair", "t/a"):
        run("protect", "t/copy", status=0)
        flip("t/copy", 100)
        assert_healed("t/copy", good)
