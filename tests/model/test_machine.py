"""Plays a folder's life, with commands in between, and holds each command to the invariants.

HAMFILE_MODEL_EXAMPLES=5000 scripts/test -n 0 tests/model   plays that many lives, unseeded.
"""

import itertools
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.model import containers, crowd
from tests.model.commands import run, run_until_step
from tests.model.exclusions import PATTERNS
from tests.model.folder import EDITS, ROOT, Folder
from tests.model.invariants import Check, every_byte, everything, forecast, passes_for_another_file
from tests.model.sidecars import Sidecars
from tests.support import STRIDE

SERIES = [f"{ROOT}/{number}.jpg" for number in range(1, 6)]
INNER = f"{ROOT}/sub"
NAMES = [*SERIES, *(f"{INNER}/{number}.jpg" for number in range(1, 4)), f"{ROOT}/new/1.jpg"]

any_name = st.sampled_from(NAMES)
present = st.runner().flatmap(lambda life: st.sampled_from(sorted(life.folder.files)))
paths = st.one_of(st.just(ROOT), st.sampled_from([ROOT, INNER]), present, any_name)
container_names = st.sampled_from(containers.NAMES)
#: Only the first is large enough for a lean sidecar.
sizes = st.sampled_from([140_000, 70_000, 9000, 300, 15])
outputs = st.sampled_from([["--json"], [], ["-q"]])
#: Which of each report's hints the user follows, if any.
choices = st.sampled_from([None, 0, -1])


def flags(*names):
    return st.lists(st.sampled_from(names), unique=True)


