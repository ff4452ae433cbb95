"""`hamfile bits`: textbook Hamming codes on bit strings."""

import json
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import click
from click.core import ParameterSource

from hamfile.cli import exits
from hamfile.cli.bits import results
from hamfile.cli.bits.inputs import read_inputs
from hamfile.hamming.bitstrings import parse_bits
from hamfile.hamming.code import HammingCode, Order
from hamfile.hamming.older import MAX_COPIES, ParityCode, RepetitionCode, TwoOutOfFiveCode

# The options that each code can honour. Any other is refused rather than ignored.
_OPTIONS_OF_CODE = {
    "hamming": {"secded", "odd", "order", "explain"},
    "file": {"secded", "explain"},
    "parity": {"odd"},
    "two-out-of-five": set(),
    "repetition": {"copies"},
}

_code_option = click.option(
    "--code",
    "name",
    type=click.Choice(list(_OPTIONS_OF_CODE)),
    default="hamming",
    metavar="NAME",
    help="hamming (the default); file, the (72,64) code that guards files; "
    "or an older code: parity, two-out-of-five or repetition.",
)
_secded_option = click.option(
    "--secded", is_flag=True, help="Use an overall parity bit, to detect double errors."
)
_odd_option = click.option("--odd", is_flag=True, help="Use odd parity.")
_order_option = click.option(
    "--order",
    type=click.Choice(["rtl", "ltr"]),
    default="rtl",
    help="Position 1 and the first data bit are on the right (rtl, the default) or the left (ltr).",
)
_copies_option = click.option(
    "--copies",
    type=click.IntRange(2, MAX_COPIES),
    default=3,
    metavar="N",
    help="Copies of each bit in the repetition code, 3 by default.",
)
_explain_option = click.option("--explain", is_flag=True, help="Show the working.")
_json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object per result."
)


@dataclass(frozen=True)
class _Choice:
    """The code that the options ask for; its size comes with each input."""

    name: str
    secded: bool
    order: Order
    odd: bool = False
    copies: int = 3

    def hamming_for_data(self, data_bits: int) -> HammingCode:
        if self.name == "file":
            return HammingCode.file_code()
        return HammingCode(data_bits, secded=self.secded, odd=self.odd, order=self.order)

    def hamming_for_length(self, length: int) -> HammingCode:
        if self.name == "file":
            return HammingCode.file_code()
        return HammingCode.for_length(length, secded=self.secded, odd=self.odd, order=self.order)

    def older(self, *, detect_only: bool = False) -> results.OlderCode | None:
        codes: dict[str, results.OlderCode] = {
            "parity": ParityCode(self.odd),
            "two-out-of-five": TwoOutOfFiveCode(),
            "repetition": RepetitionCode(self.copies, detect_only),
        }
        return codes.get(self.name)


@click.group("bits")
def command() -> None:
    """Try Hamming codes on bit strings.

    \b
    Examples:
      hamfile bits encode 1010
      hamfile bits decode 1110010 --explain
      hamfile bits matrix 4 --systematic
    """


@command.command(short_help="Add check bits to data bits.")
@click.argument("bits", nargs=-1, metavar="[BITS]")
@_secded_option
@_odd_option
@_order_option
@_code_option
@_copies_option
@_explain_option
@_json_option
def encode(bits: tuple[str, ...], explain: bool, as_json: bool, **options: Any) -> None:
    """Print the codeword for BITS, which may be 1 to 4096 data bits.

    Write them like 1011, 0b10_11 or 1,0,1,1. Without BITS, ask on a terminal, or encode each line
    of standard input. The two-out-of-five code takes decimal digits.
    """
    choice = _choose(options)

    def encode_one(text: str) -> results.WordReport:
        if older := choice.older():
            return results.older_encoding(older, text)
        data = parse_bits(text)
        return results.hamming_encoding(choice.hamming_for_data(len(data)), data, explain=explain)

    prompt = "Digits" if choice.name == "two-out-of-five" else "Data bits"
    _report_each(read_inputs(bits, prompt), encode_one, choice, as_json=as_json)


