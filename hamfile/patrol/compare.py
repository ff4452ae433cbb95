"""Reads what the plans need to know of files and sidecars that may not belong together.

It measures, and decides nothing: the rules are in `plan/identity.py`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial

from hamfile.disk import system
from hamfile.disk.clock import has_real_ctime, is_same_mtime
from hamfile.disk.local import LocalFile
from hamfile.disk.undo_state import UndoState, read_state
from hamfile.errors import FAILURES
from hamfile.files.fingerprint import SAMPLES, Sector, sample, share_in_common
from hamfile.files.paths import SIDECAR_SUFFIX, undo_record_of
from hamfile.files.recognise import last_index, last_index_of_sidecar
from hamfile.files.sidecars import is_gone
from hamfile.files.verify import digest_of
from hamfile.format.geometry import KIB
from hamfile.patrol.model import Absence, Findings, Pair, Slot
from hamfile.patrol.plan import identity
from hamfile.patrol.plan.identity import Candidate, Fit, Match
from hamfile.patrol.plan.links import Link
from hamfile.patrol.scan.family import Family
from hamfile.progress import tracked
from hamfile.store.store import Protection

#: So many sectors of each sidecar are looked up.
_PROBES = 6
#: Of the records that share a sector, an inode, an mtime or a size, so many are tried.
_FEW = 4
_LINKS_IN_MIND = 4096
_CHEAP_TO_HASH = 256 * KIB

#: A record, with the version that it describes if that has been read.
Holder = tuple[Pair, str | None]
#: Records, each with the version that it describes.
Holders = dict[Slot, tuple[Pair, str]]


def compare_contents(family: Family, may_wait: Callable[[Pair], bool]) -> Iterator[list[Candidate]]:
    """Find what each new or changed file fits, and yield the groups that can be planned apart.

    A file that `may_wait` is only marked as uncompared.
    """
    comparison = _Comparison(family)
    if comparison.gather():
        yield from comparison.groups(may_wait)


def compare_links(family: Family, pairs: Sequence[Pair]) -> list[Link]:
    """Compare a file with the sidecars of all its names."""
    links, indexes = [], {}
    for pair in pairs:
        sidecar = family.scans[pair.tree].trusted_sidecar_of(pair)
        if sidecar or (pair.is_new and not pair.findings.replaced):
            indexes[pair.slot] = last = last_index_of_sidecar(sidecar) if sidecar else None
            links.append(Link(pair, sidecar, last.digest_through.hex() if last else ""))
    if len(links) < 2 or not any(indexes.values()):
        return links
    disagree = len({link.version for link in links} - {""}) > 1
    with LocalFile(family.address(links[0].pair), cached=True) as data:
        digest = digest_of(data) if disagree and any(link.is_shadow for link in links) else None
        for at, link in enumerate(links):
            if (last := indexes[link.pair.slot]) and link.sidecar:
                state = read_state(undo_record_of(link.sidecar), last.digest_through)
                links[at] = link._replace(
                    share=share_in_common(link.sidecar, data, SAMPLES) if disagree else 1,
                    exact=digest == last.digest_through,
                    has_same_mtime=_has_mtime(data, last.metadata.mtime_ns),
                    unfinished=state.name if state and state is not UndoState.REPAIRED else None,
                )
    return links


def compare_beside(family: Family, pair: Pair) -> tuple[Candidate, Match, Match] | None:
    """Compare a file with its sidecar in the store, and with the one beside it if there is one."""
    path = family.address(pair)
    if not system.isfile(beside := path + SIDECAR_SUFFIX):
        return None
    sidecars = family.sidecar_of(pair) or "", beside
    with LocalFile(path, cached=True) as data:
        own, other = (_match(pair, each, data) for each in sidecars)
        may_have_rotted = _may_have_rotted(sidecars[0], data)
    return Candidate(pair, own.version, may_have_rotted=may_have_rotted), own, other


def version_in(sidecar: str) -> str:
    """Return the digest of what a sidecar describes, or nothing if it cannot be read."""
    last = last_index_of_sidecar(sidecar)
    return last.digest_through.hex() if last else ""


class _Comparison:
    def __init__(self, family: Family) -> None:
        self._family, self._candidates = family, family.snapshot.new_candidates()
        #: For each size of file whose sidecars have been read, the sectors that are probed.
        self._probed: defaultdict[int | None, set[Sector]] = defaultdict(set)
        self._sizes_read: set[int] = set()
        #: The sizes of the records of files that protect themselves.
        self._marked_sizes: set[int | None] = set()
        # A file may have thousands of names, each of which asks this of all the others.
        self._names = lru_cache(maxsize=_LINKS_IN_MIND)(partial(_look_at_names, family))

    def gather(self) -> bool:
        """Index the candidates, and tell whether there is a record that any could claim."""
        family = self._family
        total = sum(family.snapshot.count_unusual(scan.number) for scan in family)
        pairs = tracked("looking for moves", (p for scan in family for p in scan.unusual()), total)
        if not sum(map(self._add_holder, filter(self._holds, pairs))):
            return False
        for scan in self._family:
            for pair in scan.new_files():
                self._candidates.add(pair, is_holder=False)
        for pair, has_lookalike in self._candidates.files():
            if identity.is_plainly_itself(pair, has_lookalike):
                self._candidates.remove(pair)
        return True

    def groups(self, may_wait: Callable[[Pair], bool]) -> Iterator[list[Candidate]]:
        candidates = self._candidates
        for pair, _ in tracked("looking for moves", candidates.files(), candidates.count_files()):
            try:
                if may_wait(pair):
                    self._family.has_uncompared = True
                    self._family.scans[pair.tree].annotate(pair, Findings(uncompared=True))
                elif not (pair.findings.done and pair.findings.uncompared):
                    self._compare(pair)
            except FAILURES:
                self._family.unreadable_sizes.add(pair.seen and pair.seen.size)
        yield from candidates.groups()

    def _holds(self, pair: Pair) -> bool:
        with suppress(OSError):
            is_passed_over = pair.absence in (Absence.EXCLUDED, Absence.IN_CLOUD)
            if is_passed_over and not is_gone(self._family.address(pair)):
                return False
        return identity.is_in_question(pair)

    def _add_holder(self, pair: Pair) -> bool:
        assert pair.record
        record, version = pair.record, None
        if not self._family.sidecar_of(pair):
            known_by = record.digest or record.stamp.mtime_ns
            version = identity.marked_version(record.protection, known_by)
            self._marked_sizes.add(record.stamp.size)
        self._candidates.add(pair, is_holder=True, version=version)
        return True

    def _compare(self, file: Pair) -> None:
        if not (found := self._lookalikes(file)):
            return
        with LocalFile(self._family.address(file), cached=True) as data:
            if (fits := self._fits_by_inode(file, data)) is None:
                fits = identity.best_fits(self._measure(file, data, self._nominate(file, found)))
            if not fits:
                return
            own = next(map(self._version_of, self._candidates.holder_at(file.slot)), "")
            has_rival = own and any(fit.version != own for fit in fits)
            sidecar = self._family.sidecar_of(file) if has_rival else None
            may_have_rotted = sidecar is not None and _may_have_rotted(sidecar, data)
        has_settled_name = bool(file.link and file.is_new and self._names(file.link)[0])
        self._candidates.set_fits(Candidate(file, own, fits, may_have_rotted, has_settled_name))

    def _lookalikes(self, file: Pair) -> list[Holder]:
        """Return the records that a file's stamp points to, unless that is only its own."""
        assert file.seen
        candidates = self._candidates
        found = [*candidates.holder_at(file.slot), *candidates.holders_like(file.seen, _FEW)]
        return [] if all(holder.slot == file.slot for holder, _ in found) else found

    def _fits_by_inode(self, file: Pair, data: LocalFile) -> list[Fit] | None:
        """Return what a file fits, or None if it must be read to know that.

        It is untouched since a record was made of it, or it is a new name for one that is in place.
        """
        assert file.seen
        candidates = self._candidates
        holders = [pair for pair, _ in candidates.holders_of_inode(file.seen, _FEW)]
        if any(each.protection is not Protection.STORE for each in holders):
            return None
        untouched = any(identity.is_untouched(file, each) for each in holders)
        untouched = untouched and has_real_ctime(data.descriptor, near=[data.path])
        if not (untouched or (file.link and file.is_new and self._names(file.link)[1])):
            return None
        if not holders:
            return []
        for holder in candidates.unread_holders(file.seen, same_inode=True):
            candidates.set_version(holder, version_in(self._family.sidecar_of(holder) or ""), ())
        # After a kill, the history may not know yet what has become of the sidecars.
        recorded = {each.record.digest or "" for each in holders if each.record}
        version, *others = recorded | candidates.versions_of_inode(file.seen)
        return [Fit(version, untouched=untouched)] if version and not others else None

    def _nominate(self, file: Pair, found: list[Holder]) -> Holders:
        """Read the sidecars of a file's lookalikes, and probe all those of its size."""
        assert file.seen and file.seen.size is not None
        by_slot = {each[0].slot: each for each in found}
        nominees = {slot: (each[0], self._version_of(each)) for slot, each in by_slot.items()}
        if file.seen.size not in self._sizes_read:
            self._sizes_read.add(file.seen.size)
            for holder in self._candidates.unread_holders(file.seen, same_inode=False):
                self._read(holder)
        return nominees

    def _version_of(self, holder: Holder) -> str:
        return self._read(holder[0]) if holder[1] is None else holder[1]

    def _read(self, holder: Pair) -> str:
        """Read a sidecar's version, which is returned, and some of its sectors' CRCs."""
        assert holder.record
        sidecar = self._family.sidecar_of(holder) or ""
        version, probes = version_in(sidecar), next(sample(sidecar, _PROBES), [])[: _PROBES + 1]
        self._candidates.set_version(holder, version, ((each.offset, crc) for each, crc in probes))
        self._probed[holder.record.stamp.size].update(sector for sector, _ in probes)
        return version

    def _measure(self, file: Pair, data: LocalFile, nominees: Holders) -> list[Match]:
        """Compare a small file in full, and a large one by samples unless those are too close."""
        is_small = data.size <= _CHEAP_TO_HASH
        exact = self._exact(file, data) if is_small else []
        if exact and not (file.link and file.is_new):
            return exact
        for sector in self._probed.get(data.size, ()):
            crc = sector.crc_in(data)
            for version in self._candidates.versions_with(data.size, sector.offset, crc, _FEW):
                nominees |= {each.slot: (each, version) for each in self._holder_of(version)}
        holders = [Candidate(*each) for each in nominees.values() if each[1]]
        sidecars = {
            each.version: self._family.sidecar_of(each.pair) or ""
            for each in holders
            if each.has_sidecar
        }
        count = None if is_small else SAMPLES
        shares = {each: share_in_common(sidecars[each], data, count) for each in sidecars}
        is_close = not is_small and identity.worth_reading_whole(shares.values())
        if is_close and not (exact := self._exact(file, data)):
            likely = [each for each in shares if identity.is_likely(shares[each])]
            shares |= {each: share_in_common(sidecars[each], data) for each in likely}
        matches = [Match(file, pair, each, shares.get(each, 0)) for pair, each, *_ in holders]
        if not (exact or any(map(identity.is_same_file, shares.values()))):
            matches += self._by_own_index(file, data)
        return [*exact, *matches]

    def _exact(self, file: Pair, data: LocalFile) -> list[Match]:
        version = (digest_of(data) or b"unreadable").hex()
        return [Match(file, each, version, 1, exact=True) for each in self._holder_of(version)]

    def _by_own_index(self, file: Pair, data: LocalFile) -> list[Match]:
        """Ask a container, or a file that has moved with its own sidecar, what it is."""
        if not (file.is_new and data.size in self._marked_sizes):
            return []
        is_paired = system.isfile(data.path + SIDECAR_SUFFIX)
        protection = Protection.BESIDE if is_paired else Protection.CONTAINER
        digest = version_in(data.path + SIDECAR_SUFFIX if is_paired else data.path)
        known_by = (digest, data.status.st_mtime_ns) if digest else ()
        versions = (identity.marked_version(protection, each) for each in known_by)
        return [Match(file, pair, each, 1) for each in versions for pair in self._holder_of(each)]

    def _holder_of(self, version: str) -> list[Pair]:
        return [pair for pair, _ in self._candidates.holder_of(version)] if version else []


def _look_at_names(family: Family, link: str) -> tuple[bool, bool]:
    """Tell whether any of a file's names is settled, and whether any is in place."""
    names = family.names_of(link)
    in_place = any(map(identity.is_in_place, names))
    return in_place or any(map(identity.is_settled, names)), in_place


def _match(pair: Pair, sidecar: str, data: LocalFile) -> Match:
    last = last_index(sidecar)
    has_its_stamp = bool(
        last and last.end == data.size and _has_mtime(data, last.metadata.mtime_ns)
    )
    share = share_in_common(sidecar, data)
    return Match(pair, pair, version_in(sidecar), share, has_its_stamp=has_its_stamp)


def _may_have_rotted(sidecar: str, data: LocalFile) -> bool:
    last = last_index(sidecar)
    has_its_mtime = last is not None and _has_mtime(data, last.metadata.mtime_ns)
    return has_its_mtime and identity.is_same_file(share_in_common(sidecar, data, SAMPLES))


def _has_mtime(data: LocalFile, recorded: int | None) -> bool:
    return is_same_mtime(recorded or 0, data.status.st_mtime_ns)
