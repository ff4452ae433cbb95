"""Saves what a repair changes in the user's file, and takes the repair back."""

from collections.abc import Iterable
from contextlib import closing

from hamfile.disk import journal
from hamfile.disk.journal import UndoRecord, UndoSummary, UndoWriter
from hamfile.disk.local import LocalFile
from hamfile.disk.patching import Patch, Patcher
from hamfile.disk.undo_state import UndoState, read_state, write_state
from hamfile.errors import HamfileError
from hamfile.files.file import OpenFile
from hamfile.files.verdict import Verdict
from hamfile.files.verify import differences, surplus_patches, verify
from hamfile.format.geometry import PAGE, round_up
from hamfile.report import Report

_SPOILED = (
    "it has changed since its last repair, and undo would spoil that; "
    "`hamfile verify` says what to do next"
)


class UndoJournal:
    """Saves the pages that a repair would change, while the file is being read."""

    def __init__(self, file: OpenFile, written: LocalFile) -> None:
        self._file, self._written = file, written
        self._writer: UndoWriter | None = None
        self._failure: OSError | None = None

    def add(self, patches: Iterable[Patch]) -> None:
        # The verdict is worth having even where the record cannot be written.
        try:
            for patch in patches if not self._failure else ():
                self._open().add(patch.offset, patch.found)
        except OSError as error:
            self._failure = error

    def commit(self, size: int, mtime_ns: int, *, only_rot: bool) -> None:
        """Make the record durable, for a repair that is to leave this `size` and `mtime_ns`."""
        written = self._written
        self.add(surplus_patches(written, size))
        if self._failure:
            raise self._failure
        written.require_unchanged()
        old_mtime, digest = written.status.st_mtime_ns, _digest_for_record(self._file)
        summary = UndoSummary(written.size, size, old_mtime, mtime_ns, digest)
        self._open().commit(summary, only_rot=only_rot)

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def _open(self) -> UndoWriter:
        if self._writer is None:
            self._writer = UndoWriter(self._file.paths.undo_record, self._written.attributes)
        return self._writer


def undo(file: OpenFile, back: int = 1) -> Report:
    """Take back the last repair, or put back what an earlier one took."""
    paths, written = file.paths, file.data or file.stored
    if file.missing:
        raise HamfileError("it is missing, so there is no repair to undo")
    file.lock()
    state = read_state(paths.undo_record, file.last and file.digest)
    if back > 1 and state in (UndoState.UNDOING, UndoState.UNDONE):
        raise HamfileError("its last repair is undone; `hamfile repair` it, to go further back")
    if state in (None, UndoState.UNDONE) or not isinstance(written, LocalFile):
        raise HamfileError("there is no repair to undo")
    if back > 1:
        for place, record in enumerate(journal.read_records(paths.undo_record), 1):
            if place == back:
                _require_no_later_edit(file, written, record, state)
                break
        else:
            raise HamfileError(f"fewer than {back} of its repairs are on record")
        journal.bring_to_front(paths.undo_record, back - 1)
    with closing(UndoRecord(paths.undo_record)) as record:
        _require_no_later_edit(file, written, record, state)
        written.require_no_writer()
        with closing(Patcher(written)) as patcher:
            write_state(paths.undo_record, UndoState.UNDOING)
            for offset, old in record:
                patcher.write(offset, old)
            patcher.truncate(record.summary.old_size)
            patcher.restore_attributes(record.summary.old_mtime_ns)
    write_state(paths.undo_record, UndoState.UNDONE)
    report = Report(path=paths.path, status="edited", sidecar=paths.sidecar, restorable=True)
    report.reason = "undone" if file.data else "maybe_not_container"
    report.message = "its last repair was undone"
    return report


def _digest_for_record(file: OpenFile) -> bytes:
    """Return what ties an undo record to this version of the file.

    For a container that is its id, since its end may be what is being repaired.
    """
    return file.first.file_id * 2 if file.first and not file.data else file.digest


def _require_no_later_edit(
    file: OpenFile, written: LocalFile, record: UndoRecord, state: UndoState
) -> None:
    """Raise if an undo would overwrite what no repair or undo wrote, whatever the mtime says."""
    sizes = (record.summary.old_size, record.summary.new_size)

    def check(patches: Iterable[Patch]) -> None:
        for offset, found, right in patches:
            for at in range(0, len(found), PAGE):
                page = Patch(offset + at, found[at : at + PAGE], right[at : at + PAGE])
                at_stake = record.old_bytes(page.offset) or page.offset >= min(sizes)
                if at_stake and not record.explains(page):
                    raise HamfileError(_SPOILED)

    if not min(sizes) <= written.size <= max(sizes):
        raise HamfileError(_SPOILED)
    if file.data is None:
        ours = record.summary.new_digest == _digest_for_record(file)
        untouched = written.status.st_mtime_ns == record.summary.new_mtime_ns
        if not (ours and (untouched or state != UndoState.REPAIRED)):
            raise HamfileError(_SPOILED)
        return
    scan = verify(
        file, restoring=True, observer=lambda stripe: check(differences(written, stripe, record))
    )
    edited = scan.verdict != Verdict.INTACT and file.has_new_mtime() and not scan.explained
    if edited and state != UndoState.UNDOING:
        raise HamfileError(_SPOILED)
    if file.last:
        check(surplus_patches(written, round_up(file.last.end, PAGE)))
