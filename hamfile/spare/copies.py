"""A spare's copies of whole files: each is a container, named by the digest of its content."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.disk.output import make_folders
from hamfile.errors import FAILURES
from hamfile.files.paths import remove_if_there
from hamfile.format.manifest import RECORD_SIZE, Kind, Member, is_safe, pack_record, parse_record
from hamfile.format.metadata import MAX_TREE_PATH, Metadata
from hamfile.report import Range
from hamfile.spare.containers import STRIPE_SIZE, store, vouched_content
from hamfile.spare.losses import gaps, joined
from hamfile.spare.members import SpareCopy
from hamfile.spare.sets import names_in, size_of
from hamfile.streams.chunks import Tick, read_chunks
from hamfile.streams.reader import Reader

_SOUND, _DAMAGED = ".ham", ".damaged"


class _Differs(Exception):
    pass


class Copies:
    """One that is damaged covers nothing, but is kept for whatever a repair can take from it."""

    def __init__(self, spare_folder: str) -> None:
        self.folder = os.path.join(spare_folder, "copies")

    def path(self, digest: bytes, *, damaged: bool = False) -> str:
        return os.path.join(self.folder, digest.hex() + (_DAMAGED if damaged else _SOUND))

    def digests(self, *, damaged: bool = False) -> list[bytes]:
        pattern = re.compile("[0-9a-f]{32}" + re.escape(_DAMAGED if damaged else _SOUND))
        with suppress(PermissionError):
            names = names_in(self.folder)
            return [bytes.fromhex(name[:32]) for name in filter(pattern.fullmatch, names)]
        return []

    def add(self, member: Member, source: str, tick: Tick) -> bool:
        """Copy the file at `source`, and tell whether it held the member. If not, nothing stays."""
        make_folders(self.folder, 0o700)
        metadata = Metadata(tree_path=member.path, member=pack_record(member))
        try:
            store(self.path(member.digest), _content(member, source, tick), member.owner, metadata)
        except _Differs:
            return False
        self.remove(member.digest, damaged=True)
        return True

    def remove(self, digest: bytes, *, damaged: bool = False) -> None:
        remove_if_there(self.path(digest, damaged=damaged))

    def set_aside(self, digest: bytes) -> None:
        system.replace(self.path(digest), self.path(digest, damaged=True))

    def member(self, digest: bytes) -> Member | None:
        """Return what a copy says of the file that it was made from, if that can be read."""
        with suppress(*FAILURES), LocalFile(self.best_path(digest), cached=True) as file:
            first = Reader(file).first_index()
            if first and len(record := first.metadata.member or b"") == RECORD_SIZE:
                member = parse_record(record, 0, first.metadata.tree_path or b"")
                is_named = is_safe(member.path) and b"\0" not in member.path
                is_possible = member.kind < Kind.SPOILED and member.size <= 2 * file.size
                if is_named and is_possible and member.digest == digest:
                    return member
        return None

    def members(self, digests: Iterable[bytes]) -> Iterator[Member]:
        """Yield those that can be read, and whose whole path is known."""
        for digest in digests:
            if (member := self.member(digest)) and len(member.path) < MAX_TREE_PATH:
                yield member

    def best_path(self, digest: bytes) -> str:
        return self.path(digest, damaged=not system.isfile(self.path(digest)))

    def size(self, digest: bytes) -> int:
        return size_of(self.path(digest))


def _content(member: Member, source: str, tick: Tick) -> Iterator[memoryview]:
    digest = xxh3_128()
    try:
        with LocalFile(source, cached=True) as file:
            for chunk in read_chunks(file, 0, member.size):
                digest.update(chunk)
                yield chunk
                tick(len(chunk))
    except OSError:
        raise _Differs from None
    if digest.digest() != member.digest:
        raise _Differs


class Copied(SpareCopy):
    """A member as far as its copy still holds it."""

    def __init__(self, path: str, member: Member, tick: Tick) -> None:
        self._path, self.member, self.size = path, member, member.size
        self._start, self._held = -1, bytearray()
        digest, lost = xxh3_128(), []
        for start in range(0, self.size, STRIPE_SIZE):
            lost += self._hold(start)
            digest.update(self._held)
            tick(len(self._held))
        self.exact, self.lost = digest.digest() == member.digest, joined(lost)
        if not (self.exact or self.lost):
            self.lost = [(0, self.size)]  # it is a sound container of something else

    def _hold(self, start: int) -> list[Range]:
        """Read one stripe's worth, and return the ranges of that which are lost."""
        end, found = min(start + STRIPE_SIZE, self.size), []
        self._start, self._held = start, bytearray(end - start)
        for offset, data in vouched_content(self._path, start, end):
            first, last = max(offset, start), min(offset + len(data), end)
            if first < last:
                self._held[first - start : last - start] = data[first - offset : last - offset]
                found.append((first, last))
        return gaps(joined(found), start, end)

    def _fill(self, view: memoryview, offset: int) -> int:
        filled, size = 0, max(0, min(len(view), self.size - offset))
        while filled < size:
            skip = (offset + filled) % STRIPE_SIZE
            if self._start != offset + filled - skip:
                self._hold(offset + filled - skip)
            part = memoryview(self._held)[skip : skip + size - filled]
            view[filled : filled + len(part)] = part
            filled += len(part)
        return size
