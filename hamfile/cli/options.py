"""The parameter types and options that several commands share."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any

import click

from hamfile.disk import system
from hamfile.format.geometry import stripe_size_for
from hamfile.quantities import parse_period, parse_size, parse_time
from hamfile.report import DOUBTS, EDITS

#: The name of standard input and output.
STANDARD = "-"

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _Quantity(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, parse: Callable[[str], float]) -> None:
        self.name, self._parse = name, parse

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return self._parse(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _parse_burst(text: str) -> int:
    burst = parse_size(text)
    stripe_size_for(burst)
    return burst


def _check_patterns(_ctx: click.Context, _param: click.Parameter, patterns: tuple[str, ...]) -> Any:
    if patterns:
        from hamfile.patrol.scan.exclusions import Exclusions

        try:
            Exclusions(patterns)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
    return patterns


def _expand_wildcards(_ctx: click.Context, _param: click.Parameter, paths: tuple[str, ...]) -> Any:
    return tuple(system.expand_wildcards(paths))


SIZE, TIME = _Quantity("size", parse_size), _Quantity("time", parse_time)
#: Only for the shell's completion. The jobs find out for themselves what is wrong with a path.
PATH = click.Path(readable=False, allow_dash=True)


class Command(click.Command):
    """Refuses one of its own options where a path or a shell command is due.

    click would take it for the value. Joined by `=`, any value passes.
    """

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        known = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        by_name = {name: option for option in known for name in option.opts}
        words = iter(() if ctx.resilient_parsing else args)
        while (word := next(words, "--")) != "--":
            if (option := by_name.get(word)) and not option.is_flag:
                value = next(words, "")
                is_option = value.partition("=")[0].rstrip("0123456789") in by_name
                if is_option and (option.type is PATH or option.metavar == "COMMAND"):
                    ctx.fail(f"{word} needs a {option.metavar} after it, not the option {value}")
        return super().parse_args(ctx, args)


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def flag(*names: str, help: str) -> Decorator:
    return click.option(*names, is_flag=True, help=help)


def output(help: str) -> Decorator:
    return click.option("-o", "--output", type=PATH, metavar="PATH", help=help)


def require_repair(no_repair: bool, accepts_edits: bool) -> None:
    if no_repair and accepts_edits:
        raise click.UsageError("--no-repair cannot be used with --update or --sync")


def reason(help: str) -> Decorator:
    choice = click.Choice([*DOUBTS, *EDITS])
    return click.option(
        "--reason", "reasons", multiple=True, type=choice, metavar="REASON", help=help
    )


several_paths = partial(click.argument, nargs=-1, type=PATH, callback=_expand_wildcards)
paths = several_paths("paths", metavar="PATH...", required=True)
files = several_paths("files", metavar="[FILE...]")
force = flag("-f", "--force", help="Overwrite an existing output.")
stdout = flag("-c", "--stdout", help="Write to standard output.")
as_json = flag("--json", "as_json", help="Print one JSON object per file, and a summary.")
reporting = together(flag("-q", "--quiet", help="Print problems and nothing else."), as_json)
update = flag("--update", help="Accept edits: protect edited files as they are now.")
careful = flag("--careful", help="If a change might be an edit or rot, report it and do nothing.")
html = click.option(
    "--html", type=PATH, metavar="FILE", help="Write a page on how the folders stand, to this file."
)
no_repair = flag("--no-repair", help="Only check, and record what is found.")
dry_run = flag("-n", "--dry-run", help="Say what would be done, and write nothing.")
sync = together(
    flag("--sync", help="Protect new files, and accept edits and deletions. Implies --careful."),
    click.option(
        "--max-changes",
        metavar="N",
        help="With --sync, accept nothing if more files than this were edited or deleted: a "
        "number, or a share such as 25%. The default is 10%, and a share always allows 20 files.",
    ),
)
burst = click.option(
    "--burst",
    type=_Quantity("size", _parse_burst),
    help="The longest run of damage to survive in a large file, 64K to 64M. The default is 4M.",
)
store = click.option(
    "--store", type=PATH, metavar="DIR", help="Use this store, not the nearest .hamfile folder."
)
tree = together(
    store,
    click.option(
        "--exclude",
        multiple=True,
        metavar="GLOB",
        callback=_check_patterns,
        help="In a folder, leave out what this gitignore pattern matches.",
    ),
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="In a folder, work on N files at once. By default, up to 10 if there is much to do.",
    ),
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Do the work on the Dask cluster at tcp://HOST:PORT."
)
pace = together(
    click.option(
        "--every",
        type=_Quantity("time", parse_period),
        help="Check only this run's share of the files, so that each is checked once in this "
        "time. The store remembers it, until --every never.",
    ),
    click.option("--rate", type=SIZE, help="Read at most this much a second."),
    click.option(
        "--for", "duration", type=TIME, help="Stop after this long; the next run goes on."
    ),
    click.option(
        "--older-than", type=TIME, help="Skip files that were checked more recently than this."
    ),
)
alerts = together(
    click.option("--metrics", type=PATH, metavar="FILE", help="Write a Prometheus textfile."),
    click.option(
        "--on-error",
        metavar="COMMAND",
        help="If there are problems, run this shell command with their JSON reports as its input.",
    ),
    click.option(
        "--notify",
        metavar="COMMAND",
        help="Give this shell command a short message, with a subject as its first line: for a "
        "new problem, a notice or a repair, and once a week while a problem lasts.",
    ),
    click.option(
        "--on-success",
        metavar="COMMAND",
        help="Run this shell command after a run that left no problem, as a heartbeat.",
    ),
    click.option(
        "--log",
        "log_file",
        type=PATH,
        metavar="FILE",
        help="Also append the output and the outcome to this file, which is kept short.",
    ),
)
if_present = flag(
    "--if-present",
    help="Pass over a folder whose disk is not there, until that has lasted twice --every.",
)


def since(help: str) -> Decorator:
    return click.option(
        "--since",
        metavar="WHEN",
        callback=_parse_since,
        help=f"{help}: a time such as 30d, or a date such as 2026-12-01.",
    )


def _parse_since(
    ctx: click.Context, param: click.Parameter, value: str | None
) -> datetime | float | None:
    if value is None:
        return None
    if "-" not in value:
        return TIME.convert(value, param, ctx)
    try:
        return datetime.fromisoformat(value.strip().replace("Z", "+00:00")).astimezone()
    except (ValueError, OverflowError, OSError):
        raise click.BadParameter(
            f"{value!r} is not a date; write it like 2026-12-01, or 30d"
        ) from None
