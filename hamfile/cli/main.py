"""The `hamfile` command: finds the subcommand, and ends the process without a traceback."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any, NoReturn

import click

from hamfile import __version__
from hamfile.cli import exits
from hamfile.cli.text import printable
from hamfile.disk import system
from hamfile.errors import Notice, UsageError, explain
from hamfile.urls import is_url, without_credentials

COMMANDS = [
    "protect",
    "scrub",
    "status",
    "log",
    "schedule",
    "verify",
    "repair",
    "undo",
    "encode",
    "decode",
    "info",
    "rescue-kit",
    "damage",
    "bits",
]
#: What people type for a command that has another name.
_SYNONYMS = {"restore": "repair", "recover": "repair", "fix": "repair", "check": "verify"}
_OWN_OPTIONS = ("-h", "--help", "-V", "--version", "--")


class Stopped(BaseException):
    """Raised for a signal, so that every `with` block can clear up."""


class _Commands(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(cmd_name) if cmd_name in COMMANDS else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from difflib import get_close_matches

            hint = "put one before the file, such as protect or encode" * system.exists(args[0])
            for near in get_close_matches(args[0], [*COMMANDS, *_SYNONYMS], 1):
                hint = f"the nearest is {_SYNONYMS.get(near, near)}"
            ctx.fail(f"there is no command {args[0]!r}" + (f"; {hint}" if hint else ""))
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _stopping_at_a_closed_pipe():
            first = args[0] if args and not ctx.resilient_parsing else ""
            if first.startswith("-") and first not in _OWN_OPTIONS:
                form = _load("filter_form")
                with form.make_context("hamfile", args) as inner:
                    ctx.exit(form.invoke(inner))
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _stopping_at_a_closed_pipe():
            return super().invoke(ctx)


def _load(name: str) -> Any:
    return import_module(f"hamfile.cli.{name.replace('-', '_')}").command


@contextmanager
def _stopping_at_a_closed_pipe() -> Iterator[None]:
    """Treat a closed pipe as SIGPIPE.

    click would exit with 1, which has a meaning here, and which tar does not forgive.
    """
    try:
        yield
    except BrokenPipeError:
        raise Stopped(system.SIGPIPE) from None


@click.group("hamfile", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, "-V", "--version", message="%(prog)s %(version)s")
def _group() -> None:
    """Find and repair rot in stored files, with Hamming(72,64) error correction.

    \b
      hamfile protect photos --spare 6%    make check data for a folder
      hamfile scrub photos                 check it, and repair what has rotted
      hamfile schedule photos --sync       do that every night
      hamfile repair photos/cat.jpg        get a lost or damaged file back

    With no command, hamfile encodes standard input to standard output, and with -d it decodes, so
    `tar -I hamfile` works. `hamfile -k --help` lists the options of that form.

    \b
    Exit status: 0 all is intact now, 1 something needs a decision,
    2 data is lost, 3 wrong usage, 4 the job could not be done.
    """


def main() -> NoReturn:
    _prepare_standard_streams()
    warnings.showwarning = _show_warning
    warnings.simplefilter("default", Notice)
    try:
        for number in system.STOP_SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN:
                signal.signal(number, _stop)
        status = _run(_with_command(sys.argv[1:]))
    except Stopped as stopped:
        (number,) = stopped.args
        if number == signal.SIGINT:
            _complain("interrupted; nothing is lost, and the same command finishes the job")
        system.die_of(number)
        status = 128 + number
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # All is closed by now, and Python's own tidying would take a tenth of the time.
    os._exit(status)


def _prepare_standard_streams() -> None:
    """Fill any that is closed: a file would get its number, or the data another's messages."""
    if sys.stdin is None:
        os.open(os.devnull, os.O_WRONLY)  # the wrong way round, so that data cannot pass
    if sys.stdout is None:
        os.open(os.devnull, os.O_RDONLY)
    if sys.stderr is None:
        os.open(os.devnull, os.O_WRONLY)
    for name in ("stdout", "stderr"):
        stream = system.prepare_output(getattr(sys, name) or open(os.devnull, "w"))  # noqa: SIM115
        stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, stream)


def _run(arguments: list[str]) -> int:
    try:
        return int(_group.main(arguments, "hamfile", standalone_mode=False) or exits.INTACT)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "hamfile"
        _complain(f"{error.format_message().rstrip('.')}; see `{path} --help`")
    except UsageError as error:
        _complain(f"{error}; see `hamfile {arguments[0]} --help`")
    except click.Abort:
        raise Stopped(signal.SIGINT) from None
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        _complain(explain(error))
        return exits.FAILED
    return exits.USAGE


def _with_command(arguments: list[str]) -> list[str]:
    if arguments[:1] == ["help"]:
        return [*arguments[1:], "--help"]
    return arguments or ["--help" if system.isatty(0) else "--keep"]


def _stop(number: int, _frame: object) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one does not wait for the clearing up
    raise Stopped(number)


def _urls_given() -> list[str]:
    """Return the URLs on the command line, also those joined to an option as in --from=URL."""
    words = (word.partition("=")[2] if word.startswith("--") else word for word in sys.argv[1:])
    return list(filter(is_url, words))


def _show_warning(message: object, *_: object, **__: object) -> None:
    _complain_once(str(message))


@cache
def _complain_once(message: str) -> None:
    from hamfile.cli.bar import clear_bar

    clear_bar()
    _complain(message)


def _complain(message: str) -> None:
    with suppress(OSError):
        click.echo(f"hamfile: {printable(without_credentials(message, *_urls_given()))}", err=True)
