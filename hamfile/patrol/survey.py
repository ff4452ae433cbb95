"""Takes a scanned family through compare, plan and apply, until its records fit its files.

That takes several rounds, and each is planned from the snapshot as the last one left it.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING

from hamfile.disk import system
from hamfile.disk.names import is_same_file, is_within
from hamfile.errors import FAILURES, HamfileError
from hamfile.patrol import hold
from hamfile.patrol.model import Absence, Pair
from hamfile.patrol.options import Goal
from hamfile.patrol.plan import limit, missing
from hamfile.patrol.plan.identity import calls_for_wider_scan, may_have_brought_a_sidecar
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.listing import may_be_restored
from hamfile.patrol.scan.patterns import remember_patterns
from hamfile.patrol.scan.tree import TreeScan
from hamfile.report import Report
from hamfile.store.events import last_times

if TYPE_CHECKING:
    from hamfile.patrol.plan.operations import Operation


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


def follow_moves(family: Family, now: float) -> None:
    """Bring each sidecar to its file, and then make the names of each file agree."""
    from hamfile.patrol.compare import compare_beside, compare_contents, compare_links
    from hamfile.patrol.plan.links import may_disagree, plan_links
    from hamfile.patrol.plan.moves import plan_arrival, plan_moves

    for group in compare_contents(family):
        _apply(family, plan_moves(group, family.policy, os.urandom(16)), now)
    changed = (pair for scan in family if not scan.tree.remote for pair in scan.unusual())
    for pair in filter(may_have_brought_a_sidecar, changed):
        with suppress(*FAILURES):  # the file's own check will meet the same, and report it
            if not pair.findings.replaced and (compared := compare_beside(family, pair)):
                _apply(family, plan_arrival(*compared, family.policy), now)
    linked = (pair for scan in family for pair in family.snapshot.linked(scan.number))
    for link in sorted({pair.link for pair in linked if pair.link and may_disagree(pair)}):
        with suppress(*FAILURES):
            links = compare_links(family, family.names_of(link))
            _apply(family, plan_links(links, family.policy), now)


def share_sidecar(family: Family, pair: Pair, sidecar: str, now: float) -> None:
    """Make what was decided under one of a file's names hold under all."""
    from hamfile.patrol.compare import compare_links, version_in
    from hamfile.patrol.plan.links import plan_sharing

    def is_still_linked(other: Pair) -> bool:
        with suppress(OSError):
            return is_same_file(family.address(pair), family.address(other))
        return False

    with suppress(*FAILURES):  # they still disagree then, which the next run asks about
        names = list(filter(is_still_linked, family.names_of(pair.link or "")))
        _apply(
            family, plan_sharing(compare_links(family, names), sidecar, version_in(sidecar)), now
        )


def require_whole_stores(family: Family) -> None:
    """Turn a sync into a careful scrub if a store may be only partly there."""
    for scan in family.asked:
        tree, store = scan.tree, scan.tree.store
        if not (store and tree.folders and family.policy.adds) or tree.remote:
            continue
        if family.policy.syncs and _may_be_incomplete(scan, store.set_up_ns()):
            message = (
                "a part of its store is missing, so nothing was added, accepted or forgotten. "
                "If a disk is not mounted, mount it"
            )
            report = Report(status="error", reason="store_incomplete", message=message)
            _report_on_folder(scan, report)
        elif b"" in tree.scopes:
            with tree.tolerating_history_errors():
                tree.history.vouch_for_store()
    if any(b"" in scan.folder_reports and _is_incomplete(scan) for scan in family):
        family.policy = family.policy._replace(syncs=False, adds=False)
        for scan in family:
            scan.tree.unlock("protect")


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
        _report_on_folder(scan, report)
        scan.tree.history.log.add_report(b"", report, "edited" if hold.was_held(family) else None)
        for each in family.asked:
            hold.pass_over_held_files(each, now)


def settle_absences(family: Family, scan: TreeScan, now: float) -> None:
    """Report, forget or ask for the files that are gone, and take note of those that are back."""
    policy, tree, spare = family.policy, scan.tree, scan.spare
    if spare:
        spare.complete_records(policy)
    noticed = last_times(tree.history.database, "missing") if policy.since else {}
    if scan.has_missing_files():
        _require_presence(family, scan)
    for pair in family.snapshot.absent(scan.number):
        if operation := missing.plan_absence(
            pair, _outlook(family, scan, pair, noticed), policy, now
        ):
            _apply(family, [operation], now)
    for pair in (pair for pair in scan.unusual() if pair.seen):
        can_be_rebuilt = missing.may_be_a_successor(pair) and bool(
            spare and spare.can_rebuild(pair)
        )
        if operation := missing.plan_presence(pair, can_be_rebuilt):
            _apply(family, [operation], now)
    with tree.tolerating_history_errors():
        _update_others(scan)
    if policy.protects and policy.writes and tree.store and tree.folders:
        tree.store.save_settings(policy.burst, policy.share)
        remember_patterns(tree.store, scan.patterns)


