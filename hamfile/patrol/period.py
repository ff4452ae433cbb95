"""Applies `--every` to a scanned tree: remembers the period, and works out the run's portion."""

import math
from array import array
from collections.abc import Iterator
from itertools import islice

from hamfile.patrol.plan.portion import Portion, files_to_check, time_to_next_run
from hamfile.patrol.policy import Policy
from hamfile.patrol.scan.tree import TreeScan


def remember_period(scan: TreeScan, period: float) -> None:
    """Keep the period of a scrub of the whole tree in its store, for `schedule` and `status`."""
    tree = scan.tree
    if tree.store and tree.recording and b"" in tree.scopes:
        with tree.tolerating_history_errors():  # a full disk is scrubbed all the same
            tree.store.save_every(None if period == math.inf else period)


def paced(policy: Policy, scan: TreeScan, now: float) -> Policy:
    """Return the policy for one tree, with the portion of its files that `--every` calls for."""
    return policy._replace(portion=_portion(scan, policy.every, now)) if policy.every else policy


def _portion(scan: TreeScan, period: float, now: float) -> Portion:
    tree, history = scan.tree, scan.tree.history
    start = ((tree.store and tree.store.set_up_ns()) or 0) / 1e9
    takes_all = b"" in tree.scopes and not scan.patterns

    def files() -> Iterator[tuple[float, bytes, int]]:
        links: set[str] = set()
        for read, path, size, link in history.by_last_reading(start, now):
            if link not in links and (takes_all or scan.is_asked_for(path)):
                yield read, path, size
                if link:
                    links.add(link)

    times, sizes = array("d"), array("q")
    for read, _, size in files():
        times.append(read)
        sizes.append(size or 1)
    last, before = history.fact("last_scrub"), history.fact("scrub_before") or start
    next_run = time_to_next_run(now, last, before)
    if not (number := files_to_check(times, sizes, period, next_run, now)):
        return Portion(None, start)
    read, path, _ = next(islice(files(), number - 1, None))
    return Portion((read, path), start)
