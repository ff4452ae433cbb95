"""`hamfile info`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import click

from hamfile.api.info import MOST_DESCRIBED, info
from hamfile.cli import options, text
from hamfile.cli.reporter import Reporter
from hamfile.quantities import count, size_in_words
from hamfile.report import Report
from hamfile.urls import public


@click.command("info", short_help="Show a file's layout, and the damage that it survives.")
@options.several_paths("files", metavar="FILE...", required=True)
@options.store
@options.as_json
def command(files: tuple[str, ...], store: str | None, as_json: bool) -> int:
    """Show what the index of a container, a protected file or a sidecar says.

    The data is not checked: `verify` does that.
    """

    def show(path: str) -> None:
        first = info(path, store=store)
        for each in (first, *first.joined):
            facts = {name: value for name, value in vars(each).items() if name != "joined"}
            report = Report(path=public(path), status="protected", sidecar=facts.pop("sidecar"))
            reporter.add(report, show=as_json, **facts)
            if not as_json:
                reporter.print("\n".join(map(text.printable, _lines(report, facts))))

    with Reporter("info", quiet=False, as_json=as_json) as reporter:
        for path in files:
            reporter.attempt(path, partial(show, path))
        return reporter.finish() if as_json else reporter.exit_status


def _lines(report: Report, facts: dict[str, Any]) -> Iterator[str]:
    overhead, mode, mtime = facts["overhead"], facts["mode"], facts["mtime_ns"]
    rows = {
        "format": f"{'lean ' * facts['lean']}{facts['kind']}, version {facts['format_version']}",
        "sidecar": report.sidecar,
        "name": facts["name"],
        "mode": None if mode is None else f"{mode:04o}",
        "modified": None if mtime is None else text.moment(mtime / 1e9),
        "original": _bytes(facts["size"]),
        "stored": _bytes(facts["stored_size"])
        + ("" if overhead is None else f", overhead {overhead:.1%}"),
        "xxh128": facts["xxh128"],
        "geometry": (
            f"{count(facts['stripes'], 'stripe')} of "
            f"{count(facts['blocks_per_stripe'], 'block')}, "
            f"with sectors of {size_in_words(facts['sector_size'])}"
        ),
        "survives": f"in each stripe, any one run of up to {_bytes(facts['guaranteed_run'])},",
        "": "or any 3 lost sectors in each block",
    }
    if facts["lean"]:
        rows["survives"] = "by itself, one flipped bit in each sector;"
        rows[""] = "anything worse needs its folder's spare"
    yield report.path
    yield from (f"  {label:<9} {value}" for label, value in rows.items() if value is not None)
    if facts["more_follow"]:
        yield f"more containers follow; only the first {MOST_DESCRIBED:,} are described"


def _bytes(size: int) -> str:
    return count(size, "byte") + (f" ({size_in_words(size)})" if size >= 1024 else "")
