"""`hamfile` with options and no command, as tar calls it and as xz is used."""

from importlib import import_module
from typing import Any

import click

from hamfile.cli import options
from hamfile.cli.bar import Bar
from hamfile.cli.main import COMMANDS


@click.command("hamfile", context_settings={"help_option_names": ["-h", "--help"]})
@options.files
@options.flag("-d", "--decode", "--decompress", "decode", help="Decode, as `hamfile decode`.")
@options.flag("-t", "--test", "verify", help="Check, as `hamfile verify`.")
@options.flag("-l", "--list", "info", help="Describe, as `hamfile info`.")
@options.flag("-k", "--keep", help="Keep the input, which is the default.")
@options.output("Write the output here.")
@options.stdout
@options.force
@options.burst
@options.flag("--no-name", help="When encoding, do not record the file's name, mode and mtime.")
@options.flag("--rm", "remove", help="When encoding, remove each file once it has been read back.")
@options.flag("--salvage", help="When decoding, write the output even if parts of it are lost.")
@options.reporting
@click.pass_context
def command(ctx: click.Context, /, files: tuple[str, ...], keep: bool, **given: Any) -> Any:
    """Encode each FILE, as `hamfile encode` does, or else standard input to standard output."""
    chosen = [name for name in ("decode", "verify", "info") if given.pop(name)]
    if chosen[:1] == ["decode"] and chosen[1:]:  # as in xz -dt
        del chosen[0]
    name, *others = chosen or ["encode"]
    if others:
        ctx.fail("-t and -l cannot be used together")
    if files and files[0] in COMMANDS and name != "decode":
        ctx.fail(f"options go after the command {files[0]}; for a file, write ./{files[0]}")
    if given["remove"] and (keep or name != "encode"):
        ctx.fail("--rm is only for encoding, and not with -k")
    if given["output"] is not None and name in ("verify", "info"):
        ctx.fail("-t and -l write no output, so they take no -o")
    if name == "info" and not files:
        ctx.fail("-l needs a file")
    Bar.wanted = bool(files)
    target = import_module(f"hamfile.cli.{name}").command
    given["files"] = given["paths"] = files
    # tar gives the same options for packing and for unpacking, so each way lets the other's pass.
    taken = {param.name for param in target.params}
    return ctx.invoke(target, **{key: value for key, value in given.items() if key in taken})
