"""Brings back the deleted files for which no record stands at the path that was asked for.

Either the name has been used again, or the file was moved away, as to a bin, before it went.
"""

import os
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.names import is_absent
from hamfile.disk.output import NewFile, make_folders
from hamfile.errors import FAILURES, failure_report
from hamfile.format.manifest import Member, is_safe
from hamfile.patrol.model import Absence
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.listing import may_be_restored
from hamfile.patrol.scan.naming import paths_to_restore_to
from hamfile.report import Report, add_message, missing
from hamfile.spare.holdings import Held, Holdings
from hamfile.spare.members import SpareCopy, with_access
from hamfile.spare.originals import checksums_of
from hamfile.spare.restore import write_version
from hamfile.store.events import MOST_EVENTS, read_events
from hamfile.store.store import key_of
from hamfile.store.tree import Tree
from hamfile.streams.chunks import Tick, no_tick


class Return(NamedTuple):
    #: With the path that was asked for.
    member: Member
    #: That path if it is free, and else one beside it. None if its folder is no longer one.
    target: bytes | None
    holding: list[Held]


def returns_for(holdings: Holdings, policy: Policy) -> list[Return]:
    scan, found, taken = holdings.scan, [], set[bytes]()
    met: set[tuple[bytes, bytes]] = set()
    for member, time in sorted(_candidates(holdings), key=lambda each: -each[1]):
        path, content = member.path, member.digest.hex()
        is_asked_for = scan.is_asked_for(path) and (policy.restores or path in scan.tree.scopes)
        if not is_asked_for or time < policy.since or (path, member.digest) in met:
            continue
        met.add((path, member.digest))
        pair = scan.get(key_of(path))
        if pair and pair.record and not pair.seen:  # the patrol brings that one back
            taken.add(path)
            if holdings.content_of(pair.key, pair.record) in (None, content):
                continue
        if not holdings.is_well(content):
            target, is_back = _target(scan.tree, member, taken)
            if not is_back:
                taken.add(target or path)
                found.append(
                    Return(member, target, holdings.holding_content(content, key_of(path)))
                )
    return found


def _candidates(holdings: Holdings) -> Iterator[tuple[Member, float]]:
    """Yield each file with when it was deleted, under its last path and any that was asked for."""
    scan, earlier = holdings.scan, _Moves(holdings.scan.tree)
    for member, time, _, is_forgotten in holdings.deletions:
        if not is_forgotten:
            yield member, time
            if then := earlier.path_of(member.path):
                yield member._replace(path=then), time
    for pair in scan.snapshot.absent(scan.number):
        if pair.record and pair.absence is Absence.GONE and (then := earlier.path_of(pair.path)):
            for held in holdings.holding(pair)[:1]:
                if known := holdings.member(held):
                    mtime_ns = pair.record.stamp.mtime_ns or known.mtime_ns
                    member = with_access(known, pair.record.access)
                    yield member._replace(path=then, mtime_ns=mtime_ns), pair.record.deleted or inf


class _Moves:
    """What the log says of the files that have left what was asked for."""

    def __init__(self, tree: Tree) -> None:
        self._paths: dict[bytes, bytes] = {}
        #: Where the log is full and has dropped some moves: the folders that scopes have become.
        self._folders: dict[bytes, bytes] = {}
        events = () if b"" in tree.scopes else read_events(tree.history.database, b"", 0)
        moves = [(each.moved_from, each.path) for each in events if each.moved_from]
        for was, now in reversed(moves):
            origin = was if tree.scope_of(was) is not None else self._paths.pop(was, None)
            self._paths.pop(now, None)
            if origin and is_safe(origin) and tree.scope_of(now) is None:
                self._paths[now] = origin
        for now, origin in self._paths.items() if len(moves) >= MOST_EVENTS else ():
            scope = tree.scope_of(origin) or b""
            if (below := origin[len(scope) :]) and now.endswith(below):
                self._folders[now.removesuffix(below) + b"/"] = scope + b"/"

    def path_of(self, path: bytes) -> bytes | None:
        """Return the last path that a file had within what was asked for."""
        folders = (each for each in self._folders.items() if path.startswith(each[0]))
        guess = next((then + path.removeprefix(now) for now, then in folders), None)
        return self._paths.get(path) or (guess if guess and is_safe(guess) else None)


def _target(tree: Tree, member: Member, taken: set[bytes]) -> tuple[bytes | None, bool]:
    """Return the first name for a file that is free, or that has it already, and which of those."""
    for path in paths_to_restore_to(member.path):
        if path in taken:
            continue
        address = tree.address(path)
        if is_absent(address):
            return path if may_be_restored(tree.root, path) else None, False
        if system.isfile(address) and system.stat(address).st_size == member.size:
            found = checksums_of(address, no_tick)
            if found and found[0] == member.digest:
                return path, True
    raise AssertionError


def bring_back(
    holdings: Holdings, returns: list[Return], policy: Policy, tick: Tick
) -> Iterator[Report]:
    tree, left = holdings.scan.tree, dict(enumerate(returns))
    requests = [each.holding if each.target else [] for each in returns]
    for place, version in holdings.versions(requests, tick):
        wanted = returns[place]
        try:
            if isinstance(version, Exception):
                raise version
            if version.exact:
                del left[place]
                yield _write(tree, wanted, version, policy)
        except FAILURES as error:
            left.pop(place, None)
            yield failure_report(tree.show(wanted.member.path), error)
    for member, target, _ in left.values():
        report = missing(tree.show(member.path), reason="restored")
        if target not in (None, member.path):
            report.status, report.reason = "deleted", "deleted"
            report.message = "an earlier file of this name was deleted"
        add_message(
            report,
            "the spare cannot make up for it"
            if target
            else "something else has taken its folder's place",
        )
        yield report


def _write(tree: Tree, wanted: Return, version: SpareCopy, policy: Policy) -> Report:
    member, target = wanted.member, wanted.target or b""
    report = Report(path=tree.show(target), status="repairable", size=member.size)
    report.message = "it was missing"
    if target != member.path:
        report.message = f"it is the deleted {tree.show(member.path)}, whose name another file has"
    report.reason = "restored"
    if policy.dry_run:
        report.message += "; the spare can rebuild it"
        return report
    path = tree.address(target)
    if policy.output is not None:
        scope = tree.scope_of(member.path) or b""
        below = system.fsdecode(target[len(scope) + bool(scope) :])
        is_file = scope == member.path
        path = policy.output if is_file else os.path.join(policy.output, *below.split("/"))
    make_folders(os.path.dirname(path), member.folder_mode & 0o777 | 0o700)
    attributes = Attributes(member.mode & 0o777, member.mtime_ns)
    with NewFile(path, attributes, overwrite=policy.forces and policy.output is not None) as file:
        write_version(version, file)
    if policy.output is None:
        system.hand_over(path, member.owner)
    report.status, report.message = "repaired", f"{report.message}; rebuilt from the spare"
    tree.history.log.add_report(target, report, None)
    return report
