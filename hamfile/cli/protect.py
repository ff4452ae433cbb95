"""`hamfile protect`."""

from typing import Any

import click

from hamfile.cli import options
from hamfile.cli.folders import attempt_files, patrol_folders
from hamfile.cli.reporter import Reporter
from hamfile.patrol.single import protect_file
from hamfile.report import Report


@click.command("protect", short_help="Guard files and folders where they lie.")
@options.paths
@options.flag("--update", help="Accept edits: protect edited files as they are now.")
@options.flag("--prune", help="Forget files that were deleted or are now excluded.")
@options.flag("-f", "--force", help="Replace sidecars even where the file has rotted.")
@options.burst
@options.tree
@options.reporting
def command(
    paths: tuple[str, ...],
    prune: bool,
    store: str | None,
    exclude: tuple[str, ...],
    jobs: int | None,
    quiet: bool,
    as_json: bool,
    **orders: Any,
) -> int:
    """Give a file a sidecar, FILE.hamp, or a folder a store, DIR/.hamfile.

    Sidecars take about 13% more space, and the files themselves are never written. Run it again to
    add new files. A folder remembers its --exclude and --burst.
    """

    def protect(path: str) -> Report:
        return protect_file(path, store, prune=prune, progress=reporter.progress, **orders)

    with Reporter("protect", quiet=quiet, as_json=as_json, store=store) as reporter:
        folders = attempt_files(paths, store, reporter, protect)
        plan = {"store": store, "exclude": exclude, "jobs": jobs, "prune": prune}
        for report in patrol_folders(folders, reporter, {"action": "protect", **orders}, **plan):
            reporter.add(report, in_folder=True)
        return reporter.finish()
