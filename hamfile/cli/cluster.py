"""Connects a command to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from concurrent.futures import Executor


@contextmanager
def cluster_at(address: str | None) -> Iterator["Executor | None"]:
    if address is None:
        yield None
        return
    import logging
    import warnings

    from hamfile.errors import Notice
    from hamfile.workers.dask import Cluster

    # Dask logs with tracebacks, from its own threads, what we report in one line.
    logging.disable()
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", Notice)
    with Cluster(address) as cluster:
        yield cluster
