"""Carries out a plan. No other code moves or removes the sidecars of a scanned tree.

Where a store may not be written, as in a dry run, only the snapshot changes, and a file borrows
its sidecar from where that lies.
"""

from collections.abc import Iterable
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.names import is_behind_link, relative
from hamfile.errors import FAILURES, BusyError, failure_report
from hamfile.files.file import Stamp
from hamfile.files.paths import SIDECAR_SUFFIX, remove_if_there, undo_record_of
from hamfile.files.recognise import recognise
from hamfile.files.sidecars import copy_sidecar, link_sidecar, move_sidecar, remove_sidecar
from hamfile.patrol.compare import version_in
from hamfile.patrol.model import Absence, Findings, Pair, Record, Slot, stamp_as_text
from hamfile.patrol.plan import operations as op
from hamfile.patrol.plan.missing import KEPT_DAYS
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.tree import TreeScan
from hamfile.report import Report, missing, skipped
from hamfile.store.history import report_to_row, stamp_to_row
from hamfile.store.store import Protection


def apply(family: Family, plan: Iterable[op.Operation], now: float) -> None:
    """Do each operation in turn. One that fails cancels all later ones on the same files."""
    applier, failures = _Applier(family, now), dict[Slot, Exception]()
    for operation in plan:
        pairs = [each for each in operation if isinstance(each, Pair)]
        error = next((failures[pair.slot] for pair in pairs if pair.slot in failures), None)
        if error is None:
            try:
                applier.do(operation)
                continue
            except FAILURES as caught:
                error = caught
        for pair in pairs:
            if pair.slot not in failures:
                failures[pair.slot] = error
                applier.give_up(pair, error)


