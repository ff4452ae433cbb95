"""`hamfile undo`."""

import click

from hamfile.cli import options
from hamfile.cli.reporter import Reporter
from hamfile.patrol.single import undo_file


@click.command("undo", short_help="Take back the last repair of a protected file.")
@click.argument("file", type=options.PATH)
@options.store
@options.reporting
def command(file: str, store: str | None, quiet: bool, as_json: bool) -> int:
    """Give FILE back the bytes and the mtime that it had before its last repair.

    It then counts as edited, so a scrub leaves it alone.
    """
    with Reporter(
        "undo", quiet=quiet, as_json=as_json, store=store, asked_for="edited"
    ) as reporter:
        reporter.attempt(file, lambda: undo_file(file, store))
        return reporter.finish()
