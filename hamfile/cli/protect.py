"""`hamfile protect`."""

from typing import Any

import click

from hamfile.api.run import Goal, Options
from hamfile.cli import options
from hamfile.cli.cluster import cluster_at
from hamfile.cli.reporter import Reporter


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
@options.tree
@options.scheduler
@options.reporting
def command(
    paths: tuple[str, ...], scheduler: str | None, quiet: bool, as_json: bool, **choices: Any
) -> int:
    """Make the check data from which damage is repaired. Your files are never written.

    Each file's check data is its sidecar: about 13% of a large file, and more of a small one. A
    folder keeps them in its store, DIR/.hamfile. A file on its own gets FILE.hamp.

    Run it again to add new files. A folder remembers its --exclude, --burst and --spare.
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
        return reporter.run(paths, Options(Goal.PROTECT, executor=executor, **choices))
