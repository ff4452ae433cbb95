"""Words a report: the file, the cause and the next step."""

from collections.abc import Iterator, Mapping, Sequence

from hamfile.cli import text
from hamfile.disk import system
from hamfile.quantities import count, size_in_words
from hamfile.report import ABOUT_A_FOLDER, DOUBTS, EDITS, PROBLEMS, Report
from hamfile.urls import is_url, public

_PARTS = {"data": "data", "check": "check sectors", "index": "index", "trailing": "end"}
_SAID_ALONE = ("forgotten", *ABOUT_A_FOLDER)
#: The doubts that are more often an edit than damage.
LIKELY_EDITS = ("kept_mtime", "other_file", "sidecars_disagree", "sidecar_damaged", "not_compared")


def describe(
    report: Report,
    command: str,
    store: str | None,
    max_ranges: int | None,
    sync_options: Sequence[str] = (),
) -> list[str]:
    facts = [] if notice(report, store) else [report.message]
    if report.status in ("repaired", "repairable") and _is_damage(report):
        facts = [_where(report), _counts(report), *facts]
    elif report.status == "uncorrectable" and report.uncorrectable_ranges:
        lost = sum(end - start for start, end in report.uncorrectable_ranges)
        blocks = count(report.uncorrectable_blocks, "block")
        facts.insert(0, f"{blocks} beyond repair, {size_in_words(lost)} not recovered")
    if report.moved_from:
        facts.insert(0, f"moved from {report.moved_from}")
    label: str = "edit accepted" if is_accepted(report) else report.status
    if command == "preview" and report.status == "protected":
        label = "edit would be accepted" if is_accepted(report) else "would be protected"
    elif command == "preview" and report.reason == "forgotten":
        facts = ["would be forgotten, with its sidecar"]
    elif report.reason in DOUBTS and report.status in ("edited", "repairable"):
        label += f" (unsure, {report.reason})"
    cause = "; ".join(filter(None, facts))
    lines = [f"{report.path}: {label}" + (f": {cause}" if cause else "")]
    if cause and (report.status in ("error", "missing", "deleted") or report.reason in _SAID_ALONE):
        lines = [f"{report.path}: {cause}"]
    lines += _ranges(report, max_ranges)
    lines += [f"  {step}" for step in next_steps(report, command, store, sync_options)]
    return list(map(text.printable, lines))


def is_accepted(report: Report) -> bool:
    return report.status == "protected" and report.reason in (*EDITS, *DOUBTS)


def notice(report: Report, store: str | None) -> str | None:
    """Return what must be said even of a quiet run, because a version may be at stake."""
    if report.reason == "maybe_edit" and report.status in ("repaired", "clean"):
        said = "repaired, but a program may have written it under its old modification time"
        undo = f"hamfile undo {name_of(report.path, store)}"
        return text.printable(f"{report.path}: {said}; to get that version back: {undo}")
    if report.reason in ("rot_accepted", "lost_and_found", "vanished"):
        moved = f"moved from {report.moved_from}; " if report.moved_from else ""
        return text.printable(f"{report.path}: {moved}{report.message}")
    return None


def rebuilt(folder: str) -> str:
    cause = "its history was damaged, so its counts and the times of its checks start afresh"
    return text.printable(f"{public(folder)}: {cause}")


def name_of(path: str, store: str | None) -> str:
    return text.for_shell(public(path)) + (f" --store {text.for_shell(store)}" if store else "")


