"""`hamfile scrub`."""

import time
from contextlib import closing
from typing import Any

import click

from hamfile.api.run import Goal, Options, Run
from hamfile.cli import exits, options
from hamfile.cli.alerts import Alerts
from hamfile.cli.cluster import cluster_at
from hamfile.cli.reporter import Reporter
from hamfile.errors import BusyError
from hamfile.quantities import count
from hamfile.report import Report
from hamfile.workers.same_mount import WorkerError

_SHORTEST_REST, _LONGEST_REST = 1.0, 3600.0
# A slow pass may take weeks, and what it finds must not wait for its end.
_BETWEEN_BULLETINS = 900.0
_NO_PAUSE = (
    "hamfile: --continuous alone reads everything again and again, which wears a disk; "
    "to pace it, add --every 30d"
)


@click.command("scrub", short_help="Check files, and repair what has rotted.")
@options.paths
@options.no_repair
@options.update
@options.careful
@options.sync
@options.pace
@options.flag("--continuous", help="Start again after each pass, until stopped.")
@options.alerts
@options.tree
@options.scheduler
@options.reporting
def command(
    paths: tuple[str, ...],
    no_repair: bool,
    metrics: str | None,
    on_error: str | None,
    scheduler: str | None,
    quiet: bool,
    as_json: bool,
    **choices: Any,
) -> int:
    """Read every container and protected file from the disk, and repair what has rotted.

    The files that have waited longest go first, so a run that is stopped goes on where it left
    off. Edited files are reported and left alone. But without --careful or --sync, an edit that
    kept the file's mtime may be taken back, with a notice; `undo` returns it.

    Sizes are like 20M, and times like 90s, 2h or 30d.
    """
    options.require_repair(no_repair, choices["update"] or choices["sync"])
    with (
        Reporter("scrub", quiet=quiet, as_json=as_json, store=choices["store"]) as reporter,
        cluster_at(scheduler) as executor,
    ):
        wanted = Options(
            Goal.SCRUB,
            dry_run=no_repair,
            executor=executor,
            for_metrics=bool(metrics),
            **choices,
        )
        if wanted.continuous and not (wanted.every or wanted.older_than or wanted.rate or quiet):
            click.echo(_NO_PAUSE, err=True)
        alerts = Alerts(metrics, on_error, paths[0])
        with closing(Run(paths, wanted)) as run:
            status = _run_pass(run, reporter, alerts)
            while choices["continuous"] and _rest(run):
                reporter.reset()
                latest = _run_pass(run, reporter, alerts)
                cut_short = run.left and not _lost_workers(run)
                status = (status or latest) if cut_short else latest
        return status


def _run_pass(run: Run, reporter: Reporter, alerts: Alerts) -> int:
    bulletin = time.monotonic() + _BETWEEN_BULLETINS

    def after_each(_: Report) -> None:
        nonlocal bulletin
        if time.monotonic() > bulletin:
            alerts.write_metrics(run, reporter)
            alerts.raise_alarm(reporter)
            bulletin = time.monotonic() + _BETWEEN_BULLETINS

    try:
        reporter.show(run, alerts.is_news, after_each)
    finally:
        # The scrub that holds the lock is the one that the metrics are about.
        refused = any(isinstance(failure, BusyError) for failure in run.failures.values())
        if run.trees or not refused:
            alerts.write_metrics(run, reporter)
        alerts.raise_alarm(reporter)
        alerts.end_pass()
    remark = ""
    if run.left:
        kept = run.trees and all(tree.recording for tree in run.trees)
        remark = f"stopped with {count(run.left, 'file')} to go; " + (
            "the next run goes on from here" if kept else "no history can be kept here"
        )
    elif not run.due and reporter.exit_status == exits.INTACT:
        remark = "nothing is due for a check"
    return reporter.finish(remark, remaining_files=run.left)


def _lost_workers(run: Run) -> bool:
    return any(isinstance(failure, WorkerError) for failure in run.failures.values())


def _rest(run: Run) -> bool:
    """Wait for the next pass, and tell whether there is to be one."""
    if not (run.trees or run.files) or _lost_workers(run):
        return False
    interval = run.policy.every or run.policy.older_than or 0
    rest = min(max(interval / 100, _SHORTEST_REST), _LONGEST_REST)
    time.sleep(min(rest, run.pacer.seconds_left))
    return run.pacer.seconds_left > 0
