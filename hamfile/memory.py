"""Large buffers: page-aligned, as uncached reads need, and cheap to touch for the first time."""

import mmap
from contextlib import suppress

HUGE_PAGE = 2 << 20


def allocate(size: int) -> memoryview:
    """Return zeroed memory that costs nothing until it is touched."""
    try:
        mapping = mmap.mmap(-1, size or 1, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError from error
    if size >= HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE") and hasattr(mapping, "madvise"):
        with suppress(OSError):
            mapping.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(mapping)[:size]
