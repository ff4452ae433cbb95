"""The options of a run, checked once for the API and the commands alike."""

import re
import time
from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any

from hamfile.errors import UsageError
from hamfile.format.geometry import stripe_size_for
from hamfile.report import DOUBTS, EDITS, Progress
from hamfile.store.settings import parse_share

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Goal(Enum):
    PROTECT, SCRUB, VERIFY, REPAIR, UNDO = range(5)


class Options:
    """What the user asked for. Most fields are the API's keywords, as in docs/python.md."""

    #: Write no file and no sidecar. A scrub still records what it finds.
    dry_run: bool = False
    careful: bool = False
    update: bool = False
    sync: bool = False
    #: A number of files, or a share of the tree such as "25%".
    max_changes: int | str | None = None
    #: The doubts to settle: `protect` keeps such files, and `repair` restores them.
    reasons: Sequence[str] = ()
    restore_mtimes: bool = False
    prune: bool = False
    force: bool = False
    burst: int | None = None
    #: As a percentage, such as "6%". See `share`.
    spare: str | float | None = None
    #: Whether a folder's store is to be lean, or full. None leaves it as it is.
    lean: bool | None = None
    restore: bool = False
    #: In seconds since 1970.
    since: float | None = None
    salvage: bool = False
    output: str | None = None
    copies: Sequence[str] = ()
    back: int = 1
    store: str | None = None
    exclude: Sequence[str] = ()
    rate: float | None = None
    duration: float | None = None
    older_than: float | None = None
    #: In seconds. Infinity checks no file for its age, and has the store forget its period.
    every: float | None = None
    continuous: bool = False
    if_present: bool = False
    #: Whether even a file without a store is to be counted in a tree.
    for_metrics: bool = False
    #: None to choose by the amount of work. With `executor`, how many tasks it runs at once.
    jobs: int | None = 1
    executor: "Executor | None" = None
    progress: Progress | None = None

    def __init__(self, goal: Goal, **given: Any) -> None:
        assert given.keys() <= Options.__annotations__.keys()
        self.goal = goal
        vars(self).update(given)
        if self.burst is not None:
            stripe_size_for(self.burst)
        #: The spare that is asked for, in hundredths of a percent. None leaves it as it is.
        self.share = None if self.spare is None else parse_share(self.spare)
        if self.restore and (self.reasons or self.restore_mtimes):
            raise UsageError("restore cannot be used with a reason, or to restore mtimes")
        if self.since is not None and not self.restore:
            raise UsageError("since says which files to restore, so it needs restore")
        if self.since is not None and not self.since <= time.time():
            raise UsageError("since cannot be in the future")
        if self.rate is not None and not self.rate > 0:
            raise UsageError("rate must be more than 0")
        if not all(each is None or each >= 0 for each in (self.duration, self.older_than)):
            raise UsageError("duration and older_than cannot be less than 0")
        if self.every is not None and not self.every > 0:
            raise UsageError("every must be more than 0, or `never` to forget the period")
        if self.every is not None and self.older_than is not None:
            raise UsageError("every and older_than both say which files are due; give only one")
        if (self.update or self.sync) and self.dry_run and self.goal is Goal.SCRUB:
            raise UsageError("update and sync write sidecars, so they need repair")
        if self.max_changes is not None:
            self.max_changes = _parse_max_changes(self.max_changes, self.sync)
        if unknown := set(self.reasons) - {*DOUBTS, *EDITS}:
            raise UsageError(f"there is no reason {unknown.pop()!r} to decide about")
        if self.output is not None and (self.reasons or self.restore_mtimes):
            raise UsageError("an output cannot be used with a reason, or to restore mtimes")
        if (self.jobs is not None and self.jobs < 1) or self.back < 1:
            raise UsageError("jobs and back must be at least 1")
        if self.exclude:
            from hamfile.patrol.scan.exclusions import Exclusions, without_comments

            self.exclude = without_comments(self.exclude)
            Exclusions(self.exclude)

    @property
    def sync_options(self) -> list[str]:
        """The options for a scrub by hand that syncs as this does. They never lift the limit."""
        limit = [f"--max-changes={self.max_changes}"] * (self.max_changes not in (None, "100%"))
        patterns = [f"--exclude={pattern}" for pattern in self.exclude]
        return ["--sync", *limit, *patterns] if self.sync else []


def _parse_max_changes(given: int | str, sync: bool) -> int | str:
    text = str(given).replace(" ", "")
    if not sync:
        raise UsageError("the most changes to accept is an option of sync")
    if re.fullmatch("[0-9]{1,18}", text):
        return int(text)
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,9})?%", text) and float(text[:-1]) <= 100:
        return text
    raise UsageError(f"{given!r} is not a number of changes; write it like 50 or 25%")