class _Applier:
    def __init__(self, family: Family, now: float) -> None:
        self._family, self._snapshot, self._now = family, family.snapshot, now

    def do(self, operation: op.Operation) -> None:
        pair = self._current(operation.target)
        scan = self._family.scans[pair.tree]
        match operation:
            case op.Move(source, _, version):
                self._transfer(source, pair, version, move=True)
            case op.Copy(source, _, version, with_undo):
                self._transfer(source, pair, version, move=False, with_undo=with_undo)
            case op.Park(source, _, version, keeps_source):
                self._transfer(source, pair, version, move=not keeps_source)
                scan.update_record(self._current(pair), status="skipped")
            case op.Forget(_, version):
                _require_version(scan, pair, version)
                _forget(scan, pair, unless_there=None)
            case op.Overwrite(_, sidecar):
                _overwrite(scan, scan.sidecar_of(pair) or "", sidecar)
            case op.Confirm() if pair.record:
                scan.update_record(pair, matched=pair.seen and stamp_as_text(pair.seen))
            case op.Annotate(_, findings):
                scan.annotate(pair, findings)
            case op.Keep():
                self._snapshot.put(pair._replace(absence=Absence.UNSEEN))
            case op.LogMove(source, _, untouched):
                self._log_move(source, pair, untouched=untouched)
            case op.Prune():
                _prune(scan, pair)
            case op.MarkSkipped(_, reason, deleted):
                scan.update_record(pair, status="skipped", deleted=deleted)
                scan.has_shrunk |= reason == "forgotten"
                if reason:
                    _tell(scan, pair, skipped(scan.tree.show(pair.path), reason))
            case op.MarkUnreachable():
                scan.update_record(pair, status="error", message="it could not be reached")
            case op.MarkMissing():
                self._mark_missing(scan, pair, operation)
            case op.MarkPresent(_, is_back):
                fresh = dict.fromkeys(["reason", "visited", "checked", "deleted"])
                back = fresh | {"status": "protected", "message": ""} if is_back else {}
                scan.update_record(pair, path=pair.path, **back)
                if pair.record and pair.record.status == "deleted":
                    scan.tree.history.log.add_return(pair.path)
            case op.Drop():
                scan.drop_record(pair)

    def give_up(self, planned: Pair, error: Exception) -> None:
        """Leave a file out of the rest of the run, since it may not have its own sidecar."""
        scan, pair = self._family.scans[planned.tree], self._current(planned)
        scan.annotate(pair, Findings(done=True))
        if pair.asked:
            scan.note(failure_report(scan.tree.show(pair.path), error))

    def _current(self, planned: Pair) -> Pair:
        return self._snapshot.get(planned.slot) or planned._replace(record=None)

    def _transfer(
        self, planned: Pair, target: Pair, version: str, *, move: bool, with_undo: bool = True
    ) -> None:
        source = self._current(planned)
        old, new = self._family.scans[source.tree], self._family.scans[target.tree]
        sidecar, store = _require_version(old, source, version), new.tree.store
        was = source.protection or Protection.BESIDE
        protection = Protection.STORE if sidecar and store else was
        is_stored = new.tree.may_write and (old.tree.may_write or not move)
        try:
            if is_stored:
                _store(new, target, protection, sidecar, move=move, with_undo=with_undo)
            if is_stored and move and was is not Protection.STORE and old.tree.store:
                remove_if_there(old.tree.store.entry(source.key, was))
        except FAILURES:
            is_stored = False
        lent = sidecar if not is_stored else None
        target = target._replace(
            findings=target.findings._replace(sidecar=lent, borrowed=bool(lent))
        )
        if store:
            record = _copy_record(old, source, new, target, protection, with_history=move)
            target = target._replace(record=record)
        self._snapshot.put(target)
        if protection is Protection.BESIDE:
            new.hide_sidecar_beside(target.path)
        if move:
            old.has_shrunk = True
            source = source._replace(
                findings=source.findings._replace(sidecar=None, borrowed=False)
            )
            if is_stored or not old.tree.recording:
                old.drop_record(source)
            else:  # the history must go on knowing it, for the next run to try again
                self._snapshot.put(source._replace(record=None))

    def _log_move(self, source: Pair, target: Pair, *, untouched: bool) -> None:
        old, new = self._family.scans[source.tree], self._family.scans[target.tree]
        was = system.to_tree_path(relative(self._family.address(source), new.tree.root))
        if was == target.path or not target.record:
            return  # only its store is another
        # Only this run can still repair it from the spare of a lean store that it has left.
        left_lean = old is not new and old.tree.store and old.tree.store.may_have_lean_sidecars()
        if untouched and not left_lean and target.record.moved_from is None:  # a report will do
            moved = target._replace(record=target.record._replace(moved_from=was))
            new.annotate(moved, Findings(untouched=True))
        else:
            new.update_record(target, moved_from=was)
        new.tree.history.log.add("moved", target.path, moved_from=was)
        if old.tree.scope_of(source.path) is not None and new.tree.scope_of(target.path) is None:
            now = system.to_tree_path(relative(self._family.address(target), old.tree.root))
            old.note(skipped(old.tree.show(now), "moved", moved_from=old.tree.show(source.path)))

    def _mark_missing(self, scan: TreeScan, pair: Pair, mark: op.MarkMissing) -> None:
        tree = scan.tree
        assert tree.store and pair.record
        shown = (
            tree.show(pair.path)
            if pair.path
            else tree.store.entry(pair.key, pair.record.protection)
        )
        report = missing(shown, reason=mark.reason, restorable=mark.restorable)
        if mark.status == "deleted":
            report.status = "deleted"
            report.message = f"it was deleted; its sidecar is kept for {KEPT_DAYS} days"
        elif mark.reason == "moved" and (over := pair.findings.moved_over):
            report.message = f"it was moved over {self._family.scans[over[0]].tree.show(over[1])}"
        times = {"visited": self._now, "deleted": mark.deleted}
        waived = None if mark.deleted else pair.record.waived  # another file may take its name
        scan.update_record(pair, **report_to_row(report), **times, resume=None, waived=waived)
        if mark.is_refused:
            report.reason, report.message = "deleted", "it was deleted, and cannot be brought back"
        if mark.is_reported:
            _tell(scan, pair, report)


