"""The problems that are on record, whether or not the latest run has met them."""

import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress

from hamfile.api.records import notable
from hamfile.disk import system
from hamfile.disk.names import is_within
from hamfile.errors import FAILURES
from hamfile.quantities import count, time_in_words
from hamfile.report import PROBLEMS, Report
from hamfile.spare.keeper import cover_of
from hamfile.spare.notices import notices
from hamfile.store.overdue import arrears, longest_wait
from hamfile.store.tree import Tree, open_trees


def problems_on_record(trees: Iterable[Tree]) -> Iterator[Report]:
    """Yield what `status` would hold against the parts of the trees that were asked for."""
    for tree in trees:
        with suppress(sqlite3.Error, OSError):  # a run reports a history that fails
            tree.flush()
            for report, file in notable([tree]):
                if report.status not in PROBLEMS:
                    break
                if tree.scope_of(system.fsencode(file["path"])) is not None:
                    yield report
            if b"" in tree.scopes:
                yield from _of_the_whole(tree)


def has_problem_in(folder: str, trees: Iterable[Tree]) -> bool:
    """Tell whether a run's trees have a problem on record in a folder, given by its full path."""
    return any(is_within(os.path.abspath(each.path), folder) for each in problems_on_record(trees))


def is_free_of_problems(folder: str, store: str | None) -> bool:
    """Tell whether all of a folder is known to have none. It opens each store, as `status` does."""
    with suppress(sqlite3.Error, *FAILURES), ExitStack() as stack:
        return not any(problems_on_record(open_trees(folder, store, stack, within=True)))
    return False


def _of_the_whole(tree: Tree) -> Iterator[Report]:
    if cover := cover_of([tree]):
        yield from (each for each in notices(tree.shown, cover) if each.status in PROBLEMS)
    if tree.store and (period := tree.store.every()):
        late = arrears(tree.history, tree.store, period, time.time())
        if late and late.files:
            files, wait = count(late.files, "file"), time_in_words(longest_wait(period))
            cause = f"it is overdue: {files} not checked for over {wait}"
            message = f"{cause}, such as {tree.show(late.path)}"
            yield Report(path=tree.shown, status="error", reason="overdue", message=message)
