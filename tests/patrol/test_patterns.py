"""A pattern excludes the same files, in whichever folder's terms it is written."""

from hypothesis import given, settings
from hypothesis import strategies as st

from hamfile.patrol.scan.exclusions import Exclusions
from hamfile.patrol.scan.patterns import as_seen_from_above, as_seen_from_within
from tests.support import STRIDE

names = st.sampled_from([b"a", b"b", b"a.b", b"*", b"[a]", b"#", b"a "])
paths = st.lists(names, min_size=1, max_size=3).map(b"/".join)
globs = st.sampled_from(["a", "b", "*", "**", "*.b", "?", "[ab]", r"\*", r"\[a]", "a**", r"a\ "])
patterns = st.lists(
    st.tuples(
        st.sampled_from(["", "", "/", "!", "!/"]),
        st.lists(globs, min_size=1, max_size=3).map("/".join),
        st.sampled_from(["", "", "/"]),
    ).map("".join),
    min_size=1,
    max_size=3,
)
quickly = settings(max_examples=300 // STRIDE)


@quickly
@given(patterns, paths, paths)
def test_patterns_for_a_subfolder_exclude_the_same_from_the_root_and_nothing_else(
    given_there, folder, path
):
    from_root = Exclusions(as_seen_from_above(given_there, folder))
    assert from_root.match(folder + b"/" + path) == Exclusions(given_there).match(path)
    assert not from_root.match(b"elsewhere/" + path)


@quickly
@given(patterns, paths, paths)
def test_patterns_for_the_root_exclude_the_same_from_within_a_subfolder(given_there, folder, path):
    from_root = Exclusions(given_there)
    if not from_root.match(folder + b"/"):
        from_within = Exclusions(as_seen_from_within(given_there, folder))
        assert from_within.match(path) == from_root.match(folder + b"/" + path)


def test_a_pattern_for_any_folder_is_kept_as_it_was_written():
    assert as_seen_from_within(["*.tmp", "!keep/"], b"sub") == ["*.tmp", "!keep/"]
