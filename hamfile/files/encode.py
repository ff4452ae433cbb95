"""Packs one file or stream into a container."""

import os
import stat
from functools import partial
from io import FileIO

from hamfile.disk import system
from hamfile.disk.base import Attributes, Output, StoredFile
from hamfile.disk.local import LocalFile, attributes_of, version_of
from hamfile.disk.open import create, require_distinct
from hamfile.disk.output import NewFile, as_private_as
from hamfile.errors import BusyError, FormatError, HamfileError, UncorrectableError, require_local
from hamfile.files.file import OpenFile
from hamfile.files.paths import CONTAINER_SUFFIX, FilePaths, has_suffix
from hamfile.files.two_cores import WORTH_A_PROCESS, is_worth_two_cores, write_on_two_cores
from hamfile.files.verify import digest_of, verify
from hamfile.format.encoder import Indexer
from hamfile.format.metadata import Metadata
from hamfile.report import Meter, Progress, Report
from hamfile.streams.catalog import list_members
from hamfile.streams.chunks import Background
from hamfile.streams.reader import Reader
from hamfile.streams.sources import Readable, Source
from hamfile.streams.writer import ContainerWriter, Writable, write_all
from hamfile.urls import is_url, local_name, public


def encode_stream(
    source: Readable, sink: Writable, metadata: Metadata, stripe_size: int, meter: Meter
) -> Report:
    with Background() as background:
        prompt = isinstance(sink, Output) and sink.prompt
        writer = ContainerWriter(sink, metadata, stripe_size, background if prompt else None)
        writer.copy_from(source, meter.tick)
        if isinstance(source, _Watched):
            source.require_unchanged()
        return Report(status="protected", size=writer.finish().end)


def encode_file(
    source: str | FileIO,
    output: str | Writable,
    *,
    stripe_size: int,
    force: bool = False,
    named: bool = True,
    progress: Progress | None = None,
    may_fork: bool = False,
) -> Report:
    """With `named`, the container records the name, mode and mtime of a source given by path."""
    if isinstance(source, str):
        require_local(source, "only the output can be a URL; download the input, or pipe it in")
    with _Watched(source if isinstance(source, str) else os.dup(source.fileno())) as file:
        meter = Meter(progress, file.size)
        attributes = attributes_of(file.fileno(), file.status)
        metadata = Metadata()
        if named and file.regular and isinstance(source, str):
            metadata = Metadata(FilePaths(source).name, attributes.plain_mode, attributes.mtime_ns)
        if not isinstance(output, str):
            return encode_stream(file, output, metadata, stripe_size, meter)
        require_distinct(output, source if isinstance(source, str) else None)
        with create(output, as_private_as(attributes), overwrite=force, size=file.size) as sink:
            large = file.regular and file.status.st_size >= WORTH_A_PROCESS
            if may_fork and large and isinstance(source, str) and isinstance(sink, NewFile):
                with LocalFile(source, cached=True) as data:
                    if is_worth_two_cores(data, sink, stripe_size):
                        indexer = Indexer(metadata, stripe_size, sidecar=False)
                        try:
                            write_on_two_cores(data, sink, indexer, meter.tick)
                        finally:
                            data.require_unchanged()
                            file.require_unchanged()
                        return Report(status="protected", size=data.size)
            return encode_stream(file, sink, metadata, stripe_size, meter)


def remove_original(path: str, container: str) -> Report:
    """Remove a file, once its container has been read back from the medium and holds the same."""
    shown, container = public(container), local_name(container)
    with LocalFile(path, cached=True) as original, OpenFile(FilePaths(container)) as subject:
        if verify(subject).report.status != "clean":
            raise HamfileError(
                f"{shown} does not read back intact, so the file is kept; -f writes it again"
            )
        first, *others = list_members(subject.stored)
        if others or first.last is None or first.last.digest_through != digest_of(original):
            raise FormatError(
                f"{shown} holds other content, so the file is kept; -f writes it again"
            )
        if not is_url(container):
            # It may be an earlier run's, which was killed before the new name was durable.
            system.sync_folder(os.path.dirname(system.realpath(container)))
        original.require_no_writer()
        original.require_unchanged()
        system.unlink(path)
    return Report(path=path, status="protected", size=original.size)


class _Watched(FileIO):
    """An input that can tell whether it was one version of a file from start to end."""

    def __init__(self, file: str | int) -> None:
        super().__init__(file, opener=system.open_descriptor)
        self.status = system.fstat(self.fileno())
        self.regular = stat.S_ISREG(self.status.st_mode)
        self.size = system.size_of(self.fileno(), self.status)

    def require_unchanged(self) -> None:
        if self.regular and version_of(system.fstat(self.fileno())) != version_of(self.status):
            raise BusyError


def original_name(path: str) -> str:
    """The original of a remote container goes into the current folder."""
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
    """Raise `UncorrectableError` at a loss, unless told to `salvage`."""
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
    """At a loss, stop writing but read on, so that the report is complete."""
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
    return reader.tally.report
