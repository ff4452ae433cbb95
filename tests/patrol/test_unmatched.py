"""Exclude patterns that do not say what their user meant."""

import warnings
from pathlib import Path

import pytest

import hamfile
from hamfile.disk import system
from hamfile.errors import Notice
from tests.support import make_file, posix_only, run, run_json

NAMES = [
    *("#recycle/a", "sub/@eaDir/a", "$RECYCLE.BIN/a", "!important/a", "[2020] trip/a"),
    *("sub/Cache/a", "sub/deep/tmp/a", "IMG.JPG", "notes.bak", "cafe\u0301/a", "plain"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in NAMES:
        make_file(Path("t", name), name.encode())


def preview(*patterns):
    """Return the names that the patterns leave out, and the notices."""
    kept = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hamfile.protect("t", exclude=patterns, dry_run=True, on_report=kept.append)
    left_out = set(NAMES) - {Path(each.path).relative_to("t").as_posix() for each in kept}
    return left_out, [str(each.message) for each in caught if issubclass(each.category, Notice)]


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        *((each, "#recycle/a") for each in ("#recycle", "#recycle/", "\\#recycle", "#*")),
        ("@eaDir", "sub/@eaDir/a"),
        ("$RECYCLE.BIN", "$RECYCLE.BIN/a"),
        ("plain  ", "plain"),
    ],
)
def test_a_pattern_that_matches_gets_no_notice(pattern, name):
    assert preview(pattern) == ({name}, [])


@pytest.mark.parametrize(
    ("pattern", "meant"),
    [
        ("#Recycle", "#recycle"),
        ("recycle", "#recycle"),
        ("@eadir", "@eaDir"),
        ("@eDir", "@eaDir"),
        ("$Recycle.Bin/", "$RECYCLE.BIN/"),
        (".BIN", "$RECYCLE.BIN"),
        ("!important", "\\!important"),
        ("[2020] trip", "\\[2020] trip"),
        ("*.jpg", "*.JPG"),
        (".bak", "*.bak"),
        ("'*.bak'", "*.bak"),
        ("caf\xe9", "cafe\u0301"),
        (" plain", "plain"),
        ("plain/", "plain"),
        ("./plain", "/plain"),
        ("./sub/cache/", "/sub/Cache/"),
        ("sub\\Cache", "sub/Cache"),
        ("deep/tmp", "**/deep/tmp"),
        ("t/sub/Cache", "/sub/Cache"),
        ("./t/*.bak", "/*.bak"),
        ("~/t/plain", "/plain"),
        ("HERE/t/[2020] trip/", "/\\[2020] trip"),
    ],
)
def test_a_pattern_that_matches_nothing_gets_a_spelling_that_does(tmp_path, pattern, meant):
    left_out, (notice,) = preview(pattern.replace("HERE", tmp_path.as_posix()))
    assert not left_out
    assert notice.endswith(f"matches nothing in t; did you mean --exclude {system.quote(meant)}?")
    left_out, notices = preview(meant)
    assert len(left_out) == 1 and not notices


@posix_only("a name that ends in a space")
def test_a_space_at_the_end_of_a_name_needs_a_backslash():
    make_file(Path("t/old /a"), b"a")
    assert preview("old ")[1][0].endswith(r"--exclude 'old\ '?")


@pytest.mark.parametrize("pattern", ["*.xyz", "", " ", "/", "!nothing", "../elsewhere", "!!", "["])
def test_a_pattern_that_is_like_nothing_gets_only_the_notice(pattern):
    assert preview(pattern) == (set(), [f"--exclude {system.quote(pattern)} matches nothing in t"])


def test_an_exception_to_a_pattern_counts_as_a_match():
    assert preview("*.*", "!IMG.JPG") == ({"$RECYCLE.BIN/a", "notes.bak"}, [])


@pytest.mark.slow
def test_only_a_mistake_in_the_command_itself_disturbs_a_quiet_night():
    assert b"'*.xyz'" in run(
        "protect", "-q", "t", "--exclude=#recycle", "--exclude=*.xyz"
    ).stderr.replace(b'"', b"'")
    assert run_json("scrub", "t")[1]["statuses"] == {"clean": len(NAMES) - 1}
    for command in ("scrub --sync", "scrub --exclude=*.abc", "protect --exclude=*.xyz"):
        assert run(*command.split(), "-q", "t").stderr == b""
    assert b"matches nothing" in run("scrub", "t", "--exclude=*.abc").stderr
    assert b"did you mean" in run("scrub", "-q", "t", "--exclude=@eadir").stderr


@pytest.mark.slow
def test_a_match_in_one_of_several_folders_or_in_an_inner_store_is_enough():
    make_file(Path("u/a"), b"a")
    run("protect", "t/sub")
    assert run("protect", "u", "t", "--exclude=sub/Cache").stderr == b""
