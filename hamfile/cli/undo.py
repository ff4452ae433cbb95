"""`hamfile undo`."""

from typing import Any

import click

from hamfile.api.run import Goal, Options
from hamfile.cli import options
from hamfile.cli.reporter import Reporter


@click.command("undo", short_help="Take back the last repair of files.")
@options.paths
@click.option(
    "--back",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Give back what an earlier repair took: 2 is the one before the last.",
)
@options.store
@options.reporting
def command(paths: tuple[str, ...], quiet: bool, as_json: bool, **choices: Any) -> int:
    """Give each file back the bytes and the mtime that it had before its last repair.

    It then counts as edited, so a scrub leaves it alone. In a folder, only the repairs that may
    have taken back an edit are undone.
    """
    with Reporter(
        "undo", quiet=quiet, as_json=as_json, store=choices["store"], asked_for="edited"
    ) as reporter:
        return reporter.run(paths, Options(Goal.UNDO, **choices))