def _require_version(scan: TreeScan, pair: Pair, version: str) -> str | None:
    """Return a pair's sidecar, unless another run has changed that since the plan was made."""
    if (own := scan.sidecar_of(pair)) is None:
        return None
    for sidecar in own, scan.trusted_sidecar_of(pair):
        if sidecar and version_in(sidecar) == version:
            return sidecar
    raise BusyError("its sidecar changed during the run")


def _overwrite(scan: TreeScan, own: str, sidecar: str) -> None:
    """Replace a sidecar with another: by a hard link within one store, and else by a copy."""
    store = scan.tree.store
    if store and store.holds(own) and store.holds(sidecar):
        with suppress(OSError):  # its disk may have no hard links
            link_sidecar(sidecar, own, overwrite=True)
            remove_if_there(undo_record_of(own))
            return
    copy_sidecar(sidecar, own, with_undo=False, overwrite=True)


def _store(
    scan: TreeScan,
    pair: Pair,
    protection: Protection,
    sidecar: str | None,
    *,
    move: bool,
    with_undo: bool,
) -> None:
    """Give a pair a sidecar, or the mark of a file that protects itself."""
    store = scan.tree.store
    place = store.entry(pair.key) if store else scan.tree.address(pair.path) + SIDECAR_SUFFIX
    if store:
        store.make_room(pair.key)
    if sidecar and move:
        move_sidecar(sidecar, place)
    elif sidecar:
        copy_sidecar(sidecar, place, with_undo=with_undo)
    elif store:
        store.mark(pair.key, protection, pair.path)


def _copy_record(
    old: TreeScan,
    source: Pair,
    new: TreeScan,
    target: Pair,
    protection: Protection,
    *,
    with_history: bool,
) -> Record:
    record = source.record or Record(True, protection, Stamp(), target.path)
    if not with_history:
        record = Record(True, protection, record.stamp, target.path, digest=record.digest)
    record = record._replace(has_entry=True, protection=protection, path=target.path)
    record = record._replace(matched=None, resume=None, seal=None)  # a check is to relabel it
    with new.tree.tolerating_history_errors():
        counts = old.tree.history.row(source.key) if with_history else {}
        columns = dict(zip(Record._fields[3:], record[3:], strict=True)) | stamp_to_row(
            record.stamp
        )
        new.tree.history.put(counts | columns | {"key": target.key, "kind": protection.value})
    return record


def _prune(scan: TreeScan, pair: Pair) -> None:
    """Forget a file. If that is because it is gone, look once more first."""
    path = scan.tree.address(pair.path)
    is_gone = pair.absence is Absence.GONE and not (pair.is_parked or scan.tree.remote)
    is_gone = is_gone and not is_behind_link(path)  # what lies behind a link is not this tree's
    beside = path + SIDECAR_SUFFIX
    is_paired = is_gone and pair.protection is Protection.BESIDE and system.isfile(beside)
    if is_paired and scan.tree.may_write and recognise(beside) == "sidecar":
        remove_sidecar(beside, unless_there=path)
    _forget(scan, pair, unless_there=path if is_gone else None)
    scan.has_shrunk = True
    _tell(scan, pair, skipped(scan.tree.show(pair.path), "forgotten"))


def _forget(scan: TreeScan, pair: Pair, *, unless_there: str | None) -> None:
    store = scan.tree.store
    if store and scan.tree.recording and pair.record:
        if pair.record.protection is Protection.STORE:
            remove_sidecar(store.entry(pair.key), unless_there=unless_there)
        else:
            remove_if_there(store.entry(pair.key, pair.record.protection))
    scan.drop_record(pair)


def _tell(scan: TreeScan, pair: Pair, report: Report) -> None:
    scan.tree.history.log.add_report(pair.path, report, pair.record and pair.record.status)
    scan.note(report)
