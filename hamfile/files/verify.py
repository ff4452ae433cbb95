"""Reads a file, gathers the evidence and asks for the verdict. Nothing is written."""

import time
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING

from xxhash import xxh3_128

from hamfile.disk.local import LocalFile
from hamfile.disk.patching import Patch, find_patches
from hamfile.disk.undo_state import UndoState
from hamfile.errors import FormatError
from hamfile.files.ctime import compare_ctime
from hamfile.files.difference import Difference
from hamfile.files.file import OpenFile, stamp_of
from hamfile.files.verdict import Evidence, Verdict, judge, waiver_for
from hamfile.format.geometry import KIB, MIB, PAGE, round_up
from hamfile.report import Reason, Report, add_message, missing
from hamfile.streams.buffers import CHUNK
from hamfile.streams.chunks import Tick, no_tick, sweep_extents
from hamfile.streams.damage import DamageTally
from hamfile.streams.locate import Cursor, Locator
from hamfile.streams.sources import Source
from hamfile.streams.stripe import Extent, Gap, Stripe
from hamfile.urls import public

if TYPE_CHECKING:
    from hamfile.disk.journal import UndoRecord

Observer = Callable[[Stripe | Gap], object]

#: In a smaller file, a lone bit is as likely to be a changed digit.
_LARGE = 64 * KIB
#: A sidecar can turn almost any file this small into its own.
_SMALL = 8 * KIB
_MOST_KEPT = 4 * MIB
_CAUSES: dict[Reason | None, str] = {
    "maybe_edit": "a program may have written it",
    "kept_mtime": "a program seems to have written it under its old modification time",
    "other_copy": "its last check was of another copy, so its times do not tell an edit from rot",
    "replaced": "another protected file was moved into its place",
    "undone": "its last repair was undone",
    "other_file": "another file with the same modification time seems to have taken its place",
    "sidecars_disagree": "it has another name or store, with a sidecar that says otherwise",
    "repair_cut_short": "a repair was cut short",
    "undo_cut_short": "an undo was cut short, which `hamfile undo` finishes",
    "sidecar_damaged": "its sidecar is damaged too",
    "not_compared": "its sidecar is lean, and cannot show what was there before",
    "maybe_being_written": (
        "only its owner, or root with the capability CAP_LEASE, "
        "can tell whether a program is writing it"
    ),
    "maybe_not_container": "it may be more than a container, or a piece of one",
}


class FileScan:
    """How far the reading has come, and what it has found. It can be resumed from here."""

    #: Whether the undo record of an unfinished repair accounts for all the differences.
    explained: bool = False
    #: Whether only the digest of the whole vouches for the data, so the sidecar must be made anew.
    sidecar_lost: bool = False
    #: That of the original in hex, once its last index has been read.
    digest: str | None = None
    #: What a repair would write in a protected file, if that was asked for and is not much.
    patches: list[Patch] | None = None
    #: None until the reading is finished.
    verdict: Verdict | None = None
    #: The doubt that the user would overrule by accepting the file as it is.
    waiver: str | None = None

    def __init__(
        self, version: str, difference: Difference, cursor: Cursor, tally: DamageTally
    ) -> None:
        self.version, self.difference, self.cursor, self.tally = version, difference, cursor, tally

    @property
    def report(self) -> Report:
        return self.tally.report


def verify(
    file: OpenFile,
    *,
    careful: bool = False,
    restoring: bool = False,
    keep_patches: bool = False,
    only: Container[int] | None = None,
    resume: FileScan | None = None,
    observer: Observer | None = None,
    pause: Callable[[], bool] | None = None,
) -> FileScan:
    """Read until the end, or until `pause` says so between two stripes.

    With `restoring`, the report is that of damage, even if the file is edited or missing.
    """
    if file.data:
        file.stored.hold()  # or else the head goes to the sidecar both before and after the file
    if resume and resume.version == file.version:
        scan, reader = resume, file.reader(only=only, cursor=resume.cursor, tally=resume.tally)
    else:
        reader = file.reader(only=only)
        difference = Difference(file.data.size if file.data else 0, file.last and file.last.end)
        scan = FileScan(file.version, difference, reader.cursor, reader.tally)
        scan.explained = file.undo_state == UndoState.REPAIRING
        scan.patches = [] if keep_patches else None
    data, difference, all_read = file.data, scan.difference, False
    with ExitStack() as stack:
        record = None
        if file.undo_state == UndoState.REPAIRING:
            from hamfile.disk import journal

            with suppress(FormatError):
                record = stack.enter_context(closing(journal.UndoRecord(file.paths.undo_record)))
        for stripe in reader:
            if observer:
                observer(stripe)
            if isinstance(stripe, Stripe) and stripe.index.last:
                scan.digest = stripe.index.digest_through.hex()
            if data and (isinstance(stripe, Gap) or "data" in stripe.damage):
                difference.add(data, stripe)
                scan.explained &= _explains(record, differences(data, stripe, record))
                scan.patches = _with_patches(scan.patches, data_patches(data, stripe))
            if not (restoring or stripe.verified) and _has_seen_enough(file, scan, stripe):
                break
            if pause and isinstance(stripe, Stripe) and not stripe.index.last and pause():
                file.require_unchanged()
                scan.patches = None  # a checkpoint holds no data
                return scan
        else:
            all_read = True
        if data and scan.report.status != "clean":
            _conclude(file, data, scan, record)
    evidence = _evidence(file, scan, record)
    file.require_unchanged()
    scan.verdict, scan.report.reason = judge(evidence, careful=careful)
    scan.waiver = waiver_for(evidence)
    if scan.report.damage and (restoring or scan.verdict != Verdict.EDIT) and not file.missing:
        (data or file.stored).require_no_writer()
    _describe(file, scan, evidence, restoring=restoring, all_read=all_read)
    return scan


