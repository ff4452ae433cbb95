"""What a path stands for, however it was spelled."""

import os
from unicodedata import normalize

from hamfile.disk import system


def true_path(path: str) -> str:
    """Resolve links, and spell each part as its folder lists it.

    FAT, NTFS and APFS also find a file under another letter case or Unicode form.
    """
    if system.IGNORES_CASE:
        return system.realpath(path)  # which then does that too
    folder, name = os.path.split(system.realpath(path))
    parts = []
    while name:
        parts.append(_as_listed(folder, name))
        folder, name = os.path.split(folder)
    return os.path.join(folder, *reversed(parts))


def is_absent(path: str) -> bool:
    """Tell whether the system says that nothing is at `path`.

    Any other failure to look is raised.
    """
    try:
        system.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return True
    return False


def is_behind_link(path: str) -> bool:
    return os.path.normcase(system.realpath(path)) != os.path.normcase(path)


def is_same_file(path: str, other: str) -> bool:
    return os.path.samestat(system.stat(path), system.stat(other))


def is_within(path: str, folder: str) -> bool:
    """Tell whether a real path is `folder`, or lies below it."""
    return os.path.join(path, "").startswith(os.path.join(folder, ""))


def relative(path: str, start: str = os.curdir) -> str:
    try:
        return os.path.relpath(path, start)
    except ValueError:  # they are on two drives
        return path


def _as_listed(folder: str, name: str) -> str:
    others = {name.lower(), name.upper(), normalize("NFC", name), normalize("NFD", name)} - {name}
    if any(system.lexists(os.path.join(folder, other)) for other in others):
        try:
            system.lstat(os.path.join(folder, name))
            listed = system.listdir(folder)
        except OSError:
            return name
        if name not in listed:
            return next((each for each in listed if _folded(each) == _folded(name)), name)
    return name


def _folded(name: str) -> str:
    return normalize("NFD", name).casefold()
