"""Gives notice of the exclude patterns of a run that match nothing in its folders."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress

from hamfile.disk import system
from hamfile.disk.names import is_within, relative
from hamfile.errors import HamfileError, Notice, Remark
from hamfile.patrol.scan.exclusions import Exclusions, as_pattern
from hamfile.patrol.scan.patterns import as_seen_from_above, remembered_patterns
from hamfile.patrol.scan.spelling import Search, folded, nearest_name
from hamfile.store.store import STORE_NAME, Store

_MOST_NAMES = 20_000


def warn_of_unmatched(
    patterns: Sequence[str], folders: Sequence[tuple[str, Store | None]], *, may_be_nightly: bool
) -> None:
    """Look through the folders until each pattern has matched, and warn of those that never do.

    It is only a `Remark` if the store knows the pattern, or a nightly job may rightly have it.
    """
    unmatched: dict[str, str | None] = dict.fromkeys(patterns)
    names: set[str] = set()
    for folder, _ in folders:
        searches = {each: Search(each, _as_path(each, folder)) for each in unmatched}
        for path, is_folder in _paths(folder, Exclusions(patterns)) if searches else ():
            text = system.fsdecode(path)
            folded_path = system.fsencode(folded(text))
            if len(names) < _MOST_NAMES and (is_folder or "/" not in text):
                names.add(text.rpartition("/")[2])
            for pattern, search in list(searches.items()):
                search.meet(path, folded_path, is_folder=is_folder)
                if search.is_matched:
                    del searches[pattern], unmatched[pattern]
            if not searches:
                break
        unmatched = {each: unmatched[each] or searches[each].spelling for each in unmatched}
    where = " or ".join(folder for folder, _ in folders)
    for pattern, spelling in unmatched.items():
        message = f"--exclude {_quoted(pattern)} matches nothing in {where}"
        if likely := spelling or nearest_name(pattern, names):
            message += f"; did you mean --exclude {_quoted(likely)}?"
        is_known = all(_is_remembered(pattern, *each) for each in folders)
        is_routine = is_known or (may_be_nightly and not spelling)
        warnings.warn(message, Remark if is_routine else Notice, stacklevel=1)


def _paths(root: str, exclusions: Exclusions) -> Iterator[tuple[bytes, bool]]:
    """Yield each path and whether it is a folder's, and go into no folder that is excluded."""
    pending = [b""]
    for base in pending:
        with suppress(OSError), system.list_entries(system.join_tree_path(root, base)) as entries:
            for entry in entries:
                path, is_folder = base + entry.name, entry.is_dir(follow_symlinks=False)
                yield path, is_folder
                is_store = entry.name == STORE_NAME.encode()
                if is_folder and not (is_store or exclusions.names(path, is_folder=True)):
                    pending.append(path + b"/")


def _as_path(pattern: str, folder: str) -> str | None:
    """Return the pattern for what a shell's path to the same text names within `folder`."""
    path = pattern.removeprefix("!")
    if path.startswith("~/"):
        path = os.environ.get("HOME", "~") + path[1:]
    for resolve in (os.path.abspath, system.realpath):
        with suppress(OSError, ValueError):
            if is_within(full := resolve(path), top := resolve(folder)) and full != top:
                below = "/" + relative(full, top).replace(os.sep, "/")
                return as_pattern(below) if system.lexists(full) else below
    return None


def _is_remembered(pattern: str, folder: str, store: Store | None) -> bool:
    with suppress(HamfileError, OSError):  # the scan tells of that
        if store:
            stored = as_seen_from_above([pattern], store.tree_path(folder))
            return set(stored) <= set(remembered_patterns(store))
    return False


def _quoted(pattern: str) -> str:
    """Quote a pattern as it is typed, where a first # needs no backslash."""
    return system.quote(pattern[1:] if pattern.startswith("\\#") else pattern)
