"""What each released command stored, the present one opens, heals and undoes."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.release import git, released  # noqa: F401
from tests.support import KIB, MIB, OLD_MTIME, make_file, noise, rot, run, run_json

DATA = noise(2 * MIB + 5)
SMALL_STRIPES = ("--burst", "64K")
COUNTS = ("files", "bytes", "repairs", "corrected_bits", "repaired_sectors")


@pytest.fixture
def old(released, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    return released


def flip(old, path, count):
    old.run("damage", path, "--in-place", "--flips", str(count), "--seed", "1")


def statuses(reports):
    return {report["path"]: report["status"] for report in reports}


def counts(summary):
    return {name: summary[name] for name in COUNTS}


def repairs_by_file(reports):
    return {report["path"]: report["repairs"] for report in reports}


def test_the_released_code_is_what_runs(old):
    checkout = Path(__file__).parent.parent
    command = [old.python, "-I", "-v", "-m", "hamfile", "scrub", "--help"]
    log = subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=True).stderr
    assert f"{old.packages}/hamfile/cli/scrub.py" in log
    assert f"{checkout}/hamfile/" not in log
    main = old.packages / "hamfile/cli/scrub.py"
    assert main.read_bytes() == git("show", f"{old.commit}:hamfile/cli/scrub.py").stdout


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 700, len(DATA)])
def test_a_container_is_described_decoded_and_healed(old, size):
    make_file(Path("a"), DATA[:size])
    old.run("encode", "--rm", "a", *SMALL_STRIPES)
    container = Path("a.ham").read_bytes()
    (then,), (now,) = old.run_json("info", "a.ham")[0], run_json("info", "a.ham")[0]
    assert now.items() >= (then | {"message": now["message"]}).items()

    flip(old, "a.ham", 3)
    run("decode", "a.ham")
    assert (Path("a").read_bytes(), os.stat("a").st_mtime_ns) == (DATA[:size], OLD_MTIME)
    assert statuses(run_json("repair", "a.ham")[0]) == {"a.ham": "repaired"}
    assert Path("a.ham").read_bytes() == container


def test_joined_containers_come_through_a_pipe(old):
    joined = old.run(stdin=DATA).stdout + old.run(stdin=b"more").stdout
    assert run("-d", stdin=joined).stdout == DATA + b"more"


def test_a_sidecar_heals_its_file_and_itself(old):
    file = make_file(Path("a"), DATA)
    old.run("protect", file, *SMALL_STRIPES)
    sidecar = Path("a.hamp").read_bytes()
    assert statuses(run_json("verify", file)[0]) == {"a": "clean"}

    rot(file, MIB, 20 * KIB)
    rot(Path("a.hamp"), 0, 200)
    assert statuses(run_json("scrub", file)[0]) == {"a": "repaired"}
    assert (file.read_bytes(), Path("a.hamp").read_bytes()) == (DATA, sidecar)


@pytest.mark.slow
@pytest.mark.parametrize("protected", ["t/a", "t"], ids=["beside", "in a store"])
def test_an_edit_that_the_release_took_back_is_restored(old, protected):
    file = make_file(Path("t/a"), DATA)
    old.run("protect", protected)
    edit = b"edit" + DATA[4:] + b"more"
    file.write_bytes(edit)
    mtime = file.stat().st_mtime_ns
    old.run("repair", file)
    assert file.read_bytes() == DATA

    run("undo", file)
    assert (file.read_bytes(), file.stat().st_mtime_ns) == (edit, mtime)


@pytest.mark.slow
def test_an_edit_that_the_release_restored_is_kept(old):
    file = make_file(Path("t/a"), DATA)
    old.run("protect", "t")
    rot(file)
    edit = file.read_bytes()
    old.run("scrub", "t")
    old.run("undo", file)

    assert statuses(run_json("scrub", "t", status=1)[0]) == {"t/a": "edited"}
    assert file.read_bytes() == edit


@pytest.mark.slow
@pytest.mark.parametrize("store", [(), ("--store", "elsewhere")], ids=["inside", "elsewhere"])
def test_a_store_is_healed_and_keeps_its_history(old, store):
    for seed, name in enumerate(["plain", "sub/twice", "loose", "box", "ignored.tmp"]):
        make_file(Path("t", name), noise(100 * KIB, seed))
    old.run("encode", "--rm", "t/box")
    old.run("protect", "t/loose")
    old.run("protect", "t", "--exclude", "*.tmp", *store)
    good = {name: Path(name).read_bytes() for name in ("t/plain", "t/sub/twice", "t/loose")}
    good["t/box.ham"] = Path("t/box.ham").read_bytes()
    for names in good, ["t/sub/twice"]:
        for name in names:
            flip(old, name, 2)
        old.run("scrub", "t", *store)
    reports, before = old.run_json("status", "t", *store)
    repairs = dict.fromkeys(good, 1) | {"t/sub/twice": 2}
    assert (repairs_by_file(reports), before["corrected_bits"]) == (repairs, 10)

    reports, summary = run_json("status", "t", *store)
    assert (repairs_by_file(reports), counts(summary)) == (repairs, counts(before))
    for time in "oldest_check", "last_scrub", "last_pass":
        assert summary[time] == before[time]

    for name in good:
        flip(old, name, 1)
    reports, summary = run_json("scrub", "t", *store)
    assert statuses(reports) == dict.fromkeys(good, "repaired")
    assert {name: Path(name).read_bytes() for name in good} == good
    reports, summary = run_json("status", "t", *store)
    assert repairs_by_file(reports) == {name: count + 1 for name, count in repairs.items()}
    added = {"repairs": 4, "corrected_bits": 4, "repaired_sectors": 4}
    assert counts(summary) == {name: before[name] + added.get(name, 0) for name in COUNTS}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["t/plain", "t/loose", "t/box.ham"])
def test_a_file_that_only_the_release_has_seen_is_missed(old, name):
    for seed, each in enumerate(["plain", "loose", "box", "stays"]):
        make_file(Path("t", each), noise(100 * KIB, seed))
    old.run("encode", "--rm", "t/box")
    old.run("protect", "t/loose")
    old.run("protect", "t")
    os.remove(name)
    assert statuses(run_json("scrub", "t", status=2)[0])[name] == "missing"


@pytest.mark.slow
def test_a_paused_check_is_finished_with_the_damage_on_both_sides(old):
    file = make_file(Path("t/a"), DATA)
    old.run("protect", "t", *SMALL_STRIPES)
    for offset in 10, len(DATA) - 10:
        rot(file, offset)
    reports, summary = old.run_json("scrub", "t", "--for", "0")
    assert (reports, summary["remaining_files"]) == ([], 1)

    (report,), _ = run_json("scrub", "t")
    assert (report["status"], report["corrected_bits"]) == ("repaired", 16)
    assert file.read_bytes() == DATA


@pytest.mark.parametrize("size", [0, 100_000, 3 << 20])
def test_the_release_reads_and_heals_a_new_container(old, size):
    path, data = Path("new.ham"), noise(size)
    intact = run("encode", "--burst", "64K", stdin=data).stdout
    assert b"hamfile container" in intact[:200]
    path.write_bytes(intact)
    flip(old, path, 3)
    assert old.run("decode", "-c", path).stdout == data
    old.run("repair", path)
    assert path.read_bytes() == intact
