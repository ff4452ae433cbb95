"""A file's mode and owner, as the history keeps them for when it must be restored."""

import re

from hamfile.disk import system
from hamfile.disk.local import LocalFile


def access_as_text(mode: int, owner: tuple[int, int]) -> str:
    return f"{mode:o} {owner[0]} {owner[1]}"


def parse_access(text: str | None) -> tuple[int, tuple[int, int]] | None:
    """Return the mode and the owner, or None if they are unknown or have rotted."""
    if found := re.fullmatch("([0-7]{1,4}) ([0-9]{1,10}) ([0-9]{1,10})", str(text)):
        owner = int(found[2]), int(found[3])
        return (int(found[1], 8), owner) if max(owner) < 1 << 32 else None
    return None


def read_access(path: str) -> str | None:
    try:
        with LocalFile(path, cached=True) as file:
            mode, owner = file.attributes.plain_mode, file.attributes.owner
    except OSError:
        return None
    return access_as_text(mode, owner) if system.HAS_MODES and mode is not None and owner else None
