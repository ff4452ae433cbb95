"""Deals with what a scan did not meet: files that are gone, and stores that are partly there."""

from collections.abc import Callable
from itertools import chain
from typing import TYPE_CHECKING

from hamfile.disk import system
from hamfile.disk.litter import is_litter
from hamfile.disk.names import is_within
from hamfile.errors import HamfileError
from hamfile.patrol.model import Absence, Pair
from hamfile.patrol.options import Goal
from hamfile.patrol.plan import missing
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.listing import may_be_restored
from hamfile.patrol.scan.patterns import remember_patterns
from hamfile.patrol.scan.places import lean_refusal
from hamfile.patrol.scan.tree import Spare, TreeScan
from hamfile.report import Report
from hamfile.store.events import last_times

if TYPE_CHECKING:
    from hamfile.patrol.plan.operations import Operation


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
            scan.note_on_folder(report)
        elif b"" in tree.scopes:
            with tree.tolerating_history_errors():
                tree.history.vouch_for_store()
    if any(b"" in scan.folder_reports and _is_incomplete(scan) for scan in family):
        family.policy = family.policy._replace(syncs=False, adds=False)
        for scan in family:
            scan.tree.unlock("protect")


def find_lost_names(
    family: Family, open_spare: Callable[[TreeScan], Spare | None], now: float
) -> None:
    """Deal with what a lost history has left nameless, before any of it counts as deleted."""
    for scan in family.asked:
        if any(pair.is_nameless for pair in family.snapshot.absent(scan.number)):
            from hamfile.patrol.nameless import settle_nameless

            settle_nameless(family, scan, open_spare(scan), now)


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
            _apply(family, operation, now)
    for pair in (pair for pair in scan.unusual() if pair.seen):
        can_be_rebuilt = missing.may_be_a_successor(pair) and bool(
            spare and spare.can_rebuild(pair)
        )
        if operation := missing.plan_presence(pair, can_be_rebuilt):
            _apply(family, operation, now)
    with tree.tolerating_history_errors():
        _update_others(scan)
        _note_links(scan)
    if policy.protects and policy.writes and tree.store and tree.folders:
        if cause := lean_refusal(tree.store, policy):  # it lies within the folder that was named
            raise HamfileError(cause)
        tree.store.save_settings(policy.burst, policy.share, policy.lean)
        remember_patterns(tree.store, scan.patterns)


def _apply(family: Family, operation: "Operation", now: float) -> None:
    from hamfile.patrol.apply import apply  # most nights have nothing to apply

    apply(family, [operation], now)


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


def _note_links(scan: TreeScan) -> None:
    history, has_links = scan.tree.history, any(scan.snapshot.linked(scan.number))
    if has_links != history.has_links() and (has_links or scan.is_whole):
        history.set_facts(links=int(has_links))


def _require_presence(family: Family, scan: TreeScan) -> None:
    """Refuse a folder that has none of its protected files, if its disk may not be mounted."""
    tree, store, policy = scan.tree, scan.tree.store, family.policy
    # What was named and is gone may be a file whose sidecar has been parked.
    named = set(tree.folders) - {b""}
    gone = {pair.path for pair in scan.unusual() if pair.path in named and not pair.seen}
    is_partly_listed = tree.remote and b"" not in tree.scopes
    if not (store and set(tree.folders) - gone) or tree.is_inner or is_partly_listed:
        return
    is_empty = all(
        not pair.protection and any(map(is_litter, system.fsdecode(pair.path).split("/")))
        for pair in family.snapshot.files(scan.number)
    )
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
