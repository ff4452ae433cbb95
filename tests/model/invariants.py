"""What must hold of every command, and the only cases in which it need not."""

import os
import shutil
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

from hamfile.disk import system
from tests.model import crowd
from tests.model.commands import run
from tests.model.exclusions import is_excluded
from tests.model.folder import ROOT, File
from tests.model.sidecars import Sidecars

_LONE_BITS_COUNT_ABOVE = 64 << 10
_ORDINARY_SIZE = 4096
_WELL, _NO_NEWS = ("clean", "protected", "skipped"), (None, "already_protected", "new_mtime")
_DRY = {"--no-repair", "--dry-run"}
_NARROWING = ("--older-than", "--reason", "--restore-mtimes", "--for")


# The exemptions. A program that edits a rotten file needs none here: see Folder.edit.


def is_forced(command, *names):
    forces = command[0] == "protect" and ("-f" in command or "--reason" in command)
    return forces and any(covers(command, name) for name in names)


def passes_for_an_edit(folder, file):
    """Under a new mtime, only lone bits in a large file are known not to be an edit."""
    if not has_new_mtime(file):
        return False
    flipped = int.from_bytes(folder.read(file), "big") ^ int.from_bytes(file.truth, "big")
    return len(file.truth) <= _LONE_BITS_COUNT_ABOVE or flipped.bit_count() > file.hits


def passes_for_a_waived_change(folder, file):
    """What the user has overruled once is an edit from then on, unless the ctime proves rot."""
    is_proven = file.ctime_of_true_rot == folder.stat(file).st_ctime_ns
    return file.was_overruled and not (is_proven and not system.CTIME_CAN_BE_SET)


def passes_for_another_file(folder, file, sidecars):
    """Away from its sidecar, a file is known only if more than half of its sectors agree."""
    if any(each.is_of(file.truth) for each in sidecars.at(*folder.names_of(file))):
        return False
    found, size = folder.read(file), file.sidecars[0].sector_size
    starts = range(0, len(found), size)
    agreeing = sum(found[at : at + size] == file.truth[at : at + size] for at in starts)
    return found != file.truth and 2 * agreeing <= len(starts)


def may_be_asked_about(folder, file, sidecars, careful):
    """Rot that is reported, and kept healable, but that a scrub need not heal unasked."""
    return (
        len(file.truth) < _ORDINARY_SIZE
        or has_new_mtime(file)
        or file.rotted_after_kill
        or (careful and file.ctime_of_true_rot != folder.stat(file).st_ctime_ns)
        or (careful and file.had_a_burst and system.CTIME_CAN_BE_SET)
        or has_taken_anothers_place(folder, file, sidecars)
        or needs_the_spare(file)
    )


def needs_the_spare(file):
    """A lean sidecar mends only a lone bit. `Life.ruin_after_a_quiet_night` tries the rest."""
    return any(each.is_lean for each in file.sidecars) and (file.had_a_burst or file.hits > 1)


def has_new_mtime(file):
    return all(each.mtime != file.mtime for each in file.sidecars)


def has_taken_anothers_place(folder, file, sidecars):
    """One of its names has a sidecar of another version, which has not simply moved away."""

    def has_sidecars_left_over(truth):
        """Each name takes one away, and any of them may be the one that stays."""
        return len(sidecars.of(truth)) > sum(each.truth == truth for each in folder.files.values())

    def has_moved_away(sidecar):
        return any(
            other.is_guarded
            and sidecar in other.sidecars
            and not passes_for_another_file(folder, other, sidecars)
            and not has_sidecars_left_over(other.truth)
            and sidecar.digest not in {each.digest for each in sidecars.at(*folder.names_of(other))}
            for other in folder.distinct_files()
        )

    here = sidecars.at(*folder.names_of(file))
    return any(not each.is_of(file.truth) and not has_moved_away(each) for each in here)


# The invariants.


def covers(command, name):
    paths = [word for word in command[1:] if Path(word).parts[:1] == (ROOT,)]
    return any(Path(name).is_relative_to(path) for path in paths)


