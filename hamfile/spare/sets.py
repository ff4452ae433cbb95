"""The sets in a store: each is a numbered folder, which appears and goes by one rename."""

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.litter import is_litter
from hamfile.disk.output import is_temporary, make_folders, remove_leftover
from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.files.paths import remove_if_there
from hamfile.files.recognise import last_index
from hamfile.format.manifest import MAX_MANIFEST, ROWS, Kind, Manifest
from hamfile.spare.containers import load, store

MANIFESTS = ("manifest.ham", "manifest-copy.ham")
LANES = "lanes.ham"
#: The empty files that mark a set.
DAMAGED, RETIRED = "damaged", "retired"
DRAFT, _LEFTOVER = ".draft", ".tmp"


class SpareSet(NamedTuple):
    folder: str

    @property
    def number(self) -> int:
        return int(os.path.basename(self.folder).partition(".")[0])

    @property
    def parent(self) -> str:
        """The folder of the whole spare."""
        return os.path.dirname(self.folder)

    def path(self, name: str) -> str:
        return os.path.join(self.folder, name)

    def lanes(self, band: int) -> str:
        return self.path(f"lanes-{band}.ham" if band else LANES)

    def read_manifest(self) -> Manifest:
        """Raise `FormatError` if it is lost for good, and `OSError` if it may yet be read."""
        paths = list(map(self.path, MANIFESTS))
        for _ in paths:
            try:
                return Manifest(load(paths, MAX_MANIFEST))
            except UnsupportedVersionError:
                raise
            except FormatError:
                paths.reverse()  # the first may be a sound container of something else
        raise FormatError("both copies of its manifest are lost")

    def store_manifest(self, name: str, manifest: Manifest) -> None:
        store(self.path(name), [manifest.packed], owner_of(manifest))

    def is_damaged(self, manifest: Manifest) -> bool:
        """Tell, without reading, whether it is known to have lost check lanes."""
        return self.is_marked(DAMAGED) or any(
            size_of(self.lanes(band)) < ROWS * len(manifest.columns_of(band))
            for band in manifest.bands
        )

    def has_own_lanes(self, manifest: Manifest, band: int) -> bool:
        last = last_index(self.lanes(band))
        return last is not None and last.digest_through == manifest.check_digest(band)

    def is_marked(self, mark: str) -> bool:
        return system.exists(self.path(mark))

    def mark(self, mark: str) -> None:
        with system.open_file(self.path(mark), "wb"):
            pass

    def remove(self) -> None:
        system.rename(self.folder, leftover := self.folder + _LEFTOVER)
        remove_folder(leftover)


def owner_of(manifest: Manifest) -> tuple[int, int] | None:
    """Return the owner of all the members, if they have one: a set gives away each of them."""
    owners = {member.owner for member in manifest if member.kind != Kind.HOLE}
    return min(owners) if len(dict(owners)) == 1 else None


def list_sets(folder: str, suffix: str = "") -> list[SpareSet]:
    """Return the sets, or with `DRAFT` those that are being built, the newest first."""
    names = (name.removesuffix(suffix) for name in names_in(folder) if name.endswith(suffix))
    return [SpareSet(os.path.join(folder, name + suffix)) for name in _numbered(names)]


def new_draft(folder: str, owner: tuple[int, int] | None) -> SpareSet:
    """Make the folder for a set that is newer than any other."""
    taken = _numbered(name.partition(".")[0] for name in names_in(folder))
    draft = SpareSet(os.path.join(folder, f"{int(taken[0]) + 1 if taken else 1:06}{DRAFT}"))
    make_folders(folder, 0o700)
    system.mkdir(draft.folder, 0o700)
    if owner:
        system.hand_over(draft.folder, owner)
    return draft


def clear_leftovers(folder: str) -> None:
    """Remove what a killed process was writing or removing in a folder."""
    for name in names_in(folder):
        if is_temporary(system.fsencode(name)):
            remove_leftover(os.path.join(folder, name))
        elif name.endswith(_LEFTOVER):
            with suppress(OSError):  # it may be another user's
                remove_folder(os.path.join(folder, name))


def remove_folder(folder: str) -> None:
    if not system.islink(folder):
        for name in system.listdir(folder):
            path = os.path.join(folder, name)
            if system.isdir(path) and not system.islink(path):  # a NAS keeps its thumbnails so
                remove_folder(path)
            else:
                remove_if_there(path)  # a Mac removes `._NAME` along with NAME
    system.rmdir(folder)


def names_in(folder: str) -> list[str]:
    try:
        return [name for name in system.listdir(folder) if not is_litter(name)]
    except (FileNotFoundError, NotADirectoryError):
        return []


def size_of(path: str) -> int:
    return system.stat(path).st_size if system.isfile(path) else 0


def _numbered(names: Iterable[str]) -> list[str]:
    return sorted((name for name in names if name.isascii() and name.isdigit()), key=int)[::-1]