def _apply(family: Family, plan: Iterable["Operation"], now: float) -> None:
    from hamfile.patrol.apply import apply  # most nights have nothing to apply

    apply(family, plan, now)


def _may_be_incomplete(scan: TreeScan, set_up_ns: int | None) -> bool:
    lost_history = scan.tree.history.is_adopted()
    pairs = chain(scan.unusual(), scan.snapshot.unrecorded(scan.number))
    return missing.may_be_incomplete(
        lost_settings=set_up_ns is None,
        lost_history=lost_history,
        lost_sidecars=(set_up_ns is None or lost_history)
        and any(missing.has_lost_its_sidecar(pair, set_up_ns or 0) for pair in pairs),
    )


def _is_incomplete(scan: TreeScan) -> bool:
    return scan.folder_reports[b""].reason == "store_incomplete"


def _report_on_folder(scan: TreeScan, report: Report) -> None:
    report.path, scan.folder_reports[b""] = scan.tree.shown, report
    scan.note(report)


def _forget_disputes(family: Family) -> None:
    for scan in family:
        for pair in scan.unusual():
            found = pair.findings._replace(replaced=False, disputed=False, moved_over=None)
            if found != pair.findings:
                family.snapshot.put(pair._replace(findings=found))


def _outlook(
    family: Family, scan: TreeScan, pair: Pair, noticed: dict[bytes, float]
) -> missing.Outlook:
    if not (pair.asked and pair.absence is Absence.GONE and pair.record):
        return missing.Outlook()
    is_repair = family.policy.goal is Goal.REPAIR
    spare = None if family.policy.prunes or pair.is_parked else scan.spare
    times = (
        noticed.get(pair.path),
        spare.deleted_at(pair) if spare and family.policy.since else None,
    )
    return missing.Outlook(
        gone_at=[each for each in times if each],
        is_named=pair.path in scan.tree.scopes,
        is_free=is_repair and may_be_restored(scan.tree.root, pair.path),
        is_in_spare=bool(is_repair and spare and spare.holds(pair)),
        can_be_rebuilt=bool(spare and spare.can_rebuild(pair)),
        may_have_moved=pair.record.stamp.size in family.unreadable_sizes,
    )


def _update_others(scan: TreeScan) -> None:
    """Bring up to date what the history says of the paths that are not protected."""
    history = scan.tree.history
    for key, path, _ in history.others("status"):
        is_passed_over = scan.exclusions.match(path) and not scan.lasting_exclusions.match(path)
        was_looked_for = scan.tree.scope_of(path) is not None and not is_passed_over
        if was_looked_for and not ((pair := scan.get(key)) and pair.is_new):
            history.drop_other(key)
    for path, report in scan.folder_reports.items():
        history.note_other(path, report)
    for path in scan.subtrees:
        history.note_other(path, Report(status="protected"))


def _require_presence(family: Family, scan: TreeScan) -> None:
    """Refuse a folder that has none of its protected files, if its disk may not be mounted."""
    tree, store, policy = scan.tree, scan.tree.store, family.policy
    # What was named and is gone may be a file whose sidecar has been parked.
    named = set(tree.folders) - {b""}
    gone = {pair.path for pair in scan.unusual() if pair.path in named and not pair.seen}
    is_partly_listed = tree.remote and b"" not in tree.scopes
    if not (store and set(tree.folders) - gone) or tree.is_inner or is_partly_listed:
        return
    is_empty = not any(family.snapshot.files(scan.number))
    is_outside = not is_within(store.path, store.root)
    if not missing.may_be_unmounted(policy, is_store_outside=is_outside, is_empty=is_empty):
        return
    if any(pair.protection for pair in family.snapshot.files(scan.number)):
        return
    if tree.remote or not any(system.isfile(tree.address(path)) for path in tree.history.paths()):
        doubt = "is it the right endpoint?" if tree.remote else "is the disk mounted?"
        raise HamfileError(
            f"none of its protected files is there; {doubt}"
            + " Nothing was forgotten; add -f if they are really gone" * policy.prunes
        )
