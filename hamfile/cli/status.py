"""`hamfile status`."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import click

from hamfile.api.records import notable, unprotected_paths
from hamfile.cli import exits, options, status_text, text, wording
from hamfile.cli.advice import Advice
from hamfile.cli.reporter import Reporter
from hamfile.cli.standing import Standing, State, Unseen, look_up_each
from hamfile.errors import FAILURES, failure_report
from hamfile.report import PROBLEMS, Report


@click.command(
    "status", cls=options.Command, short_help="Show how folders are doing, and what to do next."
)
@options.several_paths("folders", metavar="[DIR...]")
@options.html
@options.store
@options.reporting
def command(
    folders: Sequence[str], html: str | None, store: str | None, quiet: bool, as_json: bool
) -> int:
    """Show problems, repairs, the age of the checks, and what to do next. No file is read.

    DIR may be anywhere within a protected folder. If you leave it out, it is . or the folder of
    the --store. Several get a table, and then the details of those that need something.

    The exit status is that of the worst problem on record, and 1 for a folder that is overdue.
    """
    folders = folders or ["."]
    with Reporter("status", quiet=quiet, as_json=as_json) as reporter:
        failure = _write_page(html, folders, store) if html else None
        found = _noting_rebuilds(look_up_each(folders, store), reporter)
        if as_json:
            states = [_print_json(each, reporter, quiet) for each in found]
        elif quiet:
            states = [_print_problems(each, reporter) for each in found]
        elif len(folders) == 1:
            states = [_print_in_full(each, reporter) for each in found]
        else:
            states = _print_table(found, reporter)
        if failure:
            reporter.add(failure)
        status = exits.worst_of([reporter.exit_status, *(each.exit_status for each in states)])
        if as_json and (len(folders) > 1 or failure) and (status or not quiet):
            reporter.print_json({"summary": True, "folders": len(states), "exit_status": status})
        return status


def _write_page(path: str, folders: Sequence[str], store: str | None) -> Report | None:
    """Write the page, or return why that failed."""
    from hamfile.cli.page import write_page

    try:
        write_page(path, folders, store)
    except FAILURES as error:
        return failure_report(path, error)
    return None


def _noting_rebuilds(
    found: Iterator[Standing | Unseen], reporter: Reporter
) -> Iterator[Standing | Unseen]:
    began = time.time()
    for each in found:
        trees = each.trees if isinstance(each, Standing) else ()
        if any((tree.history.fact("rebuilt") or 0) >= began for tree in trees):
            reporter.print(f"hamfile: {wording.rebuilt(each.folder)}", to_stderr=True)
        yield each


def _print_in_full(found: Standing | Unseen, reporter: Reporter) -> State:
    if isinstance(found, Unseen) and found.state is State.UNKNOWN:
        reporter.add(found.report)
    else:
        reporter.print("\n".join(status_text.in_full(found)))
    return found.state


def _print_table(found: Iterator[Standing | Unseen], reporter: Reporter) -> list[State]:
    rows: list[status_text.Row] = []
    details: list[str] = []
    for each in found:
        rows.append(status_text.row_of(each))
        if each.needs_something if isinstance(each, Standing) else each.state.exit_status:
            details += ["", *status_text.needs(each)]
    reporter.print("\n".join([*status_text.table(rows), *details]))
    return [row.state for row in rows]


def _print_problems(found: Standing | Unseen, reporter: Reporter) -> State:
    if isinstance(found, Standing):
        for line in _problems(found):
            reporter.print(line)
    elif found.state is State.UNKNOWN:
        reporter.add(found.report)
    elif found.state.exit_status:
        lines = wording.describe(found.report, "status", found.store, None, found.sync_options)
        reporter.print("\n".join(lines))
    return found.state


def _problems(standing: Standing) -> Iterator[str]:
    """Yield every problem, with what to type."""
    store, advice, is_held = standing.store, Advice(), False
    for report, _ in notable(standing.trees):
        advice.add(report)
        is_held |= report.reason == "too_many_changes"
        if report.status in PROBLEMS:
            first, *rest = wording.describe(report, "status", store, None)
            yield from (text.highlight(first, report.status), *rest)
    lines = [] if is_held else list(advice.lines([standing.trees[0].show(b"")], store, quiet=True))
    for what, action in standing.spare_problems:
        lines += [f"{standing.folder}: {what}", f"  {action}"]
    if arrears := standing.arrears():
        lines += [f"{standing.folder}: {'; '.join(arrears)}"]
        lines += [f"  {step}" for step in standing.steps_to_catch_up()]
    yield from map(text.printable, lines)


def _print_json(found: Standing | Unseen, reporter: Reporter, quiet: bool) -> State:
    status = found.state.exit_status
    if quiet and not status:
        return found.state
    facts: dict[str, Any]
    if isinstance(found, Unseen):
        reporter.print_json(found.report.to_dict())
        facts = {"files": 1, "statuses": {found.report.status: 1}}
        facts |= dict.fromkeys(("corrected_bits", "repaired_sectors", "uncorrectable_blocks"), 0)
        facts["overdue"] = found.state is State.OVERDUE
    else:
        for report, file in notable(found.trees):
            if report.status in PROBLEMS or not quiet:
                reporter.print_json(report.to_dict() | file | {"path": report.path})
        facts = asdict(found.summary) | {"unprotected_paths": list(unprotected_paths(found.trees))}
        del facts["problems"]  # each has had a line
    named = {"folder": found.folder, "state": found.state.name.lower()}
    reporter.print_json({"summary": True, **named, **facts, "exit_status": status})
    return found.state