def differing(before, after):
    return [str(each) for each in before | after if before.get(each) != after.get(each)]


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self._before, self._scratch = os.getcwd(), tempfile.mkdtemp(dir=".")
        os.chdir(self._scratch)
        self._repairs, self.folder = {}, None

    def teardown(self):
        try:
            if self.folder and sys.exc_info()[0] is None:
                self.scrub_twice([])
        finally:
            os.chdir(self._before)
            shutil.rmtree(self._scratch)

    def hamfile(self, *command):
        check = Check(self.folder, command)
        result = run(*command)
        note(str(result))
        check.judge(result, self._repairs)
        return result

    def obey(self, result, choice):
        for path, hints in result.hints.items() if choice is not None else ():
            followed = []
            while hints:  # an accepted move may leave rot to heal, which is another report
                assert hints[choice] not in followed, "the hints go round in a circle"
                followed.append(hints[choice])
                self.hamfile(*hints[choice])
                if path not in NAMES:  # a hint about many files
                    break
                hints = self.hamfile("verify", path).hints.get(path, [])
                # A salvage is only a first step: the loss is then still to be accepted.
                hints = [each for each in hints if not ("--salvage" in each and each in followed)]

    @initialize(
        whole_seconds=st.booleans(),
        sizes=st.lists(sizes, min_size=4, max_size=4),
        one_mtime=st.booleans(),
        nested=st.booleans(),
        spare=st.booleans(),
        lean=st.booleans(),
    )
    def begin(self, whole_seconds, sizes, one_mtime, nested, spare, lean=False):
        self.folder, mtime, spare = Folder(whole_seconds), None, spare or lean
        for name, size in zip([*SERIES[:3], f"{INNER}/1.jpg"], sizes, strict=True):
            self.folder.create(name, self.folder.noise(size), mtime)
            mtime = self.folder.files[name].mtime if one_mtime else None
        if spare:  # a quarter of this is room for any one of the others
            self.folder.create(f"{ROOT}/large.jpg", self.folder.noise(600_000))
        for path in [INNER, ROOT] if nested else [ROOT]:
            self.hamfile("protect", "-q", path, *["--spare=25%"] * spare, *["--lean"] * lean)

    # The user.

    @rule(name=any_name, size=sizes)
    def create(self, name, size):
        self.folder.create(name, self.folder.noise(size))

    @rule(name=any_name, size=sizes)
    def create_with_sidecar_beside(self, name, size):
        self.folder.create_with_sidecar_beside(name, self.folder.noise(size))

    @rule(name=container_names, size=sizes, seen=st.booleans())
    def create_a_container(self, name, size, seen):
        self.folder.containers.create(name, self.folder.noise(size))
        if seen:
            self.hamfile("protect", ROOT)

    @precondition(lambda self: self.folder.containers.truth)
    @rule(which=st.integers(0, 2), rots=st.booleans(), new=st.none() | container_names)
    def move_or_delete_a_container(self, which, rots, new):
        boxes = self.folder.containers
        name = sorted(boxes.truth)[which % len(boxes.truth)]
        if rots:
            boxes.rot(name)
        boxes.rename(name, new) if new else boxes.delete(name)

    @rule(path=st.sampled_from([ROOT, INNER]), pattern=st.sampled_from(list(PATTERNS)))
    def exclude(self, path, pattern):
        if os.path.isdir(path):
            self.folder.exclusions.add((path, pattern))
            self.hamfile("protect", path, f"--exclude={pattern}")

    @precondition(lambda self: self.folder.exclusions)
    @rule()
    def include_all(self):
        self.folder.include_all()

    @precondition(lambda self: not os.path.exists(crowd.FOLDER))
    @rule(beside=st.booleans(), edits=st.integers(0, len(crowd.NAMES)), deletes=st.booleans())
    def change_a_crowd(self, beside, edits, deletes):
        """All of the crowd is edited or deleted, or else only so many are edited."""
        crowd.arrive(self.folder, with_sidecars_beside=beside)
        self.hamfile("protect", ROOT)
        if deletes:
            crowd.delete(len(crowd.NAMES) - edits)
        crowd.scramble(self.folder, len(crowd.NAMES) if deletes or edits % 2 else edits)
        reports = self.hamfile("scrub", "--sync", "--json", ROOT).reports
        if deletes or edits % 2:
            assert {reports[name]["reason"] for name in crowd.NAMES} == {"held"}

    @rule(name=any_name, like=present, same_content=st.booleans(), same_mtime=st.booleans())
    def create_a_twin(self, name, like, same_content, same_mtime):
        file = self.folder.files[like]
        content = file.truth if same_content else self.folder.noise(len(file.truth))
        self.folder.create(name, content, file.mtime if same_mtime else None)

    @rule(name=present, how=st.sampled_from(list(EDITS)), keep_mtime=st.booleans())
    def edit(self, name, how, keep_mtime):
        self.folder.edit(name, how, keep_mtime)

    @rule(old=present, new=any_name)
    def rename(self, old, new):
        self.folder.rename(old, new)

    @rule(one=present, other=present)
    def swap(self, one, other):
        self.folder.swap(one, other)

    @rule()
    def renumber(self):
        for old, new in reversed(list(itertools.pairwise(SERIES))):
            if old in self.folder.files:
                self.folder.rename(old, new)

    @rule(old=present, new=any_name)
    def link(self, old, new):
        self.folder.link(old, new)

    @rule()
    def deduplicate(self):
        self.folder.deduplicate()

    @precondition(lambda self: len(self.folder.files) > 1)
    @rule(name=present)
    def delete(self, name):
        self.folder.delete(name)

    @rule(name=present)
    def chmod(self, name):
        self.folder.chmod(name)

    @rule(keep_times=st.booleans())
    def move_to_a_copy(self, keep_times):
        self.folder.move_to_a_copy(keep_times)

    @rule()
    def nest_a_store(self):
        if any(Path(name).is_relative_to(INNER) for name in self.folder.files):
            self.hamfile("protect", INNER, f"--store={INNER}/.hamfile")

    # Accidents.

    @rule(name=present, burst=st.booleans())
    def rot(self, name, burst):
        self.folder.rot(name, burst, true_rot=True)

    @rule(name=present, burst=st.booleans())
    def rot_as_scripts_stage_it(self, name, burst):
        self.folder.rot(name, burst, true_rot=False)

    @rule()
    def lose_the_history(self):
        self.folder.lose_history()

    @rule(name=present, step=st.integers(0, 12))
    def kill_a_repair(self, name, step):
        file = self.folder.files[name]
        self.folder.rot(name, burst=False, true_rot=True)
        if Check(self.folder, ("repair", name)).must_heal(file):
            self._repairs.setdefault(file.truth, set()).add(self.folder.read(file))
            file.repair_killed |= run_until_step(step, "repair", name)
            file.ctime_of_true_rot = None

    @rule(name=present, emptied=st.booleans(), whole_folder=st.booleans())
    def lose_a_file_and_ask_for_it(self, name, emptied, whole_folder):
        """Where hamfile says that it can be had back it must be, and else nothing wrong comes."""
        file = self.folder.files[name]
        if self.folder.is_rotten(file) or len(self.folder.names_of(file)) > 1:
            return
        if self.folder.is_excluded(file):
            return
        content = file.truth
        if self.hamfile("scrub", "--json", "--careful", ROOT).status:
            return
        if emptied:
            self.folder.edit(name, "empty", keep_mtime=False)
        else:
            self.folder.delete(name)
        report = self.hamfile("verify", "--json", ROOT).reports.get(name, {})
        self.hamfile("repair", *(["--restore", ROOT] if whole_folder and not emptied else [name]))
        if report.get("restorable"):
            assert Path(name).read_bytes() == content, f"{name} did not come back"
        if not self.folder.files:
            self.folder.create(name, content)

    @rule(name=present)
    def ruin_after_a_quiet_night(self, name):
        """When all is said to be well, a short run is repaired, whatever sidecar the file has."""
        if self.hamfile("scrub", "--sync", ROOT).status or self.hamfile("status", ROOT).status:
            return
        file = self.folder.files.get(name)
        if file and Check(self.folder, ("scrub", ROOT)).must_heal(file):
            self.folder.rot(name, burst=True, true_rot=True)
            self.hamfile("scrub", ROOT)
            assert not self.folder.is_rotten(file), f"{name} was not repaired"

    @rule(which=st.integers(0, 8), removed=st.booleans())
    def harm_the_spare(self, which, removed):
        if parts := sorted(Path(ROOT).glob("**/spare/*/*.ham")):
            part = parts[which % len(parts)]
            part.unlink() if removed else part.write_bytes(self.folder.noise(5000))
            # Only a scrub finds that out, so until then the spare may promise too much.
            self.hamfile("scrub", "--no-repair", ROOT)

    # Commands.

    @rule(share=st.sampled_from(["0", "6%", "25%"]), step=st.none() | st.integers(0, 20))
    def choose_a_spare(self, share, step):
        self.hamfile("protect", ROOT)
        command = "protect", f"--spare={share}", *["--no-lean"] * (share == "0"), ROOT
        self.hamfile(*command) if step is None else run_until_step(step, *command)

    @rule(flag=st.sampled_from(["--lean", "--no-lean"]), step=st.none() | st.integers(0, 40))
    def make_it_lean_or_full(self, flag, step):
        self.hamfile("protect", ROOT)
        command = "protect", flag, "--spare=25%", ROOT
        self.hamfile(*command) if step is None else run_until_step(step, *command)

    @rule(
        path=paths,
        flags=flags("--careful", "--update", "--older-than=30d"),
        output=outputs,
        choice=choices,
    )
    def scrub(self, path, flags, output, choice):
        self.obey(self.hamfile("scrub", *flags, *output, path), choice)

    @rule(flags=flags("--sync", "--older-than=30d"), runs=st.integers(1, 3))
    def scrub_against_the_clock(self, flags, runs):
        for _ in range(runs):
            self.hamfile("scrub", "--json", "--for=0", *flags, ROOT)

    @precondition(lambda self: not os.path.exists(crowd.FOLDER))
    @rule(name=present)
    def heal_in_short_runs(self, name):
        """Each run gets to one file, so a file's turn comes within about as many runs."""
        self.folder.rot(name, burst=False, true_rot=True)
        file = self.folder.files[name]
        if Check(self.folder, ("scrub", ROOT)).must_heal(file):
            for _ in range(2 * len(everything(self.folder))):
                if self.folder.is_rotten(file):
                    self.hamfile("scrub", "--json", "--for=0", ROOT)
            assert not self.folder.is_rotten(file), f"{name} never had its turn"

    @rule(path=paths, output=outputs, choice=choices)
    def sync(self, path, output, choice):
        self.obey(self.hamfile("scrub", "--sync", *output, path), choice)

    @rule()
    def sync_twice(self):
        """Without a limit on the changes, only doubts are left over."""
        for name, report in self._scrub_twice(["--sync", "--max-changes", "100%"]).items():
            assert report["status"] not in ("unprotected", "missing"), f"{name} is not settled"
            assert report["status"] != "deleted" or name not in self.folder.files

    @rule(flags=flags("--careful", "--update"))
    def scrub_twice(self, flags):
        self._scrub_twice(flags)

    def _scrub_twice(self, flags):
        reports = self.hamfile("scrub", "--json", *flags, ROOT).reports
        failed = [path for path, each in reports.items() if each["status"] in ("error", "busy")]
        # A sidecar that lay beside this name may have been deleted, or moved with another file.
        failed = [path for path in failed if not self._has_lost_its_sidecar(path, reports[path])]
        assert not failed, f"{failed} could not be checked"
        before = everything(self.folder)
        self.hamfile("scrub", "--json", *flags, ROOT)
        changed = differing(before, everything(self.folder))
        assert not changed, f"a second scrub changed {changed}"
        return reports

    def _has_lost_its_sidecar(self, name, report):
        file = self.folder.files.get(name)
        if not (file and "its sidecar is gone" in report["message"]):
            return False
        return not file.is_guarded or passes_for_another_file(self.folder, file, Sidecars(ROOT))

    @rule(
        path=paths, flags=flags("--careful", "--update", "--prune"), output=outputs, choice=choices
    )
    def protect(self, path, flags, output, choice):
        self.obey(self.hamfile("protect", *flags, *output, path), choice)

    @rule(path=paths, flags=flags("--careful", "--update", "--prune", "-f"), go_on=st.booleans())
    def preview(self, path, flags, go_on):
        self._preview(["protect", *flags, path], go_on)

    @rule(path=paths, flags=flags("--restore"))
    def preview_a_repair(self, path, flags):
        self._preview(["repair", *flags, path], go_on=True)

    def _preview(self, command, go_on):
        before, files = every_byte(), self.folder.files
        first_names = {name: self.folder.names_of(file)[0] for name, file in files.items()}
        foretold = forecast(self.hamfile(*command, "--json", "--dry-run"), first_names)
        changed = differing(before, every_byte())
        assert not changed, f"a dry run changed {changed}"
        if go_on:
            done = forecast(self.hamfile(*command, "--json"), first_names)
            assert foretold == done, f"a dry run was wrong about {differing(foretold, done)}"

    @rule(name=present)
    def force(self, name):
        self.hamfile("protect", "-f", name)

    @rule(
        command=st.sampled_from(
            [["verify"], ["repair"], ["repair", "--restore"], ["scrub", "--no-repair"]]
        ),
        path=paths,
        output=outputs,
        choice=choices,
    )
    def check_or_repair(self, command, path, output, choice):
        self.obey(self.hamfile(*command, *output, path), choice)

    @rule(name=present)
    def undo(self, name):
        self.hamfile("undo", name)

    @rule(path=st.sampled_from([ROOT, INNER]))
    def undo_a_folder(self, path):
        self.hamfile("undo", path)

    @rule()
    def status(self):
        self.hamfile("status", "-q", ROOT)


