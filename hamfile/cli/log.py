"""`hamfile log`."""

from datetime import datetime

import click

from hamfile.api.records import Event, log
from hamfile.cli import exits, options, text
from hamfile.cli.reporter import Reporter
from hamfile.errors import FAILURES, failure_report
from hamfile.quantities import count, size_in_words


@click.command("log", short_help="List what has happened to a folder's files, and when.")
@click.argument("path", default=".", metavar="[PATH]", type=options.PATH)
@options.since("Only what is newer than this")
@options.store
@options.flag("--json", "as_json", help="Print one JSON object per event, and a summary.")
def command(path: str, since: datetime | float | None, store: str | None, as_json: bool) -> int:
    """List repairs, losses, new files, moves, edits, deletions and scrubs, the oldest first.

    PATH is a protected folder, or a folder or file within one. If you leave it out, it is . or the
    folder of the --store.
    """
    with Reporter("log", quiet=False, as_json=as_json) as reporter:
        try:
            events = log(path, since=since, store=store)
        except FAILURES as error:
            reporter.add(failure_report(path, error))
            return reporter.finish()
        for event in events:
            if as_json:
                reporter.print_json(vars(event))
            else:
                reporter.print(text.printable(_line(event)))
        if as_json:
            reporter.print_json(
                {"summary": True, "events": len(events), "exit_status": exits.INTACT}
            )
        return exits.INTACT


def details(event: Event, moved_from: str | None) -> str:
    """Word what there is to an event beyond its kind and its path."""
    facts = [f"from {moved_from}"] if moved_from else []
    if event.corrected_bits:
        bits, sectors = count(event.corrected_bits, "bit"), count(event.repaired_sectors, "sector")
        facts.append(f"{bits} in {sectors}" if event.repaired_sectors else bits)
    if event.lost_bytes:
        facts.append(f"{size_in_words(event.lost_bytes)} beyond repair")
    if event.read_errors:
        facts.append(count(event.read_errors, "read error"))
    if event.message and event.event not in ("missing", "deleted", "forgotten", "undone"):
        facts.append(event.message)
    return "; ".join(facts)


def _line(event: Event) -> str:
    line = f"{text.moment(event.time)}  {event.event:<9}  {event.path}"
    return ": ".join(filter(None, (line, details(event, event.moved_from))))
