"""The extension fields of an index: what is known about the original file."""

import struct
from typing import NamedTuple

from hamfile.errors import FormatError, UnsupportedVersionError

MAX_NAME = 1024
MAX_TREE_PATH = 4096

_FIELD = struct.Struct("<HH")
_NAME, _MODE, _MTIME, _TREE_PATH, _LEGEND, _MEMBER = 1, 2, 3, 4, 5, 6
_MUST_KNOW = 0x8000
_MTIME_SIZE = 12

#: For whoever opens a container without hamfile. A small one gets the short form.
SHORT_LEGEND = b"\nhamfile container. Data: L plain bytes at I; u32le L at 24, I at 28\n"
LEGEND = b"""
This is a hamfile container, format 1: one file, with Hamming(72,64) error correction.
It is a row of stripes. Count bytes from 0 at the start of each.
L and I are the 4-byte little-endian integers at bytes 24 and 28.
The L bytes from byte I on are the file's own, unchanged. Join those of all the stripes.
A stripe has 3 I + S (n + 8 ceil(n / 64)) bytes, where S = 2^(byte 23) and n = ceil(L / S).
The rest of it only serves to repair damage.
"""


class Metadata(NamedTuple):
    """What an index records of the original file.

    Names are for showing and comparing, and are never used as paths.
    """

    name: bytes | None = None
    mode: int | None = None
    mtime_ns: int | None = None
    #: Where the file lay below the root of its tree, if its sidecar is in a store.
    tree_path: bytes | None = None
    #: Plain text that says how to read a container.
    legend: bytes | None = None
    #: In a spare's copy of a file, the record that a manifest would have for it.
    member: bytes | None = None

    def pack(self) -> bytes:
        name, mode, mtime_ns, tree_path, legend, member = self
        fields = b"" if legend is None else _field(_LEGEND, legend)
        if name is not None:
            fields += _field(_NAME, name[:MAX_NAME])
        if mode is not None:
            fields += _field(_MODE, mode.to_bytes(2, "little"))
        if mtime_ns is not None:
            fields += _field(_MTIME, mtime_ns.to_bytes(_MTIME_SIZE, "little", signed=True))
        if tree_path is not None:
            fields += _field(_TREE_PATH, tree_path[:MAX_TREE_PATH])
        if member is not None:
            fields += _field(_MEMBER, member)
        return fields


def _field(kind: int, value: bytes) -> bytes:
    return _FIELD.pack(kind, len(value)) + value


def parse_metadata(fields: bytes) -> Metadata:
    values = {}
    position = 0
    while position + _FIELD.size <= len(fields):
        kind, size = _FIELD.unpack_from(fields, position)
        if kind & _MUST_KNOW:
            raise UnsupportedVersionError(
                f"it needs a newer hamfile, one that knows extension field {kind:#06x}"
            )
        position += _FIELD.size + size
        values[kind] = fields[position - size : position]
    mode, mtime = values.get(_MODE), values.get(_MTIME)
    if (
        position != len(fields)
        or (mode is not None and len(mode) != 2)
        or (mtime is not None and len(mtime) != _MTIME_SIZE)
    ):
        raise FormatError("its index has a malformed extension field")
    return Metadata(
        values.get(_NAME),
        None if mode is None else int.from_bytes(mode, "little") & 0o7777,
        None if mtime is None else int.from_bytes(mtime, "little", signed=True),
        values.get(_TREE_PATH),
        values.get(_LEGEND),
        values.get(_MEMBER),
    )
