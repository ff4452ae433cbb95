"""Pairs, policies and a folder that are only values, for testing the rules without a disk."""

from hamfile.files.file import Stamp
from hamfile.patrol.model import Absence, Findings, Pair, Record
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.policy import policy_of
from hamfile.store.store import Protection, key_of

DAY = 86400
NOW = 1000.0 * DAY
STAMP = Stamp(size=50_000, mtime_ns=7, inode=1, ctime_ns=8)


def policy(goal="scrub", *, accepted=False, held=False, **options):
    """Return a command's policy. A sync's changes may be counted already: `accepted` or `held`."""
    made = policy_of(Options(Goal[goal.upper()], **options))
    return made._replace(accepts_edits=made.accepts_edits or accepted, holds=held)


def pair(path="a", *, seen=STAMP, asked=True, link=None, found=None, absence=None, **recorded):
    """Return a clean file that was checked yesterday, with whatever else is `recorded`."""
    path, yesterday = path.encode(), NOW - DAY
    usual = {"status": "clean", "visited": yesterday, "checked": yesterday}
    record = Record(True, Protection.STORE, STAMP, path, **usual)._replace(**recorded)
    findings = Findings(**found or {})
    return Pair(0, key_of(path), path, seen, record, asked, absence, link, findings=findings)


def new(path="new", **facts):
    return pair(path, **facts)._replace(record=None)


def gone(path="gone", absence=Absence.GONE, **facts):
    return pair(path, seen=None, absence=absence, **facts)


def parked(path="parked", **facts):
    return gone(path, **{"status": "skipped"} | facts)._replace(key=key_of(b"\0" + path.encode()))


def touched(path="a", **facts):
    return pair(path, seen=STAMP._replace(ctime_ns=9), **facts)


def modified(path="a", **facts):
    return pair(path, seen=STAMP._replace(mtime_ns=9, ctime_ns=9), **facts)
