import pytest

import hamfile
from tests.patrol.trees import NAMES, add_file, all_clean, news


def test_protect_remembers_its_patterns(tree):
    for name in ("x.tmp", "sub/y.tmp", "keep.tmp", "cache/z", "sub/cache/z"):
        add_file(tree / name, 10)
    added = news(tree.protect(exclude=["*.tmp", "!keep.tmp", "/cache/"]))
    assert added.keys() == {"keep.tmp", "sub/cache/z"}
    assert news(tree.protect()) == {}
    assert tree.scrub() == all_clean(*NAMES, *added)


def test_an_excluded_file_keeps_its_sidecar_until_it_is_pruned(tree):
    tree.protect(exclude="sub/")
    assert tree.scrub() == all_clean("a", "b")
    assert tree.fact("last_pass")
    assert len(tree.sidecars()) == 4
    tree.protect(prune=True)
    assert len(tree.sidecars()) == 2


def test_a_file_that_is_no_longer_excluded_is_checked_at_once(tree):
    tree.scrub()
    tree.protect(exclude="a")
    (tree.store / "exclude").unlink()
    assert tree.scrub(older_than=3600) == {"a": "clean"}


def test_the_patterns_of_a_scrub_last_one_run_and_hide_no_problem(tree):
    (tree / "a").unlink()
    tree.scrub()
    assert tree.scrub(exclude=["a", "sub"]) == {"b": "clean"}
    assert tree.column("status")["a"] == "missing"
    assert len(tree.scrub()) == 4


def test_a_list_of_what_to_include_still_lets_a_loss_be_noticed(plain_tree):
    plain_tree.protect(exclude=["/*", "!/a", "!/b"])
    (plain_tree / "a").unlink()
    assert plain_tree.scrub() == {"a": "missing", "b": "clean"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_file_of_patterns_may_come_from_any_editor(plain_tree, encoding, newline):
    add_file(plain_tree / "été", 1)
    text = newline.join(["sub/  ", "", "# a comment", "été"])
    (plain_tree.store / "exclude").write_bytes(text.encode(encoding))
    newly_excluded = {"sub/c": "skipped", "sub/deep/d": "skipped"}
    assert plain_tree.scrub() == all_clean("a", "b") | newly_excluded
    assert plain_tree.scrub() == all_clean("a", "b")


@pytest.mark.parametrize("content", [b"a\\", b"[z-a]", "sub/".encode("utf-16-le")])
def test_a_file_of_patterns_that_cannot_be_used_is_named(plain_tree, content):
    (plain_tree.store / "exclude").write_bytes(content)
    with pytest.raises(hamfile.HamfileError, match="exclude cannot be used"):
        plain_tree.scrub()
