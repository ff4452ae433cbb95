"""Brings a spare up to date. At every step, what covered a file stays until something else does."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from hamfile.errors import FormatError
from hamfile.files.paths import remove_if_there
from hamfile.format.deletions import Deletion
from hamfile.format.geometry import ceil_div
from hamfile.format.manifest import Manifest, Member, lane_size_for
from hamfile.progress import Stage, tracked
from hamfile.spare import plan
from hamfile.spare.build import Draft
from hamfile.spare.census import Census, Condition, Counted, RecordedFile, weight_of
from hamfile.spare.copies import Copies
from hamfile.spare.deletions import DELETIONS
from hamfile.spare.extract import extract
from hamfile.spare.members import MemberPaths
from hamfile.spare.originals import Originals
from hamfile.spare.pace import Pace
from hamfile.spare.readings import BaseLostError, FileFacts
from hamfile.spare.sets import (
    DRAFT,
    SpareSet,
    clear_leftovers,
    list_sets,
    names_in,
    remove_folder,
)


class Upkeep:
    """One run's work on one spare. The caller keeps other writers away."""

    def __init__(
        self,
        census: Census,
        root: str,
        place: Callable[[bytes], MemberPaths],
        share: int,
        pace: Pace,
    ) -> None:
        self._census, self._place, self._share, self._pace = census, place, share, pace
        self._originals = Originals(root, pace.tick)
        #: How many files have got a set or a copy, and those found to be other than on record.
        self.covered = 0
        self.differing: list[Member] = []
        #: Whether another run could do more, though nothing else had changed.
        self.is_unfinished = False
        self._deleted: dict[bytes, int] = {}
        self._repairable: dict[bytes, int] = {}

    def run(self, deletions: Sequence[Deletion], repairable: dict[bytes, int]) -> None:
        """Do what there is time for. `deletions` must be durable by now.

        The `repairable` contents, with their sizes, are only partly lost and need the spare.
        """
        census, failure, self._repairable = self._census, None, dict(repairable)
        clear_leftovers(census.folder)
        clear_leftovers(census.copies.folder)
        self._deleted = {each.member.digest: each.member.size for each in deletions if each.kept}
        self._drop_copies()
        try:
            self._build()
        except OSError as error:  # a disk with no room for a set may have some for copies
            failure = error
            for draft in list_sets(census.folder, DRAFT):
                self._discard(draft)
            self._recount()
        self._drop_copies()
        is_built = not (failure or self.is_unfinished)
        if is_built or census.sets:  # or else the first set is on its way
            self._copy_loose_files(is_built)
        if is_built:
            self._empty_old_sets()
        self._drop_copies()
        if failure:
            raise failure

    def has_only_files_to_add(self) -> bool:
        """Tell whether the sets are as they should be, but for files that they have yet to take."""
        census = self._census
        is_settled = census.in_use and len(census.in_use) == len(census.sets)
        return bool(is_settled) and self._next_step() in (plan.Step.NOTHING, plan.Step.EXTEND)

    @property
    def _spare_size(self) -> int:
        return plan.spare_size(self._census.tree_size, self._share)

    def _wanted(self) -> dict[bytes, int]:
        """Return the size of each content that must be kept though no well file has it."""
        return self._deleted | self._census.undecided()

    def _locate(self, member: Member) -> MemberPaths:
        return self._place(self._census.path_of(member))

    def _recount(self) -> None:
        self._census.doubt(member.path for member in self.differing)
        self._census.count()

    def _build(self) -> None:
        """Finish what an earlier run began, and then take each step that is called for, once."""
        begin = {
            plan.Step.EXTEND: self._begin_extension,
            plan.Step.REFRESH: self._begin_refresh,
            plan.Step.RENEW: self._begin_renewal,
        }
        taken = {plan.Step.NOTHING}
        drafts: Sequence[SpareSet] = list_sets(self._census.folder, DRAFT)[::-1]
        if drafts and not self._finish(drafts, is_resumed=True):
            return
        while (step := self._next_step()) not in taken:
            taken.add(step)
            if not self._pace.has_time():
                self.is_unfinished = True
                return
            if not self._finish(begin[step](), is_resumed=False):
                return

    def _next_step(self) -> plan.Step:
        census, (copied, left) = self._census, self._kept_out()
        return plan.next_step(
            [each.standing for each in census.in_use],
            census.room(census.in_use, self._spare_size),
            census.tree_size,
            self._share,
            census.total_loose(copied.keys() | left),
            sum(copied.values()),
        )

    def _kept_out(self) -> tuple[dict[bytes, int], set[bytes]]:
        copied, left = plan.kept_out(self._census.edited(), self._spare_size)
        return {each.digest: each.size for each in copied}, {each.digest for each in left}

    def _begin_renewal(self) -> list[SpareSet]:
        census = self._census
        census.retire_all()
        copied, left = self._kept_out()
        weight = census.total_loose(kept_out := copied.keys() | left).manifest_size
        parts = max(1, ceil_div(weight, plan.FULL_MANIFEST))
        lane_size, drafts = lane_size_for(ceil_div(self._spare_size, parts)), []
        for part in range(parts):
            if manifest := Manifest.draft(
                self._part(part, parts, kept_out), self._share, lane_size
            ):
                drafts.append(Draft.begin(census.folder, manifest))
        return drafts

    def _begin_extension(self) -> list[SpareSet]:
        census, (copied, left), drafts = self._census, self._kept_out(), []
        # What has only just come is the likeliest to be culled, so it waits for the next time.
        copied |= census.just_protected(plan.room_to_wait(self._spare_size, sum(copied.values())))
        bases = sorted(census.in_use, key=lambda each: each.standing.size)
        for part, base in enumerate(bases):
            old = base.spare.read_manifest()
            manifest = old.extended(self._part(part, len(bases), copied.keys() | left))
            if len(manifest) > len(old):
                drafts.append(Draft.begin(census.folder, manifest, base.spare.number))
        return drafts

    def _begin_refresh(self) -> list[SpareSet]:
        return [
            Draft.begin(self._census.folder, manifest, base.spare.number)
            for base in self._census.in_use
            if base.standing.used
            for manifest in [base.spare.read_manifest().with_holes(base.wearing)]
        ]

    def _part(self, part: int, parts: int, kept_out: set[bytes]) -> Iterator[Member]:
        """Yield one part of the files that belong in a set."""
        census, total = self._census, self._census.total_loose(kept_out)
        sizes = ((entry.size, weight_of(entry)) for entry in census.loose(kept_out))
        dealt = zip(
            census.loose(kept_out), plan.deal(sizes, parts, total.manifest_size), strict=True
        )
        for entry, its_part in tracked("laying out the spare", dealt, total.files):
            if its_part == part and (member := self._describe(entry)):
                yield member

    def _describe(self, entry: RecordedFile) -> Member | None:
        if not (member := self._originals.describe(recorded := Member(*entry[:5]))):
            self.differing.append(recorded)
        return member

    def _finish(self, drafts: Sequence[SpareSet], *, is_resumed: bool) -> bool:
        """Build the drafts, and tell whether there was time to."""
        is_done = all(self._pace.has_time() and self._advance(each, is_resumed) for each in drafts)
        self.is_unfinished |= not is_done
        self._recount()
        if is_done and not any(each.is_damaged for each in self._census.sets):
            self._empty_old_sets()  # before another set takes more space
        return is_done

    def _advance(self, spare: SpareSet, is_resumed: bool) -> bool:
        try:
            draft = Draft.load(spare)
        except (FormatError, PermissionError):
            return self._discard(spare)
        if draft.manifest.share != self._share:
            return self._discard(spare)
        try:
            files = FileFacts(self._locate, self._census.is_verified, self._wanted())
            is_done = draft.advance(files, self._pace, is_resumed=is_resumed)
        except BaseLostError:
            return self._discard(spare)
        # If an edit was accepted since the draft began, the path has new content, which is sound.
        suspect = (each for each in draft.spoiled if self._census.is_live(each.digest))
        self.differing += (each._replace(path=self._census.path_of(each)) for each in suspect)
        self.covered += draft.added
        return is_done

    def _discard(self, draft: SpareSet) -> bool:
        with suppress(OSError):  # it may be another user's
            draft.remove()
        return True

    def _copy_loose_files(self, is_built: bool) -> None:
        """Copy the files that no set has, as far as their share of the spare allows."""
        census, (copied, left) = self._census, self._kept_out()
        room, chosen = (
            plan.room_for_copies(self._spare_size, is_built=is_built),
            dict[bytes, RecordedFile](),
        )
        room -= sum(copied.values()) + census.size_copied(but=copied)
        for entry in census.loose(left, homeless=not is_built):
            if not (entry.digest in chosen or census.has_copy(entry.digest, entry.size)):
                cost = 0 if entry.digest in copied else entry.size
                if cost <= max(room, 0):
                    room, chosen[entry.digest] = room - cost, entry
        due, overrun = chosen.values(), 0
        with Stage("copying into the spare", sum(entry.size for entry in due)) as stage:
            for entry in due:
                is_late = entry.state != Condition.VERIFIED and not self._pace.has_time()
                if is_late and (overrun := overrun + entry.size) > plan.OVERRUN:
                    self.is_unfinished = True
                elif member := self._describe(entry):
                    self._copy(member, stage)
        if due:
            self._recount()

    def _copy(self, member: Member, stage: Stage) -> None:
        path = self._place(member.path).path
        if self._census.copies.add(member, path, stage.ticking(self._pace.tick)):
            self.covered += 1
        else:
            self.differing.append(member)

    def _empty_old_sets(self) -> None:
        """Remove the sets that are no longer in use, once all that is wanted of them is copied."""
        census = self._census
        old = [each for each in census.sets if not (each.is_in_use or each.is_relied_on)]
        undecided = census.undecided() if old else {}
        gone = census.ruined + [each.spare for each in old if self._empty(each, undecided)]
        for spare in gone:
            spare.remove()
        if old or gone:
            self._recount()

    def _empty(self, old: Counted, undecided: dict[bytes, int]) -> bool:
        """Tell whether the set may go."""
        census = self._census

        def at_stake() -> dict[bytes, int]:
            return {
                digest: lost.number
                for digest, lost in old.lost.items()
                if lost.is_within_reach
                and (size := undecided.get(digest, self._deleted.get(digest))) is not None
                and census.copies.size(digest) <= size
                and not any(each.reaches(digest) for each in census.in_use)
            }

        if numbers := sorted({*at_stake().values(), *self._partly_lost(old)}):
            is_tried = self._pace.has_time() and extract(
                old.spare, numbers, census.copies, self._locate, self._pace
            )
            if not is_tried or (at_stake() and not old.is_damaged):
                self.is_unfinished = True
                return False
        # What is beyond reach now need not stay so: a disk may be mounted again.
        return not any(
            digest in undecided
            and census.copies.size(digest) <= undecided[digest]
            and not any(digest in each.lost for each in census.in_use)
            for digest in old.lost
        )

    def _partly_lost(self, old: Counted) -> list[int]:
        """Choose, once in a run, the members that may be rebuilt although they count as lost whole.

        Their set would wear out while they wait for their user's answer.
        """
        census = self._census
        waiting = {
            digest: self._repairable.pop(digest)
            for digest in old.lost.keys() & self._repairable.keys()
            if not any(digest in each.lost for each in census.in_use)
        }
        return [
            old.lost[digest].number
            for digest in plan.worth_rescuing(waiting, self._spare_size)
            if census.copies.size(digest) <= waiting[digest]
        ]

    def _drop_copies(self) -> None:
        census = self._census
        wanted = self._wanted()

        def is_wanted(digest: bytes) -> bool:
            if census.is_live(digest):
                return census.is_loose(digest)
            return digest in wanted

        for digest in [each for each in census.copied if not is_wanted(each)]:
            census.remove_copy(digest)
        for digest in census.copies.digests(damaged=True):
            if not is_wanted(digest):
                census.copies.remove(digest, damaged=True)


def remove_all(folder: str) -> None:
    clear_leftovers(folder)
    for spare in list_sets(folder, DRAFT) + list_sets(folder):
        spare.remove()
    with suppress(FileNotFoundError):
        remove_folder(Copies(folder).folder)
    remove_if_there(os.path.join(folder, DELETIONS))
    with suppress(OSError):
        if not names_in(folder):
            remove_folder(folder)
