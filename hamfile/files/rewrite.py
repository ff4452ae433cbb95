"""Writes what a file should hold: over its bad pages, in its place, or to another file."""

import errno
import os
from collections.abc import Container, Iterable, Iterator
from contextlib import closing, suppress

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.base import Output, StoredFile
from hamfile.disk.digests import digest_file
from hamfile.disk.journal import UndoRecord
from hamfile.disk.local import SMALL_FILE, LocalFile
from hamfile.disk.patching import Patch, Patcher, find_patches
from hamfile.errors import ArchivedError, BusyError
from hamfile.files.file import OpenFile
from hamfile.files.verify import FileScan, digest_of
from hamfile.format.index import Bytes
from hamfile.report import add_message
from hamfile.streams.buffers import Scratch
from hamfile.streams.sources import write_all
from hamfile.streams.stripe import Gap, Stripe

_PATCH_REFUSED = {*system.BAD_SECTOR, errno.ETXTBSY}
_CHANGED = "it changed while it was being repaired, or its disk is failing"


class Rewrite:
    """Repairs the protected file if `of_data`, or else the container or sidecar.

    A protected file needs its `record`: no page is overwritten unless that holds it.
    """

    def __init__(
        self, opened: OpenFile, scan: FileScan, *, of_data: bool, record: UndoRecord | None = None
    ) -> None:
        self.opened, self.scan, self.of_data, self.record = opened, scan, of_data, record

    def apply(self, mtime_ns: int | None) -> os.stat_result | None:
        """Write the repair, and return the status that a local file is left with."""
        file, tally = self._written(self.opened), self.scan.tally
        displaced = tally.data_displaced if self.of_data else tally.stored_displaced
        if isinstance(file, LocalFile) and not displaced and self._patch(file, mtime_ns):
            return file.latest
        with file.replacement(mtime_ns) as output:
            self.copy_to(output)
        try:
            with self.opened.reopened() as written:
                if not self._is_lossy() and any(self._patches(written, None)):
                    raise OSError(errno.EIO, "it does not read back as it was written")
        except ArchivedError:
            add_message(self.scan.report, "it is archived again, and was not read back")
            return None
        is_users = self.of_data or not self.opened.paths.sidecar
        if is_users and isinstance(file, LocalFile) and file.status.st_nlink > 1:
            add_message(
                self.scan.report, "it had to be replaced, so its other hard links keep the damage"
            )
        return written.data.status if written.data else None

    def copy_to(self, output: Output) -> None:
        reader = self.opened.reader(hold=True)
        digest = xxh3_128()
        for stripe in reader:
            for piece in self._pieces(stripe):
                write_all(output, [piece])
                if self.scan.sidecar_lost:
                    digest.update(piece)
        self.opened.require_unchanged()
        now, before, last = reader.tally.report, self.scan.report, self.opened.last
        if self.scan.sidecar_lost and last:
            as_examined = digest.digest() == last.digest_through
        else:
            as_examined = now.status != "uncorrectable" or (
                self._is_lossy() and now.uncorrectable_ranges == before.uncorrectable_ranges
            )
        if not as_examined:
            raise BusyError("it reads differently from one time to the next")

    def _patch(self, file: LocalFile, mtime_ns: int | None) -> bool:
        """Write in place, and tell whether that worked."""
        damaged = set(self.scan.tally.damaged)
        try:
            patcher = Patcher(file)
        except OSError as error:
            return _refused(error)
        with closing(patcher):
            try:
                kept = self.scan.patches if self.of_data else None
                for patch in self._patches(self.opened, damaged) if kept is None else kept:
                    self._require_recorded(patch)
                    patcher.write(patch.offset, patch.right)
            except OSError as error:
                return _refused(error)
            if (size := self._right_size()) is not None and file.size > size:
                patcher.truncate(size)
            patcher.sync()
            if not self._reads_back(damaged):
                return False
            if mtime_ns is not None and not patcher.restore_attributes(mtime_ns):
                cause = "its modification time has changed, since only its owner may set that"
                add_message(self.scan.report, cause)
        return True

    def _reads_back(self, damaged: Container[int]) -> bool:
        """Tell whether the disk now holds what it should.

        All of a protected file is read: restoring its mtime would hide another's write.
        """
        opened = self.opened
        if self.of_data and opened.last and not self._is_lossy():
            with suppress(OSError):  # the way below finds out which pages are at fault
                if _digest_on_disk(opened, opened.last.end) == opened.digest:
                    return True
        with opened.reopened() as written:
            for patch in self._patches(written, None if self.of_data else damaged):
                self._require_recorded(patch)
                return False
        return True

    def _patches(self, opened: OpenFile, only: Container[int] | None) -> Iterator[Patch]:
        file = self._written(opened)
        for stripe in opened.reader(only=only):
            if not stripe.verified and not self._is_lossy():
                raise BusyError(_CHANGED)
            if isinstance(stripe, Gap) or not stripe.damage:
                continue
            if not self.of_data:
                yield from find_patches(file, stripe.stored_start, stripe.stored_pieces())
            elif "data" in stripe.damage:
                yield from find_patches(file, stripe.start, stripe.data_pieces())

    def _require_recorded(self, patch: Patch) -> None:
        if self.record and not self.record.explains(patch):
            raise BusyError(_CHANGED)

    def _right_size(self) -> int | None:
        if self.of_data:
            return self.scan.report.size
        return self.scan.cursor.earlier_stored if "trailing" in self.scan.report.damage else None

    def _is_lossy(self) -> bool:
        """Tell whether some stripes are known to fail."""
        return self.scan.report.status == "uncorrectable" or self.scan.sidecar_lost

    def _written(self, opened: OpenFile) -> StoredFile:
        file = opened.data if self.of_data else opened.stored
        if file is None:
            raise BusyError("it was removed while it was being repaired")
        return file

    def _pieces(self, stripe: Stripe | Gap) -> Iterable[Bytes]:
        return stripe.data_pieces() if self.of_data else stripe.stored_pieces()


def _digest_on_disk(opened: OpenFile, size: int) -> bytes | None:
    if size <= SMALL_FILE:
        with Scratch() as scratch:
            return digest_file(opened.paths.path, size, scratch)
    with LocalFile(opened.paths.path) as data:
        return digest_of(data, opened.tick)


def _refused(error: OSError) -> bool:
    if error.errno not in _PATCH_REFUSED:
        raise error
    return False
