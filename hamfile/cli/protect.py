"""`hamfile protect`."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import click

from hamfile.api.run import Goal, Options, Run
from hamfile.api.space import Fit, Space, SpaceMeter, totals
from hamfile.cli import options, text
from hamfile.cli.checksum_files import warn_of_checksum_files
from hamfile.cli.cluster import cluster_at
from hamfile.cli.reporter import Reporter
from hamfile.disk import system
from hamfile.disk.names import relative, true_path
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.quantities import size_in_words
from hamfile.report import Report
from hamfile.store.store import STORE_NAME
from hamfile.urls import is_url

_FULL = os.strerror(errno.ENOSPC)


@click.command("protect", short_help="Make check data for files and folders.")
@options.paths
@options.update
@options.careful
@options.flag("--prune", help="Forget files that were deleted or are now excluded.")
@options.flag("-f", "--force", help="Accept each file as it is, even if it has rotted.")
@options.reason("Accept the files about which hamfile is unsure for this reason, and no others.")
@options.dry_run
@options.burst
@click.option(
    "--spare",
    metavar="PERCENT",
    help="Keep a spare, 1% to 25% of the folder, to rebuild lost files. 0 removes it.",
)
@click.option(
    "--lean/--no-lean",
    default=None,
    help="Leave the repair of large files to the spare, which saves about 12% of their size.",
)
@options.tree
@options.scheduler
@options.reporting
def command(
    paths: tuple[str, ...], scheduler: str | None, quiet: bool, as_json: bool, **choices: Any
) -> int:
    """Make the check data from which damage is repaired. Your files are never written.

    Each file's check data is its sidecar: about 13% of a large file, and more of a small one. A
    folder keeps them in its store, DIR/.hamfile. A file on its own gets FILE.hamp.

    Run it again to add new files. A folder remembers its --exclude, --burst, --spare and --lean.
    With --dry-run it says how much space the store would take, and what the disk has free.
    """
    with (
        Reporter(
            "protect",
            quiet=quiet,
            as_json=as_json,
            store=choices["store"],
            preview=choices["dry_run"],
        ) as reporter,
        cluster_at(scheduler) as executor,
    ):
        wanted, dry_run = Options(Goal.PROTECT, executor=executor, **choices), choices["dry_run"]
        for path in paths:
            warn_of_checksum_files(path, choices["store"])
        is_measured = dry_run or not quiet  # measuring a large store takes a while
        new_stores, has_filled = _stores_to_be(paths, choices["store"]), False

        def note(report: Report) -> None:
            nonlocal has_filled
            has_filled |= report.status == "error" and _FULL in report.message
            if is_measured:
                meter.add(report)

        with closing(Run(paths, wanted)) as run:
            meter = SpaceMeter(paths, run.policy)
            reporter.show(run, after_each=note)
        disks = meter.disks()
        if not as_json and (dry_run or len(run.files) < len(set(paths))):
            for line in _space_in_words(disks, dry_run=dry_run, quiet=quiet):
                reporter.print(text.printable(line))
        if not as_json and (dry_run or has_filled):
            estimate = meter if dry_run else _dry_run(paths, choices)
            for fit in estimate.fits(new_stores):
                reporter.print(text.printable(_fit_in_words(fit, is_named=len(paths) > 1)))
        return reporter.finish(**totals(disks) if is_measured else {})


def _stores_to_be(paths: Sequence[str], store: str | None) -> set[str]:
    places = [store] if store else [os.path.join(path, STORE_NAME) for path in paths]
    return {true_path(each) for each in places if not (is_url(each) or system.exists(each))}


def _dry_run(paths: Sequence[str], choices: dict[str, Any]) -> SpaceMeter:
    with closing(Run(paths, Options(Goal.PROTECT, **choices | {"dry_run": True}))) as run:
        meter = SpaceMeter(paths, run.policy)
        for report in run.run_pass():
            meter.add(report)
    return meter


def _fit_in_words(fit: Fit, *, is_named: bool) -> str:
    line = (
        f"{'--lean ' * fit.needs_lean}--spare {fit.percent}% would fit, with space for its upkeep"
    )
    if fit.needs_lean and system.isdir(fit.store):
        return f"{line}; first remove {relative(fit.store)}, which this run has made"
    return f"{relative(fit.store)}: {line}" if is_named else line


def _space_in_words(disks: list[Space], *, dry_run: bool, quiet: bool) -> Iterator[str]:
    for path, total, needed, free in disks:
        what = "the check data" if path.endswith(SIDECAR_SUFFIX) else "the store"
        line = f"{what} {'would take about' if dry_run else 'takes'} {size_in_words(total)}"
        if needed and needed != total:
            line += f", {size_in_words(abs(needed))} {'more' if needed > 0 else 'less'} than now"
        line += f"; its disk has {size_in_words(free)} free"
        if needed > free:
            line += ", which is too little. --store can put it on another disk"
        if needed > free or not quiet:
            yield f"{relative(path)}: {line}" if len(disks) > 1 else line
