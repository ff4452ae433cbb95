"""`hamfile schedule`."""

import errno
import os
import sys

import click

from hamfile.cli import options, text
from hamfile.cli.units import crontab_line, launchd_job, scheduled_task, systemd_units
from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.output import create_local
from hamfile.errors import require_local
from hamfile.patrol.options import Goal, Options
from hamfile.store.lookup import find_store
from hamfile.streams.sources import write_all

_MONTH = 30 * 86400
_JOBS = {"systemd": systemd_units, "launchd": launchd_job, "Task Scheduler": scheduled_task}


@click.command("schedule", short_help="Print a nightly job that scrubs a folder.")
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.flag("--cron", help="Print a crontab line instead.")
@options.output("Write the job into this folder, such as ~/.config/systemd/user.")
@options.force
@options.sync
@options.update
@options.careful
@options.no_repair
@options.pace
@options.alerts
@options.tree
@options.scheduler
@options.as_json
def command(
    folder: str,
    cron: bool,
    output: str | None,
    force: bool,
    sync: bool,
    update: bool,
    careful: bool,
    no_repair: bool,
    max_changes: str | None,
    rate: int | None,
    duration: float | None,
    older_than: float | None,
    every: float | None,
    metrics: str | None,
    on_error: str | None,
    store: str | None,
    exclude: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Print a job that scrubs DIR each night, at idle priority.

    It is for systemd, or on macOS for launchd, and on Windows for the Task Scheduler.

    Each run checks its share of the files, so that all are checked --every 30d, or in the period
    that the store remembers. It is always --careful. --sync and the options below it are passed
    on to `scrub`.
    """
    # Refused now, and not each night.
    Options(Goal.SCRUB, sync=sync, max_changes=max_changes, every=every, older_than=older_than)
    if every == float("inf"):
        raise click.UsageError("a job with --every never would check nothing")
    options.require_repair(no_repair, update or sync)
    if cron and output:
        raise click.UsageError("a crontab line is only printed, so -o cannot be used with --cron")
    if cron and system.SCHEDULER == "Task Scheduler":
        raise click.UsageError("there is no cron here; leave out --cron")
    for path in (folder, metrics):
        require_local(path, "`schedule` takes no URL; run `hamfile scrub` from a timer of your own")
    if not system.isdir(folder):
        raise NotADirectoryError(errno.ENOTDIR, "there is no such folder", folder)
    if (found := find_store(folder, store)) is None:
        click.echo(
            f"hamfile: {text.printable(folder)} has no store yet; `hamfile protect` makes one",
            err=True,
        )
    period = every or (found and found.every()) or _MONTH
    passed_on = {
        "--every": _time(period) if older_than is None else None,
        "--older-than": None if older_than is None else _time(older_than),
        "--max-changes": max_changes,
        "--for": None if duration is None else _time(duration),
        "--rate": rate and str(rate),
        "--store": store and os.path.abspath(store),
        "--metrics": metrics and os.path.abspath(metrics),
        "--on-error": on_error,
        "--jobs": jobs,
        "--scheduler": scheduler,
    }
    folder = os.path.abspath(folder)
    flags = {"--sync": sync, "--update": update, "--no-repair": no_repair, "--json": as_json}
    words = [name for name, given in flags.items() if given]
    words += [f"{name}={value}" for name, value in passed_on.items() if value]
    words += [f"--exclude={pattern}" for pattern in exclude]
    scrub = [*_program(), "scrub", "-q", "--careful", *words, folder]
    try:
        if cron:
            click.echo(crontab_line(scrub))
            return
        units = _JOBS[system.SCHEDULER](folder, scrub)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if output:
        _write_units(units, output, force)
    else:  # XML takes nothing before its declaration
        titled = (f"# {name}\n" * (len(units) > 1) + unit for name, unit in units.items())
        click.echo("\n".join(titled), nl=False)


def _write_units(units: dict[str, str], folder: str, force: bool) -> None:
    system.makedirs(folder, exist_ok=True)
    for name, unit in units.items():
        path = os.path.join(folder, name)
        with create_local(path, Attributes(), overwrite=force) as file:
            write_all(file, [unit.encode()])
        click.echo(f"wrote {text.printable(path)}")
    click.echo(f"to start it: {_how_to_start(path)}")


def _how_to_start(path: str) -> str:
    name = os.path.basename(path)
    if name.endswith(".xml"):
        return f"schtasks /create /tn {name.removesuffix('.xml')} /xml {text.for_shell(path)}"
    if name.endswith(".plist"):
        return f"launchctl bootstrap gui/$(id -u) {text.for_shell(path)}"
    for_all = os.path.abspath(path).startswith(("/etc/systemd/system", "/run/systemd/system"))
    return f"systemctl{'' if for_all else ' --user'} enable --now {name}"


def _program() -> list[str]:
    script = os.path.abspath(sys.argv[0])
    is_script = os.path.basename(script) == "hamfile" and system.access(script, os.X_OK)
    return [script] if is_script else [sys.executable, "-m", "hamfile"]


def _time(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if seconds and seconds % length == 0:
            return f"{seconds // length:.0f}{unit}"
    return f"{seconds:.3f}".rstrip("0").rstrip(".") + "s"
