"""Answers what the patrol asks of a tree's spare, and puts on record what only the spare knows."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from hamfile.disk.clock import is_same_mtime
from hamfile.errors import FAILURES
from hamfile.files.file import Stamp
from hamfile.format.deletions import Deletion
from hamfile.format.manifest import Kind, Member, is_safe
from hamfile.patrol.model import Absence, Change, Pair
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.listing import may_be_restored
from hamfile.patrol.scan.tree import TreeScan
from hamfile.spare.deletions import identity
from hamfile.spare.facts import displaced_files, save_displaced_files
from hamfile.spare.holdings import Holdings
from hamfile.spare.members import with_access
from hamfile.spare.records import all_members
from hamfile.spare.returns import Return, returns_for
from hamfile.store.events import read_events
from hamfile.store.history import stamp_to_row
from hamfile.store.store import Protection, key_of


class Lookup:
    def __init__(self, scan: TreeScan) -> None:
        self._scan, self.holdings = scan, Holdings(scan)
        #: What is to be brought back though no record stands for it at that path.
        self.returns: list[Return] = []

    def paths(self) -> Iterator[bytes]:
        assert self._scan.tree.store
        yield from (each.member.path for each in self.holdings.deletions)
        with suppress(*FAILURES):
            yield from (member.path for member in all_members(self._scan.tree.store))

    def complete_records(self, policy: Policy) -> None:
        """Take note of all that the records are about to lose, or have lost."""
        scan, tree = self._scan, self._scan.tree
        self._note_displaced()
        if policy.protects or policy.goal is Goal.UNDO:
            return
        is_named = bool(scan.unknown) and policy.goal is Goal.REPAIR
        if policy.restores or is_named or self._has_unknown_files():
            self._adopt_strays(policy)
        if policy.restores or is_named:
            self.returns = returns_for(self.holdings, policy)
        scan.awaits_files = bool(self.returns)
        served = {tree.scope_of(each.member.path) for each in self.returns}
        known = {
            each.shown
            for at, each in tree.scopes.items()
            if scan.unknown and (at in served or tree.knows(at))
        }
        scan.unknown = [shown for shown in scan.unknown if shown not in known]

    def forget(self) -> None:
        """Drop the index, which takes memory, and is out of date once the spare has changed."""
        self.holdings = Holdings(self._scan)

    def holds(self, pair: Pair) -> bool:
        return bool(self.holdings.holding(pair))

    def can_rebuild(self, pair: Pair) -> bool:
        return self.holdings.can_rebuild(pair)

    def deleted_at(self, pair: Pair) -> float | None:
        content = pair.record and self.holdings.content_of(pair.key, pair.record)
        return self._times.get((pair.path, content or ""))

    @cached_property
    def _times(self) -> dict[tuple[bytes, str], int]:
        deletions = sorted(self.holdings.deletions, key=lambda each: each.time)
        return {
            (each.member.path, each.member.digest.hex()): each.time
            for each in deletions
            if not each.forgotten
        }

    def _note_displaced(self) -> None:
        """Keep the records of deleted files whose names other files have taken."""
        history, found = self._scan.tree.history, []
        for pair in self._scan.unusual():
            record = pair.record
            if record and record.status == "deleted" and pair.change is Change.MODIFIED:
                holding = self.holdings.holding(pair)
                if holding and is_safe(pair.path) and (member := self.holdings.member(holding[0])):
                    member = member._replace(path=pair.path, mtime_ns=record.stamp.mtime_ns or 0)
                    found.append(
                        Deletion(with_access(member, record.access), int(record.deleted or 0))
                    )
        if found:
            listed = {identity(each.member) for each in self.holdings.deletions}
            found = [each for each in found if identity(each.member) not in listed]
            self.holdings.deletions += found
            with self._scan.tree.tolerating_history_errors():
                save_displaced_files(history, displaced_files(history) + found)

    def _has_unknown_files(self) -> bool:
        scan = self._scan
        pathless = any(pair.seen and not _has_path(pair) for pair in scan.unusual())
        return pathless or any(scan.snapshot.unrecorded(scan.number))

    def _adopt_strays(self, policy: Policy) -> None:
        """Put on record the members that have lost both their sidecar and their history.

        Those that are absent may have been forgotten, so they count only for a repair that
        names them, or is to restore what is missing.
        """
        scan, tree, holdings, adopted = self._scan, self._scan.tree, self.holdings, False
        events = read_events(tree.history.database, b"", 0)
        on_purpose = {e.moved_from or e.path for e in events if e.event in ("forgotten", "moved")}
        own_sets = holdings.own_sets()
        for held, path in holdings.unrecorded():
            is_named = path in tree.scopes
            is_lost = held.spare in own_sets and path not in on_purpose
            if not (is_named or (is_lost and not holdings.is_on_record(held.content))):
                continue
            pair = scan.get(key := key_of(path)) or Pair(scan.number, key, path, None, None)
            if _has_path(pair) or not (member := holdings.member(held)):
                continue  # a newer set had it too
            if pair.seen:
                if not (pair.asked and is_same_mtime(member.mtime_ns, pair.seen.mtime_ns or 0)):
                    continue
            elif (policy.restores or (is_named and policy.goal is Goal.REPAIR)) and self._is_gone(
                path
            ):
                pair = pair._replace(asked=True, absence=Absence.GONE)
            else:
                continue
            self._adopt(pair._replace(path=path), member)
            adopted = True
        if adopted:
            holdings.list_places()

    def _adopt(self, pair: Pair, member: Member) -> None:
        tree, is_container = self._scan.tree, member.kind == Kind.CONTAINER
        protection = Protection.CONTAINER if is_container else Protection.STORE
        row = {"key": pair.key, "path": pair.path, "kind": protection}
        stamp = stamp_to_row(Stamp(member.size, member.mtime_ns))
        tree.history.put(row | stamp | {"digest": member.digest.hex()})
        if is_container and tree.recording and tree.store:
            tree.store.mark(pair.key, protection, pair.path)
        record = self._scan.read_record(pair.key, has_entry=is_container or bool(pair.protection))
        self._scan.snapshot.put(pair._replace(record=record))

    def _is_gone(self, path: bytes) -> bool:
        return self._scan.is_asked_for(path) and may_be_restored(self._scan.tree.root, path)


def _has_path(pair: Pair) -> bool:
    return bool(pair.record and pair.record.path)
