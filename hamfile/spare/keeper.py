"""Sets a tree's history beside its spare: to bring that up to date, or to say how it stands.

How it stands is kept in the history, with a fingerprint of all that it follows from. So nothing is
counted again until something has changed.
"""

import os
import sqlite3
import time
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest, xxh3_128

from hamfile.disk import system
from hamfile.errors import FAILURES, NO_SPACE, HamfileError
from hamfile.format.deletions import Deletion
from hamfile.format.geometry import MAX_SHARE, MIN_SHARE
from hamfile.format.index import Bytes
from hamfile.format.manifest import Member
from hamfile.spare.census import Census, RecordedFile
from hamfile.spare.conversion import Converter, count_bare, has_lean_sidecar
from hamfile.spare.copies import Copies
from hamfile.spare.cover import PATH_FIELDS, Cover, combined, cover, with_new_files
from hamfile.spare.deletions import KEPT_SECONDS, read_deletions, updated, write_deletions
from hamfile.spare.extract import remove_partials
from hamfile.spare.facts import displaced_files, save_displaced_files
from hamfile.spare.needs import ways_in_words, with_space
from hamfile.spare.originals import digest_of_container
from hamfile.spare.pace import Pace
from hamfile.spare.records import Records
from hamfile.spare.sets import list_sets, names_in
from hamfile.spare.unexplained import mark_unexplained
from hamfile.spare.upkeep import Upkeep
from hamfile.store.facts import load_fact, save_fact
from hamfile.store.stats import protected_files
from hamfile.store.store import Store
from hamfile.store.tree import Tree


class UpkeepResult(NamedTuple):
    """What a run has done to a spare."""

    #: How many files got a set or a copy, and how many were left out as not being as recorded.
    covered: int
    differing: int
    cover: Cover
    #: The same, with only the paths that no earlier run has named.
    news: Cover
    #: How many sidecars became lean and whole, and the files whose sidecars could not.
    made_lean: int = 0
    made_whole: int = 0
    unconverted: Sequence[bytes] = ()
    #: The files that were not as recorded though their size and mtime were, as after rot.
    unexplained: Sequence[bytes] = ()


def share_of(store: Store) -> int:
    """Return the size that was chosen. Where the settings are lost, the newest set tells it."""
    if share := store.settings().get("spare"):
        return int(share)
    with suppress(OSError):
        for spare in list_sets(store.spare):
            with suppress(*FAILURES):
                return min(max(spare.read_manifest().share, MIN_SHARE), MAX_SHARE)
    return 0


def cover_of(trees: Sequence[Tree]) -> Cover | None:
    """Add up the spares of a tree and those within it. None if we can see none."""
    covers = []
    for tree in trees:
        if tree.store and (share := share_of(tree.store)):
            with suppress(OSError), _naming_database_errors():
                covers.append(shown(tree, Keeper(tree, share).cover()))
    return combined(covers) if covers else None


def shown(tree: Tree, found: Cover) -> Cover:
    """Give a cover the paths that the user would write."""
    return found.with_paths(lambda _, paths: map(tree.show, map(system.fsencode, paths)))


def has_work_left(tree: Tree) -> bool:
    """Tell whether the last upkeep ran out of time, or was killed."""
    return bool(tree.history.fact("spare_unfinished"))


def forget(tree: Tree, paths: Container[bytes]) -> None:
    """Take pruned files off the list of deletions, and remove their copies, with no upkeep."""
    assert tree.store
    folder, listed = tree.store.spare, read_deletions(tree.store.spare) or []
    if pruned := {each.member.digest for each in listed if each.member.path in paths}:
        write_deletions(folder, left := [each for each in listed if each.member.path not in paths])
        for digest in pruned.difference(each.member.digest for each in left):
            query = "SELECT 1 FROM files WHERE digest = ?"
            if not tree.history.database.execute(query, [digest.hex()]).fetchone():
                Copies(folder).remove(digest)


