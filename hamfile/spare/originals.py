"""Looks at the user's own files, for what the spare must know of them."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.errors import HamfileError
from hamfile.format.crc import crc32
from hamfile.format.manifest import Member
from hamfile.streams.chunks import Tick, sweep
from hamfile.streams.reader import Reader


def checksums_of(path: str, tick: Tick) -> tuple[bytes, int] | None:
    """Return a file's digest and CRC-32, or None if it cannot all be read."""
    digest, crc = xxh3_128(), 0

    def take(chunk: memoryview) -> None:
        nonlocal crc
        digest.update(chunk)
        crc = crc32(chunk, crc)

    with suppress(OSError), LocalFile(path, cached=True) as file:
        if sweep(file, file.size, take, tick=tick):
            return digest.digest(), crc
    return None


def digest_of_container(path: str, size: int, mtime_ns: int, tick: Tick) -> bytes | None:
    """Return the digest of a container's own bytes, if it is clean and as it was recorded."""
    with suppress(HamfileError, OSError), LocalFile(path, cached=True) as file:
        reader = Reader(file, tick=tick)
        if (
            (file.size, file.attributes.mtime_ns) == (size, mtime_ns)
            and all(stripe.verified for stripe in reader)
            and reader.tally.report.status == "clean"
            and (found := checksums_of(path, tick))
        ):
            file.require_unchanged()
            return found[0]
    return None


class Originals:
    """The files of one tree."""

    def __init__(self, root: str, tick: Tick) -> None:
        self._root, self._tick = root, tick
        self._folder_mode: Callable[[bytes], int] = lru_cache(maxsize=64)(self._read_folder_mode)

    def describe(self, recorded: Member) -> Member | None:
        """Add a file's mode and owner to its record. None if it is gone or has been edited."""
        path = system.join_tree_path(self._root, recorded.path)
        try:
            with LocalFile(path, cached=True) as file:
                size, attributes = file.size, file.attributes
            folder_mode = self._folder_mode(recorded.path.rpartition(b"/")[0])
        except OSError:
            return None
        if size != recorded.size:
            return None
        if attributes.mtime_ns != recorded.mtime_ns:
            found = checksums_of(path, self._tick)
            if not found or found[0] != recorded.digest:
                return None
        mode, owner = attributes.plain_mode or 0, attributes.owner or (0, 0)
        return Member(*recorded[:5], mode, folder_mode, owner)

    def _read_folder_mode(self, folder: bytes) -> int:
        if not folder:
            return 0o777
        mode = system.stat(system.join_tree_path(self._root, folder)).st_mode
        return mode & self._folder_mode(folder.rpartition(b"/")[0])
