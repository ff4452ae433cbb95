"""Writes one file's sidecar. Rot never becomes the new truth."""

import time
from contextlib import suppress
from io import BytesIO
from typing import TYPE_CHECKING, NamedTuple

from hamfile.disk.base import Output
from hamfile.disk.clock import wait_out_tick
from hamfile.disk.local import SMALL_FILE, LocalFile
from hamfile.disk.output import NewFile, as_private_as
from hamfile.errors import BusyError, FormatError
from hamfile.files.file import Known, OpenFile, Outcome, metadata_of, stamp_of
from hamfile.files.paths import FilePaths, remove_if_there
from hamfile.files.seal import may_be_sealed, seal_of
from hamfile.files.verdict import Verdict
from hamfile.files.verify import FileScan, verify
from hamfile.format.encoder import Indexer
from hamfile.format.geometry import LEAN_ABOVE
from hamfile.format.index import Index
from hamfile.format.metadata import Metadata
from hamfile.report import Report
from hamfile.streams.chunks import Tick, unreadable
from hamfile.streams.sources import write_all
from hamfile.streams.writer import sidecar_of, write_sidecar

if TYPE_CHECKING:
    from hamfile.disk.batch import WriteBatch


class ReadOptions(NamedTuple):
    """How a file is to be read for its sidecar."""

    tick: Tick
    #: Whether a second process may share the work on a large file.
    may_fork: bool = False


class Layout(NamedTuple):
    """What sort of sidecar is to be written."""

    stripe_size: int
    #: Whether it is lean, if its file is large enough.
    lean: bool = False


class OtherContentError(BusyError):
    pass


def protect(
    paths: FilePaths,
    data: LocalFile,
    layout: Layout,
    options: ReadOptions,
    batch: "WriteBatch | None" = None,
    digest: bytes | None = None,
) -> Outcome:
    """Protect a file that has no sidecar. In a `batch`, it has none until that is committed.

    Unless it has the `digest` that is expected of it, raise `OtherContentError`.
    """
    assert paths.sidecar
    data.lock()
    private = as_private_as(data.attributes)
    if batch:
        output = batch.create(paths.sidecar, private)
    else:
        output = NewFile(paths.sidecar, private, overwrite=False)
    with output:
        return _fill(paths, data, output, layout, options, digest)


def protect_by_force(
    paths: FilePaths, known: Known, layout: Layout, options: ReadOptions, *, dry_run: bool
) -> Outcome:
    """Take the file for the truth, whatever it holds. If that looks like rot, say so.

    Only a lean sidecar of the same content is replaced by a lean one, if the `layout` allows that.
    """
    with LocalFile(paths.path, cached=True) as data:
        if not dry_run:
            data.lock()
        scan, stays_lean = None, False
        with suppress(FormatError, OSError), OpenFile(paths, known) as file:
            scan = verify(file, careful=True)
            stays_lean = layout.lean and file.is_lean and scan.verdict is Verdict.INTACT
        outcome = Outcome(Report(path=paths.path, status="protected", sidecar=paths.sidecar))
        if not dry_run:
            outcome = _replace_sidecar(paths, data, layout._replace(lean=stays_lean), options)
    if scan and scan.verdict is Verdict.EDIT:
        outcome.report.reason, outcome.report.message = scan.report.reason, scan.report.message
    elif scan and scan.verdict in (Verdict.ROT, Verdict.UNSURE):
        outcome.report.reason = "rot_accepted"
        what = scan.difference.in_words(all_read=True)
        outcome.report.message = (
            f"{'would be ' if dry_run else ''}accepted although it may be rot: {what}"
        )
    return outcome._replace(waiver=scan.waiver if scan else None)


def accept_edit(
    file: OpenFile, scan: FileScan, stripe_size: int | None, options: ReadOptions
) -> Outcome:
    """Protect a locked file as it was when it was judged."""
    assert file.data and file.first
    size = stripe_size or file.first.stripe_size
    outcome = _replace_sidecar(file.paths, file.data, Layout(size), options)
    outcome.report.reason, outcome.report.message = scan.report.reason, scan.report.message
    return outcome._replace(waiver=scan.waiver)