class Check:
    """Looks at the folder before a command, and judges what the command did."""

    def __init__(self, folder, command):
        self._folder, self._command = folder, command
        self._sidecars = sidecars = Sidecars(ROOT)
        folder.look_again(sidecars)
        self._found = {name: Path(name).read_bytes() for name in folder.files}
        self._containers, self._crowd_edits = folder.containers.contents(), crowd.edits(sidecars)
        restores_a_folder = "--restore" in command and folder.files.keys().isdisjoint(command)
        self._careful = "--careful" in command or "--sync" in command or restores_a_folder
        self._writes = command[0] in ("scrub", "repair") and _DRY.isdisjoint(command)
        guarded = [file for file in folder.distinct_files() if file.is_guarded]
        #: The files that must stay healable, and those of them that must be healed.
        self._kept = [
            file
            for file in guarded
            if not is_forced(command, *folder.names_of(file))
            and not folder.is_excluded(file)
            and not (folder.is_rotten(file) and passes_for_an_edit(folder, file))
            and not (folder.is_rotten(file) and passes_for_a_waived_change(folder, file))
            and not passes_for_another_file(folder, file, sidecars)
        ]
        self._healed = [
            file
            for file in self._kept
            if not may_be_asked_about(folder, file, sidecars, self._careful)
        ]

    def must_heal(self, file):
        return file in self._healed

    def judge(self, result, repairs):
        """`repairs` holds, for each version that a repair wrote, those that it wrote over."""
        folder, sidecars = self._folder, Sidecars(ROOT)
        folder.look_again(self._sidecars)
        for file in folder.distinct_files():
            before, after = self._found[folder.names_of(file)[0]], folder.read(file)
            named = any(name in self._command for name in folder.names_of(file))
            if is_forced(self._command, *folder.names_of(file)) and _DRY.isdisjoint(self._command):
                file.was_overruled |= file.protected != before
            if self._command[0] == "undo" and (after != before or (named and result.status == 0)):
                self._undo_gives_back_what_was_there(file, before, after, repairs)
            elif after != before:
                repairs.setdefault(after, set()).add(before)
                self._no_version_is_lost(file, before, after, result)
            if file in self._kept and self._command[0] != "undo":
                self._rot_is_not_accepted(file, result, sidecars)
            elif after != file.truth and any(
                each.is_of(after) for each in sidecars.at(*folder.names_of(file))
            ):
                folder.adopt(file)
            if "--restore-mtimes" in self._command and not folder.is_rotten(file):
                file.mtime = folder.stat(file).st_mtime_ns
            if self._repairs(file) and not folder.is_rotten(file):
                file.becomes(file.truth)
            elif self._repairs(file):
                assert not self.must_heal(file), f"the rot in {folder.names_of(file)} is not healed"
        for name in folder.strangers():
            content = Path(name).read_bytes()
            assert self._command[0] == "repair" and content in folder.versions, f"it made {name}"
            folder.files[name] = File(content, os.stat(name).st_mtime_ns)
        folder.look_again(sidecars)
        self._nothing_excluded_is_added(sidecars)
        self._too_many_edits_are_held(result, sidecars)
        folder.containers.judge(
            self._containers,
            result,
            must_read=lambda name: self._reads_all() and covers(self._command, name),
            may_write=self._writes,
            is_forced=partial(is_forced, self._command),
        )

    def _nothing_excluded_is_added(self, sidecars):
        for name in self._folder.files if ROOT in self._command else ():
            if is_excluded(name, self._folder.exclusions):
                added = set(sidecars.at(name)) - set(self._sidecars.by_path.values())
                assert not added or self._sidecars.at(name), f"the excluded {name} was protected"

    def _too_many_edits_are_held(self, result, sidecars):
        limited = "--sync" in self._command and "--max-changes" not in self._command
        if limited and ROOT in self._command and len(self._crowd_edits) > crowd.LIMIT:
            assert crowd.edits(sidecars) == self._crowd_edits, "too many edits were accepted"
            assert result.status or "--for=0" in self._command, "too many edits are not reported"

    def _no_version_is_lost(self, file, before, after, result):
        folder, names = self._folder, self._folder.names_of(file)
        assert self._writes, f"it wrote to {names}"
        if "--salvage" not in self._command:
            assert after in folder.versions, f"{names} holds bytes that nobody wrote"
        if after == file.before_unguarded_rot:  # healed after all, by the sidecar of a twin
            folder.adopt(file)
        elif after != file.truth:
            assert not self._careful, f"a careful run overwrote the user's version of {names}"
            assert "hamfile undo" in result.text, f"{names} was overwritten without a notice"
            told = [name for name in names if name in result.text]
            assert before in map(_after_an_undo, told), f"undo does not give {names} back"
            folder.adopt(file)
        file.mtime = folder.stat(file).st_mtime_ns

    def _undo_gives_back_what_was_there(self, file, before, after, repairs):
        if before == after and file.was_undone:
            return  # each name has its own record, and this one had nothing more to give back
        file.was_undone = True
        assert file.truth in repairs, "undo overwrote a version that no repair had written"
        assert before != file.truth or after in repairs[before], "undo wrote bytes of its own"
        self._folder.adopt(file)
        file.mtime = self._folder.stat(file).st_mtime_ns

    def _rot_is_not_accepted(self, file, result, sidecars):
        folder, names = self._folder, self._folder.names_of(file)
        assert sidecars.of(file.truth), f"the last sidecar that could heal {names} was dropped"
        if not folder.is_rotten(file):
            return
        found = folder.read(file)
        made = set(sidecars.at(*names)) - set(self._sidecars.at(*names))
        assert not any(each.is_of(found) for each in made), f"the rot in {names} was protected"
        statuses = {result.reports[name]["status"] for name in names if name in result.reports}
        assert not statuses & {"clean", "repaired"}, f"the rot in {names} is called {statuses}"
        if self._must_read(file):
            assert result.status != 0, f"the rot in {names} is not reported"

    def _repairs(self, file):
        return self._writes and self._must_read(file)

    def _reads_all(self):
        narrowed = any(word.startswith(_NARROWING) for word in self._command)
        return self._command[0] in ("scrub", "verify", "repair") and not narrowed

    def _must_read(self, file):
        """A new link is only counted as unprotected, while the file has its protected name."""
        names = self._folder.names_of(file)
        at = self._sidecars.at
        own = [name for name in names if any(each.is_of(file.truth) for each in at(name))]
        covered = {name for name in names if covers(self._command, name)}
        asked = covered.intersection(own) or covered == set(names)
        return self._reads_all() and asked and not self._folder.is_excluded(file)


