"""`hamfile repair`."""

from typing import Any

import click

from hamfile.api.arguments import as_moment
from hamfile.api.run import Goal, Options
from hamfile.cli import options
from hamfile.cli.reporter import Reporter


@click.command("repair", short_help="Repair damaged files, or bring back lost ones.")
@options.paths
@options.dry_run
@options.output("Write the repaired file or folder here, and leave the damaged one alone.")
@options.force
@click.option(
    "--from",
    "copies",
    multiple=True,
    type=options.PATH,
    metavar="COPY",
    help="Take good sectors from this copy or mirror, which may be damaged too. Can be repeated.",
)
@options.flag("--salvage", help="Repair all that can be repaired, even if other parts are lost.")
@options.reason("Repair the files about which hamfile is unsure for this reason.")
@options.flag("--restore", help="In a folder, also bring back the missing and deleted files.")
@options.since("With --restore, only the files that were found gone since then")
@options.flag("--restore-mtimes", help="Give intact files the mtimes that they had when protected.")
@options.tree
@options.reporting
def command(paths: tuple[str, ...], quiet: bool, as_json: bool, **choices: Any) -> int:
    """Repair each PATH in place: a container, a protected file and its sidecar, or a folder.

    A file that you name gets its protected version back even if it was edited, and `undo` takes
    that back. If it is missing, it is rebuilt from the spare. In a folder, edited files are left
    as they are.
    """
    if choices["since"] is not None:
        choices["since"] = as_moment("since", choices["since"])
    wanted = Options(Goal.REPAIR, **choices)
    if (wanted.output is not None or wanted.copies) and len(paths) > 1:
        raise click.UsageError("-o and --from take one file or one folder, not several")
    if wanted.output in ("", "-"):
        raise click.UsageError("-o needs a path")
    with Reporter(
        "repair", quiet=quiet, as_json=as_json, store=wanted.store, salvage=choices["salvage"]
    ) as reporter:
        return reporter.run(paths, wanted)
