"""Scans a family: a tree and those nested with it, between which files may move and be linked."""

import errno
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

from hamfile.disk import system
from hamfile.disk.names import relative, true_path
from hamfile.errors import FAILURES, BusyError
from hamfile.patrol.model import Absence, Pair
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.patterns import as_seen_from_within
from hamfile.patrol.scan.snapshot import Snapshot
from hamfile.patrol.scan.tree import TreeScan
from hamfile.report import Report
from hamfile.store.pool import TreePool
from hamfile.store.store import Store, key_of
from hamfile.store.tree import Scope, Tree

#: What may go wrong with one tree, and must not stop the others.
TREE_FAILURES = (*FAILURES, sqlite3.Error)


class Family:
    """The scans of a family by their numbers, the outermost that was asked for first."""

    def __init__(self, snapshot: Snapshot, policy: Policy) -> None:
        self.snapshot = snapshot
        #: The run's, until a sync has counted this family's changes.
        self.policy = policy
        self.scans: dict[int, TreeScan] = {}
        #: The sizes of new files that could not be read, and so may be files that are gone.
        self.unreadable_sizes: set[int | None] = set()
        #: Whether any file has been left uncompared.
        self.has_uncompared = False

    def __iter__(self) -> Iterator[TreeScan]:
        return iter(list(self.scans.values()))

    @property
    def asked(self) -> list[TreeScan]:
        return [scan for scan in self if scan.tree.scopes]

    @contextmanager
    def surveying(self) -> Iterator[None]:
        """Take the survey locks again, to change the stores."""
        with ExitStack() as locks:
            for scan in self:
                locks.enter_context(scan.tree.surveying(wait=bool(scan.tree.scopes)))
            yield

    def address(self, pair: Pair) -> str:
        return self.scans[pair.tree].tree.address(pair.path)

    def sidecar_of(self, pair: Pair) -> str | None:
        return self.scans[pair.tree].sidecar_of(pair)

    def names_of(self, link: str) -> list[Pair]:
        return [pair for pair in self.snapshot.names_of(link) if pair.tree in self.scans]


class Scanner:
    """Scans the trees of a pass into one snapshot. `fail` hears of those that cannot be scanned."""

    def __init__(
        self, trees: TreePool, policy: Policy, fail: Callable[[str, Exception], object], now: float
    ) -> None:
        self._trees, self._policy, self._fail, self._now = trees, policy, fail, now
        self.snapshot = Snapshot()
        self._numbers = count()
        self._begun: set[str] = set()

    def ask(self, tree: Tree, path: bytes, scope: Scope) -> None:
        """Add a scope. A run over a folder has the store to itself, among runs of its kind."""
        if self._policy.records and not scope.is_file:
            tree.lock("protect" if self._policy.protects else "scrub")
            if self._policy.syncs and tree.recording:
                with suppress(BusyError):
                    tree.lock("protect")
        tree.scopes[path] = scope

    def next_family(self, locks: ExitStack) -> Family | None:
        """Scan what was asked of one more family, and put its survey locks on `locks`."""
        # The outermost first, since it may widen the scope of a tree within it.
        if not (waiting := self._waiting("")):
            return None
        family = Family(self.snapshot, self._policy)
        self._scan_with_inner(waiting[0], family, locks)
        return family

    def widen(self, family: Family, locks: ExitStack) -> None:
        """Scan all of a family's trees, with those around them and within them."""
        store, others = next(iter(family)).tree.store, []
        with suppress(*FAILURES):
            while store and store.is_inside() and os.path.dirname(store.root) != store.root:
                store = Store.find(os.path.dirname(store.root), None)
                others += [store.root] if store else []
        for scan in family:
            scan.scan_rest(self._now)
            others += map(scan.tree.address, scan.subtrees)
        members = {scan.tree for scan in family}
        while others:
            with suppress(*TREE_FAILURES):  # one that was not asked about is only a source of hints
                tree = self._tree_at(others.pop())
                if not (tree.scopes or tree in members):
                    members.add(tree)
                    scan = self._scan(tree, locks, wait=False)
                    scan.scan_rest(self._now)
                    family.scans[scan.number] = scan
                    others += map(tree.address, scan.subtrees)
        self._link_shadows(family)

    def _waiting(self, inside: str) -> list[Tree]:
        trees = (tree for tree in self._trees if tree.scopes and tree.name not in self._begun)
        within = (tree for tree in trees if tree.root.startswith(inside))
        return sorted(within, key=lambda tree: (len(tree.root), tree.name))

    def _scan_with_inner(self, tree: Tree, family: Family, locks: ExitStack) -> None:
        self._begun.add(tree.name)
        try:
            scan = self._scan(tree, locks, wait=True)
        except TREE_FAILURES as error:
            self._fail(tree.shown, error)
            return
        family.scans[scan.number] = scan
        for path in sorted(scan.subtrees):
            try:
                self._ask_for_inner(scan, path)
            except TREE_FAILURES as error:
                self._fail(tree.show(path), error)
        for other in self._waiting(os.path.join(tree.root, "")):
            if other.name not in self._begun:
                self._scan_with_inner(other, family, locks)

    def _ask_for_inner(self, outer: TreeScan, path: bytes) -> None:
        inner, shown = self._tree_at(outer.tree.address(path)), outer.tree.show(path)
        if self._policy.protects and self._policy.writes and not inner.recording:
            message = "its own store cannot be written, as in a snapshot"
            outer.note(Report(path=shown, status="skipped", message=message))
            return
        own = inner.scopes[b""].exclude if b"" in inner.scopes else ()
        patterns = dict.fromkeys([*as_seen_from_within(outer.patterns, path), *own])
        self.ask(inner, b"", Scope(shown, is_inner=True, exclude=list(patterns)))

    def _scan(self, tree: Tree, locks: ExitStack, *, wait: bool) -> TreeScan:
        policy = self._policy
        tree.begin()
        locks.enter_context(tree.surveying(wait=wait))
        if policy.protects and policy.writes and tree.folders and not tree.recording:
            raise OSError(errno.EROFS, "its store cannot be written; name another with --store")
        number = next(self._numbers)
        self.snapshot.commit()
        try:
            return self._attempt(number, tree)
        except sqlite3.Error as error:
            tree.do_without_history(error)
            self.snapshot.start_again_in_memory(number)
            return self._attempt(number, tree)

    def _attempt(self, number: int, tree: Tree) -> TreeScan:
        if tree.folders and self._policy.visits:
            tree.history.begin_pass()
        scan = TreeScan(number, tree, self.snapshot, self._policy)
        scan.scan_scopes(self._now)
        return scan

    def _link_shadows(self, family: Family) -> None:
        """Make a shadowed record one more name of the file that the walk met in its place."""
        for scan in family:
            for shadow in (pair for pair in scan.unusual() if pair.absence is Absence.SHADOWED):
                real = true_path(family.address(shadow))
                for other in family:
                    pair = other.get(key_of(system.to_tree_path(relative(real, other.tree.root))))
                    if pair and pair.seen:
                        self.snapshot.put(pair._replace(link=shadow.link))

    def _tree_at(self, root: str) -> Tree:
        return self._trees.get(root, Store.find(root, None))
