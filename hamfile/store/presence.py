"""Tells whether a folder's disk is there, and remembers when it last was."""

import errno
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from hamfile.disk import system
from hamfile.disk.litter import is_litter
from hamfile.errors import FAILURES, HamfileError, explain
from hamfile.quantities import moment
from hamfile.report import Reason, Report
from hamfile.store.periods import USUAL_PERIOD, overdue_after
from hamfile.store.state import read_state, write_state
from hamfile.store.store import STORE_NAME, Store
from hamfile.urls import is_url

_TOPIC = "presence"
#: How a system says that nothing is there: also of an automount, a pulled disk or a dead share.
_NOT_THERE = {
    getattr(errno, name)
    for name in ("ENOENT", "ENODEV", "ENXIO", "ENOMEDIUM", "ENOTCONN", "EHOSTDOWN", "ESTALE")
    if hasattr(errno, name)
}
_DRIVE_NOT_READY = 21  # on Windows


class AbsentDisk(NamedTuple):
    """A folder that cannot be scrubbed, since its disk or its store's is not there."""

    #: When a scrub last found it there, or else first missed it.
    since: float
    #: The seconds within which each of its files is to be checked.
    period: float
    #: Whether the folder is there, and only its store is not.
    of_store: bool
    #: Whether it had a problem on record when it was last there.
    had_problem: bool
    #: Whether it ever was.
    was_seen: bool
    #: The options with which its job syncs, if it does.
    sync_options: Sequence[str]
    #: Whether what was around it is still there. It may have been moved or deleted, or else be
    #: a share that has no mount of its own.
    has_vanished: bool = False
    #: Whether no run has passed it over since it was last there.
    is_new: bool = False

    @property
    def is_in_doubt(self) -> bool:
        return self.had_problem or self.has_vanished

    @property
    def is_overdue(self) -> bool:
        return time.time() >= self.overdue_at

    @property
    def overdue_at(self) -> float:
        return self.since + overdue_after(self.period)

    @property
    def disk(self) -> str:
        return "its store's disk" if self.of_store else "its disk"

    @property
    def cause(self) -> str:
        if not self.has_vanished:
            problem = "; the last run that looked left a problem" * self.had_problem
            return f"{self.disk} is not there{problem}"
        return (
            f"{'its store' if self.of_store else 'it'} is gone or empty, though its disk seems to "
            "be there; if you moved it, give its job the new path"
        )

    def report(self, path: str) -> Report:
        if not self.is_overdue:
            reason: Reason = "vanished" if self.has_vanished and self.is_new else "absent"
            message = f"passed over, since {self.cause}"
            return Report(path=path, status="skipped", reason=reason, message=message)
        message = f"it is overdue: no scrub has found {self.disk} since {moment(self.since)}"
        return Report(path=path, status="error", reason="absent", message=message)


class _Record(NamedTuple):
    since: float
    period: float
    had_store: bool = False
    #: The protected folder that it is a part of, if both were on one disk.
    part_of: str | None = None
    had_problem: bool = False
    #: For "folder" and "store", the `system.volume_of` that each was last found on.
    volumes: Mapping[str, Sequence[object]] = {}
    sync_options: Sequence[str] = ()
    was_missed: bool = False

    def absence(self, path: str, named_store: str | None, lacking: str) -> AbsentDisk:
        of_store = lacking == "store"
        around = os.path.dirname(system.realpath(_place_of(lacking, path, named_store, self)))
        is_disk_there = _is_mounted(self.volumes.get(lacking, ())) and not _is_vacant(around)
        return AbsentDisk(
            *(self.since, self.period, of_store, self.had_problem, self.had_store),
            sync_options=self.sync_options,
            has_vanished=self.had_store and is_disk_there,
            is_new=not self.was_missed,
        )


def absence(path: str, named_store: str | None) -> AbsentDisk | None:
    """Return the absence of a folder that `scrub --if-present` has met. Nothing is written."""
    if (known := _recall(path)) and (lacking := _lacking(path, named_store, known)):
        return known.absence(path, named_store, lacking)
    return None


def is_away(path: str, named_store: str | None) -> bool:
    """Tell whether a folder or its store looks like a disk that is away. Nothing is written."""
    return _lacking(path, named_store, _recall(path)) is not None


def look_for(
    path: str, named_store: str | None, period: float | None, sync_options: Sequence[str]
) -> AbsentDisk | None:
    """Return a folder's absence, or None if it is to be scrubbed, and remember which.

    A folder that has files but has lost its store raises `HamfileError`.
    """
    if is_url(path):
        return None
    known, period = _recall(path), None if period == math.inf else period
    if not (lacking := _lacking(path, named_store, known)):
        store = Store.find(path, named_store)
        if known and known.had_store and not (store or named_store):
            raise HamfileError(
                "it has files, but its store is gone; if its disk is not mounted, mount it. "
                "Otherwise `hamfile protect` makes a new store"
            )
        _note_presence(path, store, period, sync_options, known)
        return None
    record = known or _Record(time.time(), _period_in(named_store, path) or USUAL_PERIOD)
    record = record._replace(period=period or record.period, sync_options=list(sync_options))
    try:
        _keep(path, record._replace(was_missed=True))
    except FAILURES as error:
        if not known:  # uncounted, the absence would never become a problem
            cause = f"its disk is not there, and the date of that cannot be kept: {explain(error)}"
            raise HamfileError(cause) from None
    return record.absence(path, named_store, lacking)