def data_patches(data: Source, stripe: Stripe | Gap) -> Iterable[Patch]:
    differs = isinstance(stripe, Stripe) and "data" in stripe.damage
    return find_patches(data, stripe.start, stripe.data_pieces()) if differs else ()


def differences(data: Source, stripe: Stripe | Gap, record: "UndoRecord | None") -> Iterator[Patch]:
    """Yield the patches, and the recorded pages that have changed past working out."""
    yield from data_patches(data, stripe)
    if record and isinstance(stripe, Stripe) and stripe.recovery:
        size = stripe.index.geometry.sector_size
        for sector in stripe.recovery.lost:
            start = stripe.start + sector * size
            if (old := record.old_bytes(start, size)) and data.read(start, len(old)) != old:
                page = start - start % PAGE
                yield Patch(page, data.read(page, PAGE), b"")


def surplus_patches(data: LocalFile, length: int) -> Iterator[Patch]:
    """Yield the pages that cutting the file to `length` would shorten or remove."""
    if data.size > length:
        for offset in range(length - length % PAGE, data.size, CHUNK):
            yield Patch(offset, data.read(offset, CHUNK), b"")


def digest_of(source: Source, tick: Tick = no_tick) -> bytes | None:
    digest = xxh3_128()
    everything = Extent(source, 0, 0, source.size or 0)
    (whole,) = sweep_extents([everything], [digest.update], None, tick, two_threads=True)
    return digest.digest() if whole else None


def _has_foreign_bytes(file: OpenFile, scan: FileScan) -> bool:
    """Tell whether a container has any before it or after it. With both, it is none."""
    first, report = Locator(file.stored, Cursor()).peek(), scan.report
    leading, trailing = bool(first and first.start > 0), "trailing" in report.damage
    if leading and (trailing or report.size is None):
        raise FormatError(
            "it is not a container, but holds one; `hamfile protect` gives it a sidecar"
        )
    return leading or trailing


def _with_patches(kept: list[Patch] | None, patches: Iterable[Patch]) -> list[Patch] | None:
    if kept is None:
        return None
    room = _MOST_KEPT - sum(len(patch.right) for patch in kept)
    for patch in patches:
        if (room := room - len(patch.right)) < 0:
            return None
        kept.append(patch)
    return kept


def _explains(record: "UndoRecord | None", patches: Iterable[Patch]) -> bool:
    return record is not None and all(map(record.explains, patches))


def _has_seen_enough(file: OpenFile, scan: FileScan, stripe: Stripe | Gap) -> bool:
    """Tell whether reading on can change nothing: the file is past restoring, and is no rot."""
    if file.missing or not file.has_new_mtime() or scan.explained:
        return file.missing
    return bool(scan.difference.rewritten) or stripe.start >= scan.difference.size


def _conclude(file: OpenFile, data: LocalFile, scan: FileScan, record: "UndoRecord | None") -> None:
    """Take in what no single stripe shows: the length, and the digest of the whole."""
    last, tally, report, difference = file.last, scan.tally, scan.report, scan.difference
    if difference.old_size is None:
        difference.old_size = report.size
    if difference.growth and record:
        sizes = sorted(record.summary[:2])
        surplus = surplus_patches(data, round_up(data.size - difference.growth, PAGE))
        scan.explained &= sizes[0] <= data.size <= sizes[1] and _explains(record, surplus)
    scan.explained &= record is not None
    if (tally.gaps or tally.mixed) and last and data.size == last.end:
        if digest_of(data) == last.digest_through:
            scan.tally = DamageTally(Report(status="repairable", damage=["index"], size=last.end))
            scan.sidecar_lost = True
        elif "data" in report.damage and _corrected_digest(file) == last.digest_through:
            report.status, report.message = "repairable", ""
            report.uncorrectable_blocks, report.uncorrectable_ranges = 0, []
            scan.sidecar_lost, difference.incomplete = True, False


