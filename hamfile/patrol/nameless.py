"""Settles the sidecars whose files are gone, and whose names were lost with the history."""

from contextlib import suppress

from hamfile.errors import FAILURES
from hamfile.format.manifest import is_safe
from hamfile.patrol.apply import apply
from hamfile.patrol.compare import version_in
from hamfile.patrol.model import Absence, Change, Pair
from hamfile.patrol.plan.operations import MarkSkipped, Move
from hamfile.patrol.scan.family import Family
from hamfile.patrol.scan.naming import paths_to_restore_to
from hamfile.patrol.scan.tree import Spare, TreeScan
from hamfile.store.store import key_of


def settle_nameless(family: Family, scan: TreeScan, spare: Spare | None, now: float) -> None:
    """Find their names. Failing that, set aside what another record stands for.

    Any other becomes an ordinary missing file, at the path in its sidecar or a free one beside it.
    """
    scan.find_names(spare.paths() if spare else ())
    left = [pair for pair in scan.snapshot.absent(scan.number) if _is_to_be_settled(pair)]
    if not (left and scan.is_whole):
        return
    wanted = set(map(_digest, left)) - {None}
    named = filter(_stands_for_its_content, scan.snapshot.pairs(scan.number))
    accounted = wanted.intersection(map(_digest, named))
    for pair in left:
        if _digest(pair) in accounted:
            apply(family, [MarkSkipped(pair, None, now)], now)
        elif is_safe(pair.path):
            accounted |= wanted & {_digest(pair)}
            _put_back(family, scan, pair, now)
    scan.explain_absences()


def _put_back(family: Family, scan: TreeScan, pair: Pair, now: float) -> None:
    path = next(each for each in paths_to_restore_to(pair.path) if not scan.get(key_of(each)))
    target = Pair(scan.number, key_of(path), path, None, None)
    if sidecar := scan.sidecar_of(pair):
        with suppress(*FAILURES):  # it is then reported as it lies
            apply(family, [Move(pair, target, version_in(sidecar))], now)


def _is_to_be_settled(pair: Pair) -> bool:
    is_gone = pair.asked and pair.absence is Absence.GONE and not pair.findings.done
    return is_gone and pair.is_nameless and pair.findings.moved_over is None


def _stands_for_its_content(pair: Pair) -> bool:
    """Tell whether the loss of a record's content would be reported under its name."""
    if pair.record is None or pair.is_parked:
        return False
    if pair.seen:
        return pair.change is not Change.MODIFIED
    return pair.absence is Absence.GONE and pair.record.status not in ("skipped", "deleted")


def _digest(pair: Pair) -> str | None:
    return pair.record.digest if pair.record else None
