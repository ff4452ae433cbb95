"""The part that the trees' spares have in one pass of a run."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain

from hamfile.errors import FAILURES, BusyError
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.queue import Queue
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.task import Dispatch, Result, Task
from hamfile.report import Meter, Progress, Report
from hamfile.spare.checks import SpareChecks
from hamfile.spare.fallback import Fallback
from hamfile.spare.holdings import Holdings
from hamfile.spare.keeper import (
    Keeper,
    UpkeepResult,
    cover_of,
    forget,
    has_work_left,
    share_of,
    shown,
)
from hamfile.spare.lookup import Lookup
from hamfile.spare.notices import notices, on_unconverted
from hamfile.spare.pace import Pace
from hamfile.spare.returns import bring_back
from hamfile.spare.unexplained import report_on, still_unexplained
from hamfile.spare.upkeep import remove_all
from hamfile.store.store import key_of
from hamfile.store.tree import Tree
from hamfile.workers.pacing import Pacer


class SpareStages:
    """Checks the spares of a queue's trees, turns to them for lost files, and keeps them up."""

    def __init__(
        self,
        queue: Queue,
        pacer: Pacer,
        dispatch: Dispatch,
        fail: Callable[[str, BaseException], object],
        upkeep_results: dict[str, UpkeepResult],
        progress: Progress | None,
    ) -> None:
        self._queue, self._pacer, self._dispatch = queue, pacer, dispatch
        self._fail, self._upkeep_results, self._meter = fail, upkeep_results, Meter(progress, None)
        #: The trees whose spares are to be brought up to date.
        self._kept: list[tuple[Tree, Policy]] = []
        #: For each tree, the digests of the files that have been read for a sidecar, joined.
        self._protected: defaultdict[str, bytearray] = defaultdict(bytearray)
        self._keepers: dict[str, Keeper | None] = {}
        self._unexplained: defaultdict[str, set[bytes]] = defaultdict(set)

    def before_the_files(self) -> Iterator[Report]:
        """Give unfinished upkeep half of any time limit, and check the spares before the files."""
        for family, scan in self._queue.scans.values():
            tree, policy = scan.tree, family.policy
            if _prepare(tree, policy):
                self._kept.append((tree, policy))
                if policy.has_time_limit and has_work_left(tree):
                    self._keep_up(tree, policy, reserve=self._pacer.seconds_left / 2)
                    if isinstance(scan.spare, Lookup):
                        scan.spare.forget()
            if scan.spare and b"" in tree.folders:
                yield from self._check(scan, policy)

    def dispatch(
        self, tasks: Iterator[Task], files: int, size: int, name: str | None = None
    ) -> Iterator[tuple[Task, Result]]:
        """Yield each task's result. One that the spare may better comes later."""
        fallbacks = self._fallbacks()

        def first_turns() -> Iterator[Task]:
            for task in tasks:
                if not (fallback := fallbacks.get(task.home.tree)):
                    yield task
                elif not fallback.takes(task, None):
                    yield fallback.for_first_turn(task)

        for task, result in self._dispatch(first_turns(), files, size, name):
            if result.status == "protected" and result.outcome and task.home.store:
                self._protected[task.home.store.path] += bytes.fromhex(result.outcome.digest or "")
            fallback = fallbacks.get(task.home.tree)
            if not (fallback and fallback.takes(task, result)):
                yield task, result
            elif fallback.is_due():
                yield from fallback.finish()
        for fallback in fallbacks.values():
            yield from fallback.finish()

    def after_the_files(self) -> Iterator[Report]:
        """Bring back what no task stood for, and keep the spares up."""
        for family, scan in self._queue.scans.values():
            if isinstance(spare := scan.spare, Lookup) and spare.returns:
                yield from bring_back(spare.holdings, spare.returns, family.policy, self._tick)
            if scan.spare and family.policy.prunes and not scan.tree.folders:
                self._forget(scan.tree)
            if family.policy.goal is Goal.SCRUB and not family.policy.syncs:
                yield from self._warn_if_lean(scan.tree)
        self.keep_up()

    def keep_up(self) -> None:
        for tree, policy in self._kept:
            self._keepers[tree.shown] = self._keep_up(tree, policy, reserve=0)

    def queue_unexplained(self) -> Queue | None:
        """Queue the files in which the upkeep has met what may be rot, for `dispatch` to serve.

        They cannot wait for the next run: a new set lacks them, and the old one is wearing out.
        """
        wanted = set()
        for number, (_, scan) in self._queue.scans.items():
            for key in map(
                key_of, still_unexplained(scan.tree, self._unexplained[scan.tree.shown])
            ):
                if (pair := scan.get(key)) and pair.record:
                    record = scan.read_record(key, has_entry=pair.record.has_entry)
                    scan.snapshot.put(pair._replace(record=record))
                    wanted.add((number, key))
            if wanted and isinstance(scan.spare, Lookup):
                scan.spare.forget()
        if not wanted:
            return None
        scans = list(self._queue.scans.values())
        self._queue = Queue(scans, lambda pair, *_: (pair.tree, pair.key) in wanted, time.time())
        return self._queue

    def shortfalls(self) -> Iterator[Report]:
        """Say where the spares that were kept up fall short."""
        for tree, policy in self._kept:
            if policy.syncs:  # which has had no time for them
                unchecked = still_unexplained(tree, self._unexplained[tree.shown])
                yield from (report_on(tree, path) for path in unchecked)
            if keeper := self._keepers.get(tree.shown):
                done = self._upkeep_results[tree.shown]
                if _remove_if_asked(tree, policy):  # its last lean sidecar has become whole
                    del self._upkeep_results[tree.shown]
                    continue
                # A scrub tells what is wrong with each such file.
                left = list(map(tree.show, done.unconverted)) if policy.protects else []
                news = notices(tree.shown, shown(tree, done.news))
                for report in chain(news, on_unconverted(tree.shown, left)):
                    tree.history.log.add_report(b"", report, None)
                    yield report
                with tree.tolerating_history_errors():
                    keeper.note_as_told(done.cover)

    def _fallbacks(self) -> dict[int | None, Fallback]:
        """Return one for each tree that has a spare, or that files may reach from a lean tree."""
        fallbacks: dict[int | None, Fallback] = {}
        lean_trees_of = cache(_lean_trees)
        for number, (family, scan) in self._queue.scans.items():
            own = scan.spare.holdings if isinstance(scan.spare, Lookup) else None
            lean = lean_trees_of(family)
            if own or (lean and scan.tree.store):
                spare = own or Holdings(scan)
                fallbacks[number] = Fallback(spare, lean, self._queue, family.policy, self._pacer)
        return fallbacks

    def _check(self, scan: TreeScan, policy: Policy) -> Iterator[Report]:
        if policy.output is None and (policy.visits or policy.goal is Goal.VERIFY):
            checks = SpareChecks(scan, policy)
            tasks = list(checks.tasks())
            size = sum(task.remaining for task in tasks)
            for task, result in self._dispatch(iter(tasks), len(tasks), size, "checking the spare"):
                if report := checks.record(task, result):
                    yield report
            checks.flush()

    def _keep_up(self, tree: Tree, policy: Policy, reserve: float) -> Keeper | None:
        """Work on a spare until only `reserve` seconds are left. Return None if that fails."""
        assert tree.store
        if tree.history_failure or not (tree.holds("protect") and (share := share_of(tree.store))):
            return None
        pace = Pace(self._tick, lambda: max(0, self._pacer.seconds_left - reserve))
        try:
            keeper = Keeper(tree, share, is_sync=policy.syncs)
            done = keeper.update(
                pace,
                self._protected[tree.store.path],
                (lambda path: tree.scope_of(path) is not None) if policy.prunes else None,
            )
        except FAILURES as error:
            self._fail(tree.shown, error)
            return None
        self._unexplained[tree.shown].update(done.unexplained)
        if earlier := self._upkeep_results.get(tree.shown):
            done = done._replace(
                covered=done.covered + earlier.covered,
                made_lean=done.made_lean + earlier.made_lean,
                made_whole=done.made_whole + earlier.made_whole,
            )
        self._upkeep_results[tree.shown] = done
        return keeper

    def _warn_if_lean(self, tree: Tree) -> Iterator[Report]:
        """Say so if lean sidecars lack the spare for their repairs. A sync would mend that."""
        if tree.store and b"" in tree.folders and tree.store.may_have_lean_sidecars():
            with suppress(*FAILURES):  # the check of the spare reports those
                if (found := cover_of([tree])) and (found.bare or found.weak):
                    news = found.with_paths(lambda *_: ())
                    self._upkeep_results[tree.shown] = UpkeepResult(0, 0, news, news)
                    yield from notices(tree.shown, news)

    def _forget(self, tree: Tree) -> None:
        if tree.recording:
            try:
                with suppress(BusyError):  # the files then stay until their time is up
                    tree.lock("protect")
                    forget(tree, tree.scopes)
            except FAILURES as error:
                self._fail(tree.shown, error)

    def _tick(self, count: int) -> None:
        self._meter.tick(count)
        self._pacer.tick(count)


def _lean_trees(family: Family) -> list[TreeScan]:
    return [each for each in family if each.tree.store and each.tree.store.may_have_lean_sidecars()]


def _prepare(tree: Tree, policy: Policy) -> bool:
    """Remove a tree's spare if that is asked for, and tell whether it is to be kept up."""
    store = tree.store
    if not (store and tree.folders and tree.recording and tree.holds("protect")) or tree.remote:
        return False
    if not (store.has_spare() or "spare" in store.settings()):
        return False
    return not _remove_if_asked(tree, policy)


def _remove_if_asked(tree: Tree, policy: Policy) -> bool:
    """Remove a tree's spare if that is asked for, unless some sidecar may still be lean."""
    assert tree.store
    if policy.share != 0 or tree.store.may_have_lean_sidecars():
        return False
    tree.store.save_settings(spare=0)
    remove_all(tree.store.spare)
    return True
