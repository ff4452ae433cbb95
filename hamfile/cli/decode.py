"""`hamfile decode`."""

from functools import partial

import click

from hamfile.cli import options
from hamfile.cli.filters import open_container, pair_with_outputs, standard_output
from hamfile.cli.options import STANDARD
from hamfile.cli.reporter import Reporter
from hamfile.disk.open import require_distinct
from hamfile.files.decode import decode, original_name
from hamfile.progress import Stage
from hamfile.report import Report
from hamfile.urls import public


@click.command("decode", short_help="Unpack containers, correcting their damage.")
@options.files
@options.output("Write the original here.")
@options.stdout
@options.force
@options.flag("--salvage", help="Write the output even if parts of it are lost.")
@options.reporting
def command(
    files: tuple[str, ...],
    output: str | None,
    stdout: bool,
    force: bool,
    salvage: bool,
    quiet: bool,
    as_json: bool,
) -> int:
    """Unpack each FILE.ham to FILE, corrected, with its mode and mtime.

    With no FILE, or -, decode standard input to standard output. The container itself is not
    changed: `hamfile repair` does that.
    """
    pairs = pair_with_outputs(files, output, stdout, original_name)

    def decode_one(path: str, original: str) -> Report:
        with open_container(path) as source, Stage("decoding", source.size) as stage:
            require_distinct(original, None if path == STANDARD else path)
            sink = standard_output(path) if original == STANDARD else original
            report = decode(source, sink, salvage=salvage, force=force, progress=stage.advance_to)
        report.path = public(path)
        return report

    to_stdout = any(original == STANDARD for _, original in pairs)
    with Reporter(
        "decode", quiet=quiet, as_json=as_json, data_on_stdout=to_stdout, salvage=salvage
    ) as reporter:
        for path, original in pairs:
            reporter.attempt(path, partial(decode_one, path, original), output=public(original))
        return reporter.finish()
