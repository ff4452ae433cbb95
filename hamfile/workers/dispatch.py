"""Chooses where a backlog is worked off: in this process, in a pool or on the caller's executor."""

from collections.abc import Generator
from typing import TYPE_CHECKING

from hamfile.disk import system
from hamfile.format.geometry import MIB
from hamfile.workers.backlog import Backlog, Done

if TYPE_CHECKING:
    from concurrent.futures import Executor

WORTH_A_POOL_FILES, _WORTH_A_POOL_BYTES = 500, 512 * MIB
_FILES_WORTH_A_JOB, _MOST_JOBS = 5000, 10


def dispatch(
    backlog: Backlog, files: int, jobs: int | None, executor: "Executor | None"
) -> Generator[Done, None, None]:
    backlog.meter.files = files
    may_take_turns = not jobs  # a number that was asked for is kept to
    if executor is None and (jobs := min(jobs or _choose_jobs(backlog, files), files)) <= 1:
        yield from backlog.run_here()
        return
    from hamfile.workers.farm import Farm

    if executor:
        yield from Farm(backlog, executor, jobs, files, is_local=False).run()
    else:
        from hamfile.workers.pool import local_pool

        with local_pool(jobs or 1) as pool:
            in_turn = pool.submit_in_turn if may_take_turns else None
            yield from Farm(backlog, pool, jobs, files, is_local=True, in_turn=in_turn).run()


def _choose_jobs(backlog: Backlog, files: int) -> int:
    total = backlog.meter.total or 0
    if backlog.pacer.rate or (files < WORTH_A_POOL_FILES and total < _WORTH_A_POOL_BYTES):
        return 1
    if total >= files * MIB:
        return 2  # more would only make a hard disk seek
    if backlog.writing:
        return 3  # the processor is the limit, except during a sync
    # Checking a small file is mostly waiting for the disk, and a forked worker costs little.
    return min(8 + files // _FILES_WORTH_A_JOB, _MOST_JOBS) if system.MAY_FORK else 4
