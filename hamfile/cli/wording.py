"""Words a report: the file, the cause and the next step."""

from collections.abc import Iterator, Mapping

from hamfile.cli import text
from hamfile.report import EDIT_TOO_LARGE, FORGOTTEN, MISSING, Report

_PARTS = {"data": "data", "check": "check sectors", "index": "index", "trailing": "end"}


def describe(report: Report, command: str, store: str | None, max_ranges: int | None) -> list[str]:
    facts = [report.message]
    if report.status in ("repaired", "repairable"):
        facts = [_where(report), _counts(report), report.message]
    elif report.status == "uncorrectable" and report.uncorrectable_ranges:
        lost = sum(end - start for start, end in report.uncorrectable_ranges)
        blocks = text.count(report.uncorrectable_blocks, "block")
        facts.insert(0, f"{blocks} beyond repair, {text.size(lost)} not recovered")
    cause = "; ".join(filter(None, facts))
    lines = [f"{report.path}: {report.status}" + (f": {cause}" if cause else "")]
    if report.status == "error" or cause in (MISSING, FORGOTTEN):
        lines = [f"{report.path}: {cause}"]
    lines += _ranges(report, max_ranges)
    lines += [f"  {step}" for step in next_steps(report, command, store)]
    return list(map(text.printable, lines))


def next_steps(report: Report, command: str, store: str | None) -> list[str]:
    if report.path == "-":
        lost = command == "decode" and report.status == "uncorrectable"
        return ["--salvage writes all that is left"] if lost else []
    name = text.for_shell(report.path) + (f" --store {text.for_shell(store)}" if store else "")
    if report.status == "repaired" and command == "decode":
        return [f"the container is still damaged; to heal it: hamfile repair {name}"]
    if report.status not in ("repairable", "uncorrectable", "edited", "missing"):
        return []
    if report.status == "repairable":
        return [f"to heal it: hamfile repair {name}"]
    if report.status == "edited":
        return [
            f"to keep the edit: hamfile protect --update {name}",
            f"to revert a small edit: hamfile repair {name}",
        ]
    if report.status == "missing":
        return [f"restore it, or forget it: hamfile protect --prune {name}"]
    steps = [f"with another copy, even a damaged one: hamfile repair {name} --from COPY"]
    if EDIT_TOO_LARGE in report.message:
        return [f"nothing was changed; to keep the edit: hamfile protect --update {name}", *steps]
    if command != "salvage":
        verb = "decode" if command == "decode" else "repair"
        steps.append(f"to keep all that is left: hamfile {verb} --salvage {name}")
    if report.sidecar and "data" not in report.damage:
        steps.append(f"if the file itself is good: hamfile protect -f {name}")
    return steps


def tally(counts: Mapping[str, int]) -> str:
    total = text.count(sum(counts.values()), "file")
    return f"{total}: " + ", ".join(
        f"{number:,} {label}" for label, number in counts.items() if number
    )


def _where(report: Report) -> str:
    parts = [_PARTS[part] for part in report.damage]
    if report.sidecar is None:
        return "damage in its " + " and ".join(parts) if parts else ""
    places = ["the file"] if "data" in parts else []
    if others := [part for part in parts if part != "data"]:
        places.append(f"its sidecar ({', '.join(others)})")
    return "damage in " + " and ".join(places) if places else ""


def _counts(report: Report) -> str:
    if not report.corrected_bits:
        return ""
    sectors = (
        f" in {text.count(report.repaired_sectors, 'sector')}" if report.repaired_sectors else ""
    )
    return text.count(report.corrected_bits, "bit") + sectors


def _ranges(report: Report, limit: int | None) -> Iterator[str]:
    ranges = report.uncorrectable_ranges
    for start, end in ranges[:limit]:
        yield f"  bytes [{start}, {end})"
    if limit is not None and len(ranges) > limit:
        yield f"  and {text.count(len(ranges) - limit, 'more range')}, which --json lists"
