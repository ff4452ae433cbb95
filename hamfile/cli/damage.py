"""`hamfile damage`."""

import random

import click

from hamfile.cli import options, text
from hamfile.cli.reporter import Reporter
from hamfile.files.damage import MAX_FLIPS, DamageSpec, damage_copy
from hamfile.quantities import count, size_in_words
from hamfile.report import Report


@click.command("damage", short_help="Damage a file on purpose, as a fire drill.")
@click.argument("file", type=options.PATH)
@click.option(
    "--flips", type=click.IntRange(0, MAX_FLIPS), default=0, metavar="N", help="Flip N bits."
)
@click.option("--run", type=options.SIZE, help="Overwrite one run of this size with garbage.")
@click.option(
    "--sectors", type=click.IntRange(0), default=0, metavar="N", help="Zero N sectors of 4 KiB."
)
@click.option("--seed", type=int, metavar="N", help="The same seed gives the same damage.")
@options.output("Write the damaged copy here.")
@options.flag("--in-place", help="Damage FILE itself, keeping its mtime as rot would.")
@options.force
@options.store
@options.reporting
def command(
    file: str,
    flips: int,
    run: int | None,
    sectors: int,
    seed: int | None,
    output: str | None,
    in_place: bool,
    force: bool,
    store: str | None,
    quiet: bool,
    as_json: bool,
) -> int:
    """Damage FILE at random places, to see for yourself what is repaired and what is not."""
    if in_place == (output is not None):
        raise click.UsageError("give either -o PATH, to damage a copy, or --in-place")
    if output in ("", "-"):
        raise click.UsageError("-o needs a path")
    if not (flips or run or sectors):
        raise click.UsageError("say what damage to do: --flips, --run or --sectors")
    spec = DamageSpec(flips, run or 0, sectors, random.randrange(10**6) if seed is None else seed)

    def damage() -> None:
        try:
            if output is None:
                from hamfile.api.drill import drill

                drill(file, spec, store)
            else:
                damage_copy(file, output, spec, force=force)
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        report = Report(path=output or file, status="skipped", message=_describe(spec))
        reporter.add(report, show=as_json, **spec._asdict())
        if not (quiet or as_json):
            reporter.print(text.printable(f"{report.path}: {report.message}"))

    with Reporter("damage", quiet=quiet, as_json=as_json) as reporter:
        reporter.attempt(file, damage)
        return reporter.finish()


def _describe(spec: DamageSpec) -> str:
    done = {
        f"flipped {count(spec.flips, 'bit')}": spec.flips,
        f"overwrote a run of {size_in_words(spec.run)}": spec.run,
        f"zeroed {count(spec.sectors, 'sector')}": spec.sectors,
    }
    return ", ".join(deed for deed, amount in done.items() if amount) + f" (seed {spec.seed})"
