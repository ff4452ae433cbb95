"""What every job returns: one file's verdict and the damage behind it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Status = Literal[
    "clean",
    "repaired",
    "repairable",
    "uncorrectable",
    "edited",
    "missing",
    "deleted",
    "unprotected",
    "protected",
    "busy",
    "skipped",
    "error",
]
Edit = Literal["edit", "replaced", "undone"]
#: Nothing is written about these until the user decides.
Doubt = Literal[
    "kept_mtime",
    "other_copy",
    "lone_bits",
    "grew_with_lone_bits",
    "truncated",
    "zeroed",
    "other_file",
    "sidecars_disagree",
    "repair_cut_short",
    "undo_cut_short",
    "sidecar_damaged",
    "not_compared",
    "maybe_being_written",
    "maybe_not_container",
]
#: Where a folder's spare cannot do what it should.
Shortfall = Literal[
    "spare_weak", "not_in_spare", "too_large_for_spare", "gone_for_good", "not_converted"
]
#: Why a file has its status. docs/recovery.md says what to do about each.
Reason = Literal[
    Edit,
    Doubt,
    "rot",
    "maybe_edit",
    "reverted",
    "rot_accepted",
    "salvaged",
    "end_from_copy",
    "lost_and_found",
    "moved",
    "untouched",
    "already_protected",
    "other_burst",
    "excluded",
    "forgotten",
    "unlistable",
    "not_on_disk",
    "too_many_changes",
    "held",
    "deleted",
    "being_written",
    "overdue",
    "new_mtime",
    "mtime_restored",
    "already_copied",
    "spare_damaged",
    Shortfall,
    "restored",
    "store_incomplete",
    "absent",
    "vanished",
]
Part = Literal["data", "check", "index", "trailing"]
Range = tuple[int, int]

#: The statuses that need somebody's attention, the worst first.
PROBLEMS: tuple[Status, ...] = ("uncorrectable", "missing", "error", "busy", "repairable", "edited")
EDITS: tuple[Edit, ...] = get_args(Edit)
DOUBTS: tuple[Doubt, ...] = get_args(Doubt)
SHORTFALLS: tuple[Shortfall, ...] = get_args(Shortfall)

#: The reasons of reports that are about a folder, and so count as no file.
ABOUT_A_FOLDER: tuple[Reason, ...] = (
    "too_many_changes",
    "spare_damaged",
    "store_incomplete",
    "absent",
    "vanished",
    *SHORTFALLS,
)

SIDECAR_GONE = "its sidecar is gone; protect it again"
END_MISSING = "its end is missing, so its length is unknown"
_SKIPPED = {
    "already_protected": "it is protected already",
    "other_burst": "it is protected already, with another burst; add --update to change that",
    "excluded": "it is excluded, and no longer checked",
    "not_on_disk": "it is not on this disk, and reading it would download it",
    "forgotten": "forgotten, with its sidecar",
    "moved": "it has moved to where this run does not go",
    "untouched": "it is untouched, so it was not read",
    "being_written": "it is being written, so it waits for the next run",
    "already_copied": "the output has it already",
    "rot": "its last repair was of rot; to undo that all the same, name the file",
}


@dataclass(slots=True, kw_only=True)
class Report:
    """The outcome for one file.

    With the status `repairable`, the counts are of what a repair would correct.
    Ranges are `[start, end)` in the bytes of the original.
    """

    path: str = "-"
    status: Status = "clean"
    corrected_bits: int = 0
    repaired_sectors: int = 0
    uncorrectable_blocks: int = 0
    uncorrectable_ranges: list[Range] = field(default_factory=list)
    #: The parts that were damaged. A protected file holds the data, and its sidecar the rest.
    damage: list[Part] = field(default_factory=list)
    #: The length of the original, or None where it is unknown, as when its end is lost.
    size: int | None = None
    sidecar: str | None = None
    #: For people: the cause and the next step. The wording may change.
    message: str = ""
    reason: Reason | None = None
    #: The path that it had before, if this is the first report since it moved.
    moved_from: str | None = None
    #: The number of 4 KiB pages that the disk refused to read.
    read_errors: int = 0
    #: Whether naming this edited, doubtful or missing file to `repair` would bring it back.
    restorable: bool = False
    #: The XXH3-128 of the original in hex, and when the file was read. None if it was not.
    xxh128: str | None = field(default=None, compare=False)
    checked: float | None = field(default=None, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def missing(path: str, **facts: Any) -> Report:
    return Report(path=path, status="missing", message="it is missing", **facts)


def skipped(path: str, reason: Reason, **facts: Any) -> Report:
    return Report(path=path, status="skipped", reason=reason, message=_SKIPPED[reason], **facts)


def add_range(ranges: list[Range], start: int, end: int) -> None:
    """Append to sorted `ranges`, joining those that touch."""
    while ranges and ranges[-1][1] >= start:
        last_start, last_end = ranges.pop()
        start, end = min(start, last_start), max(end, last_end)
    ranges.append((start, end))


def add_damage(report: Report, part: Part) -> None:
    if part not in report.damage:
        report.damage.append(part)


def add_message(report: Report, message: str) -> None:
    if message not in report.message:
        report.message = f"{report.message}; {message}" if report.message else message


#: Called with the bytes done and the bytes in all, or None where that is unknown.
Progress = Callable[[int, int | None], object]


class Meter:
    """Turns the reader's ticks into calls of a progress callback."""

    def __init__(self, progress: Progress | None, total: int | None = 0) -> None:
        self._progress = progress
        self.total = total
        self.done = 0

    def tick(self, count: int) -> None:
        self.done += count
        if self._progress:
            self._progress(
                self.done if self.total is None else min(self.done, self.total), self.total
            )

    def finish(self) -> None:
        self.tick(max(0, (self.total or 0) - self.done))
