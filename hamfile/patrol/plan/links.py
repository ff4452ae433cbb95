"""One file has one truth, whatever its names: hard links, other spellings, or nested stores."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hamfile.patrol.model import WELL, Change, Findings, Pair
from hamfile.patrol.options import Goal
from hamfile.patrol.plan.identity import Candidate, is_same_file
from hamfile.patrol.plan.moves import give_way
from hamfile.patrol.plan.operations import Annotate, Copy, Forget, Keep, Operation, Overwrite
from hamfile.patrol.policy import Policy
from hamfile.patrol.task import Task
from hamfile.report import Report
from hamfile.store.store import Protection


class Link(NamedTuple):
    """One of a file's names, and how the file compares with that name's sidecar."""

    pair: Pair
    sidecar: str | None = None
    #: What the sidecar describes. Empty if there is none that can be read.
    version: str = ""
    #: The share of that version's sectors that the file has, and whether the digests agree.
    #: Neither is measured while all the sidecars agree.
    share: float = 1
    exact: bool = False
    has_same_mtime: bool = False
    #: The state of its undo record, unless there is none or the repair is finished.
    unfinished: str | None = None

    @property
    def is_shadow(self) -> bool:
        """Whether it is a second record for a path that the walk met under another."""
        return self.pair.seen is None


def may_disagree(pair: Pair) -> bool:
    """Tell whether a file's names must be compared. If none has changed, all were found intact."""
    return pair.link is not None and pair.change is not Change.SAME


def plan_links(links: Sequence[Link], policy: Policy) -> Iterator[Operation]:
    """Make what is known under one of a file's names count under all of them."""
    holders = [link for link in links if link.version]
    if len(links) < 2 or not holders:
        return
    if _disagree(holders) and (fitting := [each for each in holders if is_same_file(each.share)]):
        strangers = [each for each in holders if each not in fitting and _is_in_store(each)]
        for link in strangers:
            yield from _link_over(link, fitting[0], policy)
        holders = [link for link in holders if link not in strangers]
    disputed = _disagree(holders)
    if disputed:
        yield from _check_against_shadow(holders)
    unfinished = {link.unfinished for link in holders} - {None}
    agreed = not (disputed or unfinished or all(link.is_shadow for link in holders))
    vouched = Findings(
        mtime_vouched=any(link.has_same_mtime for link in holders),
        ctime_vouched=not disputed and any(link.pair.change is Change.SAME for link in holders),
    )
    held = {link.pair.slot: link for link in holders}
    for link in links:
        pair, own = link.pair, held.get(link.pair.slot)
        if own and link.is_shadow:
            yield Forget(pair, link.version) if agreed else Keep(pair)
        elif link.sidecar is None and policy.adds and pair.asked and pair.seen:
            yield _protect_new_name(pair, holders[0], agreed)
        if pair.seen:
            is_unaware = bool(unfinished - {own.unfinished if own else None})
            yield Annotate(pair, vouched._replace(disputed=disputed or is_unaware))


def plan_sharing(links: Sequence[Link], sidecar: str, version: str) -> Iterator[Operation]:
    """Make a sidecar that was accepted under one name hold under all."""
    holders = [link for link in links if link.sidecar]
    has_real_name = not all(link.is_shadow for link in holders)
    for link in holders:
        if link.is_shadow and has_real_name:
            continue
        if link.sidecar != sidecar and not (version and link.version == version):
            yield Overwrite(link.pair, sidecar)
    if has_real_name:
        yield from (Forget(link.pair, link.version) for link in holders if link.is_shadow)


def stands_for_all(task: Task, protection: Protection, report: Report) -> bool:
    """Tell whether a turn has shown all that the turns of the file's other names would."""
    policy, is_usual = (
        task.policy,
        protection is not Protection.BESIDE and not task.findings.sidecar,
    )
    acts_by_name = policy.restores_mtimes or policy.output is not None or policy.goal is Goal.UNDO
    return is_usual and report.status in WELL and not acts_by_name


def may_follow(
    pair: Pair, policy: Policy, first: Pair, protection: Protection, report: Report
) -> bool:
    """Tell whether a name needs no turn of its own, now that the `first` has given this report."""
    found, record = pair.findings, pair.record
    if found.sidecar or found.replaced or found.accepted or found.disputed or not pair.seen:
        return False
    if record is None or (pair.is_new and policy.protects):
        may_be_ours = pair.path.lower().endswith((b".ham", b".hamp", b".hamu"))
        return policy.adds and protection is Protection.STORE and not may_be_ours
    # Otherwise its own turn must note the mtime that it had, for `--restore-mtimes`.
    mtimes = [pair.seen.mtime_ns, first.record and first.record.stamp.mtime_ns]
    keeps_mtime = record.stamp.mtime_ns == mtimes[report.reason == "new_mtime"]
    return pair.protection is protection and (keeps_mtime or report.status == "protected")


def _link_over(link: Link, source: Link, policy: Policy) -> Iterator[Operation]:
    """Plan for a name whose own sidecar does not fit: it was linked over another file."""
    if not link.is_shadow:
        steps, allowed = give_way(Candidate(link.pair, link.version), source.version, policy)
        yield from steps
        if allowed:
            yield Copy(source.pair, link.pair, source.version)


def _protect_new_name(pair: Pair, source: Link, agreed: bool) -> Operation:
    if agreed:  # then its turn can share that sidecar
        return Annotate(pair, Findings(sibling=source.sidecar))
    return Copy(source.pair, pair, source.version)


def _check_against_shadow(holders: Sequence[Link]) -> Iterator[Operation]:
    """Have the file checked against a shadow that it differs from, which has no turn of its own."""
    if objector := next((link for link in holders if link.is_shadow and not link.exact), None):
        for link in holders:
            if link.exact and not link.is_shadow:
                yield Annotate(link.pair, Findings(sidecar=objector.sidecar))


def _is_in_store(link: Link) -> bool:
    return link.pair.protection is Protection.STORE


def _disagree(holders: Sequence[Link]) -> bool:
    return len({link.version for link in holders}) > 1
