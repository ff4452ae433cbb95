"""Repairs one container, or one protected file and its sidecar.

The order of the writes follows from two rules. The user's file is not changed until the undo
record is durable. And its mtime is not restored until it has been read back, so a repair that is
cut short is known by that record and not taken for an edit.
"""

import os
from contextlib import closing, suppress

from hamfile.disk.base import Attributes
from hamfile.disk.journal import UndoRecord, read_records
from hamfile.disk.local import LocalFile
from hamfile.disk.open import create, require_distinct
from hamfile.disk.output import make_folders
from hamfile.disk.patching import Patcher, find_patches
from hamfile.disk.undo_state import UndoState, write_state
from hamfile.errors import CANNOT_WRITE, FormatError, explain
from hamfile.files.file import OpenFile, Outcome, stamp_of
from hamfile.files.paths import CONTAINER_SUFFIX, has_suffix, remove_if_there
from hamfile.files.rewrite import Rewrite
from hamfile.files.undo import UndoJournal
from hamfile.files.verdict import Verdict
from hamfile.files.verify import FileScan, data_patches, verify
from hamfile.report import Report, add_damage, add_message, missing
from hamfile.streams.chunks import sweep
from hamfile.streams.sources import write_all


def repair(
    file: OpenFile,
    *,
    revert_edits: bool,
    careful: bool = False,
    salvage: bool = False,
    earlier: FileScan | None = None,
) -> Outcome:
    """Repair a locked file in place. What an `earlier` scan found is not sought again."""
    data, only = file.data, set(earlier.tally.damaged) if earlier else None
    if data is None:
        scan = earlier or verify(file, restoring=revert_edits)
        if written := _may_write(scan, revert_edits, salvage):
            _repair_container(file, scan)
        return Outcome(_concluded(scan, written), digest=scan.digest)
    with closing(UndoJournal(file, data)) as journal:
        if earlier and (earlier.patches is not None or "data" not in earlier.report.damage):
            scan = earlier
            journal.add(scan.patches or ())
        else:
            scan = verify(
                file,
                careful=careful,
                restoring=revert_edits,
                keep_patches=True,
                only=only,
                observer=lambda stripe: journal.add(data_patches(data, stripe)),
            )
        if not _may_write(scan, revert_edits, salvage):
            return Outcome(_concluded(scan, written=False))
        status = _repair_data(file, data, scan, journal)
    if data.latest is data.status and status is data.status:
        _repair_sidecar(file, scan)
    elif (
        scan.report.damage != ["data"]
        or file.has_stale_record()
        or status.st_mtime_ns != data.status.st_mtime_ns
    ):
        with file.reopened() as repaired:
            _repair_sidecar(repaired, scan)
    report, stamp = _concluded(scan, written=True), stamp_of(data.path, status)
    return Outcome(report, stamp, scan.digest, settled=revert_edits)


def repair_into(
    file: OpenFile,
    output: str | None,
    *,
    revert_edits: bool,
    salvage: bool,
    force: bool,
    careful: bool = False,
) -> Report:
    """Write the protected version to `output`. With None, only say what would be done."""
    scan = verify(file, careful=careful, restoring=revert_edits)
    report = scan.report
    if file.missing and revert_edits and report.status != "uncorrectable":
        report.status = "repairable"
        add_damage(report, "data")
        add_message(report, "it was missing")
    elif file.missing and not salvage:
        return missing(report.path, sidecar=report.sidecar)
    if output is None or not _may_write(scan, revert_edits, salvage):
        return _concluded(scan, written=False)
    require_distinct(output, file.paths.path, file.paths.sidecar)
    attributes = file.stored.attributes._replace(owner=None)
    if file.paths.sidecar:
        mode = file.data.attributes.plain_mode if file.data else file.recorded.mode
        intact = file.data and scan.verdict is Verdict.INTACT
        mtime_ns = file.data.status.st_mtime_ns if file.data and intact else file.recorded.mtime_ns
        attributes = Attributes(mode and mode & 0o777, mtime_ns)
    if output == file.paths.path:
        make_folders(os.path.dirname(output))
    with create(output, attributes, overwrite=force, size=(file.data or file.stored).size) as copy:
        if file.data and scan.sidecar_lost and "data" not in report.damage:
            sweep(file.data, file.data.size, lambda chunk: write_all(copy, [chunk]))
            file.require_unchanged()
        else:
            Rewrite(file, scan, of_data=bool(file.paths.sidecar)).copy_to(copy)
    if report.status == "repairable":
        report.status = "repaired"
        if report.reason == "maybe_edit":  # nothing was overwritten, so there is nothing to undo
            report.reason = "rot"
            add_message(report, "only the original has that version")
    return report


def _may_write(scan: FileScan, revert_edits: bool, salvage: bool) -> bool:
    allowed = ("clean", "repairable", "uncorrectable") if salvage else ("clean", "repairable")
    sure = scan.verdict in (Verdict.INTACT, Verdict.ROT)
    return (sure or revert_edits) and scan.report.status in allowed


