"""When two files are the same. Paths, inodes, sizes and mtimes nominate, and content decides."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from hamfile.format.geometry import PAGE
from hamfile.patrol.model import WELL, Absence, Change, Pair, stamp_as_text
from hamfile.patrol.options import Goal
from hamfile.patrol.policy import Policy
from hamfile.store.store import Protection


class Match(NamedTuple):
    """How a file compares with the version that a record describes."""

    file: Pair
    holder: Pair
    #: Equal for the records of identical files.
    version: str
    #: The share of that version's sectors that the file has too.
    share: float
    #: Whether the digests agree.
    exact: bool = False
    #: For a sidecar beside the file, and its rival: whether it records the file's size and mtime.
    has_its_stamp: bool = False


class Fit(NamedTuple):
    """A version that a file is taken for."""

    version: str
    exact: bool = False
    #: Whether the file was not read, since it has the inode and times of that version's record.
    untouched: bool = False


class Candidate(NamedTuple):
    """A file and a record under one key, which may not belong together."""

    pair: Pair
    #: What its record describes. Empty if it has none, or if the sidecar cannot be read.
    version: str = ""
    fits: Sequence[Fit] = ()
    #: Whether the file has the mtime and most of the content that its own sidecar records.
    may_have_rotted: bool = False
    #: Whether another of the file's names has a sidecar that is known to be the file's.
    has_settled_name: bool = False

    @property
    def has_sidecar(self) -> bool:
        """Whether its record has a sidecar that another file could be given."""
        return not self.version.startswith((Protection.CONTAINER, Protection.BESIDE))


def marked_version(protection: Protection, identity: object) -> str:
    """Return the version of a file that protects itself, going by its digest or else its mtime."""
    return f"{protection.value} {identity}"


def is_same_file(share: float) -> bool:
    """Tell whether a file with this share of a version's sectors is that file, changed or not."""
    return share > 1 / 2


def calls_for_wider_scan(pair: Pair, policy: Policy) -> bool:
    """Tell whether a file may have come from outside what was scanned, or gone there."""
    if pair.seen is None:
        return pair.absence in (Absence.GONE, Absence.SHADOWED)
    only_adds = policy.protects and not (policy.careful or policy.accepts_edits or policy.forces)
    harmless = (Change.SAME, Change.TOUCHED) if only_adds else (Change.SAME,)
    return pair.is_new or pair.change not in harmless


def may_stand_alone(pair: Pair, policy: Policy) -> bool:
    """Tell whether a named file needs no scan of its tree, unless a lookalike has changed.

    Any version that it has replaced, and any other name that it has, could be anywhere.
    """
    seen, record = pair.seen, pair.record
    if seen is None or policy.restores or (pair.link and (policy.forces or not is_settled(pair))):
        return False
    if record is None:
        return policy.protects
    is_usual = record.has_entry and record.status in (*WELL, "repairable")
    return is_usual and record.stamp.inode == seen.inode


def is_in_question(pair: Pair) -> bool:
    """Tell whether a record may belong to another file than the one at its path."""
    if pair.record is None or pair.protection is None:
        return False
    if pair.seen is None:
        return pair.absence not in (None, Absence.UNSEEN)
    if pair.change is Change.SAME or pair.record.matched == stamp_as_text(pair.seen):
        return False
    # The record of a file that protects itself may lack a ctime and an inode.
    has_new_inode = pair.record.stamp.inode not in (None, pair.seen.inode)
    return pair.protection is Protection.STORE or pair.change is Change.MODIFIED or has_new_inode


def may_have_brought_a_sidecar(pair: Pair) -> bool:
    """Tell whether a sidecar beside a file may say more of it than the one in the store."""
    return pair.protection is Protection.STORE and pair.change in (Change.TOUCHED, Change.MODIFIED)


def is_settled(pair: Pair) -> bool:
    """Tell whether a file is known to have its own sidecar in the store."""
    has_sidecar = pair.seen is not None and pair.protection is Protection.STORE
    return has_sidecar and not is_in_question(pair)


