"""Packs one file or stream into a container."""

import os
import stat
from io import FileIO

from hamfile.disk import system
from hamfile.disk.access import create, require_distinct
from hamfile.disk.local import LocalFile, attributes_of, version_of
from hamfile.disk.medium import Attributes, Output
from hamfile.disk.output import as_private_as
from hamfile.errors import BusyError, FormatError, HamfileError, require_local
from hamfile.format.metadata import Metadata
from hamfile.jobs.examine import digest_of, examine
from hamfile.jobs.meter import Meter, Progress
from hamfile.jobs.subject import Subject
from hamfile.jobs.target import Target
from hamfile.report import Report
from hamfile.streams.background import Background
from hamfile.streams.catalog import list_members
from hamfile.streams.sources import Readable
from hamfile.streams.writer import ContainerWriter, Writable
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
) -> Report:
    """With `named`, the container records the name, mode and mtime of a source given by path."""
    if isinstance(source, str):
        require_local(source, "only the output can be a URL; download the input, or pipe it in")
    with _Watched(source if isinstance(source, str) else os.dup(source.fileno())) as file:
        meter = Meter(progress, file.status.st_size if file.regular else None)
        attributes = attributes_of(file.status) if file.regular else Attributes()
        metadata = Metadata()
        if named and file.regular and isinstance(source, str):
            metadata = Metadata(Target(source).name, attributes.mode, attributes.mtime_ns)
        if not isinstance(output, str):
            return encode_stream(file, output, metadata, stripe_size, meter)
        require_distinct(output, source if isinstance(source, str) else None)
        with create(output, as_private_as(attributes), overwrite=force) as sink:
            return encode_stream(file, sink, metadata, stripe_size, meter)


def remove_original(path: str, container: str) -> Report:
    """Remove a file, once its container has been read back from the medium and holds the same."""
    shown, container = public(container), local_name(container)
    with LocalFile(path, cached=True) as original, Subject(Target(container)) as subject:
        if examine(subject).report.status != "clean":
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
            system.sync_folder(os.path.dirname(os.path.realpath(container)))
        original.require_no_writer()
        original.require_unchanged()
        os.unlink(path)
    return Report(path=path, status="protected", size=original.size)


class _Watched(FileIO):
    """An input that can tell whether it was one version of a file from start to end."""

    def __init__(self, file: str | int) -> None:
        super().__init__(file)
        self.status = os.fstat(self.fileno())
        self.regular = stat.S_ISREG(self.status.st_mode)

    def require_unchanged(self) -> None:
        if self.regular and version_of(os.fstat(self.fileno())) != version_of(self.status):
            raise BusyError