def next_steps(
    report: Report, command: str, store: str | None, sync_options: Sequence[str] = ()
) -> list[str]:
    """Return what the user can type about a report, the likelier step first.

    A scrub that makes up for a job's is to have that job's `sync_options`.
    """
    status, reason = report.status, report.reason
    if report.path == "-":
        lost = command == "decode" and status == "uncorrectable"
        return ["--salvage writes all that is left"] if lost else []
    if status == "deleted" and report.restorable:
        return [f"to rebuild it: hamfile repair {name_of(report.path, store)}"]
    if reason in ("held", "restored") or not (
        status in PROBLEMS or (status == "repaired" and command == "decode")
    ):
        return []
    name = name_of(report.path, store)
    from_copy = f"with another copy, even a damaged one: hamfile repair {name} --from COPY"
    if reason == "too_many_changes":
        return [
            f"to see them: hamfile protect --update --prune --careful --dry-run {name}",
            *[f"to rebuild those deleted, as far as the spare can: hamfile repair --restore {name}"]
            * report.restorable,
            f"if they are yours: hamfile scrub --sync --max-changes 100% {name}",
            "if they are not, put back what is still wrong from a backup",
        ]
    if reason == "spare_damaged":
        return [
            f"to repair it: hamfile scrub --careful {name}",
            f"and then: hamfile protect {name}",
        ]
    if reason == "spare_weak":
        return [f"to renew it: hamfile protect {name}"]
    if reason == "absent" or (status, reason) == ("error", "overdue"):
        when = "connect the disk, and then" if reason == "absent" else "to check it now"
        how = " ".join(map(system.quote, sync_options)) or "--careful"
        return [f"{when}: hamfile scrub {how} {name}"]
    if reason == "store_incomplete":
        return [f"if that part is really gone: hamfile protect {name}"]
    if reason == "undo_cut_short":
        return [f"to finish it: hamfile undo {name}"]
    if reason in EDITS:
        steps = [f"to keep the edit: hamfile protect --update {name}"]
        return steps + [f"to revert it: hamfile repair {name}"] * report.restorable
    if reason in DOUBTS:
        keep = ("if it is right as it is", f"hamfile protect -f {name}")
        revert = (
            "if it is damaged",
            f"hamfile repair {name}" + " --from COPY" * (not report.restorable),
        )
        first, second = (keep, revert) if reason in LIKELY_EDITS else (revert, keep)
        # A rating that goes from 4 to 5 is one flipped bit too.
        odds = "" if reason in ("lone_bits", "other_copy") else ", which is likelier"
        return [f"{first[0]}{odds}: {first[1]}", ": ".join(second)]
    if status == "repaired":
        return [f"the container is still damaged; to repair it: hamfile repair {name}"]
    if status == "repairable":
        return [f"to repair it: hamfile repair {name}"]
    if status == "missing":
        back = f"to rebuild it: hamfile repair {name}" if report.restorable else from_copy
        return [back, f"if you meant to delete it: hamfile protect --prune {name}"]
    if reason == "unlistable":
        return ["to leave it out, give its name to --exclude, which `hamfile protect` remembers"]
    if status != "uncorrectable":
        return []
    steps = [from_copy]
    if command != "salvage" and reason != "salvaged":
        verb = "decode" if command == "decode" else "repair"
        steps.append(f"to keep all that is left: hamfile {verb} --salvage {name}")
    if report.sidecar and report.damage and "data" not in report.damage:
        steps.append(f"if the file itself is good: hamfile protect -f {name}")
    elif command != "decode" and not is_url(report.path):
        when = "" if reason == "salvaged" else "after that, or if a program wrote it, "
        steps.append(f"{when}to accept it as it is: hamfile protect -f {name}")
    return steps


def tally(counts: Mapping[str, int]) -> str:
    """Word the count of each label, the largest first, in whatever order the files came."""
    total = count(sum(counts.values()), "file")
    labels = sorted(filter(counts.get, counts), key=lambda label: (-counts[label], label))
    return f"{total}: " + ", ".join(f"{counts[label]:,} {label}" for label in labels)


def _is_damage(report: Report) -> bool:
    """Tell whether a report's counts are of damage.

    Wrong bits are not worth counting in a file that may have been edited, or was missing.
    """
    was_missing = report.reason is None and "data" in report.damage
    return not (report.sidecar and (report.reason in (*DOUBTS, "reverted") or was_missing))


def _where(report: Report) -> str:
    parts = [_PARTS[part] for part in report.damage]
    if report.sidecar is None:
        listed = ", ".join([*parts[:-2], " and ".join(parts[-2:])])
        return f"damage in its {listed}" if parts else ""
    places = ["the file"] if "data" in parts else []
    if others := [part for part in parts if part != "data"]:
        places.append(f"its sidecar ({', '.join(others)})")
    return "damage in " + " and ".join(places) if places else ""


def _counts(report: Report) -> str:
    if not report.corrected_bits:
        return ""
    sectors = f" in {count(report.repaired_sectors, 'sector')}" if report.repaired_sectors else ""
    return count(report.corrected_bits, "bit") + sectors


def _ranges(report: Report, limit: int | None) -> Iterator[str]:
    ranges = report.uncorrectable_ranges
    for start, end in ranges[:limit]:
        yield f"  bytes [{start}, {end})"
    if limit is not None and len(ranges) > limit:
        yield f"  and {count(len(ranges) - limit, 'more range')}, which --json lists"
