"""Packs one file or stream into a container."""

import os
import stat
from io import FileIO

from hamfile.disk import system
from hamfile.disk.base import Output
from hamfile.disk.local import LocalFile, attributes_of, version_of
from hamfile.disk.open import create, require_distinct
from hamfile.disk.output import NewFile, as_private_as
from hamfile.errors import BusyError, require_local
from hamfile.files.paths import FilePaths
from hamfile.files.two_cores import WORTH_A_PROCESS, is_worth_two_cores, write_on_two_cores
from hamfile.format.encoder import Indexer
from hamfile.format.metadata import Metadata
from hamfile.report import Meter, Progress, Report
from hamfile.streams.chunks import Background
from hamfile.streams.sources import Readable, Writable
from hamfile.streams.writer import ContainerWriter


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
    """Pack `source` into a container at `output`.

    With `named`, the container records the name, mode and mtime of a source given by path.
    """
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