@pytest.mark.slow
def test_no_life_of_a_folder_loses_a_version_or_accepts_rot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = os.environ.get("HAMFILE_MODEL_EXAMPLES")
    run_state_machine_as_test(
        Life,
        settings=settings(
            max_examples=int(examples or 40 // STRIDE),
            derandomize=examples is None,
            stateful_step_count=30,
            suppress_health_check=list(HealthCheck),
            report_multiple_bugs=False,
        ),
    )


def linked_then_forced_then_moved(life):
    life.begin(whole_seconds=True, one_mtime=False, sizes=[70_000] * 4, spare=False, nested=True)
    life.renumber()
    life.sync(ROOT, [], None)
    life.link("t/2.jpg", "t/4.jpg")
    life.rename("t/2.jpg", "t/3.jpg")
    life.rot_as_scripts_stage_it("t/3.jpg", burst=False)
    life.force("t/3.jpg")
    life.sync_twice()
    life.rename("t/4.jpg", "t/sub/3.jpg")


def swapped_with_tiny_rotten_files(life):
    sizes = [70_000, 15, 70_000, 15]
    life.begin(whole_seconds=False, one_mtime=False, sizes=sizes, spare=False, nested=False)
    life.rot_as_scripts_stage_it("t/2.jpg", burst=False)
    life.swap("t/1.jpg", "t/sub/1.jpg")
    life.rot_as_scripts_stage_it("t/1.jpg", burst=False)
    life.swap("t/1.jpg", "t/3.jpg")
    life.undo("t/1.jpg")
    for one, other in ("3", "sub/1"), ("2", "3"), ("1", "2"):
        life.swap(f"t/{one}.jpg", f"t/{other}.jpg")


@pytest.mark.parametrize("story", [linked_then_forced_then_moved, swapped_with_tiny_rotten_files])
def test_a_life_too_rare_for_the_quick_run(tmp_path, monkeypatch, story):
    """Each command is judged as it runs, and the two closing scrubs at the end."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.modules[__name__], "note", print)
    story(life := Life())
    life.teardown()
