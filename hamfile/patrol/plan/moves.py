"""Gives each new or changed file one of the sidecars that it fits, and plans the moves."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from hamfile.files.file import Stamp
from hamfile.patrol.model import Absence, Findings, Pair, Slot
from hamfile.patrol.plan.identity import Candidate, Fit, Match, is_same_file, is_untouched
from hamfile.patrol.plan.operations import (
    Annotate,
    Confirm,
    Copy,
    Forget,
    LogMove,
    Move,
    Operation,
    Park,
)
from hamfile.patrol.policy import Policy
from hamfile.store.store import Protection, key_of

#: Among identical files, a file and a record are paired by the first of these that they share.
_TIES: list[Callable[[Pair, Stamp], object]] = [
    lambda pair, stamp: (pair.slot, stamp.mtime_ns),
    lambda pair, stamp: (stamp.inode, stamp.mtime_ns, _base_name(pair)),
    lambda pair, stamp: (stamp.inode, stamp.mtime_ns),
    lambda pair, stamp: (stamp.mtime_ns, _base_name(pair)),
    lambda pair, stamp: stamp.mtime_ns,
    lambda pair, stamp: (pair.slot, stamp.inode),
    lambda pair, stamp: stamp.inode,
    lambda pair, stamp: pair.slot,
    lambda pair, stamp: _base_name(pair),
    lambda pair, stamp: None,
]


class Claim(NamedTuple):
    """A file, and the record that it belongs to."""

    file: Candidate
    holder: Candidate
    #: Whether the record itself is the file's. Otherwise the file gets a copy.
    is_first: bool


def plan_moves(candidates: Iterable[Candidate], policy: Policy, salt: bytes) -> list[Operation]:
    """Move each sidecar to the file whose content it describes.

    One that is in the way is parked first, under a key that is made from `salt`. So no sidecar is
    lost wherever the plan is cut short. The order of the candidates changes nothing.
    """
    ordered = sorted(candidates, key=lambda each: (each.pair.tree, each.pair.path, each.pair.key))
    return list(_Planner(ordered, policy, salt).operations())


def give_way(file: Candidate, version: str, policy: Policy) -> tuple[list[Operation], bool]:
    """Plan for a file to give up its own sidecar for one of `version`, and tell whether it may.

    To give it up for another version is to accept an edit.
    """
    pair, forget = file.pair, Forget(file.pair, file.version)
    if file.version == version:
        return [forget], True
    # If it has rotted, the sidecar that fits it better may have been made from the rot.
    disputed = file.may_have_rotted
    reason = "sidecars_disagree" if disputed else "replaced"
    is_chosen = policy.protects and (policy.forces or reason in policy.reasons)
    if pair.asked and (is_chosen or (policy.accepts_edits and not disputed)):
        return [Annotate(pair, Findings(accepted=True)), forget], True
    return [Annotate(pair, Findings(disputed=disputed, replaced=not disputed))], False


def plan_arrival(file: Candidate, own: Match, beside: Match, policy: Policy) -> list[Operation]:
    """Plan for a file that has a sidecar beside it, at a path for which the store has another.

    If the one beside it fits better, the file has come with that, and has replaced the store's.
    """
    by_content = is_same_file(beside.share) and beside.share > own.share
    # A little rot leaves a tiny file nothing in common with either.
    by_stamp = beside.has_its_stamp and not is_same_file(own.share)
    return give_way(file, beside.version, policy)[0] if by_content or by_stamp else []


def assign(candidates: Sequence[Candidate]) -> list[Claim]:
    """Return a claim for each file that belongs to a record, which may be its own."""
    # One file fits the same versions under all its names, though not all were compared.
    by_link = {each.pair.link: each.fits for each in candidates if each.pair.link and each.fits}
    holders: defaultdict[str, list[Candidate]] = defaultdict(list)
    files: defaultdict[str, list[tuple[Candidate, Fit]]] = defaultdict(list)
    for each in sorted(candidates, key=_reluctance):
        holders[each.version].append(each)
        for fit in (each.fits or by_link.get(each.pair.link or "", ())) if each.pair.seen else ():
            files[fit.version].append((each, fit))
    claims: dict[Slot, Claim] = {}
    settled_links: set[str] = set()
    for version in sorted(files):
        open_files = [(file, fit) for file, fit in files[version] if file.pair.slot not in claims]
        for claim in _pair_off([file for file, _ in open_files], holders[version], settled_links):
            claims[claim.file.pair.slot] = claim
        rest = [(file, fit) for file, fit in open_files if file.pair.slot not in claims]
        for claim in _share_copies(rest, holders[version], settled_links):
            claims[claim.file.pair.slot] = claim
    return [claims[each.pair.slot] for each in candidates if each.pair.slot in claims]


def _pair_off(
    files: list[Candidate], holders: list[Candidate], settled_links: set[str]
) -> Iterator[Claim]:
    """Pair the records of one version with the files that fit it, one to one."""
    for tie in _TIES:
        free: defaultdict[object, deque[Candidate]] = defaultdict(deque)
        for holder in holders:
            free[tie(holder.pair, _recorded(holder))].append(holder)
        unpaired = []
        for file in files:
            alike = free.get(tie(file.pair, _seen(file)), deque())
            is_link = _is_new_link(file, settled_links)
            taken = next(
                (each for each in alike if not is_link or _may_have_left(file, each)), None
            )
            if taken is None:
                unpaired.append(file)
                continue
            alike.remove(taken)
            if taken is file and file.pair.link:
                settled_links.add(file.pair.link)
            yield Claim(file, taken, is_first=True)
        left = {each.pair.slot for alike in free.values() for each in alike}
        files, holders = unpaired, [each for each in holders if each.pair.slot in left]


def _share_copies(
    files: list[tuple[Candidate, Fit]], holders: list[Candidate], settled_links: set[str]
) -> Iterator[Claim]:
    """Give the other files copies. Any of them may be the one that was protected, now rotten."""
    sources = [holder for holder in holders if holder.has_sidecar]
    by_inode = {_recorded(holder).inode: holder for holder in sources}
    by_mtime = {_recorded(holder).mtime_ns: holder for holder in sources}
    staying = next(filter(_stays, sources), None)  # the next run would offer it again
    for file, fit in files:
        source = by_inode.get(_seen(file).inode) or by_mtime.get(_seen(file).mtime_ns)
        if fit.exact and file.pair.is_new:
            source = source or next(iter(sources), None)
        source = source or staying
        if source and file.version != fit.version and not _is_new_link(file, settled_links):
            yield Claim(file, source, is_first=False)


def _is_new_link(file: Candidate, settled_links: set[str]) -> bool:
    """Tell a new name of a file that has its sidecar. `plan/links.py` looks after that."""
    return file.pair.is_new and (file.has_settled_name or file.pair.link in settled_links)


def _may_have_left(file: Candidate, holder: Candidate) -> bool:
    """Tell whether a link may have come from a record's path. A parked record has none."""
    is_its_inode = _recorded(holder).inode == _seen(file).inode
    return not holder.pair.is_parked and (is_its_inode or not _stays(holder))


