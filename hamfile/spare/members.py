"""Opens a set's members wherever they are now."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.errors import BusyError
from hamfile.files.file import Stamp
from hamfile.format.manifest import Manifest, Member, Piece
from hamfile.report import Range
from hamfile.spare.losses import joined
from hamfile.store.access import parse_access
from hamfile.streams.sources import Source


class MemberPaths(NamedTuple):
    """Where a member's content should be. Neither file need exist, or hold what it should."""

    path: str
    sidecar: str | None = None


Locate = Callable[[Member], MemberPaths]


def with_access(member: Member, access: str | None) -> Member:
    """Give a member the mode and owner that the history last saw, if it has them."""
    found = parse_access(access)
    return member._replace(mode=found[0], owner=found[1]) if found else member


class SpareCopy(Source):
    """What the spare can give of a file. To a repair it is one more copy."""

    size: int
    member: Member
    #: Whether the member's digest agrees. Nothing else proves any of it right.
    exact: bool
    #: The ranges that it cannot give.
    lost: list[Range]


class OpenMember:
    """Reads a member, as it is on the disk, at its offsets in the set."""

    def __init__(self, manifest: Manifest, number: int, locate: Locate) -> None:
        self.number, self.start = number, manifest.starts[number]
        self.member = manifest.member(number)
        self.place = locate(self.member)
        self.file: LocalFile | None = None
        with suppress(OSError):
            self.file = LocalFile(self.place.path, cached=True)

    def looks_unchanged(self) -> bool:
        file, member = self.file, self.member
        return bool(
            file and (file.size, file.attributes.mtime_ns) == (member.size, member.mtime_ns)
        )

    def is_as_opened(self) -> bool:
        with suppress(BusyError, OSError):
            if self.file:
                self.file.require_unchanged()
                return True
        return False

    def read(self, view: memoryview, start: int) -> bool:
        """Fill `view`, with zeros for what cannot be read, and tell whether all of it could."""
        with suppress(OSError):
            if self.file:
                return self.file.read_whole(view, start - self.start)
        view[:] = bytes(len(view))
        return False


class Members:
    """Keeps one member open, since the next piece is often its own too."""

    def __init__(self, manifest: Manifest, locate: Locate) -> None:
        self._manifest, self._locate = manifest, locate
        self._open: OpenMember | None = None

    def open(self, number: int) -> OpenMember:
        if self._open is None or self._open.number != number:
            self.close()
            self._open = OpenMember(self._manifest, number, self._locate)
        return self._open

    def expect(self, pieces: Iterable[Piece]) -> None:
        """Ask the disk for pieces that are soon to be read, in its order and not the set's."""
        manifest, wanted, files = self._manifest, defaultdict[int, list[Range]](list), []
        for number, start, end, _ in pieces:
            if not manifest.is_hole(number):
                wanted[number].append((start, end))
        for number in wanted:
            path = self._locate(manifest.member(number)).path
            with suppress(OSError):
                files.append((Stamp(inode=system.stat(path).st_ino).place, number, path))
        for _, number, path in sorted(files):
            first = manifest.starts[number]
            for start, end in joined(wanted[number]):
                system.read_ahead(path, start - first, end - first)

    def close(self) -> None:
        if self._open and self._open.file:
            self._open.file.close()
        self._open = None
