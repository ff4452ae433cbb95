"""Lays out `status` for a terminal: one folder in full, or several in a table."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from hamfile.api.records import unprotected_paths
from hamfile.cli import exits, spare, text, wording
from hamfile.cli.standing import FAILING_DISK, LISTED, Standing, State, Unseen
from hamfile.quantities import count, size_in_words

_BAR_WIDTH = 40
_HEADINGS = ("folder", "state", "last scrub", "files", "size", "spare room")
_ON_THE_LEFT = 3


class Row(NamedTuple):
    state: State
    cells: Sequence[str]


def row_of(found: Standing | Unseen) -> Row:
    cells = [text.printable(found.folder), found.words]
    if isinstance(found, Standing):
        summary, cover = found.summary, found.cover
        cells[1] += ", OVERDUE" * (summary.overdue and found.state is not State.OVERDUE)
        cells.append("running now" if summary.running else text.moment(summary.last_scrub))
        cells += [f"{summary.files:,}", size_in_words(summary.bytes)]
        cells.append(size_in_words(cover.least_room) if cover else "no spare")
    elif found.last_seen:
        cells.append(f"seen {text.day(found.last_seen)}")
    return Row(found.state, [*cells, *["-"] * (len(_HEADINGS) - len(cells))])


def table(rows: Sequence[Row]) -> Iterator[str]:
    """Yield a line for each folder. A narrow window gets fewer columns."""
    rows = [Row(State.OK, _HEADINGS), *rows]
    columns = zip(*(row.cells for row in rows), strict=True)
    widths, window = [max(map(text.columns_of, column)) for column in columns], text.width()
    while window and len(widths) > 2 and sum(widths) + 2 * (len(widths) - 1) > window:
        widths.pop()
    for state, cells in rows:
        padded = []
        for place, (cell, width) in enumerate(zip(cells, widths, strict=False)):
            gap = " " * (width - text.columns_of(cell))
            padded.append(cell + gap if place < _ON_THE_LEFT else gap + cell)
        yield _coloured("  ".join(padded).rstrip(), state)


def needs(found: Standing | Unseen) -> Iterator[str]:
    """Yield what is wrong with a folder, and what to do."""
    yield from _head(found)
    if isinstance(found, Standing):
        yield from _rows("spare", list(spare.shortcomings(found.cover)) if found.cover else [])
        yield from _rows("action", found.actions())
        yield from _problems(found, f"{'problems:':>10}", 11)


def in_full(found: Standing | Unseen) -> Iterator[str]:
    yield from _head(found)
    if isinstance(found, Unseen):
        return
    for label, lines in found.figures():
        yield from _rows(label, lines)
    yield from _rows("action", found.actions() or ["none"])
    if any(found.counts.values()):
        yield from ("", "problems:", *_problems(found, "", 2))
    if found.summary.unprotected:
        yield from _listing("not protected:", unprotected_paths(found.trees))
    for title, paths in spare.listings(found.cover) if found.cover else ():
        yield from _listing(title, paths)
    yield from ("", text.fit("time since the last check:", indent=0), *_bars(found.summary.ages))
    title = "repaired, but perhaps edited (`hamfile undo FILE` gives an edit back):"
    yield from _listing(title, found.doubts)
    if most := found.most_repaired:
        yield from ("", text.fit("most often repaired:", indent=0))
        yield from (_item(f"{count(repairs, 'time'):>12}  {path}", path) for repairs, path in most)
        yield from [_item(FAILING_DISK)] * (most[0][0] > 1)


def _head(found: Standing | Unseen) -> Iterator[str]:
    if isinstance(found, Unseen):
        yield _row("folder", found.folder, found.folder)
        yield _coloured(_row("state", found.state.words), found.state)
        yield _row("", found.report.message)
        yield from _rows("action", found.actions())
        return
    yield _row("folder", found.summary.root, found.summary.root)
    yield _coloured(_row("state", found.verdict), found.state)
    yield from (_row("", f"{files:,} {status}") for status, files in found.counts.items() if files)
    yield from (_row("", finding) for finding in found.findings())
    if error := found.summary.last_error:
        yield text.highlight(_row("error", f"in the last scrub: {error}"), "error")


def _problems(standing: Standing, label: str, indent: int) -> Iterator[str]:
    """Yield a line on each of the first problems. The `label` is in the margin of the first."""
    for report in standing.problems:
        first = wording.describe(report, "status", standing.store, None)[0]
        name = text.printable(report.path)
        line = label.ljust(indent) + name + first.removeprefix(name).partition("; ")[0]
        yield text.highlight(text.fit(line, indent + 2, name), report.status)
        label = ""
    if (unlisted := sum(standing.counts.values()) - LISTED) > 0:
        yield text.fit(" " * indent + f"and {unlisted:,} more, which -q or --json lists", indent)


def _coloured(line: str, state: State) -> str:
    tone = "edited" if state.exit_status == exits.NEEDS_DECISION else "error"
    return text.highlight(line, tone) if state.exit_status else line


def _rows(label: str, lines: Iterable[str]) -> Iterator[str]:
    return (_row("" if number else label, line) for number, line in enumerate(lines))


def _row(label: str, value: str, path: str = "") -> str:
    line = f"{label and label + ':':>10} {text.printable(value)}"
    return text.fit(line, 11, text.printable(path))


def _item(line: str, path: str = "") -> str:
    return text.fit(f"  {text.printable(line)}", 4, text.printable(path))


def _listing(title: str, paths: Iterable[str]) -> Iterator[str]:
    if some := list(islice(paths, LISTED + 1)):
        yield from ("", text.fit(title, indent=0))
        yield from (f"  {text.printable(path)}" for path in some[:LISTED])
        yield from [_item("and more, which --json lists")] * (len(some) > LISTED)


def _bars(ages: dict[str, int]) -> Iterator[str]:
    most = max(*ages.values(), 1)
    room = min(_BAR_WIDTH, (text.width() or 80) - 25)
    for label, files in ages.items():
        bar = "#" * -(-room * files // most)
        yield f"  {label:>12} {files:>9,} {bar}".rstrip() if room > 0 else f"{label:>12} {files:,}"
