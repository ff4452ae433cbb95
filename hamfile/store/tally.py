"""Remembers the size of each folder of sidecars, so that only changed ones need be listed again.

A folder is remembered with its times, and only if the history agrees with it on its entries.
"""

import os
from contextlib import suppress
from typing import NamedTuple

from hamfile.disk import system
from hamfile.disk.clock import FAT_TICK, wait_out_tick
from hamfile.disk.space import SpaceCounter
from hamfile.store.facts import load_fact, save_fact
from hamfile.store.history import History
from hamfile.store.store import Store

_FACT = "sidecar_folders"


class _Folder(NamedTuple):
    mtime_ns: int
    ctime_ns: int
    size: int
    has_links: bool


class Tally:
    """A store's folders of sidecars as they are now, beside what its history remembers of them."""

    def __init__(self, store: Store, history: History) -> None:
        self._store, self._history = store, history
        remembered = load_fact(history, _FACT) or {}
        self._known = {prefix: _Folder(*values) for prefix, values in remembered.items()}
        self._times = {prefix: _times_of(self._path(prefix)) for prefix in store.prefixes()}
        #: The folders that may have other entries now.
        self.changed = [
            prefix
            for prefix, times in self._times.items()
            if prefix not in self._known or self._known[prefix][:2] != times
        ]

    def absent(self) -> list[str]:
        """Return the folders that are not there, whether or not they ever were."""
        return [prefix for number in range(256) if (prefix := f"{number:02x}") not in self._times]

    def size_of_store(self) -> int:
        """Return the space that the whole store takes on the disk."""
        store, counter = self._store, SpaceCounter()
        paths = (os.path.join(store.path, name) for name in system.listdir(store.path))
        rest = sum(counter.add(path, deep=path != store.sidecars) for path in paths)
        sidecars = sum(folder.size for folder in self._measured().values())
        return counter.add(store.path, deep=False) + rest + sidecars

    def save(self) -> None:
        """Measure the changed folders, and remember all those whose times can be trusted."""
        self.changed = [prefix for prefix in self.changed if _shows_changes(self._times[prefix])]
        # Until then, a change could leave a folder's times as they are.
        wait_out_tick(max((self._times[prefix][0] for prefix in self.changed), default=0))
        unknown = {
            prefix
            for prefix in self.changed
            if self._store.entries(prefix) != self._history.kinds(prefix)
        }
        kept = {
            prefix: folder
            for prefix, folder in self._measured().items()
            if prefix not in unknown and folder[:2] == self._times[prefix]
        }
        save_fact(self._history, _FACT, kept)

    def _measured(self) -> dict[str, _Folder]:
        """Measure what has changed. A shared sidecar counts in one folder, so it changes all."""
        fresh = self._measure(self.changed)
        kept = {each: self._known[each] for each in self._known if each in self._times} | fresh
        stale = (folder for each, folder in self._known.items() if kept.get(each) is not folder)
        if len(fresh) < len(kept) and any(each.has_links for each in (*fresh.values(), *stale)):
            return self._measure(sorted(kept))
        return kept

    def _measure(self, prefixes: list[str]) -> dict[str, _Folder]:
        counter, folders = SpaceCounter(), {}
        for prefix in prefixes:
            links, size = counter.links, counter.add(self._path(prefix))
            folders[prefix] = _Folder(*self._times[prefix], size, counter.links > links)
        return folders

    def _path(self, prefix: str) -> str:
        return os.path.join(self._store.sidecars, prefix)


def _times_of(folder: str) -> tuple[int, int]:
    with suppress(OSError):
        status = system.stat(folder)
        return status.st_mtime_ns, status.st_ctime_ns
    return 0, 0


def _shows_changes(times: tuple[int, int]) -> bool:
    """Tell whether a change would give a folder other times. On FAT, it need not."""
    return times[0] % FAT_TICK != 0
