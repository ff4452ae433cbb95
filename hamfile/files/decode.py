"""Reads the original out of a container."""

import time
from functools import partial

from hamfile.disk.base import Attributes, Output, StoredFile
from hamfile.disk.open import create
from hamfile.errors import UncorrectableError
from hamfile.files.paths import CONTAINER_SUFFIX, has_suffix
from hamfile.format.metadata import Metadata
from hamfile.report import Meter, Progress, Report
from hamfile.streams.chunks import Background
from hamfile.streams.reader import Reader
from hamfile.streams.sources import Source, Writable, write_all
from hamfile.urls import is_url, public


def original_name(path: str) -> str:
    """Return where a container's original goes by default.

    The original of a remote container goes into the current folder.
    """
    if is_url(path):
        path = "./" + public(path).rpartition("/")[2]
    return path[: -len(CONTAINER_SUFFIX)] if has_suffix(path, CONTAINER_SUFFIX) else path + ".out"


def decode(
    source: Source,
    output: str | Writable,
    *,
    salvage: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Write a container's original to `output`.

    A loss raises `UncorrectableError`, unless told to `salvage`.
    """
    meter = Meter(progress, source.size)
    writing = Background()
    reader = Reader(
        source, hold=True, tick=meter.tick, writing=writing if isinstance(output, str) else None
    )
    first = reader.first_index()
    if isinstance(output, str):
        recorded = first.metadata if first else Metadata()
        mode, mtime_ns = recorded.mode, recorded.mtime_ns
        if mode is None and isinstance(source, StoredFile):
            mode = source.attributes.plain_mode
        attributes = Attributes(mode and mode & 0o777, mtime_ns)
        with create(output, attributes, overwrite=force, size=source.size) as sink:
            report = _copy_original(reader, source, sink, salvage, writing)
    else:
        report = _copy_original(reader, source, output, salvage, writing)
    meter.finish()
    return report


def _copy_original(
    reader: Reader, source: Source, sink: Writable, salvage: bool, writing: Background
) -> Report:
    """Write the verified stripes to `sink`.

    At a loss, stop writing but read on, so that the report is complete.
    """
    report = reader.tally.report
    with writing:
        for stripe in reader:
            writing.wait()
            if report.status == "uncorrectable":
                write_all(sink, stripe.data_pieces() if salvage else ())
            elif isinstance(sink, Output) and sink.prompt:
                writing.start(partial(write_all, sink, stripe.data_pieces()))
            else:
                write_all(sink, stripe.data_pieces())
    if report.status != "clean" and isinstance(source, StoredFile):
        source.require_unchanged()
    if report.status == "uncorrectable" and not salvage:
        raise UncorrectableError(report)
    if report.status == "repairable":
        report.status = "repaired"
    return report


def verify_stream(source: Source, progress: Progress | None = None) -> Report:
    """Check a container that can be read only once."""
    meter = Meter(progress, source.size)
    reader = Reader(source, tick=meter.tick)
    for _ in reader:
        pass
    meter.finish()
    reader.tally.report.checked = time.time()
    return reader.tally.report
