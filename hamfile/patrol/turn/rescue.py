"""Copies a whole folder off a read-only or dying disk, repaired, and writes nothing there."""

import errno
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.clock import is_same_mtime
from hamfile.disk.local import LocalFile
from hamfile.disk.names import is_within
from hamfile.disk.output import NewFile
from hamfile.errors import FormatError, UsageError, failure_report
from hamfile.files.file import Outcome
from hamfile.files.repair import repair_into
from hamfile.format.geometry import PAGE
from hamfile.patrol.scan.exclusions import Exclusions
from hamfile.patrol.scan.listing import is_placeholder
from hamfile.patrol.task import Result, Task
from hamfile.patrol.turn.check import Turn
from hamfile.report import DOUBTS, Report, add_message, add_range, skipped
from hamfile.store.store import STORE_NAME, Protection
from hamfile.streams.chunks import sweep
from hamfile.streams.sources import write_all

_PROTECTED_SUFFIX = ".protected"


def copy_folders_and_links(folder: str, output: str, patterns: Sequence[str]) -> None:
    """Copy the folders and symbolic links, which have no turn. The scan reports any unreadable."""
    real, real_output = system.realpath(folder), system.realpath(output)
    if is_within(real, real_output) or is_within(real_output, real):
        raise UsageError("the output of a folder cannot lie inside it, or hold it")
    exclusions, pending = Exclusions(patterns), [b""]
    while pending:
        below = pending.pop()
        place = system.join_tree_path(folder, below)
        if below and is_placeholder(place):
            continue
        try:
            with system.list_entries(place) as listing:
                entries = list(listing)
        except OSError:
            continue
        mode = system.stat(place).st_mode & 0o777 | 0o700
        system.makedirs(system.join_tree_path(output, below), mode, exist_ok=True)
        for entry in entries:
            path = below + entry.name
            if entry.is_dir(follow_symlinks=False):
                if entry.name != STORE_NAME.encode() and not exclusions.match(path + b"/"):
                    pending.append(path + b"/")
            elif entry.is_symlink() and not exclusions.match(path):
                with suppress(OSError, ValueError):  # an earlier run made it, or none can be made
                    link, copy = (
                        system.reachable(system.join_tree_path(top, path))
                        for top in (folder, output)
                    )
                    os.symlink(os.readlink(link), copy)


def rescue(turn: Turn, task: Task, protection: Protection | None) -> Result:
    """Write a file to its output: repaired, or as it is if edited, in doubt or not protected."""
    policy, output = task.policy, task.output
    assert output
    is_copied = False
    with suppress(FileNotFoundError):
        there = system.stat(output)
        same_mtime = is_same_mtime(task.stamp.mtime_ns or 0, there.st_mtime_ns)
        is_copied = not policy.forces and same_mtime and there.st_size == task.stamp.size
    # A file in doubt is copied as it is in its first turn, and has another with the spare's bytes.
    if is_copied and not task.rebuilt:
        return Result(task.protection, Outcome(skipped(task.path, "already_copied")))
    report = Report(path=task.path, status="unprotected")
    try:
        report = _write_protected_version(turn, task, protection) if protection else report
    except FormatError as error:
        report = failure_report(task.path, error)
    as_it_is = report.status in ("unprotected", "edited", "error") or report.reason in DOUBTS
    if as_it_is and is_copied:
        add_message(report, "it was copied as it is")
    elif as_it_is and not policy.dry_run:
        _copy_as_it_is(turn, task, output, report)
    return Result(protection, Outcome(report))


def _write_protected_version(turn: Turn, task: Task, protection: Protection) -> Report:
    """Write the protected version. In doubt it goes beside the other, as the disk may not last."""
    policy = task.policy
    output = None if policy.dry_run else task.output
    write = partial(repair_into, salvage=policy.salvages, force=policy.forces, careful=True)
    with turn.open(task, protection, with_copies=True) as file:
        report = write(file, output, revert_edits=file.missing)
        if report.reason in DOUBTS and report.restorable and output:
            write(file, output + _PROTECTED_SUFFIX, revert_edits=True)
            add_message(report, f"its protected version is in {output}{_PROTECTED_SUFFIX}")
    return report


def _copy_as_it_is(turn: Turn, task: Task, output: str, report: Report) -> None:
    with LocalFile(task.path) as file:
        mode, mtime_ns = file.attributes.plain_mode, file.attributes.mtime_ns
        attributes = Attributes(mode and mode & 0o777, mtime_ns)
        with NewFile(output, attributes, overwrite=task.policy.forces) as copy:
            whole = sweep(file, file.size, lambda chunk: write_all(copy, [chunk]), tick=turn.tick)
            if not (whole or task.policy.salvages):
                raise OSError(errno.EIO, "part of it cannot be read; --salvage copies the rest")
            file.require_unchanged()
    add_message(report, "it was copied as it is")
    for page in sorted(file.unreadable):
        report.status, report.reason, report.read_errors = (
            "uncorrectable",
            "salvaged",
            len(file.unreadable),
        )
        add_range(report.uncorrectable_ranges, page, min(page + PAGE, file.size))
