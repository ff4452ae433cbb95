"""`hamfile schedule`."""

import errno
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import click

from hamfile.cli import options, text, units
from hamfile.cli.hooks import warn
from hamfile.cli.programs import missing_programs
from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.output import create_local, make_folders
from hamfile.errors import FAILURES, require_local
from hamfile.patrol.options import Goal, Options
from hamfile.quantities import time_in_words
from hamfile.store import presence
from hamfile.store.lookup import find_store
from hamfile.store.periods import USUAL_PERIOD
from hamfile.store.state import state_path
from hamfile.store.store import Store
from hamfile.streams.sources import write_all

_DAY = 86400
_JOBS = {
    "systemd": units.systemd_units,
    "launchd": units.launchd_job,
    "Task Scheduler": units.scheduled_task,
}
_CHECKED = ("sync", "max_changes", "every", "older_than", "exclude")
_FILES = ("store", "metrics", "html", "log_file")


@click.command(
    "schedule", cls=options.Command, short_help="Print a nightly job that scrubs some folders."
)
@options.several_paths("folders", metavar="DIR...", required=True)
@options.flag("--cron", help="Print a crontab line instead.")
@options.output("Write the job into this folder, such as ~/.config/systemd/user.")
@options.force
@options.sync
@options.update
@options.careful
@options.no_repair
@options.pace
@options.if_present
@options.alerts
@options.html
@options.tree
@options.scheduler
@options.as_json
def command(
    folders: Sequence[str], cron: bool, output: str | None, force: bool, **given: Any
) -> None:
    """Print one job that scrubs each DIR every night, at idle priority, and keeps a log.

    It is for systemd, or on macOS for launchd, and on Windows for the Task Scheduler.

    Each run checks its share of the files, so that all are checked --every 30d, or in the period
    that the store remembers. It is always --careful. --sync and the options below it are passed
    on to `scrub`.
    """
    scheduler = "cron" if cron else system.SCHEDULER
    # What the job would refuse each night is refused now.
    wanted = Options(Goal.SCRUB, **{name: given[name] for name in _CHECKED})
    _check_usage(folders, given, cron=cron, output=output)
    stores = _find_stores(folders, given["store"], if_present=given["if_present"])
    folders = list(dict.fromkeys(map(os.path.abspath, folders)))
    if given["older_than"] is None:
        given["every"] = given["every"] or _period(folders, stores, given["store"])
        if given["every"] < _DAY:
            period = time_in_words(given["every"])
            warn(f"a nightly job cannot check each file within {period}; use --every 1d or more")
    given["log_file"] = given["log_file"] or state_path("logs", f"{units.job_name(folders)}.log")
    given |= {name: os.path.abspath(given[name]) for name in _FILES if given[name]}
    scrub = [*_program(scheduler), "scrub", "-q", "--careful", *_scrub_options(given), *folders]
    job = units.Job(folders, scrub, given["log_file"])
    try:
        files = {"": units.crontab_line(scrub) + "\n"} if cron else _JOBS[scheduler](job)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if scheduler == "launchd":  # which opens the log before the job can make its folder
        make_folders(os.path.dirname(job.log), 0o700)
    if output:
        _write_units(files, output, force)
        _start_the_clock(stores, given["every"])
        period = given["every"] or given["older_than"]
        for folder in folders if given["if_present"] else ():
            with suppress(*FAILURES):  # so that `status` knows that its disk may be away
                presence.look_for(folder, given["store"], period, wanted.sync_options)
    else:  # XML takes nothing before its declaration
        titled = (f"# {name}\n" * (len(files) > 1) + unit for name, unit in files.items())
        click.echo("\n".join(titled), nl=False)
    for line in _closing_words(job, scheduler, _check_hooks(given, scheduler)):
        click.echo(text.printable(line), err=not output)


def _check_usage(
    folders: Sequence[str], given: Mapping[str, Any], *, cron: bool, output: str | None
) -> None:
    if given["every"] == math.inf:
        raise click.UsageError("a job with --every never would check nothing")
    options.require_repair(given["no_repair"], given["update"] or given["sync"])
    if cron and output:
        raise click.UsageError("a crontab line is only printed, so -o cannot be used with --cron")
    if cron and system.SCHEDULER == "Task Scheduler":
        raise click.UsageError("there is no cron here; leave out --cron")
    for path in (*folders, *map(given.get, _FILES)):
        require_local(path, "`schedule` takes no URL; run `hamfile scrub` from a timer of your own")


def _find_stores(
    folders: Sequence[str], named: str | None, *, if_present: bool
) -> dict[str, Store]:
    """Return the stores that are there, by their folders, and warn of the others."""
    stores = {}
    for folder in folders:
        if if_present and presence.is_away(folder, named):
            warn(f"{folder} or its store is not there now; if its disk is, check the name")
        elif not system.isdir(folder):
            raise NotADirectoryError(errno.ENOTDIR, "there is no such folder", folder)
        elif store := find_store(folder, named):
            stores[folder] = store
        else:
            warn(f"{folder} has no store yet; `hamfile protect` makes one")
    if named and len({store.root for store in stores.values()}) > 1:
        raise click.UsageError("--store is for one protected folder; give each a job of its own")
    return stores


