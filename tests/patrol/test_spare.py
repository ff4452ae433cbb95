"""The spare as a user meets it: forty files of 30 KiB, of which it is as large as four."""

import os
import shutil

import pytest
from xxhash import xxh3_128_digest

import hamfile
from hamfile.format.manifest import Manifest, Member
from hamfile.spare.build import Draft
from hamfile.spare.members import MemberPaths
from hamfile.spare.pace import Pace
from hamfile.spare.readings import FileFacts
from tests.model.commands import run_until_step
from tests.patrol.trees import Tree, add_file, edit, news, snapshot
from tests.support import (
    KIB,
    STRIDE,
    WINDOWS,
    has_mode,
    make_file,
    noise,
    rot,
    run,
    run_json,
    slashed,
    sure_rot,
)

SIZE = 30 * KIB
NAMES = [f"{folder}/{number}" for folder in ("a", "b/c", "d", "e") for number in range(10)]
NAMES[10:12] = ["b/small/0", "b/small/1"]


def with_spare(root, store=None):
    tree = Tree(root, store)
    for name in NAMES:
        add_file(tree / name, SIZE)
    make_file(tree / "box.ham", hamfile.encode(noise(SIZE)))
    tree.protect(spare="10%")
    tree.original = files_of(tree)
    return tree


@pytest.fixture
def tree(tmp_path):
    return with_spare(tmp_path / "tree")


@pytest.fixture(params=["store inside", "store outside"])
def any_tree(request, tmp_path):
    return with_spare(tmp_path / "tree", tmp_path / "store" if "out" in request.param else None)


def files_of(tree):
    return {name: each for name, each in snapshot(tree.root).items() if ".hamfile" not in name}


def wreck(tree, name, size=20 * KIB):
    """As the disk would, so that there is no doubt about it."""
    run("damage", tree / name, "--in-place", *sure_rot(size), "--seed", "1", *tree.arguments[1:])


def sets(tree):
    return sorted(path.name for path in (tree.store / "spare").glob("0*"))


def part(tree, name):
    return tree.store / "spare" / sets(tree)[0] / name


def cover(tree, status=0):
    return run_json("status", *tree.arguments, status=status)[1]["spare"]


def test_rot_beyond_the_sidecar_is_repairable_and_then_repaired(any_tree):
    tree = any_tree
    wreck(tree, "a/3")
    before = snapshot(tree.root), snapshot(tree.store)
    assert news(tree.verify()) == {"a/3": "repairable"}
    assert hamfile.verify(tree / "a/3", store=tree.store).status == "repairable"
    assert (snapshot(tree.root), snapshot(tree.store)) == before
    assert news(tree.scrub(careful=True)) == {"a/3": "repaired"}
    assert files_of(tree) == tree.original
    assert b"rebuilt from the spare" in run("log", *tree.arguments).stdout


@pytest.mark.slow
def test_the_spare_gets_no_credit_for_what_a_copy_brought_back(tree, tmp_path):
    shutil.copytree(tree.root, tmp_path / "mirror")
    shutil.rmtree(tree / "a")
    assert b"--from COPY" in run("repair", tree.root, "--restore", status=2).stdout
    said = run("repair", tree.root, "--from", tmp_path / "mirror").stdout
    assert said.count(b"rebuilt from the other copy") == 10


@pytest.mark.slow
def test_workers_leave_the_rebuilding_to_the_run(tree):
    for name in ("a/3", "d/5", "box.ham"):
        wreck(tree, name)
    assert set(news(tree.scrub(jobs=2)).values()) == {"repaired"}
    assert files_of(tree) == tree.original


def test_a_salvage_waits_for_the_spare(tree):
    wreck(tree, "a/3")
    assert news(tree.repair(salvage=True)) == {"a/3": "repaired"}


@pytest.mark.slow
@pytest.mark.parametrize("history", ["kept", "lost"])
@pytest.mark.parametrize("sidecar", ["deleted", "emptied", "garbled", "cut"])
@pytest.mark.parametrize("data", ["rotten", "deleted"])
def test_the_sidecar_may_be_lost_along_with_the_data(tree, data, sidecar, history):
    path = tree.sidecar("a/3")
    left = {"emptied": b"", "garbled": noise(5000), "cut": path.read_bytes()[:100]}
    path.unlink() if sidecar == "deleted" else path.write_bytes(left[sidecar])
    rot(tree / "a/3", 9000, 9) if data == "rotten" else (tree / "a/3").unlink()
    if history == "lost":
        tree.history.unlink()
    if data == "rotten":
        assert news(tree.verify()) == {"a/3": "repairable"}
        assert news(tree.scrub()) == {"a/3": "repaired"}
    else:
        if history == "kept":
            assert news(tree.scrub()) == {"a/3": "missing"} and tree.reports["a/3"].restorable
        assert news(tree.repair(restore=True)) == {"a/3": "repaired"}
    assert files_of(tree) == tree.original
    assert set(tree.scrub().values()) == {"clean"}


