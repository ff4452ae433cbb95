"""What `encode` and `decode` share: where their input comes from and their output goes."""

import os
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import FileIO
from typing import Any

import click

from hamfile.cli.options import STANDARD
from hamfile.disk import system
from hamfile.disk.open import OVERWRITES_INPUT, open_sequential
from hamfile.disk.output import write_to
from hamfile.errors import HamfileError
from hamfile.streams.sources import Source, source_of
from hamfile.urls import is_url


def pair_with_outputs(
    files: Sequence[str], output: str | None, stdout: bool, name_for: Callable[[str], str]
) -> list[tuple[str, str]]:
    if output is not None and stdout:
        raise click.UsageError("-o and -c cannot be used together")
    if output not in (None, STANDARD) and len(files) > 1:
        raise click.UsageError("-o takes one input; -c joins several")
    if output == "":
        raise click.UsageError("-o needs a path")
    return [
        (
            path,
            output or (STANDARD if stdout or path == STANDARD else _beside(path, name_for(path))),
        )
        for path in files or [STANDARD]
    ]


def _beside(path: str, name: str) -> str:
    """Return `name` as a local path, unless the input is a URL too.

    Only -o names a URL: the output of a file that looks like one belongs beside that file.
    """
    return f"./{name}" if is_url(name) and not is_url(path) else name


def standard_input() -> FileIO:
    system.widen_pipe(0)
    return FileIO(0, "rb", closefd=False)


@contextmanager
def open_container(path: str) -> Iterator[Source]:
    if path != STANDARD:
        with open_sequential(path) as source:
            yield source
    elif system.isatty(0):
        raise click.UsageError("a container is not read from a terminal; name a file")
    else:
        source = source_of(standard_input())
        source.is_device = stat.S_ISBLK(system.fstat(0).st_mode)
        yield source


class _StandardOutput:
    def __init__(self, *, holes: bool) -> None:
        self._holes = holes

    def write(self, data: Any, /) -> int:
        while True:
            try:
                return write_to(1, data, "standard output", holes=self._holes)
            except BlockingIOError:  # another program that shares the pipe has made it so
                import select

                select.select([], [1], [])


def standard_output(source: str) -> _StandardOutput:
    status = system.fstat(1)
    with suppress(OSError):
        read = system.fstat(0) if source == STANDARD else system.stat(source)
        if stat.S_ISREG(status.st_mode) and os.path.samestat(status, read):
            raise HamfileError(OVERWRITES_INPUT)
    system.widen_pipe(1)
    return _StandardOutput(holes=stat.S_ISREG(status.st_mode) and not system.is_appending(1))