def _corrected_digest(file: OpenFile) -> bytes:
    digest = xxh3_128()
    for stripe in file.reader(hold=True):
        for piece in stripe.data_pieces():
            digest.update(piece)
    return digest.digest()


def _evidence(file: OpenFile, scan: FileScan, record: "UndoRecord | None") -> Evidence:
    data, known, report, difference = file.data, file.known, scan.report, scan.difference
    if report.status == "clean":
        return Evidence(differs=False)
    if not file.paths.sidecar:
        foreign = _has_foreign_bytes(file, scan)
        return Evidence(maybe_not_container=foreign or known.maybe_not_container)
    if data is None:
        return Evidence(same_mtime=False)
    if report.status == "repairable" and "data" not in report.damage:
        return Evidence(differs=False)
    now, then = stamp_of(data.path, data.status), known.stamp
    # Where a store has forgotten the inodes, it is taken for the worst that it could be.
    swapped = then is not None and then.inode != now.inode and then.folder in (None, now.folder)
    if then and then.folder is None and report.status == "uncorrectable":
        swapped = False  # nothing is written either way, and a loss must not pass for an edit
    renamed = file.has_new_name() and not known.name_vouched
    lookalike = renamed and data.size <= _SMALL and (then is None or then.inode != now.inode)
    return Evidence(
        shape=difference.shape,
        large=data.size > _LARGE,
        same_mtime=known.mtime_vouched or not file.has_new_mtime(),
        ctime=compare_ctime(then, data, file.paths.sidecar),
        other_file=(swapped and difference.growth != 0)
        or ((swapped or renamed) and difference.is_most_of_it)
        or (lookalike and difference.shape is None),
        replaced=known.replaced,
        disputed=known.disputed,
        undo_state=file.undo_state,
        explained=scan.explained,
        began_as_rot=record is not None and record.only_rot,
        writer_unknown=data.has_writer() is None,
        in_use=known.edited_lately and then is not None and then.inode == now.inode,
        waived=() if renamed else known.waived,  # a rename changes the ctime too
    )


def _describe(
    file: OpenFile, scan: FileScan, evidence: Evidence, *, restoring: bool, all_read: bool
) -> None:
    """Turn the tally's report into the file's."""
    report, lost = scan.report, scan.report.status == "uncorrectable"
    reason, cause = report.reason, _CAUSES.get(report.reason)
    if file.missing:
        report = scan.tally.report = report if restoring else missing("", size=report.size)
        report.reason, report.restorable = None, not lost
    elif scan.verdict in (Verdict.EDIT, Verdict.UNSURE) and file.data:
        # Under the recorded mtime, a doubt looks like damage and is told as that.
        like_rot = evidence.same_mtime and not (lost or evidence.other_file)
        if not restoring and (
            scan.verdict == Verdict.EDIT or not like_rot or reason == "undo_cut_short"
        ):
            report = scan.tally.report = Report(status="edited", reason=reason, size=report.size)
        report.message, report.restorable = scan.difference.in_words(all_read=all_read), not lost
    elif report.status != "clean":
        report.reason, report.restorable = reason or "rot", scan.verdict == Verdict.UNSURE
        if scan.tally.end_from_copy and report.reason == "rot":
            report.reason = "end_from_copy"
        if scan.explained and lost and file.has_new_mtime():
            cause = "a repair was cut short; if you edited it since, use protect -f"
    if cause:
        add_message(report, cause)
    if (
        file.is_lean
        and report.status == "uncorrectable"
        and scan.verdict is Verdict.ROT
        and file.data
    ):
        add_message(report, "its sidecar is lean, which leaves such damage to the folder's spare")
    report.path, report.sidecar = public(file.paths.path), file.paths.sidecar
    if file.data:
        report.xxh128 = file.digest.hex() if file.last else None
    report.checked = None if file.missing and not restoring else time.time()
    report.read_errors = len(file.stored.unreadable) + len(
        file.data.unreadable if file.data else ()
    )
    if report.read_errors:
        add_message(report, "the disk gave a read error, and may be failing")
