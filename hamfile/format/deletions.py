"""A spare's list of the files that were deleted lately. See docs/format.md."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError
from hamfile.format.manifest import RECORD_SIZE, Kind, Member, is_safe, pack_record, parse_record

MAGIC = b"\x89HAMGONE"
VERSION = 1

_HEADER = struct.Struct("<8sI")
_ENTRY = struct.Struct("<QBI")
_KEPT, _FORGOTTEN = 1, 2


class Deletion(NamedTuple):
    member: Member
    #: In seconds since 1970.
    time: int
    #: Whether the spare has found room to keep it.
    kept: bool = False
    #: Whether nothing was promised for it: it had been pruned, or there was no spare yet.
    forgotten: bool = False


def pack_deletions(deletions: Iterable[Deletion]) -> bytearray:
    packed = bytearray(_HEADER.pack(MAGIC, VERSION))
    for member, time, kept, forgotten in deletions:
        packed += _ENTRY.pack(time, _KEPT * kept | _FORGOTTEN * forgotten, len(member.path))
        packed += pack_record(member) + member.path
    return packed


def parse_deletions(packed: bytes | bytearray) -> list[Deletion]:
    if len(packed) < _HEADER.size or not packed.startswith(MAGIC):
        raise FormatError("it is not a list of deleted files")
    if (version := _HEADER.unpack_from(packed)[1]) != VERSION:
        raise UnsupportedVersionError(
            f"its spare needs a newer hamfile, one that reads deletions of version {version}"
        )
    deletions, position = [], _HEADER.size
    while (start := position + _ENTRY.size + RECORD_SIZE) <= len(packed):
        time, flags, path_size = _ENTRY.unpack_from(packed, position)
        position = start + path_size
        member = parse_record(packed, start - RECORD_SIZE, bytes(packed[start:position]))
        if b"\0" in member.path or not is_safe(member.path) or member.kind >= Kind.SPOILED:
            raise FormatError("its list of deleted files has an impossible entry")
        deletions.append(Deletion(member, time, bool(flags & _KEPT), bool(flags & _FORGOTTEN)))
    if position != len(packed):
        raise FormatError("its list of deleted files is cut short")
    return deletions
