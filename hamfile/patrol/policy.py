"""Turns a run's options into its policy. No other module reads their flags."""

from collections.abc import Sequence
from typing import NamedTuple

from hamfile.patrol.options import Goal, Options
from hamfile.patrol.plan.portion import Portion


class Policy(NamedTuple):
    """What a run is for, and what it may accept, add, forget and write."""

    goal: Goal
    #: Whether a change that may be an edit or rot is left for the user.
    careful: bool = False
    dry_run: bool = False
    #: Whether files and sidecars may be written where they lie.
    writes: bool = True
    #: Whether stores and their histories may be written.
    records: bool = True
    #: Whether new files are protected.
    adds: bool = False
    #: Whether clear edits are accepted. In a sync, that waits until they have been counted.
    accepts_edits: bool = False
    syncs: bool = False
    #: Whether a sync has counted too many changes, and so accepts none.
    holds: bool = False
    max_changes: int | str | None = None
    #: The doubts to settle: `protect` keeps such files, and `repair` restores them.
    reasons: Sequence[str] = ()
    prunes: bool = False
    #: Whether `protect` accepts each file as it is, and whether an output may be overwritten.
    forces: bool = False
    #: Whether a folder's missing files are brought back.
    restores: bool = False
    #: Those that were found gone before this time are not.
    since: float = 0
    restores_mtimes: bool = False
    salvages: bool = False
    #: Whether a spare may yet give the file another turn, with the bytes that it has lost.
    awaits_spare: bool = False
    #: Which repair to undo: 1 is the last.
    back: int = 1
    #: The seconds for which a check stays good. None makes every file due.
    older_than: float | None = None
    #: The seconds within which each file is to be checked, and one tree's portion in this run.
    every: float | None = None
    portion: Portion | None = None
    has_time_limit: bool = False
    burst: int | None = None
    #: The spare that is asked for, in hundredths of a percent. None leaves it as it is.
    share: int | None = None
    #: Whether the store is to be lean, or full. None leaves it as it is.
    lean: bool | None = None
    store: str | None = None
    exclude: Sequence[str] = ()
    copies: Sequence[str] = ()
    output: str | None = None
    #: Whether a folder whose disk is not there is passed over.
    if_present: bool = False
    #: Whether a folder without a store gets one, because the run is of no use without.
    needs_history: bool = False
    #: Whether even a file without a store is counted in a tree, for the metrics.
    counts_every_file: bool = False
    #: Whether a second process may help with a large file.
    may_fork: bool = False

    @property
    def protects(self) -> bool:
        return self.goal is Goal.PROTECT

    @property
    def accepts_deletions(self) -> bool:
        return self.syncs and self.accepts_edits

    @property
    def visits(self) -> bool:
        """Whether a file's turn counts towards a pass of the scrub."""
        return self.goal in (Goal.SCRUB, Goal.REPAIR) and not self.reasons

    @property
    def only_checks(self) -> bool:
        """Whether there is nothing to do for an intact file in a folder."""
        acts = self.restores_mtimes or self.output is not None or self.burst is not None
        return not (acts or self.goal in (Goal.PROTECT, Goal.UNDO))


def policy_of(options: Options) -> Policy:
    goal = options.goal
    writes = not (goal is Goal.VERIFY or options.dry_run or options.output is not None)
    # A command that is asked for one thing settles no other open question on the way.
    has_one_purpose = bool(options.reasons) or options.restore or options.restore_mtimes
    has_time_limit = options.duration is not None
    goes_by_age = options.older_than is not None or options.every is not None
    return Policy(
        goal,
        careful=options.careful or options.sync or has_one_purpose,
        dry_run=options.dry_run,
        writes=writes,
        records=writes or goal is Goal.SCRUB,
        adds=goal is Goal.PROTECT or options.sync,
        accepts_edits=options.update and not options.sync,
        syncs=options.sync,
        max_changes=options.max_changes,
        reasons=options.reasons,
        prunes=options.prune,
        forces=options.force,
        restores=options.restore,
        since=options.since or 0,
        restores_mtimes=options.restore_mtimes,
        salvages=options.salvage,
        back=options.back,
        older_than=options.older_than,
        every=options.every,
        has_time_limit=has_time_limit,
        burst=options.burst,
        share=options.share,
        lean=None if options.lean is None else bool(options.lean),
        store=options.store,
        exclude=options.exclude,
        copies=options.copies,
        output=options.output,
        if_present=options.if_present,
        # What lies at a mount point may not be the disk.
        needs_history=(options.continuous or has_time_limit or goes_by_age)
        and not options.if_present,
        counts_every_file=options.for_metrics,
        may_fork=options.jobs != 1 and not options.executor,
    )
