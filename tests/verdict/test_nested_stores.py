"""A store inside another's tree, and folders that only look like one."""

import os
from pathlib import Path

import pytest

from tests.model.commands import run
from tests.support import OLD_MTIME, posix_only, run_json
from tests.verdict.acts import (
    add,
    assert_healed,
    assert_settled,
    flip,
    lose_history,
    news,
    read,
    save,
    shell,
)


@pytest.fixture
def nested():
    contents = {path: add(path) for path in ("t/a", "t/b", "t/sub/c", "t/sub/d")}
    run("protect", "t/sub", status=0)
    run("protect", "t", status=0)
    return contents


@pytest.mark.parametrize(
    ("harm", "status"),
    [(os.unlink, 2), (lambda path: save(path, b"new"), 1)],
    ids=["lost", "edited"],
)
def test_the_outer_status_shows_a_problem_in_the_inner_store(nested, harm, status):
    harm("t/sub/c")
    run("scrub", "t", status=status)
    assert "t/sub/c" in run("status", "t", status=status).out


@pytest.mark.parametrize("first", ["t", "t/sub"])
@pytest.mark.parametrize(
    ("old", "new"), [("t/a", "t/sub/z"), ("t/sub/c", "t/z")], ids=["in", "out"]
)
def test_a_move_between_the_stores_is_followed(nested, old, new, first):
    os.rename(old, new)
    flip(new)
    run("protect", "--update", "--prune", first)
    assert_healed(new, nested[old])


def test_a_new_inner_store_takes_over_what_the_outer_one_knew(good):
    flip("t/sub/c")
    run("protect", "t/sub", "--store", "t/sub/.hamfile")
    run("protect", "--update", "--prune", "t")
    assert_healed("t/sub/c", good["t/sub/c"])


def test_a_link_across_the_stores_does_not_protect_rot(nested):
    flip("t/a")
    os.link("t/a", "t/sub/link")
    run("protect", "t/sub")
    run("repair", "t/a", status=0)
    run("scrub", "t/sub", status=0)
    assert read("t/a") == nested["t/a"]


@pytest.mark.parametrize("settings", ["{}", '{"format": 1}', '{"name": "my shop"}'])
def test_a_users_folder_with_a_stores_names_in_it_is_an_ordinary_folder(good, settings):
    content = add("t/sub/sidecars/photo.xmp")
    run("protect", "t")
    Path("t/sub/store.json").write_text(settings)
    assert news("protect", "--prune", "t", status=0) == {"t/sub/store.json": "protected"}
    flip("t/sub/sidecars/photo.xmp")
    assert_healed("t/sub/sidecars/photo.xmp", content)


def test_a_named_store_inside_the_tree_is_not_protected_as_files():
    add("t/a")
    assert news("protect", "t", "--store", "t/store") == {"t/a": "protected"}
    assert news("protect", "t", "--store", "t/store") == {}


def test_an_edit_in_the_inner_store_is_accepted_from_the_outer(nested):
    save("t/sub/c", b"new")
    run("protect", "--update", "t", status=0)
    assert_settled()


def test_a_linked_file_that_swaps_names_across_the_stores_keeps_its_sidecar(nested):
    shell("cd t && ln -f a b && mv a x && mv sub/c a && mv x sub/c")
    assert news("scrub", "t") == {"t/b": "edited"}
    flip("t/sub/c")
    run("repair", "t/sub/c", status=0)
    assert read("t/sub/c") == nested["t/a"]


def test_a_renumbered_file_that_is_linked_into_the_inner_store_keeps_its_sidecar(nested):
    shell("cd t && mv b z && mv a b && ln -f b sub/c")
    assert news("scrub", "t") == {"t/sub/c": "edited"}


@pytest.mark.parametrize("leave", ["mv t/sub/c t/sub/d t", "rm t/sub/c t/sub/d"])
def test_an_inner_store_whose_files_have_all_left_is_no_problem(nested, leave):
    shell(leave)
    for hints in run("scrub", "t").hints.values():
        run(*hints[0], status=0)
    assert_settled()


