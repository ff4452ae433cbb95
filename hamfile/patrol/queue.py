"""Turns the files that are due into tasks, in their order."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from hamfile.disk import system
from hamfile.files.file import Known, Stamp
from hamfile.patrol.model import Pair, Slot
from hamfile.patrol.period import paced
from hamfile.patrol.plan.due import (
    Priority,
    comes_along,
    has_moved_unchecked,
    is_due,
    is_suspect,
    only_looking,
    priority,
    surely_fresh,
    usable_seal,
)
from hamfile.patrol.plan.lean import starts_lean
from hamfile.patrol.plan.limit import is_in_use
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.tree import TreeScan
from hamfile.patrol.task import Home, Task
from hamfile.report import Report, skipped
from hamfile.store import checkpoint
from hamfile.store.history import values_of_stamp
from hamfile.store.store import Protection
from hamfile.store.tree import Tree
from hamfile.urls import below, is_url, public

Rule = Callable[[Pair, Policy, float], bool]
_ROUNDS = 3


class Queue:
    """The files of some scanned trees that `is_wanted` picks. A snapshot has one at a time."""

    def __init__(
        self,
        scans: Sequence[tuple[Family, TreeScan]],
        is_wanted: Rule,
        now: float,
        *,
        is_first_check: bool = False,
    ) -> None:
        """A first check may meet another file's content. So it only looks, and has one round."""
        self._is_first_check = is_first_check
        self._settings: dict[int, tuple[Policy, Home]] = {}
        self.scans = {scan.number: (family, scan) for family, scan in scans}
        self._snapshot, self._now = scans[0][0].snapshot, now
        self.files = self.bytes = 0
        #: The trees whose service is lost, so that there is no use in going on with them.
        self.stopped: set[int] = set()
        self._policies = {scan.number: paced(each.policy, scan, now) for each, scan in scans}
        self._in_hand: dict[Slot, Pair] = {}
        # Objects are never protected, so there `protect` only prunes.
        trees = {
            scan.number: surely_fresh(self._policies[scan.number], now)
            for each, scan in scans
            if not (each.policy.protects and scan.tree.remote)
        }
        self._snapshot.enqueue(trees, partial(self._place, is_wanted))
        for number in trees if is_wanted is is_due else ():
            if self._policies[number].portion:  # which counts a file once for all its names
                self._snapshot.enqueue_other_names(number, partial(self._place, comes_along))

    def rounds(self) -> Iterator[tuple[Iterator[Task], int, int]]:
        """Yield the tasks of each round, with their number and size.

        Of a linked file's names, all but one are held back for the next round, unless they are
        taken meanwhile. The last round has all that are left.
        """
        files, size = self.files, self.bytes
        for rounds_left in reversed(range(_ROUNDS)):
            if rounds_left:
                self._snapshot.hold_back_other_names(all_new=self._is_first_check)
            held = _total(self._snapshot.held_back())
            yield self._tasks(), files - held[0], size - held[1]
            files, size = _total(self._snapshot.held_back())
            if self._is_first_check or not files:
                return
            self._snapshot.requeue_held_back()

    def held_back(self, like: Pair) -> Iterator[Pair]:
        return self._snapshot.held_back(like)

    def take(self, pair: Pair) -> None:
        """Take in hand a name that was held back."""
        self._snapshot.release(pair)
        self._take_in_hand(pair)

    def task_of(self, pair: Pair) -> Task:
        family, scan = self.scans[pair.tree]
        if pair.tree not in self._settings:
            policy = only_looking(family.policy) if self._is_first_check else family.policy
            self._settings[pair.tree] = _settings_of(scan, policy)
        task = _task_of(pair, scan.tree.address(pair.path), *self._settings[pair.tree], self._now)
        has_mirror = task.policy.copies or task.policy.output is not None
        return _mirrored(task, family, scan.tree) if has_mirror else task

    def pair_of(self, task: Task) -> Pair:
        assert task.home.tree is not None
        return self._in_hand[task.home.tree, task.key]

    def finish(self, pair: Pair) -> None:
        del self._in_hand[pair.tree, pair.key]
        self.scans[pair.tree][1].tree.tasks_in_hand -= 1

    def close(self) -> None:
        for pair in list(self._in_hand.values()):
            self.finish(pair)

    def passed_over(self, scan: TreeScan) -> Iterator[Report]:
        """Report the files that were only moved, and all that `protect` has no need to read."""
        protects, show = self._policies[scan.number].protects, scan.tree.show
        for pair in self._snapshot.not_queued(scan.number, only_unusual=not protects):
            if not (pair.record and pair.protection) or pair.findings.done:
                continue
            if pair.findings.untouched:
                was = show(pair.record.moved_from or b"")
                yield skipped(show(pair.path), "untouched", moved_from=was)
            elif protects:
                yield skipped(show(pair.path), "already_protected")

    def _tasks(self) -> Iterator[Task]:
        for pair in self._snapshot.queued():
            tree = self.scans[pair.tree][1].tree
            tree.resume()
            if not (pair.tree in self.stopped or tree.lock_failure):
                self._take_in_hand(pair)
                yield self.task_of(pair)

    def _take_in_hand(self, pair: Pair) -> None:
        self._in_hand[pair.tree, pair.key] = pair
        self.scans[pair.tree][1].tree.tasks_in_hand += 1

    def _place(self, is_wanted: Rule, pair: Pair) -> Priority | None:
        scan, policy = self.scans[pair.tree][1], self._policies[pair.tree]
        if not is_wanted(pair, policy, self._now):
            return None
        self.files += 1
        self.bytes += (pair.seen and pair.seen.size) or 0
        if policy.has_time_limit and not (pair.record or pair.unprotected or pair.findings.named):
            with scan.tree.tolerating_history_errors():  # it may have to wait for a later run
                scan.tree.history.note_first_seen(pair.key, pair.path, self._now)
        return priority(pair, policy, self._now)