def _stays(holder: Candidate) -> bool:
    """Tell whether a record's path has a file that fits no other, and so keeps it."""
    return holder.pair.seen is not None and not holder.fits


def _reluctance(holder: Candidate) -> tuple[bool, bool]:
    """Rank equal records: first those that would be reported missing, and last those that stay."""
    return _stays(holder), bool(holder.pair.seen or holder.pair.is_parked)


class _Planner:
    """Orders the operations for some claims, and keeps track of where each sidecar then lies."""

    def __init__(self, candidates: Sequence[Candidate], policy: Policy, salt: bytes) -> None:
        self._policy, self._salt, claims = policy, salt, assign(candidates)
        self._own = [claim.file.pair for claim in claims if claim.file is claim.holder]
        self._claims = [claim for claim in claims if claim.file is not claim.holder]
        self._claimants = {claim.file.pair.slot for claim in self._claims}
        #: Where the sidecars that have made way are now.
        self._parked: dict[Slot, Pair] = {}
        #: The parked copies, by their tree and version.
        self._copies = {_copy_id(each): each.pair for each in candidates if each.pair.is_parked}
        #: The sidecars that a file is waiting for, until the user lets it give up its own.
        self._awaited: set[Slot] = set()

    def operations(self) -> Iterator[Operation]:
        settled = [pair for pair in self._own if not pair.findings.uncompared]
        for claim in filter(self._leaves, self._claims):
            if (holder := claim.holder).pair.seen:
                parked = self._parked[holder.pair.slot] = _parking_place(holder, self._salt)
                yield Park(holder.pair, parked, holder.version, keeps_source=False)
        for claim in sorted(self._claims, key=self._leaves):  # copies are made before moves
            allowed, pair = True, claim.file.pair
            if pair.protection and pair.slot not in self._parked:
                steps, allowed = give_way(claim.file, claim.holder.version, self._policy)
                yield from steps
            yield from self._grant(claim) if allowed else self._defer(claim)
            settled += [pair] * allowed
        yield from map(Confirm, settled)  # last, since no run offers their sidecars after that

    def _leaves(self, claim: Claim) -> bool:
        """Tell whether the record moves. It stays if its path has a file with no other."""
        holder = claim.holder.pair
        # A file that was moved with the sidecar beside it has left nothing for another to keep.
        has_left = holder.protection is Protection.BESIDE and not claim.holder.has_sidecar
        is_free = holder.seen is None or holder.slot in self._claimants or has_left
        return claim.is_first and is_free

    def _grant(self, claim: Claim) -> Iterator[Operation]:
        file, holder, leaves = claim.file.pair, claim.holder, self._leaves(claim)
        source, inode = self._source(claim), _seen(claim.file).inode
        is_awaited = source.slot in self._awaited
        if leaves and is_awaited and not source.is_parked:  # left there, it would count as missing
            yield from self._park_copy(holder)
        if leaves and not (is_awaited and source.is_parked):
            if self._copies.get(_copy_id(holder)) == source:
                del self._copies[_copy_id(holder)]
            yield Move(source, file, holder.version)
        else:
            with_undo = _recorded(holder).inode in (None, inode)
            yield Copy(source, file, holder.version, with_undo)
        is_still_there = holder.pair.seen is not None and holder.pair.seen.inode == inode
        if (leaves or _recorded(holder).inode == inode) and not is_still_there:
            is_unread = any(fit.untouched for fit in claim.file.fits)
            yield LogMove(holder.pair, file, is_unread and is_untouched(file, holder.pair))

    def _defer(self, claim: Claim) -> Iterator[Operation]:
        """Keep what a file has a claim to, until the user decides."""
        file, source = claim.file, self._source(claim)
        if source.seen and not file.may_have_rotted:  # the file there may get a new sidecar first
            yield from self._park_copy(claim.holder)
            source = self._copies[_copy_id(claim.holder)]
        self._awaited.add(source.slot)
        yield Annotate(source, Findings(moved_over=(file.pair.tree, file.pair.path)))

    def _park_copy(self, holder: Candidate) -> Iterator[Operation]:
        """Park a copy of a sidecar once, however many runs ask for it."""
        if _copy_id(holder) not in self._copies:
            copy = self._copies[_copy_id(holder)] = _parking_place(holder, self._salt)
            yield Park(holder.pair, copy, holder.version, keeps_source=True)

    def _source(self, claim: Claim) -> Pair:
        return self._parked.get(claim.holder.pair.slot, claim.holder.pair)


def _parking_place(holder: Candidate, salt: bytes) -> Pair:
    pair = holder.pair
    key = key_of(b"\0".join([b"", salt, pair.key.encode()]))
    return Pair(pair.tree, key, pair.path, None, pair.record, asked=False, absence=Absence.GONE)


def _copy_id(holder: Candidate) -> tuple[int, str]:
    return holder.pair.tree, holder.version


def _recorded(holder: Candidate) -> Stamp:
    assert holder.pair.record
    return holder.pair.record.stamp


def _seen(file: Candidate) -> Stamp:
    assert file.pair.seen
    return file.pair.seen


def _base_name(pair: Pair) -> bytes:
    return pair.path.rpartition(b"/")[2]