def renew_sidecar(
    file: OpenFile, stripe_size: int | None = None, *, lean: bool | None = None
) -> None:
    """Write the sidecar anew for the same content, under the file's present name and mtime.

    Unless told whether it is to be `lean`, it stays as it is where it may.
    """
    data, last, paths = file.data, file.last, file.paths
    assert data and last and paths.sidecar
    if lean is None:
        lean = file.is_lean and not file.known.needs_whole_sidecar
    with NewFile(paths.sidecar, as_private_as(data.attributes), overwrite=True) as output:
        _fill(
            paths,
            data,
            output,
            Layout(stripe_size or last.stripe_size, lean),
            ReadOptions(file.tick),
            file.digest,
        )
        file.stored.require_unchanged()


def _replace_sidecar(
    paths: FilePaths, data: LocalFile, layout: Layout, options: ReadOptions
) -> Outcome:
    assert paths.sidecar
    with NewFile(paths.sidecar, as_private_as(data.attributes), overwrite=True) as output:
        outcome = _fill(paths, data, output, layout, options, None)
    remove_if_there(paths.undo_record)
    return outcome._replace(settled=True)


def _fill(
    paths: FilePaths,
    data: LocalFile,
    output: Output,
    layout: Layout,
    options: ReadOptions,
    digest: bytes | None,
) -> Outcome:
    """Write the sidecar of one version of the file, or raise `BusyError`."""
    data.require_no_writer()  # a long write, or one through a memory map, may show in no mtime
    wait_out_tick(data.status.st_mtime_ns)
    wait_out_tick(data.status.st_ctime_ns)
    metadata, seal = metadata_of(paths, data), None
    layout = layout._replace(lean=layout.lean and data.size > LEAN_ABOVE)
    try:
        if may_be_sealed(data.size, layout.stripe_size):
            sidecar, last = _sidecar_in_memory(data, metadata, layout, options.tick)
            write_all(output, [sidecar])
            seal = seal_of(last.digest_through, sidecar)
        else:
            last = _write_large(data, output, metadata, layout, options)
    finally:
        data.require_unchanged()
    if digest not in (None, last.digest_through):
        raise OtherContentError("it reads differently from one time to the next")
    report = Report(path=paths.path, status="protected", size=data.size, sidecar=paths.sidecar)
    report.xxh128, report.checked = last.digest_through.hex(), time.time()
    return Outcome(report, stamp_of(paths.path, data.status), report.xxh128, seal=seal)


def _sidecar_in_memory(
    data: LocalFile, metadata: Metadata, layout: Layout, tick: Tick
) -> tuple[bytes, Index]:
    stripe_size, lean = layout
    if data.size > SMALL_FILE:
        data.allow_cache()  # which reads ahead
        last = write_sidecar(data, sidecar := BytesIO(), metadata, stripe_size, tick, lean=lean)
        return sidecar.getvalue(), last
    if len(content := data.read(0, data.size)) < data.size or data.unreadable:
        raise unreadable()
    tick(data.size)
    return sidecar_of(content, metadata, stripe_size, lean=lean)


def _write_large(
    data: LocalFile, output: Output, metadata: Metadata, layout: Layout, options: ReadOptions
) -> Index:
    from hamfile.files.two_cores import is_worth_two_cores, write_on_two_cores

    stripe_size, lean = layout
    data.allow_cache()  # which reads ahead
    new_file = output if options.may_fork and isinstance(output, NewFile) else None
    if new_file and is_worth_two_cores(data, new_file, stripe_size):
        indexer = Indexer(metadata, stripe_size, sidecar=True, lean=lean)
        return write_on_two_cores(data, new_file, indexer, options.tick)
    return write_sidecar(data, output, metadata, stripe_size, options.tick, lean=lean)
