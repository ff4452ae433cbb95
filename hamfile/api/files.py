"""Protecting, checking and repairing files and folders where they lie."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import TYPE_CHECKING, Any

from hamfile.api.arguments import (
    AnyPath,
    Size,
    Time,
    as_burst,
    as_callback,
    as_executor,
    as_moment,
    as_path,
    as_period,
    as_share,
    as_size,
    as_text,
    as_time,
    as_whole_number,
    one_or_more,
)
from hamfile.api.run import Run
from hamfile.errors import BusyError
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.policy import policy_of
from hamfile.report import PROBLEMS, Progress, Report, add_damage
from hamfile.urls import public

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from datetime import datetime

    from hamfile.api.space import ProtectReport

OnReport = Callable[[Report], object]

_CONVERSIONS: dict[str, Callable[[str, Any], Any]] = {
    "burst": as_burst,
    "rate": as_size,
    "duration": as_time,
    "older_than": as_time,
    "every": as_period,
    "since": as_moment,
    "jobs": as_whole_number,
    "back": as_whole_number,
    "store": as_path,
    "output": as_path,
    "copies": one_or_more(as_path),
    "exclude": one_or_more(as_text),
    "reason": one_or_more(as_text),
    "executor": as_executor,
    "progress": as_callback,
    "spare": as_share,
    "max_changes": as_share,
}


def protect(
    path: AnyPath,
    *,
    update: bool = False,
    prune: bool = False,
    force: bool = False,
    careful: bool = False,
    reason: str | Sequence[str] = (),
    dry_run: bool = False,
    burst: Size | None = None,
    spare: str | float | None = None,
    lean: bool | None = None,
    store: AnyPath | None = None,
    exclude: Sequence[str] = (),
    jobs: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress | None = None,
    on_report: OnReport | None = None,
) -> "ProtectReport":
    """Give a file a sidecar, or a folder a store. The files themselves are never written.

    An existing sidecar is kept, unless the file was edited and `update` is set, or `force` is,
    or the doubt about it has this `reason`.
    For a folder, `on_report` gets each file's report, and the result sums them up.
    A `spare` such as "6%" lets a folder's lost files be rebuilt from the others; 0 removes it.
    With `lean`, large files leave their repairs to the spare and take far less; False undoes that.
    The result also gives the space that this takes on the disk, or would take after a `dry_run`.
    """
    options = _options(Goal.PROTECT, locals())
    from hamfile.api.space import ProtectReport, SpaceMeter, totals

    meter = SpaceMeter([as_path("path", path)], policy_of(options))
    report = _run_once(path, on_report, options, meter.add)
    return ProtectReport(**report.to_dict() | totals(meter.disks()))


def verify(
    path: AnyPath,
    *,
    store: AnyPath | None = None,
    exclude: Sequence[str] = (),
    jobs: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress | None = None,
    on_report: OnReport | None = None,
) -> Report:
    """Check a container, a protected file or a folder. Nothing is written; damage is no error."""
    return _run_once(path, on_report, _options(Goal.VERIFY, locals()))


def repair(
    path: AnyPath,
    *,
    dry_run: bool = False,
    salvage: bool = False,
    output: AnyPath | None = None,
    force: bool = False,
    copies: AnyPath | Sequence[AnyPath] = (),
    reason: str | Sequence[str] = (),
    restore: bool = False,
    since: "datetime | Time | None" = None,
    restore_mtimes: bool = False,
    store: AnyPath | None = None,
    exclude: Sequence[str] = (),
    jobs: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress | None = None,
    on_report: OnReport | None = None,
) -> Report:
    """Repair in place, or into `output`. What cannot be repaired whole is left, unless `salvage`.

    A file that is named here is restored even if it looks edited; `undo` takes that back. So
    is one whose doubt has this `reason`. For a folder, `output` and `copies` are folders too,
    and `restore` brings back its missing files: with `since`, a datetime or a time such as "2d",
    only those that were found gone since then.
    """
    return _run_once(path, on_report, _options(Goal.REPAIR, locals()))


def undo(
    path: AnyPath, *, back: int = 1, store: AnyPath | None = None, on_report: OnReport | None = None
) -> Report:
    """Take back the last repair of a protected file, which then counts as edited.

    With `back=2`, give back what the repair before that one took, and so on. In a folder,
    take back each repair that may have undone an edit.
    """
    return _run_once(path, on_report, _options(Goal.UNDO, locals()))


def scrub(
    path: AnyPath,
    *,
    repair: bool = True,
    update: bool = False,
    careful: bool = False,
    sync: bool = False,
    max_changes: int | str | None = None,
    rate: float | str | None = None,
    duration: Time | None = None,
    older_than: Time | None = None,
    every: Time | None = None,
    if_present: bool = False,
    store: AnyPath | None = None,
    exclude: Sequence[str] = (),
    jobs: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress | None = None,
) -> Iterator[Report]:
    """Verify and repair, longest unchecked first, as the iterator is consumed.

    With `sync`, also protect new files and accept edits and deletions, up to `max_changes`.
    With `every`, check only the share that is needed to get through all the files in that time.
    `rate` is bytes a second, or like "20M"; `duration`, `older_than` and `every` are seconds, a
    timedelta, or like "30d".

    With `if_present`, a folder whose disk is not there gives one report with the reason "absent":
    `skipped`, or `error` once that has lasted twice `every`.

    One file's failure is a report, and a failure of the whole run is raised.
    """
    options = _options(Goal.SCRUB, locals(), dry_run=not repair)
    return _reports(Run([as_path("path", path)], options))


def _options(goal: Goal, arguments: dict[str, Any], **more: Any) -> Options:
    """Convert a function's keywords to `Options`. Those without a conversion are flags."""
    given: dict[str, Any] = {
        name: _CONVERSIONS[name](name, value) if name in _CONVERSIONS else bool(value)
        for name, value in arguments.items()
        if value is not None and (name == "reason" or name in Options.__annotations__)
    }
    given["reasons"] = given.pop("reason", ())
    # A library starts no processes unless it is asked to.
    given.setdefault("jobs", None if given.get("executor") else 1)
    return Options(goal, **given, **more)


