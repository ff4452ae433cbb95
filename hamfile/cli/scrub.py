"""`hamfile scrub`."""

import time
from contextlib import closing
from typing import Any

import click

from hamfile.api.run import Goal, Options, Run
from hamfile.cli import exits, options, text, wording
from hamfile.cli.alerts import Alerts, Outlets
from hamfile.cli.cluster import cluster_at
from hamfile.cli.logfile import Log
from hamfile.cli.reporter import Reporter
from hamfile.quantities import count
from hamfile.urls import public
from hamfile.workers.same_mount import WorkerError

_SHORTEST_REST, _LONGEST_REST = 1.0, 3600.0
_BETWEEN_TICKS = 5.0
_NO_PAUSE = (
    "hamfile: --continuous alone reads everything again and again, which wears a disk; "
    "to pace it, add --every 30d"
)


@click.command("scrub", cls=options.Command, short_help="Check files, and repair what has rotted.")
@options.paths
@options.no_repair
@options.update
@options.careful
@options.sync
@options.pace
@options.if_present
@options.flag("--continuous", help="Start again after each pass, until stopped.")
@options.alerts
@options.html
@options.tree
@options.scheduler
@options.reporting
def command(
    paths: tuple[str, ...],
    no_repair: bool,
    log_file: str | None,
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
    outlets = Outlets(*map(choices.pop, Outlets._fields))
    wanted = Options(Goal.SCRUB, dry_run=no_repair, for_metrics=bool(outlets.metrics), **choices)
    if wanted.continuous and not (wanted.every or wanted.older_than or wanted.rate or quiet):
        click.echo(_NO_PAUSE, err=True)
    log = Log(log_file)
    with (
        log.copying_output(),
        Reporter(
            "scrub",
            quiet=quiet,
            as_json=as_json,
            store=wanted.store,
            sync_options=wanted.sync_options,
        ) as reporter,
        Alerts(outlets, paths, wanted.store, reporter) as alerts,
        cluster_at(scheduler) as wanted.executor,
    ):
        log.add(f"scrub of {' '.join(text.for_shell(public(path)) for path in paths)}")
        if wanted.continuous and outlets.on_success:
            wanted.progress = alerts.tick
        with closing(Run(paths, wanted)) as run:
            status = _run_pass(run, reporter, alerts, log, is_last=not wanted.continuous)
            while wanted.continuous and _rest(run, alerts):
                reporter.reset()
                latest = _run_pass(run, reporter, alerts, log, is_last=False)
                cut_short = run.left and not _lost_workers(run)
                status = (status or latest) if cut_short else latest
        alerts.beat()
        return status


def _run_pass(run: Run, reporter: Reporter, alerts: Alerts, log: Log, *, is_last: bool) -> int:
    alerts.begin_pass(run)
    try:
        reporter.show(run, alerts.is_news, alerts.after_each)
    finally:
        if is_last:  # so that the page and the hooks find no scrub running
            for tree in run.trees:
                tree.unlock("scrub")
        alerts.publish(run)
    remark = ""
    if run.left:
        kept = run.trees and all(tree.recording for tree in run.trees)
        remark = f"stopped with {count(run.left, 'file')} to go; " + (
            "the next run goes on from here" if kept else "no history can be kept here"
        )
    elif not (run.due or run.absent) and reporter.exit_status == exits.INTACT:
        remark = "nothing is due for a check"
    status = reporter.finish(remark, remaining_files=run.left)
    log.add(_outcome(run, reporter))
    alerts.end_pass(run)
    return status


def _outcome(run: Run, reporter: Reporter) -> str:
    """Sum up a pass for the log, since a quiet one prints nothing."""
    statuses = reporter.summary()["statuses"]
    facts = [f"exit status {reporter.exit_status}", *[wording.tally(statuses)] * bool(statuses)]
    facts += [f"{count(run.left, 'file')} to go"] * bool(run.left)
    facts += [f"passed over {path}" for path in run.absent]
    return text.printable("; ".join(facts))


def _lost_workers(run: Run) -> bool:
    return any(isinstance(failure, WorkerError) for failure in run.failures.values())


def _rest(run: Run, alerts: Alerts) -> bool:
    """Wait for the next pass, and tell whether there is to be one."""
    if not (run.trees or run.files or run.policy.if_present) or _lost_workers(run):
        return False
    if run.policy.if_present:
        run.close()  # or its disks could never be unmounted
    interval = run.policy.every or run.policy.older_than or 0
    rest = min(max(interval / 100, _SHORTEST_REST), _LONGEST_REST, run.pacer.seconds_left)
    end = time.monotonic() + rest
    while (left := end - time.monotonic()) > 0:
        alerts.tick()
        time.sleep(min(left, _BETWEEN_TICKS))
    return run.pacer.seconds_left > 0
