"""Asks the disk for a long stretch at a time, of files that are read through the cache.

Several readers can then share a hard disk, which seeks once for each stretch.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from hamfile.disk import system
from hamfile.format.geometry import MIB

STRETCH = 8 * MIB

T = TypeVar("T")


def read_ahead(items: Sequence[T], extent_of: Callable[[T], tuple[str, int]]) -> Iterator[T]:
    """Yield the items, each once its file is asked for. `extent_of` gives its path and size."""
    asked = 0
    for at, item in enumerate(items):
        room = STRETCH if at == asked else 0
        while room > 0 and asked < len(items):
            path, size = extent_of(items[asked])
            if size:
                system.read_ahead(path, 0, min(size, STRETCH))
            asked, room = asked + 1, room - size
        yield item
