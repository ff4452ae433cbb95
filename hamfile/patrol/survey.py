"""Surveys the trees of a pass: what is in each, what has moved, and what is due."""

import errno
import math
import os
import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from hamfile.errors import FAILURES, BusyError, HamfileError
from hamfile.patrol.absent import settle_absent
from hamfile.patrol.diff import TreeDiff, remember_patterns
from hamfile.patrol.guard import Changes, count_changes
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.queue import Queue
from hamfile.patrol.results import Surveyed
from hamfile.report import Report
from hamfile.store.store import Store
from hamfile.store.tree import Scope, Tree, history_error, tree_name

_FAILURES = (*FAILURES, sqlite3.Error)


@dataclass(eq=False, repr=False)
class Survey:
    """`trees` holds those that are open, by name, and `fail` hears of those that cannot be."""

    options: Options
    trees: dict[str, Tree]
    fail: Callable[[str, Exception], object]
    #: When the pass began.
    began: float
    open_spare: Callable[[TreeDiff, Store], object]
    #: For a sync's second survey: the changes that its first found, by each family's name.
    changes: dict[str, Changes] = field(default_factory=dict)
    done: dict[str, Surveyed] = field(default_factory=dict)

    def tree_of(self, root: str, store: Store | None) -> Tree:
        name = tree_name(root, store)
        if name not in self.trees:
            self.trees[name] = Tree(root, store, record=self.options.records)
        elif self.trees[name].root != root:
            raise HamfileError(f"the store {name} is for {self.trees[name].root}; name another")
        return self.trees[name]

    def ask(self, tree: Tree, path: bytes, scope: Scope) -> None:
        """A run over a folder has the store to itself, as far as runs of its kind go."""
        if self.options.records and not scope.is_file:
            tree.lock("protect" if self.options.protecting else "scrub")
            if self.options.sync and tree.recording:
                with suppress(BusyError):
                    tree.lock("protect")
        tree.scopes[path] = scope

    def run(self) -> None:
        """A sync may have to read the changed files first, to count the edits: see `counting`."""
        seen: set[str] = set()
        self.done = {}
        # The outermost first, since it may widen the scope of a tree within it.
        while waiting := [
            tree for tree in self.trees.values() if tree.scopes and tree.name not in seen
        ]:
            first = min(waiting, key=lambda tree: (len(tree.root), tree.name))
            with ExitStack() as locks:
                family: list[TreeDiff] = []
                self._list(first, family, seen, locks)
                try:
                    if changes := self.changes.get(first.name):
                        self._decide(family, changes)
                    if any(diff.is_unsettled() for diff in family):
                        self._follow_changes(family, locks)
                    counting = self.options.sync and not changes and self._must_count(family)
                except _FAILURES as error:
                    self._fail(first.shown, error)
                    continue
                for diff in family:
                    try:
                        self._conclude(diff, family, counting=counting)
                    except _FAILURES as error:
                        self._fail(diff.tree.shown, error)

    def _list(self, tree: Tree, family: list[TreeDiff], seen: set[str], locks: ExitStack) -> None:
        """List what was asked of a tree, and of the trees that are met there."""
        seen.add(tree.name)
        try:
            locks.enter_context(tree.surveying(wait=True))
            diff = self._diff(tree)
        except _FAILURES as error:
            self._fail(tree.shown, error)
            return
        family.append(diff)
        for path in sorted(diff.subtrees):
            try:
                inner = self._tree_at(tree.address(path))
                if self.options.protecting and self.options.writes and not inner.recording:
                    message = "its own store cannot be written, as in a snapshot"
                    diff.note(Report(path=tree.show(path), status="skipped", message=message))
                    continue
                self.ask(inner, b"", Scope(tree.show(path), is_inner=True))
            except _FAILURES as error:
                self._fail(tree.show(path), error)
        inside = os.path.join(tree.root, "")
        for other in sorted(self.trees.values(), key=lambda each: (len(each.root), each.name)):
            if other.scopes and other.name not in seen and other.root.startswith(inside):
                self._list(other, family, seen, locks)

    def _diff(self, tree: Tree) -> TreeDiff:
        options = self.options
        if options.protecting and options.writes and tree.folders and not tree.recording:
            raise OSError(errno.EROFS, "its store cannot be written; name another with --store")
        try:
            return self._attempt(tree)
        except sqlite3.Error as error:
            tree.do_without_history(error)
            return self._attempt(tree)

    def _attempt(self, tree: Tree) -> TreeDiff:
        if tree.folders and self.options.visits:
            tree.history.begin_pass()
        diff = TreeDiff(tree, self.options, self.open_spare)
        diff.list_scopes()
        return diff

    def _follow_changes(self, family: list[TreeDiff], locks: ExitStack) -> None:
        """Something may have come from outside the scopes, or gone there: look at everything."""
        from hamfile.patrol.links import reconcile_names
        from hamfile.patrol.moves import follow_moves

        store, others = family[0].tree.store, []
        with suppress(*FAILURES):
            while store and store.is_inside() and os.path.dirname(store.root) != store.root:
                store = Store.find(os.path.dirname(store.root), None)
                others += [store.root] if store else []
        for diff in family:
            diff.list_rest()
            others += map(diff.tree.address, diff.subtrees)
        while others:
            with suppress(*_FAILURES):  # a tree that was not asked about is only a source of hints
                tree = self._tree_at(others.pop())
                if not tree.scopes and all(diff.tree is not tree for diff in family):
                    locks.enter_context(tree.surveying(wait=False))
                    diff = self._diff(tree)
                    diff.list_rest()
                    family.append(diff)
                    others += map(tree.address, diff.subtrees)
        follow_moves(family, self.options)
        reconcile_names(family, self.options)

    def _must_count(self, family: list[TreeDiff]) -> bool:
        changes = count_changes(family, math.inf)
        if changes.replaced or not changes.are_few(self.options.max_changes):
            return True
        self._decide(family, changes)
        return False

    def _decide(self, family: list[TreeDiff], changes: Changes) -> None:
        for diff in family:
            diff.accepts = changes.are_few(self.options.max_changes)
            diff.held = changes.are_too_many(self.options.max_changes)
        if family and family[0].held:
            tree = family[0].tree
            report = family[0].failures[b""] = changes.report(tree.shown)
            report.restorable = bool(changes.deleted and family[0].spare)
            was_held = family[0].any("others WHERE reason = 'too_many_changes'")
            tree.history.log.add_report(b"", report, "edited" if was_held else None)
            family[0].note(report)

    def _conclude(self, diff: TreeDiff, family: list[TreeDiff], *, counting: bool) -> None:
        tree, options = diff.tree, self.options
        diff.database.commit()
        if tree.scopes:
            if diff.spare and not (options.protecting or options.goal is Goal.UNDO):
                diff.spare.adopt_strays(options)
            if not counting:
                settle_absent(diff, options)
            since = self.began if self.changes else math.inf
            queue = Queue(diff, options, since, counting=counting)
            self.done[tree.name] = Surveyed(diff, queue, family, counting)
        with tree.tolerating_history_errors():
            tree.history.flush()
        if options.protecting and options.writes and tree.store and tree.folders:
            tree.store.save_settings(options.burst, options.share)
            remember_patterns(tree.store, options.exclude)

    def _fail(self, path: str, error: Exception) -> None:
        self.fail(path, history_error(error) if isinstance(error, sqlite3.Error) else error)

    def _tree_at(self, root: str) -> Tree:
        return self.tree_of(root, Store.find(root, None))
