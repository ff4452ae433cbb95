"""Play years of a folder's life, and print how the spare and the nightly sync did.

Run it at the top of the checkout: python -m tests.years
"""

import sys
from functools import partial
from statistics import fmean

import click

from tests.years.habits import KINDS
from tests.years.play import measure

_HEADINGS = (
    "folder | seed | losses that came back | false alarms | room, least and mean | "
    "on the disk, mean and most | upkeep, in readings a year"
)


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice(list(KINDS)))
@click.option("--days", default=365, show_default=True)
@click.option("--seed", "seeds", multiple=True, default=[1], show_default=True)
@click.option("--percent", default=6.0, show_default=True, help="The spare's share.")
@click.option("--scale", default=1.0, show_default=True, help="Multiplies the number of files.")
@click.option("--lean", is_flag=True, help="Make the store lean.")
def main(kinds, seeds, **choices):
    print(f"| {_HEADINGS} |\n{'|---' * 7}|")
    failed = False
    for seed in seeds:
        for kind in kinds or KINDS:
            figures = measure(kind, seed=seed, tell=partial(print, file=sys.stderr), **choices)
            rooms = figures.rooms or [0]
            print(
                f"| {kind} | {seed} | {figures.trials - figures.failed_trials} of {figures.trials}",
                len(figures.false_alarms),
                f"{min(rooms):.2f}, {fmean(rooms):.2f}",
                f"{figures.mean_size:.2f}, {max(figures.sizes):.2f}",
                f"{figures.upkeep:.1f} |",
                sep=" | ",
                flush=True,
            )
            failed |= bool(figures.broken or figures.false_alarms)
    sys.exit(failed)


main()
