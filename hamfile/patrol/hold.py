"""Counts a family's changes for the limit, and carries out what that decides."""

from hamfile.patrol.model import Findings
from hamfile.patrol.plan import limit
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.tree import TreeScan
from hamfile.quantities import count
from hamfile.report import EDITS, Report
from hamfile.store.ledger import Accepted, Hold, Ledger, read_ledger, write_ledger


def count_changes(family: Family, now: float) -> limit.Changes:
    files = size = 0
    pending: list[limit.Pending] = []
    has_replacement, counted_anew = False, set()
    for scan in family.asked:
        totals = scan.tree.history.count_files_and_bytes()
        files, size = files + totals[0], size + totals[1]
        for pair in scan.unusual():
            if change := limit.pending_of(pair, now):
                pending.append(change)
                has_replacement |= pair.findings.replaced
            is_back = pair.seen and pair.record and pair.record.status == "deleted"
            if is_back or (change and change.was_still):
                counted_anew.add(pair.slot)
    earlier: list[Accepted] = []
    holds = []
    for scan in family.asked if pending else ():
        accepted, hold = _ledger_of(family, scan)
        holds += [hold] if hold else []
        others = (each for each in accepted if (scan.number, each.key) not in counted_anew)
        earlier += limit.still_counting(others, scan.tree.history.versions(), now)
    return limit.Changes(files, size, pending, earlier, holds, has_replacement)


def update_ledgers(family: Family, changes: limit.Changes, now: float) -> None:
    """Write down what is held or about to be accepted, so that no kill loses count of it."""
    for scan in family.asked:
        tree, policy = scan.tree, family.policy
        if tree.store and tree.recording:
            saw_all = b"" in tree.scopes and not (scan.folder_reports or scan.patterns)
            old = _ledger_of(family, scan)
            new = limit.next_ledger(old, scan.number, changes, policy, now, saw_all=saw_all)
            if new != (read_ledger(tree.store) or Ledger()):
                with tree.tolerating_history_errors():
                    write_ledger(tree.store, new)


def report_on_hold(changes: limit.Changes, policy: Policy) -> Report:
    deleted = [each.size for each in changes.pending if each.is_deletion]
    edited = sum(each.is_certain for each in changes.pending) - len(deleted)
    what = f"of {changes.files:,} files, {edited:,} were edited and {len(deleted):,} deleted"
    if deleted and changes.size:
        what += f" ({sum(deleted) / changes.size:.0%} of the bytes)"
    if limit.are_too_many(changes._replace(earlier=()), policy.max_changes):
        why = "that is too many to accept unasked, so none was"
    elif awaited := limit.count_awaited(changes, policy):
        why = f"none was accepted, as an earlier hold still waits for {count(awaited, 'file')}"
    else:
        others = count(len(changes.earlier), "other")
        why = f"with {others} in the last 30 days, that is too many to accept unasked, so none was"
    message = f"{what}; {why}. If a disk is not mounted, mount it"
    return Report(status="edited", reason="too_many_changes", message=message)


def pass_over_held_files(scan: TreeScan, now: float) -> None:
    """Report from the history the edits that are held, so that they are not read each night."""
    for pair in scan.unusual():
        if not (pair.record and limit.may_be_edited(pair) and limit.is_known_edit(pair)):
            continue
        is_clear = pair.record.reason in EDITS
        if is_clear or not pair.findings.was_read:  # the spare has yet to be asked about a doubt
            row = scan.tree.history.row(pair.key)
            report = Report(
                path=scan.tree.show(pair.path),
                status="edited",
                reason="held" if is_clear else row["reason"],
                message=row["message"],
                size=pair.record.stamp.size,
                sidecar=scan.sidecar_of(pair),
                restorable=row["restorable"] == 1,
            )
            scan.note(report)
            scan.annotate(pair, Findings(done=True))
            with scan.tree.tolerating_history_errors():
                scan.tree.history.update(pair.key, visited=now)


def was_held(family: Family) -> bool:
    return family.asked[0].tree.history.reason_of_other(b"") == "too_many_changes"


def _ledger_of(family: Family, scan: TreeScan) -> Ledger:
    """Read a tree's ledger. If that has been lost, a hold is taken from the history."""
    if scan.tree.store and (ledger := read_ledger(scan.tree.store)):
        return ledger
    awaited = frozenset(
        pair.record.digest or pair.key
        for pair in (scan.unusual() if was_held(family) else ())
        if pair.record and pair.record.status in ("edited", "missing")
    )
    return Ledger(hold=Hold(family.policy.max_changes, awaited) if awaited else None)
