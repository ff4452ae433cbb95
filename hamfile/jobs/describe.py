"""What a container's or sidecar's indexes say about it. The data is not read."""

import os
from typing import Any

from hamfile.errors import UncorrectableError
from hamfile.format.index import VERSION
from hamfile.jobs.subject import Subject
from hamfile.jobs.target import Target
from hamfile.report import END_MISSING, Report
from hamfile.streams.catalog import Member, list_members


def describe(target: Target) -> list[dict[str, Any]]:
    """Return the facts of each of the containers that were joined in the file: usually one."""
    with Subject(target) as subject:
        return [_facts(member) for member in list_members(subject.stored)]


def _facts(member: Member) -> dict[str, Any]:
    first, last = member.first, member.last
    if last is None:
        raise UncorrectableError(Report(status="uncorrectable", message=END_MISSING))
    geometry, metadata = first.geometry, first.metadata
    added = last.stored_end - (0 if geometry.sidecar else last.end)
    return {
        "kind": "sidecar" if geometry.sidecar else "container",
        "format_version": VERSION,
        "name": None if metadata.name is None else os.fsdecode(metadata.name),
        "mode": metadata.mode,
        "mtime_ns": metadata.mtime_ns,
        "size": last.end,
        "stored_size": last.stored_end,
        "overhead": added / last.end if last.end else None,
        "xxh128": last.digest_through.hex(),
        "stripes": last.number + 1,
        "stripe_size": first.stripe_size,
        "sector_size": geometry.sector_size,
        "blocks_per_stripe": geometry.blocks,
        "guaranteed_run": min(geometry.guaranteed_run, last.geometry.guaranteed_run),
    }