def is_plainly_itself(pair: Pair, has_lookalike: bool) -> bool:
    """Tell whether a file needs no comparing: it has its size and mtime, and no other has them."""
    return pair.change is Change.TOUCHED and not has_lookalike


def is_in_place(pair: Pair) -> bool:
    """Tell whether a file has the inode, size and mtime that its own record has."""
    seen, record = pair.seen, pair.record
    has_sidecar = pair.protection is Protection.STORE
    return bool(has_sidecar and seen and record and seen[:3] == record.stamp[:3])


def may_go_uncompared(pair: Pair, policy: Policy, *, is_due: bool) -> bool:
    """Tell whether to compare a file with its lookalikes only if a check finds it changed.

    After `chmod -R`, nearly all are intact, and would be read twice. But that check comes first,
    and must not use up a time limit ahead of more urgent files.
    """
    checks = policy.goal in (Goal.SCRUB, Goal.VERIFY) and policy.only_checks
    is_well = pair.record is not None and pair.record.status in WELL
    checks_first = checks and is_well and not policy.has_time_limit
    return is_in_place(pair) and (checks_first or (policy.protects and not is_due))


def is_untouched(file: Pair, holder: Pair) -> bool:
    """Tell whether a file is just as a record has it, if its file system keeps a true ctime.

    That holds for the files in a folder that was renamed. One that fsck has found is never trusted.
    """
    assert file.seen and holder.record
    is_found = b"lost+found" in file.path.split(b"/")
    return file.seen[:4] == holder.record.stamp[:4] and not is_found


def worth_reading_whole(shares: Collection[float]) -> bool:
    """Tell whether the shares that samples gave are too close to call."""
    likely = [share for share in shares if is_likely(share)]
    return len(likely) > 1 or any(share < 0.8 for share in likely)


def is_likely(sampled_share: float) -> bool:
    """Tell whether reading all of a file may show it to be a version's."""
    return is_same_file(1.5 * sampled_share)


def best_fits(matches: Sequence[Match]) -> list[Fit]:
    """Return the versions that a file is taken for. There are several only in a dead heat.

    A file that has the inode, size and mtime of a protected one is never simply new.
    """
    # A file that protects itself has no use for the record of another that does.
    matches = [each for each in matches if each.file.is_new or not _is_mark_for_mark(each)]
    if alike := [match for match in matches if is_same_file(match.share)]:
        best = max(map(_rank, alike))
        return sorted({Fit(each.version, each.share == 1) for each in alike if _rank(each) == best})
    return sorted({Fit(match.version) for match in matches if _has_same_inode(match)})


def _is_mark_for_mark(match: Match) -> bool:
    has_mark = match.file.protection is not Protection.STORE
    return has_mark and not Candidate(match.holder, match.version).has_sidecar


def _rank(match: Match) -> tuple[bool, bool, bool, float]:
    file, holder = match.file, match.holder
    assert file.seen and holder.record
    now, then = file.seen, holder.record.stamp
    # Another of its names may have a sidecar that fits better, but that one is not its own.
    is_renamed_link = (
        bool(file.is_new and file.link)
        and holder.seen is None
        and (then.inode, then.mtime_ns) == (now.inode, now.mtime_ns)
    )
    # Rot can make a file more like its neighbour than like itself.
    is_in_place = holder.slot == file.slot and then.inode == now.inode
    return is_renamed_link, match.exact, is_in_place, match.share


def _has_same_inode(match: Match) -> bool:
    """Tell whether a file has the inode, size and mtime that a record has."""
    file, holder = match.file, match.holder
    assert file.seen and holder.record
    now, then = file.seen, holder.record.stamp
    # An inode's number is used again, so it takes more to outweigh a record that fits as well.
    is_proven = now.ctime_ns == then.ctime_ns or (bool(file.link) and file.link == holder.link)
    # Unpacked archives are full of tiny files that have one size and one whole-second mtime.
    is_common = (now.size or 0) <= PAGE and not (now.mtime_ns or 0) % 10**9 and not match.share
    is_doubtful = is_common or file.change is Change.TOUCHED
    return now[:3] == then[:3] and (is_proven or not is_doubtful)
