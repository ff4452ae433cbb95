"""What the tests of the frozen fixtures share."""

import hashlib
from pathlib import Path


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def digests_below(fixtures):
    """Return the SHA-256 of each file in the subfolders, as a manifest pins them."""
    files = (path for path in fixtures.glob("*/**/*") if path.is_file())
    return {path.relative_to(fixtures).as_posix(): sha256(path) for path in files}
