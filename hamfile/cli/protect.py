"""`hamfile protect`."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import click

from hamfile.api.run import Goal, Options, Run
from hamfile.api.space import Space, SpaceMeter, totals
from hamfile.cli import options, text
from hamfile.cli.checksum_files import warn_of_checksum_files
from hamfile.cli.cluster import cluster_at
from hamfile.cli.reporter import Reporter
from hamfile.disk.names import relative
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.quantities import size_in_words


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
@click.option(
    "--lean/--no-lean",
    default=None,
    help="Leave the repair of large files to the spare, which saves about 12% of their size.",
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

    Run it again to add new files. A folder remembers its --exclude, --burst, --spare and --lean.
    With --dry-run it says how much space the store would take, and what the disk has free.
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
        wanted, dry_run = Options(Goal.PROTECT, executor=executor, **choices), choices["dry_run"]
        for path in paths:
            warn_of_checksum_files(path, choices["store"])
        if quiet and not dry_run:  # measuring a large store takes a while
            return reporter.run(paths, wanted)
        with closing(Run(paths, wanted)) as run:
            meter = SpaceMeter(paths, run.policy)
            reporter.show(run, after_each=meter.add)
        disks = meter.disks()
        if not as_json and (dry_run or len(run.files) < len(set(paths))):
            for line in _space_in_words(disks, dry_run=dry_run, quiet=quiet):
                reporter.print(text.printable(line))
        return reporter.finish(**totals(disks))


def _space_in_words(disks: list[Space], *, dry_run: bool, quiet: bool) -> Iterator[str]:
    for path, total, needed, free in disks:
        what = "the check data" if path.endswith(SIDECAR_SUFFIX) else "the store"
        line = f"{what} {'would take about' if dry_run else 'takes'} {size_in_words(total)}"
        if needed and needed != total:
            line += f", {size_in_words(abs(needed))} {'more' if needed > 0 else 'less'} than now"
        line += f"; its disk has {size_in_words(free)} free"
        if needed > free:
            line += ", which is too little. --store can put it on another disk"
        if needed > free or not quiet:
            yield f"{relative(path)}: {line}" if len(disks) > 1 else line