def _copy_or_link(copies, source, target):
    """As `cp -a` does, which Windows lacks."""
    first = copies.setdefault(os.stat(source).st_ino, target)
    return shutil.copy2(source, target) if first == target else os.link(first, target)


def _after_an_undo(name):
    """Try it on a copy, so that the folder's own story goes on."""
    shutil.copytree(ROOT, "trial", copy_function=partial(_copy_or_link, {}))
    twin = Path("trial", *Path(name).parts[1:])
    run("undo", twin)
    content = twin.read_bytes()
    shutil.rmtree("trial")
    return content


def forecast(result, first_names):
    """What a dry run and the real one must both say of each file.

    The real run acts under one of a file's names, and then finds nothing to do under the others.
    """
    told, linked = defaultdict(set), Counter(first_names.values())
    for path, report in result.reports.items():
        if os.path.isdir(path) and report["status"] == "skipped":
            continue  # what a spare cannot cover is known only once it is built
        status, reason, file = report["status"], report["reason"], first_names.get(path, path)
        if report["moved_from"]:
            told[path].add(report["moved_from"])
        if result.arguments[0] == "repair" and status in ("repairable", "repaired"):
            told[file].add("a repair")
        elif linked[file] < 2 or status not in _WELL or reason not in _NO_NEWS:
            told[file].add((status, reason))
    return dict(told)


def every_byte():
    """What a dry run must leave as it is, the histories included."""
    files = filter(Path.is_file, Path(ROOT).rglob("*"))
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def everything(folder):
    """What a second scrub must leave as it is."""
    files = {name: (Path(name).read_bytes(), os.stat(name).st_mtime_ns) for name in folder.files}
    return files | Sidecars(ROOT).by_path
