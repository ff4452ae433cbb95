"""Rechecks a small file by one digest of it and its sidecar: its seal.

If those are as they were when it was intact, it is intact still. Reading the sidecar's indexes
again would cost several times as much as all the rest of such a file's check.
"""

from xxhash import xxh3_128_digest

from hamfile.disk.local import SMALL_FILE, digest_small_file
from hamfile.files.file import OpenFile, Stamp


def seal_of(data_digest: bytes, sidecar: bytes) -> bytes:
    return xxh3_128_digest(data_digest + xxh3_128_digest(sidecar))


def seal_of_clean(file: OpenFile) -> bytes | None:
    """Return the seal of a clean file, if it is small. Both parts are in memory already."""
    if file.data is None or max(file.data.size, file.stored.size) > SMALL_FILE:
        return None
    return seal_of(file.digest, file.stored.read(0, file.stored.size))


def digest_if_as_sealed(
    path: str, sidecar: str, stamp: Stamp, seal: bytes, scratch: memoryview
) -> bytes | None:
    """Return a file's digest if it and its sidecar, read from the disk, have this stamp and seal.

    Anything unexpected is left for the full check to look into.
    """
    try:
        status, digest = digest_small_file(path, scratch)
        if (status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns) != stamp[:4]:
            return None
        found = xxh3_128_digest(digest + digest_small_file(sidecar, scratch)[1])
    except OSError:
        return None
    return digest if found == seal else None
