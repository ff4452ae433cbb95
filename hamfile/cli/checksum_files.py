"""Points out, before a folder's first `protect`, the other checks that it already has."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from hamfile.disk import system
from hamfile.errors import FAILURES, Notice, Remark
from hamfile.store.store import Store

_BAG = "bagit.txt"
_CHECKS = r"(?is)(md5|sha\d+|b[23]|xxh\d*|check)sums?(\.txt)?|bagit\.txt|.+\.(par2|sfv|md5|sha\d+)"
#: It is only a reminder, so it looks no further.
_MOST_NAMES = 2000


def warn_of_checksum_files(folder: str, named_store: str | None) -> None:
    """Warn if a folder that has no store yet has checksum files, or is a bag's payload."""
    with suppress(*FAILURES):  # the run itself reports a folder that it cannot use
        if not system.isdir(folder) or Store.find(folder, named_store):
            return
        if not named_store and (bag := _bag_around(system.realpath(folder))):
            said = f"a store in {folder} invalidates the bag; protect {bag} instead, or use --store"
            warnings.warn(said, Notice, stacklevel=1)
        for path in islice(_paths(folder), _MOST_NAMES):
            if re.fullmatch(_CHECKS, os.path.basename(path)):
                said = (
                    f"protect takes each file as it is, so check them against {path} too. "
                    "If you then replace a damaged one, run `hamfile protect -f` on it"
                )
                warnings.warn(said, Remark, stacklevel=1)
                return


def _bag_around(folder: str) -> str | None:
    """Return the BagIt bag whose payload this folder is, or is in."""
    while True:
        folder, name = os.path.split(folder)
        if name == "data" and system.isfile(os.path.join(folder, _BAG)):
            return folder
        if not name:
            return None


def _paths(root: str) -> Iterator[str]:
    """Yield what is in a folder, the shallowest first."""
    folders = [root]
    for folder in folders:
        with suppress(OSError), system.list_entries(folder) as entries:
            for entry in entries:
                yield (path := os.path.join(folder, system.fsdecode(entry.name)))
                if entry.is_dir(follow_symlinks=False):
                    folders.append(path)
