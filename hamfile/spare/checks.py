"""Gives the containers of a tree's spare their turn in a scrub."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.names import relative
from hamfile.errors import FAILURES, FormatError, UnsupportedVersionError, failure_report
from hamfile.files.file import Stamp
from hamfile.files.recognise import last_index
from hamfile.patrol.options import Goal
from hamfile.patrol.plan.portion import length_of_round
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.task import Home, Result, Task
from hamfile.report import Report, add_message
from hamfile.spare.copies import Copies
from hamfile.spare.deletions import DELETIONS
from hamfile.spare.sets import DAMAGED, LANES, MANIFESTS, SpareSet, list_sets, names_in, size_of
from hamfile.store import checkpoint
from hamfile.store.store import Protection

_SOUND = ("clean", "repaired", "repairable")
_LATER_BAND = re.compile(r"lanes-([1-9][0-9]{0,8})\.ham")


class SpareChecks:
    """Checks a spare's containers, and mentions them only if something is amiss.

    For each, a fact in the history holds the time of its last check, or how far this one has come.
    The fact's name has the container's size and times, so one that has changed is due at once.
    """

    def __init__(self, scan: TreeScan, policy: Policy) -> None:
        tree, self._home = scan.tree, Home(scan.number)
        assert tree.store
        self._tree, self._policy, self._folder = tree, policy, tree.store.spare
        self._copies = Copies(self._folder)
        self._facts: dict[str, float | str] = {}
        self._condemned: set[SpareSet] = set()

    def tasks(self) -> Iterator[Task]:
        history, policy, now = self._tree.history, self._policy, time.time()
        # A pass that is spread over many runs checks them once, at its start.
        recent = (policy.has_time_limit and history.fact("pass_started")) or now
        recent = min(recent, now - (policy.older_than or length_of_round(policy.every or 0)))
        plain = Policy(Goal.SCRUB, dry_run=not policy.writes, writes=policy.writes)
        facts = dict(history.database.execute("SELECT * FROM facts WHERE name GLOB 'spare/*'"))
        for path in self._paths():
            fact = facts.pop(self._fact_name(path), None)
            if not (isinstance(fact, float) and recent <= fact <= now):
                task = Task(path, Stamp(size_of(path)), Protection.CONTAINER, plain, self._home)
                yield task._replace(resume=checkpoint.load(fact))
        with self._tree.tolerating_history_errors(), history.database as database:
            database.executemany("DELETE FROM facts WHERE name = ?", ([name] for name in facts))

    def record(self, task: Task, result: Result) -> Report | None:
        tree, report = self._tree, result.outcome.report if result.outcome else None
        scan = result.rest and result.rest.resume
        if report:
            try:
                report = self._judge(task.path, report, result.error)
            except FAILURES as error:
                report = failure_report(task.path, error)
        if report:
            place = system.to_tree_path(relative(task.path, tree.root))
            report.path = tree.show(b"" if report.reason == "spare_damaged" else place)
            tree.history.log.add_report(place, report, None)
        if self._policy.visits:
            self._facts[self._fact_name(task.path)] = checkpoint.dump(scan) if scan else time.time()
            if scan or tree.history.is_flush_due():
                self.flush()
        is_replaced = report and report.reason == "spare_damaged" and self._policy.syncs
        return None if is_replaced and not self._policy.has_time_limit else report

    def flush(self) -> None:
        facts, self._facts = self._facts, {}
        with self._tree.tolerating_history_errors():
            self._tree.history.set_facts(**facts)
        self._tree.flush()

    def _paths(self) -> Iterator[str]:
        """Yield those that should be there, unless they are somebody else's."""
        with suppress(PermissionError):
            for spare in list_sets(self._folder):
                if system.access(spare.folder, os.R_OK | os.X_OK):
                    later = sorted(filter(_LATER_BAND.fullmatch, names_in(spare.folder)))
                    yield from map(spare.path, (*MANIFESTS, LANES, *later))
            others = [
                os.path.join(self._folder, DELETIONS),
                *map(self._copies.path, self._copies.digests()),
            ]
            yield from (path for path in others if system.access(path, os.R_OK))

    def _fact_name(self, path: str) -> str:
        stamp = ""
        with suppress(OSError):
            status = system.stat(path)
            stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        return f"spare/{path[len(self._folder) + 1 :].replace(os.sep, '/')} {stamp}"

    def _judge(self, path: str, report: Report, error: BaseException | None) -> Report | None:
        folder, name = os.path.split(path)
        is_in_set = folder not in (self._folder, self._copies.folder)
        if isinstance(error, UnsupportedVersionError) or not system.exists(
            folder if is_in_set else path
        ):
            return None  # it is a newer hamfile's, or an upkeep has removed it meanwhile
        if error and not isinstance(error, FormatError):
            return report
        is_sound = report.status in _SOUND and report.reason in (None, "rot")
        if is_in_set:
            return self._judge_part(SpareSet(folder), name, report, is_sound)
        if name == DELETIONS:
            return _told(report) if is_sound else _damaged("its spare's list of deleted files")
        digest = bytes.fromhex(name[:32])
        if is_sound and _has_content(path, report, digest):
            return _told(report)
        if self._tree.recording:
            self._copies.set_aside(digest)
        return _damaged("its spare's copy of a file")

    def _judge_part(
        self, spare: SpareSet, name: str, report: Report, is_sound: bool
    ) -> Report | None:
        try:
            manifest = spare.read_manifest()
        except UnsupportedVersionError:
            return None
        except FormatError:
            return self._condemn(spare)
        if name not in MANIFESTS:
            band = int(found[1]) if (found := _LATER_BAND.fullmatch(name)) else 0
            if band in manifest.bands and not (
                is_sound and _has_content(spare.path(name), report, manifest.check_digest(band))
            ):
                return self._condemn(spare)
        elif not is_sound:
            if not self._policy.writes:
                return _damaged("one of the two copies of its spare's manifest")
            spare.store_manifest(name, manifest)
            report = Report(status="repaired", reason="rot", damage=["data"])
        elif report.status == "clean" and spare.is_damaged(manifest):
            return self._condemn(spare)
        return _told(report)

    def _condemn(self, spare: SpareSet) -> Report | None:
        if spare in self._condemned or spare.is_marked(DAMAGED):
            return None  # `status` goes on saying so
        self._condemned.add(spare)
        if self._tree.recording:
            with suppress(OSError):
                spare.mark(DAMAGED)
        return _damaged(f"set {os.path.basename(spare.folder)} of its spare")


def _has_content(path: str, report: Report, digest: bytes) -> bool:
    """Tell whether a sound container is the right one, as far as can be told before its repair."""
    last = last_index(path)
    return report.status == "repairable" or bool(last and last.digest_through == digest)


def _told(report: Report) -> Report | None:
    add_message(report, "it is part of the spare")
    return None if report.status == "clean" else report


def _damaged(what: str) -> Report:
    message = f"{what} is damaged; none of the folder's files is harmed by that"
    return Report(status="repairable", reason="spare_damaged", message=message)