def _concluded(scan: FileScan, written: bool) -> Report:
    report, edited = scan.report, scan.verdict in (Verdict.EDIT, Verdict.UNSURE)
    if written and report.status == "repairable":
        report.status, report.restorable = "repaired", False
        if edited and report.sidecar:
            report.reason = "reverted"
            add_message(report, "the protected version is back, and `hamfile undo` reverses that")
        elif report.reason == "maybe_edit":
            add_message(report, "`hamfile undo` takes the repair back")
        elif edited:
            report.reason = "reverted"
    elif written and report.status == "uncorrectable":
        report.reason = "salvaged"
        if report.sidecar:
            add_message(report, "`hamfile undo` takes the salvage back")
    elif edited and report.sidecar and report.status == "uncorrectable":
        add_message(report, "too much to take back")
    return report


def _repair_data(
    file: OpenFile, data: LocalFile, scan: FileScan, journal: UndoJournal
) -> os.stat_result:
    """Write the repair to a protected file, and return the status that it is left with."""
    path, report, status = file.paths.undo_record, scan.report, data.status
    mtime_ns = status.st_mtime_ns
    if file.has_new_mtime() and not file.known.mtime_vouched:
        mtime_ns = file.recorded.mtime_ns or 0
    if "data" in report.damage:
        if not scan.explained:
            size = data.size if report.size is None else report.size
            journal.commit(size, mtime_ns, only_rot=report.reason == "rot")
        with closing(UndoRecord(path)) as record:
            rewrite = Rewrite(file, scan, of_data=True, record=record)
            status = rewrite.apply(record.summary.new_mtime_ns) or status
    elif file.undo_state == UndoState.REPAIRING:  # all its pages were written, and then it stopped
        if mtime_ns != status.st_mtime_ns:
            with closing(Patcher(data)) as patcher:
                patcher.restore_attributes(mtime_ns)
            status = data.latest
        if not next((record.only_rot for record in read_records(path)), True):
            report.reason = "maybe_edit"
            add_message(report, "a repair of what a program may have written is now finished")
    else:
        if (
            file.undo_state in (UndoState.UNDOING, UndoState.UNDONE)
            and scan.verdict == Verdict.INTACT
        ):
            remove_if_there(path)
        return status
    # If a power cut takes this back, the next check finds the file intact, and says it again.
    write_state(path, UndoState.REPAIRED, durable=False)
    return status


def _repair_sidecar(file: OpenFile, scan: FileScan) -> None:
    report = scan.report
    if scan.sidecar_lost or (report.status != "uncorrectable" and file.has_stale_record()):
        try:
            _renew_sidecar(file, scan)
            return
        except OSError as error:
            # Recording a new mtime, name or mode can wait, and must not stand in a repair's way.
            if scan.sidecar_lost or error.errno not in CANNOT_WRITE:
                raise
            add_message(report, f"its sidecar is out of date: {explain(error)}")
    if set(report.damage) - {"data"}:
        Rewrite(file, scan, of_data=False).apply(file.stored.attributes.mtime_ns)


def _renew_sidecar(file: OpenFile, scan: FileScan) -> None:
    """Write the sidecar anew, and encode the file again unless only its name or mode is new."""
    from hamfile.files.protect import renew_sidecar
    from hamfile.files.relabel import relabel

    # A new mtime may be recorded only for what is read once that time's tick is over.
    is_sound = not (set(scan.report.damage) - {"data"} or scan.sidecar_lost)
    if is_sound and not (file.has_new_mtime() or file.known.needs_whole_sidecar):
        with suppress(FormatError):
            return relabel(file)
    return renew_sidecar(file)


def _repair_container(file: OpenFile, scan: FileScan) -> None:
    """Repair a container in place.

    It needs an undo record only if it may be something else, which the repair would spoil.
    """
    stored, size = file.stored, scan.cursor.earlier_stored
    rewrite = Rewrite(file, scan, of_data=False)
    resized = stored.size != size and not has_suffix(file.paths.path, CONTAINER_SUFFIX)
    doubtful = (resized or scan.verdict == Verdict.UNSURE) and not stored.is_device
    if doubtful and isinstance(stored, LocalFile):
        with closing(UndoJournal(file, stored)) as journal:
            pieces = (each for stripe in file.reader(hold=True) for each in stripe.stored_pieces())
            journal.add(find_patches(stored, 0, pieces))
            journal.commit(size, stored.status.st_mtime_ns, only_rot=False)
        rewrite.apply(stored.attributes.mtime_ns)
        write_state(file.paths.undo_record, UndoState.REPAIRED)
        add_message(scan.report, "`hamfile undo` gives back what it held")
    elif scan.report.damage:
        rewrite.apply(stored.attributes.mtime_ns)
