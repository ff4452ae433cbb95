"""Gives the containers of a tree's spare their turn in a scrub."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.names import relative
from hamfile.errors import FAILURES, FormatError, UnsupportedVersionError, failure_report
from hamfile.files.file import Stamp
from hamfile.files.recognise import last_index
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.task import Home, Result, Task
from hamfile.report import Report, add_message
from hamfile.spare.build import store_manifest
from hamfile.spare.sets import LANES, MANIFESTS, SpareSet
from hamfile.store import checkpoint
from hamfile.store.store import Protection

_SOUND = ("clean", "repaired", "repairable")
_ONE_COPY = "a set of its spare has lost one copy of its manifest"


class SpareChecks:
    """They are no files of the user's, so they are mentioned only if something is amiss.

    For each, a fact in the history holds the time of its last check, or how far this one has come.
    """

    def __init__(self, scan: TreeScan, sets: list[SpareSet], policy: Policy) -> None:
        self._tree, self._home, self._policy = scan.tree, Home(scan.number), policy
        self._sets = [each for each in sets if system.access(each.folder, os.R_OK | os.X_OK)]

    def tasks(self) -> Iterator[Task]:
        history, policy, now = self._tree.history, self._policy, time.time()
        # A pass that is spread over many runs checks them once, at its start.
        recent = (policy.has_time_limit and history.fact("pass_started")) or now
        recent = min(recent, now - (policy.older_than or 0))
        plain = Policy(Goal.SCRUB, dry_run=not policy.writes, writes=policy.writes)
        facts = dict(history.database.execute("SELECT * FROM facts WHERE name GLOB 'spare/*'"))
        for spare in self._sets:
            for name in (*MANIFESTS, LANES):
                path = spare.path(name)
                fact = facts.pop(_fact_name(path), None)
                if not (isinstance(fact, float) and recent <= fact <= now):
                    size = system.stat(path).st_size if system.isfile(path) else 0
                    task = Task(path, Stamp(size), Protection.CONTAINER, plain, self._home)
                    yield task._replace(resume=checkpoint.load(fact))
        with self._tree.tolerating_history_errors(), history.database as database:
            database.executemany("DELETE FROM facts WHERE name = ?", ([name] for name in facts))

    def record(self, task: Task, result: Result) -> Report | None:
        tree, report = self._tree, result.outcome.report if result.outcome else None
        scan = result.rest and result.rest.resume
        with tree.tolerating_history_errors():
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
                fact = checkpoint.dump(scan) if scan else time.time()
                tree.history.set_facts(**{_fact_name(task.path): fact})
        # A sync goes on to replace the set.
        renewed = report and report.reason == "spare_damaged" and self._policy.syncs
        return None if renewed and not self._policy.has_time_limit else report

    def _judge(self, path: str, report: Report, error: BaseException | None) -> Report | None:
        folder, name = os.path.split(path)
        spare, policy = SpareSet(folder), self._policy
        if isinstance(error, UnsupportedVersionError) or not system.isdir(folder):
            return None  # it is a newer hamfile's, or has been renewed meanwhile
        if error and not isinstance(error, FormatError):
            return report
        sound = report.status in _SOUND and report.reason in (None, "rot")
        try:
            if name == LANES and sound:
                last = last_index(path)
                digest = spare.read_manifest().check_digest
                sound = report.status == "repairable" or bool(
                    last and last.digest_through == digest
                )
            elif name != LANES and not sound:
                manifest, sound = spare.read_manifest(), True
                report = Report(status="repairable", reason="spare_damaged", message=_ONE_COPY)
                if not policy.writes:
                    return report
                store_manifest(spare, name, manifest)
                report = Report(status="repaired", reason="rot", damage=["data"])
        except UnsupportedVersionError:
            return None
        except FormatError:
            sound = False
        if sound:
            add_message(report, "it is part of the spare")
            return None if report.status == "clean" else report
        if spare.is_marked():
            return None  # `status` goes on saying so
        if self._tree.recording:
            with suppress(OSError):
                spare.mark_damaged()
        message = f"set {os.path.basename(folder)} of its spare is damaged; no file is lost by that"
        return Report(status="repairable", reason="spare_damaged", message=message)


def _fact_name(path: str) -> str:
    folder, name = os.path.split(path)
    return f"spare/{os.path.basename(folder)}/{name}"
