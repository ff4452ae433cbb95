"""`hamfile encode`."""

import errno
import os
from functools import partial

import click

from hamfile.cli import options, text
from hamfile.cli.filters import pair_with_outputs, standard_input, standard_output
from hamfile.cli.options import STANDARD
from hamfile.cli.reporter import Reporter
from hamfile.disk import system
from hamfile.errors import FormatError
from hamfile.files.encode import encode_file
from hamfile.files.paths import CONTAINER_SUFFIX
from hamfile.format.geometry import DEFAULT_BURST, stripe_size_for
from hamfile.progress import Stage
from hamfile.report import Report
from hamfile.urls import public


@click.command("encode", short_help="Pack files into containers, FILE.ham.")
@options.files
@options.output("Write the container here.")
@options.stdout
@options.force
@options.burst
@options.flag("--no-name", help="Do not record the file's name, mode and mtime.")
@options.flag("--rm", "remove", help="Remove each file once its container has been read back.")
@options.reporting
def command(
    files: tuple[str, ...],
    output: str | None,
    stdout: bool,
    force: bool,
    burst: int | None,
    no_name: bool,
    remove: bool,
    quiet: bool,
    as_json: bool,
) -> int:
    """Pack each FILE into a container, FILE.ham, which is about 13% larger and survives damage.

    With no FILE, or -, encode standard input to standard output.
    """
    pairs = pair_with_outputs(files, output, stdout, lambda path: path + CONTAINER_SUFFIX)
    to_stdout = any(container == STANDARD for _, container in pairs)
    if to_stdout and system.isatty(1):
        raise click.UsageError("a container is not written to a terminal; redirect it or use -o")
    if remove and any(STANDARD in pair for pair in pairs):
        raise click.UsageError("--rm needs a named file, and a container that can be read back")

    def encode(path: str, container: str) -> Report:
        if path != STANDARD and system.isdir(path):
            raise IsADirectoryError(errno.EISDIR, _advice_for_folder(path), path)
        try:
            with Stage("encoding", 0) as stage:
                report = encode_file(
                    standard_input() if path == STANDARD else path,
                    standard_output(path) if container == STANDARD else container,
                    stripe_size=stripe_size_for(burst or DEFAULT_BURST),
                    force=force,
                    named=not no_name,
                    may_fork=True,
                    progress=stage.advance_to,
                )
        except FileExistsError as error:
            if not remove:
                raise
            try:  # an earlier run may have got this far
                return _remove(path, container)
            except FormatError:
                raise error from None
        report.path = path
        return _remove(path, container) if remove else report

    with Reporter("encode", quiet=quiet, as_json=as_json, data_on_stdout=to_stdout) as reporter:
        for path, container in pairs:
            reporter.attempt(path, partial(encode, path, container), output=public(container))
        return reporter.finish()


def _remove(path: str, container: str) -> Report:
    from hamfile.files.remove import remove_original

    return remove_original(path, container)


def _advice_for_folder(path: str) -> str:
    folder = text.for_shell(path)
    name = os.path.basename(os.path.abspath(path)) or "root"
    archive = text.for_shell(f"./{name}.tar{CONTAINER_SUFFIX}")
    return (
        f"it is a folder; pack it with `tar -I hamfile -cf {archive} {folder}`, "
        f"or guard it where it lies with `hamfile protect {folder}`"
    )
