"""`hamfile repair`."""

import os
from typing import Any

import click

from hamfile.cli import options
from hamfile.cli.folders import attempt_files, patrol_folders
from hamfile.cli.reporter import Reporter
from hamfile.patrol.single import repair_file
from hamfile.report import Report
from hamfile.urls import is_url


@click.command("repair", short_help="Heal containers, protected files and sidecars.")
@options.paths
@options.flag("-n", "--dry-run", help="Say what would be done, and write nothing.")
@options.output("Write the healed file here, and leave the damaged one alone.")
@options.force
@click.option(
    "--from",
    "copies",
    multiple=True,
    type=options.PATH,
    metavar="COPY",
    help="Take good sectors from this other copy, which may be damaged too. Can be repeated.",
)
@options.flag("--salvage", help="Heal what can be healed, even if other parts are lost.")
@options.tree
@options.reporting
def command(
    paths: tuple[str, ...],
    dry_run: bool,
    output: str | None,
    force: bool,
    copies: tuple[str, ...],
    salvage: bool,
    store: str | None,
    quiet: bool,
    as_json: bool,
    **tree: Any,
) -> int:
    """Heal each PATH in place: a container, a protected file and its sidecar, or a folder.

    A file that you name is restored even if it looks edited, and `undo` takes that back. In a
    folder, edited files are left as they are.
    """
    if (output is not None or copies) and (len(paths) > 1 or os.path.isdir(paths[0])):
        raise click.UsageError("-o and --from take one file, not several or a folder")
    if output in ("", "-"):
        raise click.UsageError("-o needs a path")

    def repair(path: str) -> Report:
        return repair_file(
            path,
            store,
            dry_run=dry_run,
            salvage=salvage,
            output=output,
            force=force,
            copies=copies,
            progress=reporter.progress,
        )

    with Reporter("repair", quiet=quiet, as_json=as_json, store=store, salvage=salvage) as reporter:
        folders = attempt_files(paths, store, reporter, repair)
        if (output is not None or copies) and any(map(is_url, folders)):
            raise click.UsageError("-o and --from take one object that exists, not a prefix")
        orders = {"action": "verify" if dry_run else "heal", "salvage": salvage}
        for report in patrol_folders(
            folders, reporter, orders, store=store, record=not dry_run, **tree
        ):
            reporter.add(report, in_folder=True)
        return reporter.finish()