def _total(pairs: Iterable[Pair]) -> tuple[int, int]:
    files = size = 0
    for pair in pairs:
        files, size = files + 1, size + ((pair.seen and pair.seen.size) or 0)
    return files, size


def _settings_of(scan: TreeScan, policy: Policy) -> tuple[Policy, Home]:
    """Return what all the tasks of a tree have in common."""
    tree, store = scan.tree, scan.tree.store
    # A read-only store may have no lock, and the workers on a prefix need not see the store.
    jobs = [job for job in ("scrub", "protect") if tree.holds(job) and not tree.remote]
    locks = (os.path.join(store.path, f"{job}.lock") for job in jobs if store)
    # Where all that hamfile has is containers and loose sidecars, a name is evidence enough.
    trusts_suffixes = not (policy.adds or scan.has_sidecars)
    home = Home(scan.number, store, next(filter(system.exists, locks), None), trusts_suffixes)
    if policy.adds and store and tree.folders and store.is_lean():
        home = home._replace(starts_lean=starts_lean(policy, has_set=store.has_set()))
    # A sync leaves the new files to a `protect` that is running.
    may_add = policy.protects or tree.holds("protect") or not tree.folders
    return policy._replace(adds=policy.adds and may_add and not tree.remote), home


def _task_of(pair: Pair, path: str, policy: Policy, home: Home, now: float) -> Task:
    seen, record, found = pair.seen or Stamp(), pair.record, pair.findings
    # To `protect`, a file whose sidecar has vanished from the store is new.
    protection = record.protection if record and (record.has_entry or not policy.protects) else None
    then = record.stamp if record and protection else None
    known = Known(
        seen._replace(folder=then and then.folder) if found.ctime_vouched else then,
        found.mtime_vouched,
        found.replaced,
        found.disputed,
        protection is Protection.CONTAINER and record is not None and record.digest is None,
        record is not None and is_in_use(record, now),
        tuple(record.waived.split()) if record and record.waived else (),
        then is not None and then.inode == seen.inode and not has_moved_unchecked(pair),
    )
    facts = path, seen, protection, policy, home, pair.path, pair.key, known, found
    reverts, suspect = found.named or pair.seen is None, is_suspect(pair)
    if record is None:
        return Task(*facts, reverts, suspect)
    old_mtime_ns = values_of_stamp([None, record.old_mtime_ns])[1] if record.old_mtime_ns else None
    resume = checkpoint.load(record.resume) if record.resume else None
    seal = usable_seal(pair, policy)
    task = Task(*facts, reverts, suspect, record.checked, old_mtime_ns, seal, resume)
    return task if pair.seen else task._replace(access=record.access)


def _mirrored(task: Task, family: Family, tree: Tree) -> Task:
    """Give a file in a folder the same place in the mirrors and in the output."""
    policy, slashes = task.policy, "/" + os.sep
    if task.named:
        return task._replace(copies=policy.copies, output=policy.output)
    top = public(family.asked[0].tree.shown).rstrip(slashes)
    place = tree.show(task.tree_path).removeprefix(top).lstrip(slashes)

    def within(folder: str) -> str:
        if is_url(folder):
            return below(folder, place.replace(os.sep, "/"))
        return os.path.join(os.getcwd(), folder, place)

    output = None if policy.output is None else within(policy.output)
    return task._replace(copies=list(map(within, policy.copies)), output=output)
