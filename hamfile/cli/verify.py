"""`hamfile verify`."""

from typing import Any

import click

from hamfile.api.run import Goal, Options
from hamfile.cli import options
from hamfile.cli.options import STANDARD
from hamfile.cli.reporter import Reporter
from hamfile.disk import system
from hamfile.progress import Stage
from hamfile.report import Report
from hamfile.urls import below, is_url, public


@click.command("verify", short_help="Check for damage, and write nothing.")
@options.paths
@options.flag(
    "--map", "draw", help="Draw where the damage lies: a row for each damaged stripe, in 72 parts."
)
@options.tree
@options.reporting
def command(paths: tuple[str, ...], draw: bool, quiet: bool, as_json: bool, **choices: Any) -> int:
    """Read data, check sectors and every index copy from the disk itself. Nothing is written.

    PATH is a container, a protected file, its sidecar, or a folder. A container may also come
    from standard input, as - alone.
    """
    with Reporter("verify", quiet=quiet, as_json=as_json, store=choices["store"]) as reporter:
        if _means_input(paths):
            reporter.attempt(STANDARD, _verify_input)
            return reporter.finish()
        if draw:
            from hamfile.cli.damage_map import draw_map

            reporter.draw = lambda report: draw_map(_as_given(report.path, paths), report.sidecar)
        return reporter.run(paths, Options(Goal.VERIFY, **choices))


def _means_input(paths: tuple[str, ...]) -> bool:
    """Tell whether the paths stand for standard input: none, or a - that is no file's name."""
    return not paths or (paths == (STANDARD,) and not system.lexists(STANDARD))


def _verify_input() -> Report:
    from hamfile.cli.filters import open_container
    from hamfile.files.decode import verify_stream

    with open_container(STANDARD) as source, Stage("checking", source.size) as stage:
        report = verify_stream(source, stage.advance_to)
    report.path = STANDARD
    return report


def _as_given(path: str, given: tuple[str, ...]) -> str:
    """Put back the credentials that a report leaves out."""
    for url in filter(is_url, given):
        if public(url) == path:
            return url
        if path.startswith(prefix := public(url).removesuffix("/") + "/"):
            return below(url, path[len(prefix) :])
    return path
