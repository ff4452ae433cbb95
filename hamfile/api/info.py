"""What the index of a container or a sidecar says."""

from dataclasses import dataclass, field
from typing import Literal

from hamfile.api.arguments import AnyPath, as_path
from hamfile.disk import system
from hamfile.errors import UncorrectableError
from hamfile.files.file import OpenFile
from hamfile.format.index import VERSION
from hamfile.report import END_MISSING, Report
from hamfile.store.lookup import resolve
from hamfile.streams.catalog import Segment, list_segments

#: Of joined containers. Each costs a read and some memory, and a file may hold millions.
MOST_DESCRIBED = 10_000


@dataclass
class FileInfo:
    """What `hamfile info --json` prints."""

    kind: Literal["container", "sidecar"]
    sidecar: str | None
    format_version: int
    name: str | None
    mode: int | None
    mtime_ns: int | None
    size: int
    stored_size: int
    overhead: float | None
    xxh128: str
    stripes: int
    stripe_size: int
    sector_size: int
    blocks_per_stripe: int
    guaranteed_run: int
    #: The containers that follow this one, if several were joined in one file.
    joined: list["FileInfo"] = field(default_factory=list)
    #: Whether it is a sidecar with no check sectors, which leaves most repairs to a spare.
    lean: bool = False
    #: Whether this is the last that is described, and yet more containers follow it.
    more_follow: bool = field(default=False, kw_only=True)


def info(path: AnyPath, *, store: AnyPath | None = None) -> FileInfo:
    """Describe a container, a protected file or a sidecar. Its data is not checked."""
    named = None if store is None else as_path("store", store)
    paths = resolve(as_path("path", path), named).paths
    with OpenFile(paths) as file:
        segments = list_segments(file.stored, MOST_DESCRIBED + 1)
    first, *rest = (_describe(segment, paths.sidecar) for segment in segments[:MOST_DESCRIBED])
    first.joined = rest
    (rest or [first])[-1].more_follow = len(segments) > MOST_DESCRIBED
    return first


def _describe(segment: Segment, sidecar: str | None) -> FileInfo:
    first, last = segment.first, segment.last
    if last is None:
        raise UncorrectableError(Report(status="uncorrectable", message=END_MISSING))
    geometry, metadata = first.geometry, first.metadata
    added = last.stored_end - (0 if geometry.sidecar else last.end)
    return FileInfo(
        kind="sidecar" if geometry.sidecar else "container",
        sidecar=sidecar,
        format_version=VERSION,
        name=None if metadata.name is None else system.fsdecode(metadata.name),
        mode=metadata.mode,
        mtime_ns=metadata.mtime_ns,
        size=last.end,
        stored_size=last.stored_end,
        overhead=added / last.end if last.end else None,
        xxh128=last.digest_through.hex(),
        stripes=last.number + 1,
        stripe_size=first.stripe_size,
        sector_size=geometry.sector_size,
        blocks_per_stripe=geometry.blocks,
        guaranteed_run=min(geometry.guaranteed_run, last.geometry.guaranteed_run),
        lean=geometry.lean,
    )
