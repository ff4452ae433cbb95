"""Takes a scanned family through compare, plan and apply, until its records fit its files.

That takes several rounds, and each is planned from the snapshot as the last one left it.
"""

import os
from contextlib import suppress
from itertools import chain

from hamfile.disk.names import is_same_file
from hamfile.errors import FAILURES
from hamfile.patrol import hold
from hamfile.patrol.model import Pair
from hamfile.patrol.plan import limit
from hamfile.patrol.plan.due import is_due
from hamfile.patrol.plan.identity import (
    calls_for_wider_scan,
    may_go_uncompared,
    may_have_brought_a_sidecar,
)
from hamfile.patrol.scan.family import Family


def is_unsettled(family: Family) -> bool:
    """Tell whether anything in a family may have come from elsewhere, or gone there."""
    policy = family.policy
    for scan in family:
        has_links = any(family.snapshot.linked(scan.number))
        if has_links and (scan.tree.store is None or policy.forces):
            return True
        if scan.has_spare and not (scan.is_whole or policy.protects):
            return True  # a rebuild needs the other files, wherever they have moved
        pairs = chain(family.snapshot.unrecorded(scan.number), scan.unusual())
        is_local = scan.tree.store and not scan.tree.remote
        if is_local and any(calls_for_wider_scan(pair, policy) for pair in pairs):
            return True
    return False


def follow_moves(family: Family, now: float, *, is_first: bool = False) -> None:
    """Bring each sidecar to its file, and then make the names of each file agree.

    The first time, the files that seem to be in place may be left for `compare_the_rest`.
    """
    from hamfile.patrol.apply import apply  # most nights have nothing to apply
    from hamfile.patrol.compare import compare_beside, compare_contents, compare_links
    from hamfile.patrol.plan.links import may_disagree, plan_links
    from hamfile.patrol.plan.moves import plan_arrival, plan_moves

    def may_wait(pair: Pair) -> bool:
        policy = family.policy
        is_folder = bool(family.asked[0].tree.folders)
        return (
            is_first
            and is_folder
            and may_go_uncompared(pair, policy, is_due=is_due(pair, policy, now))
        )

    for group in compare_contents(family, may_wait):
        apply(family, plan_moves(group, family.policy, os.urandom(16)), now)
    changed = (pair for scan in family if not scan.tree.remote for pair in scan.unusual())
    for pair in filter(may_have_brought_a_sidecar, changed):
        with suppress(*FAILURES):  # the file's own check will meet the same, and report it
            if not pair.findings.replaced and (compared := compare_beside(family, pair)):
                apply(family, plan_arrival(*compared, family.policy), now)
    linked = (pair for scan in family for pair in family.snapshot.linked(scan.number))
    for link in sorted({pair.link for pair in linked if pair.link and may_disagree(pair)}):
        with suppress(*FAILURES):
            links = compare_links(family, family.names_of(link))
            apply(family, plan_links(links, family.policy), now)


def compare_the_rest(family: Family, now: float) -> None:
    """Follow the moves again, if a file that went uncompared is due and was not found intact."""
    pairs = (pair for scan in family.asked for pair in scan.unusual())
    if any(pair.findings.uncompared and is_due(pair, family.policy, now) for pair in pairs):
        with family.surveying():
            _forget_disputes(family)
            follow_moves(family, now)


def share_sidecar(family: Family, pair: Pair, sidecar: str, now: float) -> None:
    """Make what was decided under one of a file's names hold under all."""
    from hamfile.patrol.apply import apply
    from hamfile.patrol.compare import compare_links, version_in
    from hamfile.patrol.plan.links import plan_sharing

    def is_still_linked(other: Pair) -> bool:
        with suppress(OSError):
            return is_same_file(family.address(pair), family.address(other))
        return False

    with suppress(*FAILURES):  # they still disagree then, which the next run asks about
        names = list(filter(is_still_linked, family.names_of(pair.link or "")))
        apply(family, plan_sharing(compare_links(family, names), sidecar, version_in(sidecar)), now)


def decide_on_changes(family: Family, now: float) -> None:
    """Let a sync accept a family's changes, or hold them."""
    changes = hold.count_changes(family, now)
    family.policy = limit.within_limit(changes, family.policy)
    hold.update_ledgers(family, changes, now)
    if family.policy.accepts_edits and changes.has_replacement:
        _forget_disputes(family)
        follow_moves(family, now)
    if family.policy.holds:
        scan, report = family.asked[0], hold.report_on_hold(changes, family.policy)
        report.restorable = scan.has_spare and any(each.is_deletion for each in changes.pending)
        scan.note_on_folder(report)
        scan.tree.history.log.add_report(b"", report, "edited" if hold.was_held(family) else None)
        for each in family.asked:
            hold.pass_over_held_files(each, now)


def _forget_disputes(family: Family) -> None:
    """Prepare to follow the moves again, with no file left uncompared unless it is intact."""
    for scan in family:
        for pair in scan.unusual():
            found = pair.findings._replace(replaced=False, disputed=False, moved_over=None)
            found = found._replace(uncompared=found.uncompared and found.done)
            if found != pair.findings:
                family.snapshot.put(pair._replace(findings=found))