def note_scrub(path: str, named_store: str | None) -> None:
    """Record that a folder was there, if `scrub --if-present` has ever met it."""
    with suppress(*FAILURES):
        if (known := _recall(path)) and not _lacking(path, named_store, known):
            _note_presence(path, Store.find(path, named_store), None, known.sync_options, known)


def note_problems(path: str, has_problem: Callable[[bool], bool]) -> None:
    """Record whether a folder has a problem, if `scrub --if-present` has ever met it.

    `has_problem` is told whether it had one before.
    """
    with suppress(*FAILURES):
        if (known := _recall(path)) and has_problem(known.had_problem) != known.had_problem:
            _keep(path, known._replace(had_problem=not known.had_problem))


def _note_presence(
    path: str,
    store: Store | None,
    period: float | None,
    sync_options: Sequence[str],
    known: _Record | None,
) -> None:
    period = period or (store and store.every()) or (known and known.period) or USUAL_PERIOD
    with suppress(*FAILURES):  # an old date only brings the alarm sooner
        has_store = bool(store or (known and known.had_store))
        part_of = _part_of(path, store) if store else None
        had_problem, volumes = bool(known and known.had_problem), _volumes(path, store)
        record = _Record(
            time.time(), period, has_store, part_of, had_problem, volumes, list(sync_options)
        )
        is_fresh = known and record.since - known.since < min(period / 100, 3600)
        if not (known and is_fresh and known[1:] == record[1:]):
            _keep(path, record)


def _part_of(path: str, store: Store) -> str | None:
    is_part = store.tree_path(path) and system.stat(path).st_dev == system.stat(store.root).st_dev
    return store.root if is_part else None


def _volumes(path: str, store: Store | None) -> dict[str, Sequence[object]]:
    volumes: dict[str, Sequence[object]] = {}
    for name, place in {"folder": path, "store": store.path}.items() if store else ():
        with suppress(OSError):
            volumes[name] = list(system.volume_of(place))
    return volumes


def _is_mounted(volume: Sequence[object]) -> bool:
    """Tell whether the same file system is known to be mounted in the same place as it was."""
    match volume:
        case [str(point), int(number)] if number:
            with suppress(OSError, ValueError):
                return system.volume_of(point) == (point, number)
    return False


def _period_in(named_store: str | None, path: str) -> float | None:
    with suppress(*FAILURES):
        return Store(named_store, path).every() if named_store else None
    return None


def _keep(path: str, record: _Record) -> None:
    write_state(_TOPIC, os.path.abspath(path), record._asdict())


def _recall(path: str) -> _Record | None:
    state = {} if is_url(path) else read_state(_TOPIC, os.path.abspath(path))
    match state:
        case {
            "since": int() | float() as since,
            "period": int() | float() as period,
            "had_store": bool(had_store),
            "part_of": str() | None as part_of,
        } if since >= 0 and 0 < period < math.inf:
            # A date in the future was a clock's mistake.
            since = min(since, time.time())
            volumes, options = state.get("volumes"), state.get("sync_options")
            return _Record(
                *(since, period, had_store, part_of, bool(state.get("had_problem"))),
                volumes=volumes if isinstance(volumes, dict) else {},
                sync_options=list(map(str, options)) if isinstance(options, list) else [],
                was_missed=bool(state.get("was_missed")),
            )
    return None


def _lacking(
    path: str, named_store: str | None, known: _Record | None
) -> Literal["folder", "store"] | None:
    """Tell which is on a disk that is not there, if either is."""
    if _is_vacant(_place_of("folder", path, named_store, known)) and _is_vacant(path):
        return "folder"
    store = _place_of("store", path, named_store, known)
    return "store" if (named_store or system.islink(store)) and _is_vacant(store) else None


def _place_of(what: str, path: str, named_store: str | None, known: _Record | None) -> str:
    """Return the whole protected "folder", or its "store". A part that goes alone was deleted."""
    folder = (known and known.part_of) or path
    return folder if what == "folder" else named_store or os.path.join(folder, STORE_NAME)


def _is_vacant(path: str) -> bool:
    """Tell whether a path leads nowhere, or only to litter and empty folders, as a mount point."""
    waiting = [path]
    while waiting:
        folder = waiting.pop()
        try:
            with system.list_entries(folder) as entries:
                for entry in entries:
                    name = system.fsdecode(entry.name)
                    if is_litter(name):
                        continue
                    if name == STORE_NAME or not entry.is_dir(follow_symlinks=False):
                        return False
                    waiting.append(os.path.join(folder, name))
        except OSError as error:
            if error.errno not in _NOT_THERE and getattr(error, "winerror", 0) != _DRIVE_NOT_READY:
                return False  # the scrub will say what is wrong
    return True