def test_a_missing_file_is_reported_with_the_command_that_brings_it_back(any_tree):
    tree = any_tree
    (tree / "b/small/0").chmod(0o640)
    (tree / "b/small").chmod(0o700)
    tree.protect(spare="11%")
    tree.scrub()
    shutil.rmtree(tree / "b/small")
    told = run("scrub", *tree.arguments, status=2).stdout.decode()
    assert f"to rebuild it: hamfile repair {tree / 'b/small/0'}" in told
    assert f"hamfile repair --restore {tree.root}" in told
    assert not (tree / "b/small").exists()
    run("repair", tree / "b/small/0", *tree.arguments[1:])
    assert has_mode(tree / "b/small/0", 0o640)
    assert has_mode(tree / "b/small", 0o700)
    run("repair", "--restore", *tree.arguments)
    assert files_of(tree) == tree.original
    run("scrub", "--careful", *tree.arguments)


def test_a_folder_that_is_gone_can_be_named_and_only_its_files_return(tree):
    shutil.rmtree(tree / "b/small")
    (tree / "a/1").unlink()
    assert set(tree.repair("b/small", restore=True, dry_run=True).values()) == {"repairable"}
    assert not (tree / "b/small").exists()
    assert tree.repair("b/small", restore=True) == dict.fromkeys(NAMES[10:12], "repaired")
    assert not (tree / "a/1").exists()


@pytest.mark.skipif(WINDOWS or os.geteuid() != 0, reason="only root can give a file away")
def test_root_gives_a_file_back_to_its_owner_but_not_a_set_that_holds_another_s(tree):
    os.chown(tree / "a/3", 1234, 5678)
    tree.protect(spare="11%")
    (tree / "a/3").unlink()
    tree.repair("a/3")
    assert (tree / "a/3").stat()[4:6] == (1234, 5678)
    assert part(tree, "lanes.ham").stat().st_uid == 0


def test_a_deleted_file_outlasts_its_set_and_a_forgotten_one_returns_only_by_name(tree):
    for name in ("a/1", "a/2"):
        (tree / name).unlink()
    assert news(tree.scrub(sync=True)) == {"a/1": "deleted", "a/2": "deleted"}
    assert tree.reports["a/1"].restorable and sets(tree) == ["000002"]
    assert news(tree.repair(restore=True)) == {"a/1": "repaired", "a/2": "repaired"}
    add_file(tree / "a/tiny", 5000)
    tree.protect(spare="11%")
    content = (tree / "a/tiny").read_bytes()
    (tree / "a/tiny").unlink()
    tree.protect(prune=True)
    assert news(tree.repair(restore=True)) == news(tree.scrub()) == {}
    run("repair", tree / "a/tiny")
    assert (tree / "a/tiny").read_bytes() == content


@pytest.mark.parametrize("content", [b"", noise(50_000)], ids=["emptied", "rewritten"])
def test_an_edit_of_any_size_is_taken_back_by_name_with_undo(tree, content):
    edit(tree / "a/3", content)
    assert news(tree.scrub()) == {"a/3": "edited"} and tree.reports["a/3"].restorable
    assert news(tree.repair()) == {"a/3": "edited"}
    assert hamfile.repair(tree / "a/3").reason == "reverted"
    assert files_of(tree) == tree.original
    hamfile.undo(tree / "a/3")
    assert (tree / "a/3").read_bytes() == content


def test_a_careful_scrub_asks_about_a_large_change_under_the_old_mtime(tree):
    rot(tree / "a/3", 0, 20 * KIB)
    found = (tree / "a/3").read_bytes()
    assert news(tree.scrub(sync=True)) == {"a/3": "repairable"}
    assert tree.reports["a/3"].reason == "kept_mtime" and (tree / "a/3").read_bytes() == found
    assert news(tree.repair(reason="kept_mtime")) == {"a/3": "repaired"}


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["run", "overwritten", "emptied", "cut", "deleted"])
def test_a_container_is_rebuilt(tree, harm):
    box = tree / "box.ham"
    if harm == "run":
        wreck(tree, "box.ham")
    elif harm == "overwritten":
        rot(box, 0, box.stat().st_size)
    elif harm == "deleted":
        box.unlink()
    else:
        os.truncate(box, 0 if harm == "emptied" else 9000)
    assert hamfile.repair(box).status == "repaired"
    assert box.read_bytes() == tree.original["box.ham"][0]
    assert set(tree.scrub().values()) == {"clean"}