class Keeper:
    """One tree's spare, as it stands at one moment."""

    def __init__(self, tree: Tree, share: int, *, is_sync: bool = False) -> None:
        """In a sync, new files for which there is no space are left to their sidecars."""
        assert tree.store
        self._is_sync = is_sync
        self._tree, self._share, self._folder = tree, share, tree.store.spare
        self._store = tree.store
        self._now = time.time()
        self._listed, self._displaced = read_deletions(self._folder), displaced_files(tree.history)
        deleted = (each.member for each in [*self._displaced, *(self._listed or ())])
        self._records = Records(tree, tree.store, self._now, deleted)

    def cover(self) -> Cover:
        if recalled := self._recalled_cover():
            return self._with_space(recalled)
        with closing(Census(self._folder, self._records.entries())) as census:
            found = cover(census, self._share, self._deletions(census))
            return self._with_space(self._with_sidecars(found, census))

    def update(
        self, pace: Pace, verified: Bytes, is_pruned: Callable[[bytes], bool] | None
    ) -> UpkeepResult:
        """Bring the spare up to date. The caller holds the lock on protecting.

        `verified` has the digests, joined, of the files that have only just been read.
        """
        history = self._tree.history
        with _naming_database_errors():
            recorded = load_fact(
                history, "spare_cover", self._fingerprint(self._records.last_row())
            )
            is_asked = is_pruned or self._displaced or (verified and self._store.is_lean())
            if recorded and not (is_asked or has_work_left(self._tree)):
                found = self._with_space(Cover(**recorded))
                return UpkeepResult(0, 0, found, self._news(found))
            history.set_facts(spare_unfinished=1)
            return self._update(pace, verified, is_pruned)

    def note_as_told(self, found: Cover) -> None:
        """Remember the paths that have been named, so that the next run does not repeat them."""
        save_fact(self._tree.history, "spare_told", [] if found.absent else sorted(_names(found)))

    def _update(
        self, pace: Pace, verified: Bytes, is_pruned: Callable[[bytes], bool] | None
    ) -> UpkeepResult:
        tree, records, postponed = self._tree, self._records, []

        def read_container(entry: RecordedFile) -> bytes | None:
            if pace.has_time():
                return digest_of_container(tree.address(entry.path), *entry[1:3], pace.tick)
            postponed.append(entry)
            return None

        with closing(Census(self._folder, records.entries(read_container), verified)) as census:
            if (deletions := self._deletions(census, is_pruned)) != self._listed:
                write_deletions(self._folder, deletions)
                self._listed = deletions
            if self._displaced:
                save_displaced_files(tree.history, [])
            upkeep = Upkeep(census, tree.root, records.place, self._share, pace)
            try:
                upkeep.run(deletions, records.repairable_by_spare_alone())
            except OSError as error:
                if error.errno not in NO_SPACE:
                    raise
                for spare in list_sets(self._folder):
                    remove_partials(spare)  # or they would keep the disk full
                census.count()
                if not (self._is_sync and upkeep.has_only_files_to_add()):
                    raise self._explained(error, cover(census, self._share, deletions)) from None
                upkeep.is_unfinished = True
            finally:
                records.save(upkeep.differing)
                unexplained = mark_unexplained(tree, (each.path for each in upkeep.differing))
            found, converter = cover(census, self._share, deletions), Converter(tree, self._store)
            if self._store.may_have_lean_sidecars():
                converter.run(census, pace, has_room=not (found.weak or found.damaged))
                found = self._with_sidecars(found, census)
                unexplained += mark_unexplained(tree, converter.failed)
        last = records.last_row()
        save_fact(tree.history, "spare_cover", found._asdict(), self._fingerprint(last))
        is_unfinished = upkeep.is_unfinished or converter.is_unfinished or bool(postponed)
        tree.history.set_facts(spare_unfinished=int(is_unfinished), spare_rows=last)
        found = self._with_space(found)
        converted = converter.made_lean, converter.made_whole, converter.left, unexplained
        return UpkeepResult(
            upkeep.covered, len(upkeep.differing), found, self._news(found), *converted
        )

    def _with_space(self, found: Cover) -> Cover:
        return with_space(found, self._folder, self._tree.history)

    def _explained(self, error: OSError, found: Cover) -> OSError:
        """Say how to get the space. If the disk has it, a quota or another disk is to blame."""
        if not (found := self._with_space(found)).short_by:
            return error
        return OSError(error.errno, f"{error.strerror} for its spare; {ways_in_words(found)}")

    def _recalled_cover(self) -> Cover | None:
        """Return the cover that the last upkeep left, with any few files protected since."""
        history = self._tree.history
        last = self._records.last_row()
        last = min(last, int(history.fact("spare_rows") or last))
        if not (recorded := load_fact(history, "spare_cover", self._fingerprint(last))):
            return None
        if not (added := self._records.added_after(last)):
            return None if added is None else Cover(**recorded)
        deleted = {each.member.digest for each in self._listed or ()}
        if any(
            each.digest in deleted or has_lean_sidecar(self._store, each.path, each.size)
            for each in added
        ):
            return None
        return with_new_files(Cover(**recorded), added, protected_files(history)[1], self._share)

    def _with_sidecars(self, found: Cover, census: Census) -> Cover:
        if not self._store.may_have_lean_sidecars():
            return found
        is_lean, bare = self._store.is_lean(), found.uncovered and count_bare(self._store, census)
        return found._replace(lean=int(is_lean), mixed=int(not is_lean), bare=bare)

    def _deletions(
        self, census: Census, is_pruned: Callable[[bytes], bool] | None = None
    ) -> list[Deletion]:
        def is_settled(member: Member) -> bool:
            return census.is_live(member.digest) or bool(is_pruned and is_pruned(member.path))

        on_record = self._records.deleted()
        return updated(
            self._listed, self._displaced, census, on_record, is_settled, self._share, self._now
        )

    def _news(self, found: Cover) -> Cover:
        told = set(load_fact(self._tree.history, "spare_told") or ())
        if found.absent:  # that says it all
            found = found._replace(uncovered_paths=[])
        return found.with_paths(
            lambda field, paths: (each for each in paths if _name(field, each) not in told)
        )

    def _fingerprint(self, last_row: int) -> bytes:
        recent = sum(each.time >= self._now - KEPT_SECONDS for each in self._listed or ())
        sort = self._store.is_lean(), self._store.may_have_lean_sidecars()
        digest = xxh3_128(self._records.fingerprint(last_row))
        digest.update(f"{self._share} {recent} {sort}".encode())
        for line in _listing(self._folder):
            digest.update(system.fsencode(line))
        return digest.digest()


@contextmanager
def _naming_database_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise HamfileError(f"its spare cannot be counted: {error}") from None


def _listing(folder: str, depth: int = 2) -> Iterator[str]:
    for name in sorted(names_in(folder)):
        try:
            status = system.lstat(path := os.path.join(folder, name))
            yield f"{name} {status.st_size} {status.st_mtime_ns}\n"
            yield from _listing(path, depth - 1) if depth > 1 else ()
        except OSError as error:
            yield f"{name} {error.errno}\n"


def _names(found: Cover) -> Iterator[str]:
    return (_name(field, path) for field in PATH_FIELDS for path in getattr(found, field))


def _name(field: str, path: str) -> str:
    return xxh3_64_hexdigest(system.fsencode(f"{field} {path}"))
