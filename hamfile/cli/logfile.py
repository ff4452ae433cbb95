"""The log of a scheduled job: a dated copy of all that it prints, in a file of bounded size."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import TextIOBase
from typing import TextIO, cast

from hamfile.cli.text import printable
from hamfile.disk import system
from hamfile.disk.output import make_folders
from hamfile.errors import explain, require_local

#: A log that has grown past this becomes FILE.1, in place of the one before.
LONGEST = 1 << 20


class Log:
    """Appends to the file at `path`, if there is one. A failure is printed once, and ignored."""

    def __init__(self, path: str | None) -> None:
        require_local(path, "--log writes a local file, not a URL")
        self._path, self._stderr, self._has_failed = path, sys.stderr, False

    @contextmanager
    def copying_output(self) -> Iterator[None]:
        if not self._path:
            yield
            return
        out, err = (cast(TextIO, Tee(each, self)) for each in (sys.stdout, sys.stderr))
        with redirect_stdout(out), redirect_stderr(err):
            try:
                yield
            except BaseException as error:
                cause = explain(error) if isinstance(error, Exception) else "it was interrupted"
                self.add(f"the scrub did not end: {printable(cause)}")
                raise

    def add(self, line: str) -> None:
        if not self._path:
            return
        entry = f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {line}\n".encode(errors="backslashreplace")
        try:
            make_folders(os.path.dirname(self._path), 0o700)
            if system.isfile(self._path) and system.stat(self._path).st_size > LONGEST:
                system.replace(system.realpath(self._path), f"{system.realpath(self._path)}.1")
            with system.open_file(self._path, "ab") as file:
                file.write(entry)
        except OSError as error:
            if not self._has_failed:
                self._has_failed, cause = True, printable(explain(error, self._path))
                with suppress(OSError):
                    said = f"the log {printable(self._path)} cannot be written: {cause}"
                    print(f"hamfile: {said}", file=self._stderr, flush=True)

    def is_file_of(self, stream: TextIO) -> bool:
        with suppress(OSError, ValueError):
            return os.path.samestat(system.fstat(stream.fileno()), system.stat(self._path or ""))
        return False


class Tee(TextIOBase):
    """A standard stream whose lines also go to the log."""

    def __init__(self, stream: TextIO, log: Log) -> None:
        # launchd sends the streams to the log itself, to catch a job that cannot even start.
        self._stream, self._log, self._is_log = stream, log, log.is_file_of(stream)
        self._unfinished = ""

    def write(self, text: str, /) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            self._log.add(line)
        return len(text) if self._is_log else self._stream.write(text)

    def flush(self) -> None:
        self._stream.flush()