def _period(folders: Sequence[str], stores: Mapping[str, Store], named: str | None) -> float:
    """Return the shortest period that a store remembers, so that each is kept."""
    absences = filter(None, (presence.absence(folder, named) for folder in folders))
    remembered = {store.every() for store in stores.values()} | {each.period for each in absences}
    periods = sorted(filter(None, remembered)) or [USUAL_PERIOD]
    if len(periods) > 1:
        warn(f"the folders remember different periods, so all get --every {_time(periods[0])}")
    return periods[0]


def _start_the_clock(stores: Mapping[str, Store], every: float | None) -> None:
    """Have the stores remember the period now, so that `status` notices a job that never runs."""
    for folder, store in stores.items():
        if every and not store.tree_path(folder):
            with suppress(*FAILURES):  # the job may be another user's, and then does it itself
                store.save_every(every)


def _scrub_options(given: Mapping[str, Any]) -> list[str]:
    flags = "sync", "update", "no_repair", "if_present"
    words = [f"--{name.replace('_', '-')}" for name in flags if given[name]]
    words += ["--json"] * given["as_json"]
    values = {
        "--every": _time(given["every"]),
        "--older-than": _time(given["older_than"]),
        "--max-changes": given["max_changes"],
        "--for": _time(given["duration"]),
        "--rate": given["rate"],
        "--log": given["log_file"],
        "--store": given["store"],
        "--metrics": given["metrics"],
        "--html": given["html"],
        "--notify": given["notify"],
        "--on-success": given["on_success"],
        "--on-error": given["on_error"],
        "--jobs": given["jobs"],
        "--scheduler": given["scheduler"],
    }
    words += [f"{name}={value}" for name, value in values.items() if value]
    return words + [f"--exclude={pattern}" for pattern in given["exclude"]]


def _write_units(files: Mapping[str, str], folder: str, force: bool) -> None:
    system.makedirs(folder, exist_ok=True)
    for name, unit in files.items():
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


def _check_hooks(given: Mapping[str, Any], scheduler: str) -> dict[str, bool]:
    """Tell of each hook that is given whether its programs are there, and warn if not."""
    hooks = {}
    for option in ("--notify", "--on-error", "--on-success"):
        if command := given[option[2:].replace("-", "_")]:
            missing = list(missing_programs(command, scheduler))
            for name in missing:
                warn(f"{option} runs {name}, but the job may not find it; give a full path")
            hooks[option] = not missing
    return hooks


def _closing_words(job: units.Job, scheduler: str, hooks: Mapping[str, bool]) -> Iterator[str]:
    """Say what else the job needs, and how the user will hear from it."""
    if scheduler == "launchd":
        yield "macOS keeps a job out of Documents, Desktop, Photos and other disks; to let it in:"
        yield "  open System Settings > Privacy & Security > Full Disk Access, and add"
        yield f"  {system.realpath(sys.executable)}"
    if scheduler == "Task Scheduler":
        yield f"it runs while you are logged on; {units.ON_BATTERY}"
        if job.command[0] != _windowless_python():
            yield "it will open a console window, since this Python has no pythonw.exe"
    yield f"its log: {job.log}"
    if hooks.get("--notify"):
        yield "a problem or a repair goes to your --notify command; try that once by hand"
    elif hooks.get("--on-error"):
        yield "a problem goes to your --on-error command; try that once by hand"
    elif hooks.keys() - {"--on-success"}:
        yield "until its command can run, a problem will show only there and in `hamfile status`"
    elif scheduler == "cron":
        yield "you will hear of a problem only if cron can mail you; to be sure, add --notify"
    else:
        yield "a problem will show only there and in `hamfile status`; to be told, add --notify"
    if hooks.get("--on-success"):
        yield "your --on-success command runs after each good night, so expect it daily"
    elif "--on-success" not in hooks:
        yield "nothing will tell you if the job stops running; for that, add --on-success"


def _program(scheduler: str) -> list[str]:
    if scheduler == "Task Scheduler" and system.isfile(_windowless_python()):
        return [_windowless_python(), "-m", "hamfile"]
    script = os.path.abspath(sys.argv[0])
    is_script = os.path.basename(script) == "hamfile" and system.access(script, os.X_OK)
    return [script] if is_script else [sys.executable, "-m", "hamfile"]


def _windowless_python() -> str:
    return os.path.join(os.path.dirname(sys.executable), "pythonw.exe")


def _time(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if seconds and seconds % length == 0:
            return f"{seconds // length:.0f}{unit}"
    return f"{seconds:.3f}".rstrip("0").rstrip(".") + "s"
