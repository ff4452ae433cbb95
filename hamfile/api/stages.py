"""One pass over the trees of a run. It calls the stages in order, and holds no rule of its own."""

import errno
import os
import sqlite3
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from typing import TYPE_CHECKING

from hamfile.disk import system
from hamfile.patrol import absences, hold, survey
from hamfile.patrol.alone import stand_alone
from hamfile.patrol.names import take_turns
from hamfile.patrol.options import Goal
from hamfile.patrol.period import remember_period
from hamfile.patrol.plan.due import is_due, needs_first_check
from hamfile.patrol.plan.limit import is_unread, must_read_first
from hamfile.patrol.policy import Policy
from hamfile.patrol.queue import Queue
from hamfile.patrol.record import Recorder
from hamfile.patrol.scan.family import TREE_FAILURES, Family, Scanner
from hamfile.patrol.scan.places import Place
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.task import Dispatch
from hamfile.report import Progress, Report
from hamfile.store.pool import TreePool
from hamfile.store.store import Store
from hamfile.store.tree import Scope, history_error
from hamfile.workers.pacing import Pacer

if TYPE_CHECKING:
    from hamfile.spare.keeper import UpkeepResult
    from hamfile.spare.lookup import Lookup
    from hamfile.spare.stages import SpareStages


class Pass:
    """One pass. `dispatch` has the workers do tasks, and `fail` hears of a tree's failure."""

    def __init__(
        self,
        trees: TreePool,
        policy: Policy,
        pacer: Pacer,
        dispatch: Dispatch,
        fail: Callable[[str, BaseException], object],
        upkeep_results: dict[str, "UpkeepResult"],
        progress: Progress | None,
    ) -> None:
        self._trees, self._policy, self._pacer, self._upkeep_results = (
            trees,
            policy,
            pacer,
            upkeep_results,
        )
        self._dispatch, self._on_failure, self._now = dispatch, fail, time.time()
        self._progress = progress
        self._scanner = Scanner(trees, policy, self._fail, self._now)
        self._families: list[Family] = []
        #: The local folders that were named, with their stores.
        self._folders: list[tuple[str, Store | None]] = []
        #: The trees that were asked for and have got as far as their files' turns.
        self._recorders: dict[int, Recorder] = {}
        #: The files that were due, and those that it has not got to.
        self.due = self.left = 0
        #: What went wrong with the latest file, if the user named it and is not scrubbing.
        self.file_failure: BaseException | None = None

    def run(self) -> Generator[Report, None, None]:
        """Go through the stages, and yield the reports."""
        try:
            yield from self._stages()
        except sqlite3.Error as error:  # as when the disk for temporary files is full
            raise history_error(error) from None

    def _stages(self) -> Iterator[Report]:
        if self._policy.exclude and self._folders:
            from hamfile.patrol.scan.unmatched import warn_of_unmatched

            may_be_nightly = self._policy.goal is Goal.SCRUB
            warn_of_unmatched(self._policy.exclude, self._folders, may_be_nightly=may_be_nightly)
        while self._scan_and_follow_moves():
            pass
        yield from self._check_lookalikes()
        yield from self._count_changes()
        scans = self._settle_absences()
        if not scans:
            return
        queue = Queue(scans, is_due, time.time())
        yield from self._tell_news(queue)
        spares = self._spare_stages(queue)
        if spares:
            yield from spares.before_the_files()
        yield from self._check_and_record(queue, Recorder.record, spares)
        if spares:
            yield from spares.after_the_files()
            if self._policy.syncs and (unexplained := spares.queue_unexplained()):
                yield from self._check_and_record(unexplained, Recorder.record, spares)
                spares.keep_up()
            yield from spares.shortfalls()
        if self._policy.goal is Goal.SCRUB:
            for recorder in self._recorders.values():
                yield from recorder.name_overdue(finished=not self.left)

    def _scan_and_follow_moves(self) -> bool:
        """Scan one more family, if there is one, and bring its sidecars to their files."""
        with ExitStack() as locks:
            if (family := self._scanner.next_family(locks)) and family.scans:
                with self._isolating(family.asked[0]):
                    if survey.is_unsettled(family):
                        self._settle(family, locks)
                    absences.require_whole_stores(family)
                    self._families.append(family)
                    self._recorders |= {
                        each.number: Recorder(family, each) for each in family.asked
                    }
                self._flush()
        return family is not None

    def _settle(self, family: Family, locks: ExitStack) -> None:
        """Follow the moves. For a few named files, scan the rest only once it is needed."""

        def scan_the_rest() -> None:
            with family.surveying(), ExitStack() as more_locks:
                self._scanner.widen(family, more_locks)
                survey.follow_moves(family, self._now)

        if stand_alone(family):
            family.asked[0].complete = cache(scan_the_rest)
        else:
            self._scanner.widen(family, locks)
        survey.follow_moves(family, self._now, is_first=True)

    def _check_lookalikes(self) -> Iterator[Report]:
        """Check the files that went uncompared, and then compare those that are not intact."""
        families = [family for family in self._families if family.has_uncompared]
        if scans := [(family, scan) for family in families for scan in family.asked]:
            queue = Queue(scans, needs_first_check, time.time(), is_first_check=True)
            yield from self._check_and_record(queue, Recorder.record_if_intact, None)
            self.left = 0
        for family in families:
            with self._isolating(family.asked[0]):
                survey.compare_the_rest(family, self._now)

    def _count_changes(self) -> Iterator[Report]:
        """Read the files that a sync must know about before it accepts any change."""
        syncing = (family for family in self._families if family.policy.syncs)
        unsure = (
            each
            for each in syncing
            if must_read_first(hold.count_changes(each, self._now), each.policy)
        )
        if scans := [(family, scan) for family in unsure for scan in family.asked]:
            queue = Queue(scans, lambda pair, *_: is_unread(pair), time.time())
            yield from self._check_and_record(queue, Recorder.record_count, None)
            self.left = 0

    def _settle_absences(self) -> list[tuple[Family, TreeScan]]:
        """Accept or hold the changes, and deal with what is gone. Return the trees that go on."""
        settled = []
        for family in self._families:
            with self._isolating(family.asked[0]), family.surveying():
                absences.find_lost_names(family, _open_spare, time.time())
                if family.policy.syncs:
                    survey.decide_on_changes(family, time.time())
                for scan in family.asked:
                    with self._isolating(scan):
                        scan.spare = spare = _open_spare(scan)
                        absences.settle_absences(family, scan, time.time())
                        if self._policy.every:
                            remember_period(scan, self._policy.every)
                        if spare and family.policy.goal is not Goal.REPAIR:
                            spare.forget()
                        settled.append((family, scan))
                self._flush()
        self._recorders = {scan.number: self._recorders[scan.number] for _, scan in settled}
        return settled

    def _tell_news(self, queue: Queue) -> Iterator[Report]:
        """Yield the reports that need no reading."""
        for _, scan in queue.scans.values():
            for path in scan.unknown:
                self._fail(path, FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT)))
        for _, scan in queue.scans.values():
            yield from scan.snapshot.notes(scan.number)
            yield from queue.passed_over(scan)

    def _check_and_record(
        self, queue: Queue, record: Callable[..., Report | None], spares: "SpareStages | None"
    ) -> Iterator[Report]:
        """Have the workers check each file and do what `choose` says, and record the results."""
        self.due, self.left = self.due + queue.files, self.left + queue.files
        dispatch = spares.dispatch if spares else self._dispatch
        with closing(queue):
            for task, result in take_turns(queue, dispatch, self._pacer):
                self.left -= not result.rest
                if task.named and self._policy.goal is not Goal.SCRUB:
                    self.file_failure = result.error
                assert task.home.tree is not None
                if report := record(self._recorders[task.home.tree], queue, task, result):
                    yield report
        self._flush()

    def ask(self, path: str, place: Place) -> None:
        """Add a path that the user named."""
        is_file = place.task is not None
        if not is_file and system.isdir(path):
            self._folders.append((path, place.store))
        scope = Scope(path, is_file, exclude=() if is_file else self._policy.exclude)
        try:
            self._scanner.ask(self._trees.get(place.root, place.store), place.scope, scope)
        except TREE_FAILURES as error:
            self._fail(path, error)

    @property
    def has_reported(self) -> bool:
        return any(recorder.statuses for recorder in self._recorders.values())

    def close(self) -> None:
        self._flush()
        self._scanner.snapshot.close()
        for tree in self._trees if self._policy.syncs else ():
            tree.unlock("protect")  # which a continuous scrub would otherwise never free

    def conclude(self) -> None:
        for recorder in self._recorders.values():
            with self._isolating(recorder.scan):
                recorder.conclude(finished=not self.left)

    def _spare_stages(self, queue: Queue) -> "SpareStages | None":
        families = {family for family, _ in queue.scans.values()}
        stores = [scan.tree.store for each in families for scan in each if not scan.tree.remote]
        if not any(
            store and (store.has_spare() or "spare" in store.settings()) for store in stores
        ):
            return None
        from hamfile.spare.stages import SpareStages

        return SpareStages(
            queue, self._pacer, self._dispatch, self._fail, self._upkeep_results, self._progress
        )

    def _flush(self) -> None:
        for tree in self._trees:
            tree.flush()

    @contextmanager
    def _isolating(self, scan: TreeScan) -> Iterator[None]:
        """Let one tree fail, and the others go on."""
        try:
            yield
        except TREE_FAILURES as error:
            self._fail(scan.tree.shown, error)

    def _fail(self, path: str, error: BaseException) -> None:
        self._on_failure(path, history_error(error) if isinstance(error, sqlite3.Error) else error)


def _open_spare(scan: TreeScan) -> "Lookup | None":
    if not scan.has_spare:
        return None
    from hamfile.spare.lookup import Lookup

    return Lookup(scan)