@command.command(short_help="Find and correct the error in a codeword.")
@click.argument("bits", nargs=-1, metavar="[BITS]")
@_secded_option
@_odd_option
@_order_option
@_code_option
@_copies_option
@click.option("--detect-only", is_flag=True, help="Correct nothing, and so detect more errors.")
@_explain_option
@_json_option
def decode(
    bits: tuple[str, ...], detect_only: bool, explain: bool, as_json: bool, **options: Any
) -> None:
    """Print the syndrome, the position in error, the corrected codeword and the data.

    The length of BITS gives the size of the code; pass the options that encoded it. Without BITS,
    ask on a terminal, or decode each line of standard input.

    The exit status is 2 if an error is found and not corrected.
    """
    choice = _choose(options)

    def decode_one(text: str) -> results.WordReport:
        if older := choice.older(detect_only=detect_only):
            return results.older_decoding(older, text)
        received = parse_bits(text)
        code = choice.hamming_for_length(len(received))
        return results.hamming_decoding(code, received, detect_only=detect_only, explain=explain)

    _report_each(read_inputs(bits, "Codeword"), decode_one, choice, as_json=as_json)


@command.command(short_help="Print a code's G and H matrices, rate and distance.")
@click.argument("sizes", nargs=-1, metavar="[N,]M")
@_secded_option
@_order_option
@click.option(
    "--code",
    "name",
    type=click.Choice(["hamming", "file"]),
    default="hamming",
    metavar="NAME",
    help="hamming (the default), or file, the (72,64) code that guards files, which needs no M.",
)
@click.option("--systematic", is_flag=True, help="Put the data columns first: G = [I | P].")
@_json_option
def matrix(sizes: tuple[str, ...], systematic: bool, as_json: bool, **options: Any) -> None:
    """Print the generator matrix G, the parity-check matrix H, the rate and the minimum distance
    of the code with M data bits, from 1 to 4096. N is its length, as in 7,4.
    """
    choice = _choose(options)
    try:
        code = _code_named(" ".join(sizes), choice)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    _tell_order(choice, as_json=as_json)
    _print(results.matrices(code, systematic=systematic), choice, as_json=as_json)


def _code_named(name: str, choice: _Choice) -> HammingCode:
    """Return the code that is called `4`, `7,4` or `(7, 4)`. `8,4` can only be SECDED."""
    if choice.name == "file" and not name:
        return HammingCode.file_code()
    match = re.fullmatch(r"[(\[]? *(?:(\d{1,9}) *, *)?\+?(\d{1,9}) *[)\]]?", name.strip())
    if not match:
        raise ValueError("give one number of data bits, or a code: hamfile bits matrix 4, or 7,4")
    data_bits = int(match[2])
    codes = [each.hamming_for_data(data_bits) for each in (choice, replace(choice, secded=True))]
    if codes[0].data_bits != data_bits:
        raise ValueError(f"the file code has {codes[0].data_bits} data bits; leave M out")
    for code in codes:
        if match[1] is None or code.length == int(match[1]):
            return code
    lengths = " or ".join(map(str, sorted({code.length for code in codes})))
    raise ValueError(f"with {data_bits} data bits, this code has length {lengths}, not {match[1]}")


def _choose(options: dict[str, Any]) -> _Choice:
    context = click.get_current_context()
    choice = _Choice(**options)
    foreign = set().union(*_OPTIONS_OF_CODE.values()) - _OPTIONS_OF_CODE[choice.name]
    for option in sorted(foreign):
        if context.get_parameter_source(option) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{option} does not apply to --code {choice.name}")
    return choice


def _report_each(
    inputs: Iterable[tuple[str, str]],
    work: Callable[[str], results.WordReport],
    choice: _Choice,
    *,
    as_json: bool,
) -> None:
    error_left = False
    needs_gap = False
    for number, (place, text) in enumerate(inputs):
        try:
            result = work(text)
        except ValueError as error:
            raise click.UsageError(f"{place}{error}") from None
        if number == 0:
            _tell_order(choice, as_json=as_json)
        if needs_gap:
            click.echo()
        _print(result, choice, as_json=as_json)
        needs_gap = len(result.lines) > 1 and not as_json
        error_left |= result.error_left
    if error_left:
        click.get_current_context().exit(exits.DATA_LOST)


def _tell_order(choice: _Choice, *, as_json: bool) -> None:
    """Say at which end position 1 is: a word read from the wrong end can pass for clean."""
    explains = click.get_current_context().params.get("explain")
    if choice.name == "hamming" and not as_json and (explains or sys.stdout.isatty()):
        side, other = ("right", "ltr") if choice.order == "rtl" else ("left", "rtl")
        click.echo(f"Position 1 is on the {side}; --order {other} reads the other way.", err=True)


def _print(result: results.WordReport, choice: _Choice, *, as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps({"code": choice.name, **result.fields}))
    else:
        click.echo("\n".join(result.lines))