def test_a_plain_file_that_took_a_container_s_place_is_not_overwritten(tree):
    edit(tree / "box.ham", b"my notes")
    run("repair", tree / "box.ham", status=2)
    assert (tree / "box.ham").read_bytes() == b"my notes"


@pytest.mark.slow
def test_moves_that_no_scrub_has_seen_are_followed(tree):
    wreck(tree, "a/3")
    (tree / "d").rename(tree / "moved")
    (tree / "box.ham").rename(tree / "moved/box.ham")
    assert hamfile.verify(tree / "a/3").status == "repairable"
    assert hamfile.repair(tree / "a/3").status == "repaired"
    tree.protect()
    (tree / "moved/4").unlink()
    assert news(tree.repair(restore=True)) == {"moved/4": "repaired"}
    assert sets(tree) == ["000001"] and not (tree / "d").exists()


def test_beyond_its_reach_nothing_is_written_and_the_rest_is_rebuilt(tree):
    add_file(tree / "new/1", 20 * KIB)
    tree.protect()
    shutil.rmtree(tree / "d")
    (tree / "new/1").unlink()
    rot(tree / "a/3", 8 * KIB, 16 * KIB)
    found = (tree / "a/3").read_bytes()
    reports, _ = run_json("repair", "--restore", tree.root, status=2)
    told = {slashed(os.path.relpath(each["path"], tree.root)): each for each in reports}
    assert told["new/1"]["status"] == "repaired"
    assert told["d/5"]["status"] == "missing" and not (tree / "d").exists()
    tree.scrub()
    assert tree.reports["a/3"].uncorrectable_ranges == [(8 * KIB, 24 * KIB)]
    assert (tree / "a/3").read_bytes() == found
    assert not tree.reports["d/5"].restorable


@pytest.mark.slow
def test_a_dying_disk_is_rescued_with_its_missing_files(tree, tmp_path):
    (tree / "a/1").unlink()
    rot(tree / "box.ham", 2000, 20 * KIB)
    wreck(tree, "a/3")
    before = snapshot(tree.root)
    run("repair", tree.root, "--restore", "-o", tmp_path / "out")
    assert snapshot(tmp_path / "out") == tree.original and snapshot(tree.root) == before


def test_it_is_added_remembered_resized_and_removed(plain_tree):
    tree = plain_tree
    assert cover(tree) is None
    run("protect", tree.root, "--spare", "25%", "--dry-run")
    assert cover(tree) is None
    assert b"4 files went into its spare" in run("protect", tree.root, "--spare", "25%").stdout
    add_file(tree / "new", 5000)
    hamfile.protect(tree / "new")
    assert cover(tree)["uncovered"] == 1
    assert b"does not cover 1 file yet" in run("status", tree.root).stdout
    (tree.store / "store.json").unlink()
    assert run("scrub", "--sync", "-q", tree.root).stdout == b""
    assert (cover(tree)["uncovered"], cover(tree)["percent"]) == (0, 25)
    tree.protect(spare=1.5)
    assert (cover(tree)["sets"], cover(tree)["percent"]) == (1, 1.5)
    run("protect", tree.root, "--spare", "0")
    tree.protect()
    assert cover(tree) is None and not (tree.store / "spare").exists()


@pytest.mark.parametrize("given", ["0.5%", "26", "-1", "", "lots", "1e1", "nan", "6%%"])
def test_a_size_out_of_range_is_refused(tmp_path, given):
    add_file(tmp_path / "a")
    assert b"1% to 25%" in run("protect", tmp_path, f"--spare={given}", status=3).stderr
    assert not (tmp_path / ".hamfile").exists()


def test_one_file_has_no_spare(tmp_path):
    assert b"folder" in run("protect", add_file(tmp_path / "a"), "--spare=6%", status=3).stderr


def test_status_counts_what_is_used_up(tree):
    whole = cover(tree)
    assert whole["most_room"] == whole["size"] >= 4 * SIZE
    (tree / "a/1").unlink()
    tree.scrub()
    assert 0 < cover(tree, status=2)["most_room"] <= whole["size"] - SIZE


