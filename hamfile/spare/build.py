"""Builds a set a band at a time, in steps that can be spread over many runs."""

import os
import struct
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from hamfile.disk import system
from hamfile.disk.ahead import STRETCH
from hamfile.errors import FormatError
from hamfile.files.paths import remove_if_there
from hamfile.format.geometry import MIB, ceil_div
from hamfile.format.manifest import MAX_MANIFEST, ROWS, WINDOWS_IN_BAND, Manifest, Member
from hamfile.progress import Stage
from hamfile.spare.check_lanes import as_stored, clock_in, new_register
from hamfile.spare.containers import load, store
from hamfile.spare.pace import Pace
from hamfile.spare.readings import Base, BaseLostError, Extension, FileFacts, Reading, Refresh
from hamfile.spare.sets import DRAFT, MANIFESTS, RETIRED, SpareSet, list_sets, new_draft, owner_of
from hamfile.streams.chunks import Tick

_CHECKPOINT = "checkpoint.ham"
_MAGIC = b"\x89HAMDRF1"
#: The magic, the fields of `Position`, and the size of the manifest.
_HEADER = struct.Struct("<8s5Q")
_MAX_CHECKPOINT = _HEADER.size + MAX_MANIFEST + ROWS * WINDOWS_IN_BAND * MIB


@dataclass
class Position:
    #: The number of the set that is being extended or refreshed, or else 0.
    base: int = 0
    #: The next to be read, and the next member to be compared with its record.
    band: int = 0
    lane: int = 0
    member: int = 0


class Draft:
    """A set that is being built. Nothing can be rebuilt from it until `advance` returns True."""

    def __init__(
        self, spare: SpareSet, manifest: Manifest, at: Position, register: memoryview | None = None
    ) -> None:
        self._spare, self.manifest, self._at = spare, manifest, at
        self._folder, self._owner = os.path.dirname(spare.folder), owner_of(manifest)
        #: What the lanes of this band have given so far.
        self._register = register
        #: The members that it has found to be other than on record, and how many others are new.
        self.spoiled: list[Member] = []
        self.added = 0

    @classmethod
    def begin(cls, folder: str, manifest: Manifest, base: int = 0) -> SpareSet:
        """Store a draft. With a `base`, its manifest is that set's, extended or with holes."""
        spare = new_draft(folder, owner_of(manifest))
        cls(spare, manifest, Position(base))._save()
        return spare

    @classmethod
    def load(cls, spare: SpareSet) -> "Draft":
        """Raise `FormatError` if it cannot be gone on with."""
        content = memoryview(load([spare.path(_CHECKPOINT)], _MAX_CHECKPOINT))
        if len(content) < _HEADER.size or content[: len(_MAGIC)] != _MAGIC:
            raise FormatError("it is no checkpoint")
        _, *numbers, size = _HEADER.unpack_from(content)
        at, content = Position(*numbers), content[_HEADER.size :]
        manifest, register = Manifest(bytearray(content[:size])), content[size:]
        if (
            at.band > len(manifest.bands)
            or at.lane >= manifest.lanes
            or len(register) != ROWS * len(manifest.columns_of(at.band)) * bool(at.lane)
        ):
            raise FormatError("its checkpoint does not fit its manifest")
        return cls(spare, manifest, at, register if at.lane else None)

    def advance(self, files: FileFacts, pace: Pace, *, is_resumed: bool = True) -> bool:
        """Go on while there is time, and tell whether the set is then in its place."""
        base, stage = self._base(), Stage("building the spare", None)
        with closing(self._reading(base, files, stage.ticking(pace.tick), is_resumed)) as reading:
            self.spoiled, stage.total = reading.spoiled, self._bytes_to_go(reading.first)
            with stage:
                is_read = self._read_bands(reading, pace)
            paused = reading.confirm(self._folder, self._at.member, pace) if is_read else 0
        if paused is not None:
            self._at.member = paused
            self._save()
            return False
        if not isinstance(reading, Refresh):
            self.added = len(self.manifest) - reading.first - len(self.spoiled)
        self._commit(base)
        return True

    def _base(self) -> Base | None:
        if not self._at.base:
            return None
        for spare in list_sets(self._folder):
            if spare.number == self._at.base:
                try:
                    old = spare.read_manifest()
                except FormatError:
                    break
                if self.manifest.begins_as(old):
                    return Base(spare, old)
        raise BaseLostError

    def _reading(
        self, base: Base | None, files: FileFacts, tick: Tick, is_resumed: bool
    ) -> Reading:
        if base is None:
            return Reading(self.manifest, files, tick, is_resumed=is_resumed)
        if len(self.manifest) > len(base.manifest):
            return Extension(self.manifest, base, files, tick, is_resumed=is_resumed)
        return Refresh(self.manifest, base, files, tick)

    def _bytes_to_go(self, first: int) -> int:
        manifest, columns = self.manifest, self.manifest.columns_of(self._at.band)
        done = (columns.start + len(columns) * self._at.lane / manifest.lanes) / manifest.lane_size
        return int((manifest.size - manifest.starts[first]) * max(0, 1 - done))

    def _read_bands(self, reading: Reading, pace: Pace) -> bool:
        manifest, at = self.manifest, self._at
        while at.band in manifest.bands:
            if not self._read_band(reading, pace):
                return False
            at.band, at.lane, self._register = at.band + 1, 0, None
            if at.band in manifest.bands:
                if not pace.has_time():
                    return False
                self._save()
        return True

    def _read_band(self, reading: Reading, pace: Pace) -> bool:
        """Take in one lane and as many more as there is time for. Store the band if that is all."""
        manifest, at, columns = self.manifest, self._at, self.manifest.columns_of(self._at.band)

        def lanes() -> Iterator[int]:
            expected = range(0)
            while at.lane < manifest.lanes:
                if at.lane not in expected:
                    expected = range(at.lane, at.lane + ceil_div(STRETCH, len(columns)))
                    reading.expect(expected, columns)
                yield at.lane
                at.lane += 1
                if not pace.has_time():
                    return

        if self._register is None:
            self._register = new_register(columns)
            at.lane = reading.begin_band(self._register, columns)
        clock_in(self._register, manifest, columns, lanes(), reading.fill)
        if at.lane < manifest.lanes:
            return False
        content = as_stored(self._register, manifest, columns)
        manifest.set_check_digest(at.band, store(self._spare.lanes(at.band), content, self._owner))
        reading.end_band(self._register, columns)
        return True

    def _commit(self, base: Base | None) -> None:
        for name in MANIFESTS:
            store(self._spare.path(name), [self.manifest.packed], self._owner)
        if base:
            base.spare.mark(RETIRED)
        final = SpareSet(self._spare.folder.removesuffix(DRAFT))
        system.rename(self._spare.folder, final.folder)
        system.sync_folder(self._folder)
        remove_if_there(final.path(_CHECKPOINT))

    def _save(self) -> None:
        packed = self.manifest.packed
        header = _HEADER.pack(_MAGIC, *vars(self._at).values(), len(packed))
        store(self._spare.path(_CHECKPOINT), [header, packed, self._register or b""], self._owner)
