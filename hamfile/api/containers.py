"""Containers in memory, on streams and as file objects, shaped like `lzma`."""

import io
import os
from contextlib import ExitStack
from typing import IO, Any, BinaryIO, Literal, TextIO, cast, overload

from hamfile.api.arguments import (
    AnyPath,
    Buffer,
    Size,
    as_buffer,
    as_burst,
    as_callback,
    as_file,
    as_text,
)
from hamfile.disk.open import create, open_sequential, rights_of
from hamfile.files import decode as unpacking
from hamfile.files import encode as packing
from hamfile.format.geometry import DEFAULT_BURST, stripe_size_for
from hamfile.format.metadata import Metadata
from hamfile.report import Meter, Progress, Report
from hamfile.streams.buffers import CHUNK
from hamfile.streams.fileobj import (
    ContainerFile,
    ContainerReader,
    ContainerTextFile,
    ContainerTextReader,
    as_bytes,
)
from hamfile.streams.sources import Readable, SeekableSource, Writable, source_of
from hamfile.streams.writer import ContainerWriter

_MODES = {access + form for access in "rwx" for form in ("", "b", "t")}


def encode(data: Buffer, *, burst: Size = DEFAULT_BURST) -> bytes:
    """Return a container that holds `data`, and survives a run of about `burst` bytes a stripe."""
    container = io.BytesIO()
    writer = ContainerWriter(container, Metadata(), _stripe_size(burst))
    writer.write(as_bytes(as_buffer("data", data)))
    writer.finish()
    return container.getvalue()


def decode(blob: Buffer) -> bytes:
    """Return the exact original, or raise `HamfileError`."""
    original = io.BytesIO()
    # BytesIO shares a bytes object, and copies anything else.
    stored = blob if isinstance(blob, bytes) else as_bytes(as_buffer("blob", blob))
    unpacking.decode(SeekableSource(io.BytesIO(stored)), original)
    return original.getvalue()


def encode_stream(
    src: Readable, dst: Writable, *, burst: Size = DEFAULT_BURST, progress: Progress | None = None
) -> Report:
    """Read `src` to its end and write a container to `dst`. Neither is sought or closed."""
    _check_stream_arguments(src, dst, progress)
    return packing.encode_stream(
        src, _guarded(dst), Metadata(), _stripe_size(burst), Meter(progress, None)
    )


def decode_stream(
    src: Readable, dst: Writable, salvage: bool = False, *, progress: Progress | None = None
) -> Report:
    """Write the original to `dst`, corrected.

    At a loss, `dst` holds only verified bytes and `UncorrectableError` is raised. With `salvage`,
    it gets everything instead, and the report's ranges say which bytes may be wrong.
    """
    _check_stream_arguments(src, dst, progress)
    return unpacking.decode(source_of(src), _guarded(dst), salvage=salvage, progress=progress)


@overload
def open(
    path_or_file: AnyPath | Readable | Writable,
    mode: Literal["r", "rb"] = "rb",
    *,
    burst: Size = ...,
) -> ContainerReader: ...
@overload
def open(
    path_or_file: AnyPath | Readable | Writable,
    mode: Literal["w", "wb", "x", "xb"],
    *,
    burst: Size = ...,
) -> BinaryIO: ...
@overload
def open(
    path_or_file: AnyPath | Readable | Writable,
    mode: Literal["rt"],
    *,
    burst: Size = ...,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> ContainerTextReader: ...
@overload
def open(
    path_or_file: AnyPath | Readable | Writable,
    mode: Literal["wt", "xt"],
    *,
    burst: Size = ...,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> TextIO: ...
def open(
    path_or_file: AnyPath | Readable | Writable,
    mode: str = "rb",
    *,
    burst: Size = DEFAULT_BURST,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> IO[Any]:
    """Open a container. Reading corrects and can seek; writing is complete only once closed.

    A path that is written to takes its new content when the file is closed, and keeps the old if
    a `with` block raises. A file object that is passed in is left open. A file that is read has a
    `report` of what it has corrected.
    """
    if as_text("mode", mode) not in _MODES:
        raise ValueError(f"invalid mode {mode!r}: use r, w or x, with b or t")
    if "t" not in mode and (encoding, errors, newline) != (None, None, None):
        raise ValueError("encoding, errors and newline are for text modes only")
    if "t" in mode:
        encoding = io.text_encoding(encoding)
        io.TextIOWrapper(io.BytesIO(), encoding, errors, newline)  # refuse them before opening
    path = (
        os.fsdecode(path_or_file) if isinstance(path_or_file, str | bytes | os.PathLike) else None
    )
    if path is None:
        as_file("path_or_file", path_or_file, "read" if "r" in mode else "write", "a path or ")
    if "r" in mode:
        reader = _open_to_read(path, cast(Readable, path_or_file))
        return ContainerTextReader(reader, encoding, errors, newline) if "t" in mode else reader
    writer = _open_to_write(path, cast(Writable, path_or_file), _stripe_size(burst), "w" in mode)
    return ContainerTextFile(writer, encoding, errors, newline) if "t" in mode else writer


def _stripe_size(burst: Size) -> int:
    return stripe_size_for(as_burst("burst", burst))


def _check_stream_arguments(src: object, dst: object, progress: object) -> None:
    as_file("src", src, "read")
    as_file("dst", dst, "write")
    as_callback("progress", progress)


def _open_to_read(path: str | None, file: Readable) -> ContainerReader:
    with ExitStack() as resources:
        source = source_of(file) if path is None else resources.enter_context(open_sequential(path))
        return ContainerReader(source, resources.pop_all())


def _open_to_write(path: str | None, file: Writable, stripe_size: int, overwrite: bool) -> BinaryIO:
    resources = ExitStack()
    if path is None:
        file = _guarded(file)
    else:
        file = resources.enter_context(create(path, rights_of(path), overwrite=overwrite))
    return cast(BinaryIO, ContainerFile(file, stripe_size, resources))


class _Copying:
    def __init__(self, file: Writable) -> None:
        self._file = file

    def write(self, data: memoryview, /) -> object:
        piece = bytes(data[:CHUNK])
        count = self._file.write(piece)
        return count if type(count) is int else len(piece)


def _guarded(file: Writable) -> Writable:
    """Return a writer that is safe to pass a buffer to.

    Buffers are reused, and only an `io` object promises not to keep what it is given.
    """
    return file if isinstance(file, io.IOBase) else _Copying(file)