def test_without_a_spare_a_loss_mentions_the_option(tree):
    (tree / "a/1").unlink()
    assert b"--spare" not in run("scrub", "-q", tree.root, status=2).stdout
    tree.protect(spare=0)
    assert b"protect --spare 6%" in run("scrub", "-q", tree.root, status=2).stdout


def test_a_sync_within_a_time_limit_covers_new_files_and_renews_a_worn_set(tree):
    add_file(tree / "new", SIZE)
    for name in ("a/1", "d/2"):
        edit(tree / name, noise(SIZE))
    tree.scrub(sync=True, duration=3600)
    assert "000001" not in sets(tree) and cover(tree)["uncovered"] == 0


def test_a_scrub_heals_the_spare_itself(tree):
    before = snapshot(tree.store / "spare")
    rot(part(tree, "lanes.ham"), 5000, 3)
    part(tree, "manifest.ham").unlink()
    run("verify", tree.root, status=1)
    assert sorted(news(tree.scrub()).values()) == ["repaired", "repaired"]
    after = snapshot(tree.store / "spare")
    assert {name: after[name][0] for name in after} == {name: before[name][0] for name in before}


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["lanes", "no lanes", "foreign lanes", "manifests", "all"])
def test_a_ruined_set_stops_no_sidecar_and_is_replaced(tree, harm):
    lanes = part(tree, "lanes.ham")
    if harm == "lanes":
        rot(lanes, 2000, 100 * KIB)
    elif harm == "foreign lanes":
        lanes.write_bytes(hamfile.encode(noise(len(hamfile.decode(lanes.read_bytes())))))
    for path in lanes.parent.iterdir():
        if harm == "all" or (harm, path == lanes) in (("no lanes", True), ("manifests", False)):
            path.unlink()
    wreck(tree, "a/1", 100)
    assert b"hamfile protect" in run("scrub", tree.root, status=1).stdout
    assert files_of(tree) == tree.original and cover(tree, status=1)["damaged"] == 1
    tree.protect()
    assert sets(tree) == ["000002"] and news(tree.scrub()) == {}


def test_another_tree_s_set_gives_nothing(tree, tmp_path):
    other = with_spare(tmp_path / "other")
    shutil.rmtree(tree.store / "spare")
    shutil.copytree(other.store / "spare", tree.store / "spare")
    (tree / "a/1").unlink()
    wreck(tree, "a/3")
    assert news(tree.repair(restore=True)) == {"a/1": "missing", "a/3": "uncorrectable"}


def test_a_stale_set_does_not_bring_back_an_earlier_version(tree, tmp_path):
    shutil.copytree(tree.store / "spare", tmp_path / "stale")
    edit(tree / "a/3", noise(SIZE))
    tree.protect(update=True)
    shutil.rmtree(tree.store / "spare")
    shutil.copytree(tmp_path / "stale", tree.store / "spare")
    (tree / "a/3").unlink()
    run("repair", tree / "a/3", status=2)
    assert not (tree / "a/3").exists()


def test_no_link_leads_a_restored_file_out_of_the_tree(tree, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    shutil.rmtree(tree / "b/small")
    (tree / "b/small").symlink_to(outside)
    (tree / "link").symlink_to(outside)
    known = Member(b"a/0", 0, 0, bytes(16))
    planted = Member(b"link/planted", 0, 0, xxh3_128_digest(b""))
    manifest = Manifest.draft([known, planted], 600)
    draft = Draft.load(Draft.begin(str(tree.store / "spare"), manifest))
    draft.advance(FileFacts(lambda _: MemberPaths(os.devnull)), Pace())
    run("repair", "--restore", tree.root, status=2)
    assert os.listdir(outside) == []


@pytest.mark.slow
@pytest.mark.parametrize("command", [["protect", "--spare=12%"], ["repair", "--restore"]])
def test_a_kill_at_any_step_loses_nothing(tree, tmp_path, command):
    shutil.copytree(tree.root, tmp_path / "kept")
    for step in range(0, 100, STRIDE):
        if command[0] == "repair":
            run("damage", "-q", tree / "a/2", "--in-place", *sure_rot(9), "--seed", "1")
            (tree / "a/1").unlink()
            tree.sidecar("a/2").unlink()
        killed = run_until_step(step, *command, tree.root)
        (tree / "d/1").unlink()
        assert hamfile.repair(tree.root, restore=True).status == "repaired"
        assert files_of(tree) == tree.original
        if not killed:
            break
        shutil.rmtree(tree.root)
        shutil.copytree(tmp_path / "kept", tree.root)
    assert 5 < step < 99