def _reports(run: Run, watch: OnReport = lambda _: None) -> Iterator[Report]:
    """Yield a run's reports, working as they are consumed.

    What goes wrong with the path that was named is raised.
    """
    with closing(run), closing(run.run_pass()) as reports:
        for report in reports:
            failure = run.failures.get(public(run.paths[0])) or run.file_failure
            is_status = isinstance(failure, BusyError) and run.file_failure
            if failure and not (is_status and run.policy.goal is not Goal.UNDO):
                raise failure
            watch(report)
            yield report


def _run_once(
    path: AnyPath, on_report: OnReport | None, options: Options, watch: OnReport = lambda _: None
) -> Report:
    as_callback("on_report", on_report)
    run = Run([as_path("path", path)], options)
    reports = _reports(run, watch)
    first = next(reports, None)
    if first and run.files:
        return [first, *reports][-1]
    return _sum_up(run.paths[0], chain([first] if first else [], reports), on_report)


def _sum_up(path: str, reports: Iterator[Report], on_report: OnReport | None) -> Report:
    ranking = (*PROBLEMS, "repaired", "protected", "clean", "deleted", "skipped")
    total = Report(path=path, status="skipped")
    for report in reports:
        if on_report:
            on_report(report)
        total.corrected_bits += report.corrected_bits
        total.repaired_sectors += report.repaired_sectors
        total.uncorrectable_blocks += report.uncorrectable_blocks
        for part in report.damage:
            add_damage(total, part)
        if report.status in ranking and ranking.index(report.status) < ranking.index(total.status):
            total.status = report.status
            if report.status in PROBLEMS:
                total.message = f"{report.path}: {report.message or report.status}"
    return total
