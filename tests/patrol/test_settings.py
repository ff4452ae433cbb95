"""store.json, as its user may have edited it."""

import json
from pathlib import Path

import pytest

from hamfile.store.settings import is_ours, parse_settings
from tests.support import MIB, make_file, noise, run

PLAIN = """{
  "format": 1,
  "burst": 8388608,
  "spare": 600,
  "every": 2592000,
  "lean": true
}
"""
VALUES = {"burst": 8 * MIB, "spare": 600, "every": 30 * 86400, "lean": True}
SETTINGS = Path("t/.hamfile/store.json")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_file(Path("t/a"), noise(5000))
    run("protect", "t")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("true", "true,"),
        ("true", '"Yes", // for now, }'),
        ("600,", '600,\n# "spare": 900,'),
        ("8388608", '"8M"'),
        ("8388608", '"8 MiB"'),
        ("8388608", "8388608.0"),
        ("600", '"6%"'),
        ("2592000", '"30d"'),
        ('"burst"', '"Burst"'),
    ],
)
def test_settings_are_read_as_people_write_and_save_them(encoding, old, new):
    content = PLAIN.replace(old, new).encode(encoding)
    assert parse_settings(content)[:3] == (VALUES, {}, [])
    assert is_ours(content)


def test_a_path_is_not_taken_for_a_comment():
    root = 's3://bucket/#1 "a",}'
    assert parse_settings(json.dumps({"root": root}).encode()).values == {"root": root}


@pytest.mark.parametrize(
    ("name", "written"),
    [
        *(("burst", each) for each in ("8X", 8, "65M", True, [1])),
        *(("spare", each) for each in (6, "30%", "lots", 0.06)),
        *(("every", each) for each in ("monthly", "1M", -1, True, "0s")),
        *(("lean", each) for each in ("maybe", 2)),
        ("root", 7),
        ("brust", "8M"),
    ],
)
def test_a_setting_that_cannot_be_used_is_named_and_the_others_hold(name, written):
    settings = parse_settings(json.dumps(VALUES | {name: written}).encode())
    assert settings.values == {key: VALUES[key] for key in VALUES if key != name}
    assert settings.unusable == {name: written}
    assert len(settings.faults) == 1 and f'"{name}"' in settings.faults[0]


@pytest.mark.slow
def test_an_unusable_setting_gets_a_notice_and_outlasts_changes_to_the_others(folder):
    SETTINGS.write_bytes('{"format": 1, "burst": "8X", "spare": "6%",}'.encode("utf-16"))
    for command in ("scrub -q --every 7d", "protect -q --spare 7%", "status"):
        (notice,) = run(*command.split(), "t").stderr.splitlines()
        assert b'store.json: "burst" cannot be "8X"' in notice
    kept = {"format": 1, "format_again": 1, "burst": "8X", "spare": 700, "every": 7 * 86400}
    assert json.loads(SETTINGS.read_bytes()) == kept
    run("protect", "t", "--burst", "8M")
    assert run("scrub", "-q", "t").stderr == b""


@pytest.mark.slow
@pytest.mark.parametrize(
    "content", [b'{"format": 1 "burst": "8M"}', b'{"format": 1, "burst": 1, "burst": 2}', b"\xff"]
)
def test_illegible_settings_are_never_overwritten(folder, content):
    SETTINGS.write_bytes(content)
    for command in ("scrub -q --sync --every 7d", "protect -q"):
        assert b"store.json: it " in run(*command.split(), "t").stderr
        assert SETTINGS.read_bytes() == content
    assert b"set aside" in run("protect", "t", "--burst", "8M").stderr
    assert Path(f"{SETTINGS}.damaged").read_bytes() == content
    assert json.loads(SETTINGS.read_bytes())["burst"] == 8 * MIB
