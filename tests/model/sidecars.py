"""What the stores hold, and the sidecars beside files, read as docs/format.md describes it."""

import os
from pathlib import Path
from typing import NamedTuple

from xxhash import xxh3_128_digest as digest

_MTIME_FIELD, _LEAN = 3, 4


class Sidecar(NamedTuple):
    digest: bytes
    sector_size: int
    mtime: int | None
    is_lean: bool

    def is_of(self, content):
        return self.digest == digest(content)


class Sidecars:
    """Those of every store in the tree, as they are now. Each file must be of one stripe."""

    def __init__(self, root):
        self.by_path = {path: _read(path) for path in Path(root).rglob("*.hamp")}

    def of(self, content):
        return [each for each in self.by_path.values() if each.is_of(content)]

    def at(self, *names):
        paths = [_place(root, name) for name in map(Path, names) for root in name.parents]
        paths += [Path(f"{name}.hamp") for name in names]
        return [self.by_path[path] for path in paths if path in self.by_path]


def _place(root, name):
    key = digest(os.fsencode(name.relative_to(root))).hex()
    return root / ".hamfile/sidecars" / key[:2] / f"{key[2:]}.hamp"


def _read(path):
    with path.open("rb") as file:
        header = file.read(8192)

    def number(offset, size):
        return int.from_bytes(header[offset : offset + size], "little")

    fields, offset = {}, 136
    while offset < number(20, 2) - 4:
        size = number(offset + 2, 2)
        fields[number(offset, 2)] = number(offset + 4, size)
        offset += 4 + size
    return Sidecar(
        header[120:136], 1 << header[23], fields.get(_MTIME_FIELD), bool(header[22] & _LEAN)
    )
