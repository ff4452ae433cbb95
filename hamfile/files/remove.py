"""Removes a file that has been packed into a container."""

import os

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.errors import FormatError, HamfileError
from hamfile.files.file import OpenFile
from hamfile.files.paths import FilePaths
from hamfile.files.verify import digest_of, verify
from hamfile.progress import Stage
from hamfile.report import Report
from hamfile.streams.catalog import list_segments
from hamfile.urls import is_url, local_name, public


def remove_original(path: str, container: str) -> Report:
    """Remove a file, once its container has been read back from the medium and holds the same."""
    shown, container = public(container), local_name(container)
    with (
        Stage("reading back", 0) as stage,
        LocalFile(path, cached=True) as original,
        OpenFile(FilePaths(container), tick=stage.tick) as subject,
    ):
        stage.total = original.size + (subject.stored.size or 0)
        if verify(subject).report.status != "clean":
            raise HamfileError(
                f"{shown} does not read back intact, so the file is kept; -f writes it again"
            )
        first, *others = list_segments(subject.stored, 2)
        last = None if others else first.last
        if last is None or last.digest_through != digest_of(original, stage.tick):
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
