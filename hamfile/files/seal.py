"""Rechecks a file by one digest of it and its sidecar: its seal.

If those are as they were when it was intact, it is intact still. So nothing need be parsed, and
many files' sidecars can be read together, without a seek from each to its file and back.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from xxhash import xxh3_128_digest

from hamfile.disk import system
from hamfile.disk.digests import digest_files
from hamfile.files.file import OpenFile, Stamp
from hamfile.format.geometry import MIB
from hamfile.streams.chunks import Tick

#: A sealed file is read without a pause. In a larger one, the seeks to its sidecar matter little.
_LARGEST = 16 * MIB


class Sealed(NamedTuple):
    """A file as it was when it was last found intact."""

    path: str
    sidecar: str
    size: int
    seal: bytes


def may_be_sealed(size: int, stripe_size: int) -> bool:
    """Tell whether a file gets a seal. One of several stripes is checked a stripe at a time."""
    return size <= _LARGEST and size < 2 * stripe_size


def seal_of(data_digest: bytes, sidecar: bytes) -> bytes:
    return _combined(data_digest, xxh3_128_digest(sidecar))


def seal_of_clean(file: OpenFile) -> bytes | None:
    """Return the seal of a clean file, if it gets one, from the sidecar's bytes as just checked."""
    if not (file.data and file.last and may_be_sealed(file.data.size, file.last.stripe_size)):
        return None
    sidecar = file.stored.held()
    return None if sidecar is None else seal_of(file.digest, sidecar)


def recheck(
    files: Sequence[Sealed], tick: Tick, has_time: Callable[[], bool]
) -> list[bytes | None]:
    """Return the digest of each file that, read from the disk, still has its seal.

    All the sidecars are read first, in the order of their inodes, and then the files as given.
    Anything unexpected gives None, and is left for the full check to look into. So does a file
    for which there was no time.
    """
    places = []
    for file in files:
        with suppress(OSError):
            status = system.stat(file.sidecar)
            if status.st_size <= _LARGEST:
                places.append((Stamp(inode=status.st_ino).place, file.sidecar, status.st_size))
    of_sidecars = digest_files([place[1:] for place in sorted(places)], tick, has_time)
    of_files = digest_files([(file.path, file.size) for file in files], tick, has_time)
    return [_agreed(file, of_files.get(file.path), of_sidecars.get(file.sidecar)) for file in files]


def still_has(path: str, stamp: Stamp) -> bool:
    """Tell whether a file has its stamp even now, some time after its seal was rechecked."""
    with suppress(OSError):
        status = system.stat(path)
        return (status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns) == stamp[:4]
    return False


def _agreed(file: Sealed, data: bytes | None, sidecar: bytes | None) -> bytes | None:
    """Return the digest of the data, if with that of the sidecar it gives the file's seal."""
    return data if data and sidecar and _combined(data, sidecar) == file.seal else None


def _combined(data_digest: bytes, sidecar_digest: bytes) -> bytes:
    return xxh3_128_digest(data_digest + sidecar_digest)