def test_the_hint_for_the_last_file_of_an_inner_store_ends_its_report():
    add("t/a", 15, OLD_MTIME)
    add("t/sub/c", mtime=OLD_MTIME)
    for root in ("t/sub", "t"):
        run("protect", root, status=0)
    flip("t/a", 0)
    shell("cd t && mv a x && mv sub/c a && mv x sub/c")
    run("scrub", "t")
    for root in ("t/sub", "t"):
        lose_history(root)
    os.rename("t/sub/c", "t/z")
    for hints in run("protect", "--update", "t").hints.values():
        run(*hints[0], status=0)
    assert_settled()


def test_accepting_an_edit_removes_the_outer_stores_sidecar_at_once():
    add("t/a"), add("t/sub/c")
    run("protect", "t")
    save("t/sub/c", b"new" + read("t/sub/c"))
    run("repair", "t/sub/c", status=0)
    run("undo", "t/sub/c")
    run("protect", "t/sub", "--store=t/sub/.hamfile")
    run("scrub", "--update", "t", status=0)
    assert len(list(Path("t/.hamfile").rglob("*.hamp"))) == 1
    assert_settled()


def protected_names():
    reports = run("verify", "--json", "t").reports
    return {path for path, each in reports.items() if each["status"] in ("clean", "repairable")}


@pytest.mark.parametrize("pattern", ["/tmp", "/tmp/", "tmp/f", "/*/f"])
def test_a_pattern_for_the_outer_folder_is_not_anchored_again_in_the_inner(pattern):
    content = add("t/sub/tmp/f")
    add("t/a")
    add("t/tmp/f")
    run("protect", "t/sub", status=0)
    flip("t/sub/tmp/f")
    run("protect", "t", "--exclude", pattern)
    for folder in "t", "t/sub":
        run("protect", folder, "--prune")
    assert protected_names() == {"t/a", "t/sub/tmp/f"}
    assert_healed("t/sub/tmp/f", content, "t/sub")


@pytest.mark.parametrize("pattern", ["sub/cache", "/sub/cache/", "*/cache", "**/cache/x", "cache"])
def test_a_pattern_for_the_outer_folder_reaches_into_the_inner(nested, pattern):
    add("t/sub/cache/x")
    assert news("scrub", "--sync", "t", "--exclude", pattern, status=0) == {}
    assert news("protect", "t", "--exclude", pattern, status=0) == {}
    assert news("scrub", "--sync", "t", status=0) == {}
    assert protected_names() == nested.keys()


def test_a_pattern_for_a_subfolder_is_relative_to_that_subfolder():
    for name in "t/a", "t/tmp/f", "t/sub/b":
        add(name)
    run("protect", "t", status=0)
    add("t/sub/tmp/f")
    run("protect", "t/sub", "--exclude", "/tmp", status=0)
    run("protect", "t", "--prune", status=0)
    assert protected_names() == {"t/a", "t/tmp/f", "t/sub/b"}


def test_a_pattern_for_the_inner_folder_stays_within_it(nested):
    add("t/sub/a")
    run("protect", "t/sub", "--exclude", "/a", status=0)
    run("protect", "t", "--prune", status=0)
    assert protected_names() == nested.keys()


@posix_only("a limit on open files")
@pytest.mark.slow
def test_there_may_be_more_inner_stores_than_open_files():
    import resource

    def limited(*arguments, status=0):
        def limit():
            resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))

        return run_json(*arguments, status=status, preexec_fn=limit)

    contents = {f"t/{number}/a": add(f"t/{number}/a", 5000) for number in range(80)}
    run("protect", *map(os.path.dirname, contents), status=0)
    limited("protect", "t")
    os.rename("t/0/a", "t/79/moved")
    contents["t/79/moved"] = contents.pop("t/0/a")
    for name in contents:
        flip(name, 100)
    limited("verify", "t", status=1)
    reports, _ = limited("scrub", "t")
    assert {each["path"] for each in reports if each["status"] == "repaired"} == contents.keys()
    assert {name: read(name) for name in contents} == contents
    limited("scrub", "--sync", "t")
    assert limited("status", "t")[1]["files"] == len(contents)
    limited("log", "t")
