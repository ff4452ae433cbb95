"""Finds the paths that keys were made from, once the history that knew them is lost.

The path in a sidecar is only a hint: its folder may have been renamed since, or the sidecar may be
shared with another name. A guess is right if it has the key.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, islice, product

from hamfile.disk import system
from hamfile.store.store import key_of

#: The guesses at the folders that may be made, which take a few seconds.
MOST_GUESSES = 10_000_000
#: Leaves room for what is added, within the 255 bytes that a name may have.
_LONGEST_STEM = 200


def find_paths(hints: Mapping[str, bytes], paths: Iterable[bytes]) -> dict[str, bytes]:
    """Return the keys' paths that are among `paths`, or end like a hint in one of their folders."""
    found, folders = dict[str, bytes](), {b""}
    for path in paths:
        if (key := key_of(path)) in hints:
            found[key] = path
        while (path := path.rpartition(b"/")[0]) and path + b"/" not in folders:
            folders.add(path + b"/")
    for guess in islice(_guesses(hints, sorted(folders), found), MOST_GUESSES):
        if (key := key_of(guess)) in hints:
            found[key] = guess
    return found


def paths_to_restore_to(path: bytes) -> Iterator[bytes]:
    """Yield a file's path, and then without end those beside it that may stand in for it."""
    folder, slash, name = path.rpartition(b"/")
    stem, suffix = os.path.splitext(name)
    while len(stem + suffix) > _LONGEST_STEM:  # a character at a time
        stem, suffix = system.fsencode(system.fsdecode(stem + suffix)[:-1]), b""
    for number in count():
        added = b".restored" + b"-%d" % number * (number > 1)
        yield folder + slash + stem + added + suffix if number else path


def _guesses(
    hints: Mapping[str, bytes], folders: list[bytes], found: Mapping[str, bytes]
) -> Iterator[bytes]:
    """Yield each hint's endings in each folder, until its key is `found`.

    Files move together, so a change of folder that fits one hint is tried on all.
    """
    for key, hint in hints.items():
        if key in found or not hint:
            continue
        starts = [0, *(at + 1 for at, byte in enumerate(hint) if byte == ord("/"))]
        for start, folder in product(starts, folders):
            yield folder + hint[start:]
            if key in found:
                old = hint[:start]
                yield from (
                    folder + each[start:] for each in hints.values() if each.startswith(old)
                )
                break
