"""`hamfile status`."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from itertools import islice
from operator import itemgetter

import click

from hamfile.api.records import FolderStatus, notable, status_of, unprotected_paths
from hamfile.cli import exits, options, spare, text, wording
from hamfile.cli.advice import Advice
from hamfile.cli.reporter import Reporter
from hamfile.errors import FAILURES, failure_report
from hamfile.patrol.plan.missing import KEPT_DAYS
from hamfile.quantities import count, size_in_words
from hamfile.report import DOUBTS, PROBLEMS
from hamfile.spare.cover import Cover
from hamfile.store.stats import NEVER
from hamfile.store.tree import Tree, open_trees

_LISTED = 10
_BAR_WIDTH = 40
_STATES = {
    exits.INTACT: "no known problems",
    exits.NEEDS_DECISION: "NEEDS A DECISION",
    exits.DATA_LOST: "DATA IS LOST",
    exits.FAILED: "NOT ALL FILES COULD BE CHECKED",
}
#: No fault has arisen, so the exit status is the one that the earlier release gave.
_OUTDATED = "no damage is known, but the spare is an earlier release's; the next sync renews it"


@click.command("status", short_help="Show how a folder is doing, and what to do next.")
@click.argument("folder", default=".", metavar="[DIR]", type=options.PATH)
@options.store
@options.reporting
def command(folder: str, store: str | None, quiet: bool, as_json: bool) -> int:
    """Show problems, repairs, the age of the checks, and what to do next. No file is read.

    DIR is . if you leave it out, and may be anywhere within a protected folder. The exit status is
    that of the worst problem on record.
    """
    began = time.time()
    with Reporter("status", quiet=quiet, as_json=as_json) as reporter, ExitStack() as stack:
        try:
            trees = open_trees(folder, store, stack)
        except FAILURES as error:
            reporter.add(failure_report(folder, error))
            return reporter.finish()
        if any((tree.history.fact("rebuilt") or 0) >= began for tree in trees):
            reporter.print(f"hamfile: {wording.rebuilt(folder)}", to_stderr=True)
        summary = status_of(trees)
        if as_json:
            _print_json(trees, summary, reporter, quiet)
        else:
            for line in (_only_problems if quiet else _page)(trees, summary, folder, store):
                reporter.print(line)
        return _exit_status(summary)


def _exit_status(summary: FolderStatus) -> int:
    """Return the exit status of the worst problem on record.

    A file that a sync has held is missing, but waits for a decision.
    """
    lost = summary.statuses.get("missing", 0) > summary.held
    statuses = ["held" if each == "missing" and not lost else each for each in summary.statuses]
    return exits.worst(statuses + ["repairable" for _ in _spare_problems(summary)])


def _spare_problems(summary: FolderStatus, name: str = "") -> list[spare.Problem]:
    return list(spare.problems(Cover(**summary.spare), name)) if summary.spare else []


def _only_problems(
    trees: list[Tree], summary: FolderStatus, folder: str, store: str | None
) -> Iterator[str]:
    yield from _problems(trees, store)
    yield from _advice(trees, store)
    for what, action in _spare_problems(summary, wording.name_of(folder, store)):
        yield from map(text.printable, (f"{folder}: {what}", f"  {action}"))


def _print_json(trees: list[Tree], summary: FolderStatus, reporter: Reporter, quiet: bool) -> None:
    for report, file in notable(trees):
        if report.status in PROBLEMS or not quiet:
            reporter.print_json(report.to_dict() | file | {"path": report.path})
    status = _exit_status(summary)
    if status or not quiet:
        facts = asdict(summary) | {"unprotected_paths": list(unprotected_paths(trees))}
        del facts["problems"]  # each has had a line
        reporter.print_json({"summary": True, **facts, "exit_status": status})


def _page(
    trees: list[Tree], summary: FolderStatus, folder: str, store: str | None
) -> Iterator[str]:
    problems: dict[str, int] = {status: summary.statuses.get(status, 0) for status in PROBLEMS}
    problems["edited"] -= sum(each.reason == "too_many_changes" for each, _ in notable(trees))
    worst = _exit_status(summary)
    yield _row("folder", summary.root)
    is_outdated = not worst and summary.spare and summary.spare["outdated"]
    state = _row("state", _OUTDATED if is_outdated else _STATES[worst])
    tone = "edited" if worst == exits.NEEDS_DECISION else "error"
    yield text.highlight(state, tone) if worst else state
    yield from (_row("", f"{files:,} {status}") for status, files in problems.items() if files)
    yield from (_row("", problem.what) for problem in _spare_problems(summary))
    if summary.last_error:
        yield text.highlight(_row("error", f"in the last scrub: {summary.last_error}"), "error")
    name = wording.name_of(folder, store)
    yield from (_row(*row) for row in _figures(trees, summary, name))
    actions = _actions(trees, summary, name)
    for number, action in enumerate(actions or ["none"]):
        yield _row("" if number else "action", action)
    if any(problems.values()):
        yield from ("", "problems:", *_problems(trees, store, _LISTED))
        if (unlisted := sum(problems.values()) - _LISTED) > 0:
            yield _item(f"and {unlisted:,} more, which -q or --json lists")
    if summary.unprotected:
        yield from _listing("not protected:", unprotected_paths(trees))
    for title, paths in spare.listings(Cover(**summary.spare)) if summary.spare else ():
        yield from _listing(title, iter(paths))
    yield from ("", text.fit("time since the last check:", indent=0), *_histogram(summary))
    yield from _repaired(trees)


def _figures(trees: list[Tree], summary: FolderStatus, name: str) -> Iterator[tuple[str, str]]:
    yield "protected", f"{count(summary.files, 'file')}, {size_in_words(summary.bytes)}"
    yield "store", f"{size_in_words(summary.store_bytes)} on the disk"
    for number, line in enumerate(spare.standing(Cover(**summary.spare)) if summary.spare else ()):
        yield "" if number else "spare", line
    if summary.deleted:
        deleted = count(summary.deleted, "file")
        yield "deleted", f"{deleted}, which a sync forgets after {KEPT_DAYS} days"
        if summary.spare:
            yield "", f"to see them: hamfile repair --restore --dry-run {name}"
    latest = "running now" if summary.running else text.moment(summary.last_scrub)
    yield "scrub", f"{latest}; last complete pass: {text.moment(summary.last_pass)}"
    if summary.pass_files:
        done = f"{summary.pass_files:,} of {count(summary.files, 'file')}"
        yield "", f"this pass has checked {done} since {text.moment(summary.pass_started)}"
    bits = count(summary.corrected_bits, "bit")
    extent = f", of {bits} in {count(summary.repaired_sectors, 'sector')}"
    yield "repairs", f"{summary.repairs:,}{extent if summary.repairs else ''}"
    if rebuilt := trees[0].history.fact("rebuilt"):
        yield "history", f"found damaged on {text.moment(rebuilt)}; it knows nothing older"
    if summary.uncorrectable_blocks:
        yield "lost", count(summary.uncorrectable_blocks, "block")


def _row(label: str, value: str) -> str:
    return text.fit(f"{label and label + ':':>10} {text.printable(value)}", indent=11)


def _item(line: str) -> str:
    return text.fit(f"  {text.printable(line)}", indent=4)


def _listing(title: str, paths: Iterator[str]) -> Iterator[str]:
    if some := list(islice(paths, _LISTED + 1)):
        yield from ("", text.fit(title, indent=0))
        yield from map(_item, [*some[:_LISTED], "and more, which --json lists"][: len(some)])


def _actions(trees: list[Tree], summary: FolderStatus, name: str) -> list[str]:
    by_reason: dict[str | None, str] = {**dict.fromkeys(DOUBTS, "unsure"), "overdue": "overdue"}
    kinds = {by_reason.get(report.reason, report.status) for report, _ in notable(trees)}
    if any(report.reason == "too_many_changes" for report, _ in notable(trees)):
        return [f"decide about the many changes: hamfile status -q {name}"]
    if any(report.reason == "store_incomplete" for report, _ in notable(trees)):
        return [f"mount the disk that has the rest of the store, or else: hamfile protect {name}"]
    unchecked = summary.ages[NEVER] + summary.ages["over 90 days"]
    unsettled = not kinds.isdisjoint(("repairable", "error", "busy"))
    careful = " --careful" if "unsure" in kinds else ""  # a plain run would guess at those
    new = count(summary.unprotected, "new file")
    for_spare = dict.fromkeys((each.action for each in _spare_problems(summary, name)), True)
    actions = {
        "restore the lost files from a backup, or see `hamfile repair --help`": "uncorrectable"
        in kinds,
        f"rebuild the missing files: hamfile repair --restore {name}": any(
            report.status == "missing" and report.restorable for report, _ in notable(trees)
        ),
        f"if you deleted the missing files: hamfile protect --prune {name}": "missing" in kinds,
        f"decide about the files marked unsure: hamfile status -q {name}": "unsure" in kinds,
        f"{'repair' if unsettled else 'check'} the files: hamfile scrub --careful {name}": unchecked
        or unsettled,
        f"see why files are overdue: hamfile status -q {name}": "overdue" in kinds,
        f"if the edits are yours: hamfile protect --update{careful} {name}": "edited" in kinds,
        f"add {new}: hamfile protect {name}": summary.unprotected and not trees[0].remote,
        **for_spare,
        f"bring the spare up to date: hamfile protect {name}": summary.spare
        and not for_spare
        and any(summary.spare[each] for each in ("pending", "damaged", "worn")),
    }
    return [action for action, called_for in actions.items() if called_for]


def _problems(trees: list[Tree], store: str | None, limit: int | None = None) -> Iterator[str]:
    problems = (report for report, _ in notable(trees) if report.status in PROBLEMS)
    for report in islice(problems, limit):
        first, *rest = map(text.printable, wording.describe(report, "status", store, None))
        if limit:
            first, rest = _item(first.partition("; ")[0]), []
        yield from (text.highlight(first, report.status), *rest)


def _advice(trees: list[Tree], store: str | None) -> Iterator[str]:
    advice = Advice()
    for report, _ in notable(trees):
        if report.reason == "too_many_changes":
            return
        advice.add(report)
    yield from map(text.printable, advice.lines([trees[0].show(b"")], store, quiet=True))


def _histogram(summary: FolderStatus) -> Iterator[str]:
    most = max(*summary.ages.values(), 1)
    room = min(_BAR_WIDTH, (text.width() or 80) - 25)
    for label, files in summary.ages.items():
        bar = "#" * -(-room * files // most)
        yield f"  {label:>12} {files:>9,} {bar}".rstrip() if room > 0 else f"{label:>12} {files:,}"


def _repaired(trees: list[Tree]) -> Iterator[str]:
    from heapq import nlargest

    doubts = (
        each.path
        for each, _ in notable(trees)
        if each.reason == "maybe_edit" and each.status not in PROBLEMS
    )
    title = "repaired, but perhaps edited (`hamfile undo FILE` gives an edit back):"
    yield from _listing(title, doubts)
    repaired = ((file["repairs"], report.path) for report, file in notable(trees))
    if most := nlargest(_LISTED, filter(itemgetter(0), repaired), key=itemgetter(0)):
        yield from ("", text.fit("most often repaired:", indent=0))
        yield from (_item(f"{count(repairs, 'time'):>12}  {path}") for repairs, path in most)
    if most and most[0][0] > 1:
        yield _item("Damage that keeps coming back is the sign of a failing disk: check it.")
