"""A Dask cluster as an executor that knows its size, and never waits without limit."""

import asyncio
import pickle
import re
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import Any

from hamfile import __version__
from hamfile.errors import FAILURES
from hamfile.workers.executors import ElasticExecutor
from hamfile.workers.same_mount import WorkerError

_ADDRESS = r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})"
_SECONDS_TO_CONNECT, _SECONDS_TO_CLOSE, _BETWEEN_COUNTS = 10.0, 2.0, 1.0
_INSTALL = "run `pip install '.[dask]'` in a checkout of hamfile"
_RERUN = "nothing is lost, and a rerun goes on"


class Cluster(ElasticExecutor):
    """An executor on a Dask cluster. It connects when it is first asked for its size."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None
        #: How long the scheduler may be silent, or without workers.
        self._patience = 0.0
        self._threads, self._counted = 0, 0.0

    def size(self) -> int:
        if self._client is None:
            self._connect()
        if not self._threads or time.monotonic() > self._counted + _BETWEEN_COUNTS:
            self._wait_for_workers()
        return self._threads

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # As bytes, so that the scheduler needs no hamfile, and a worker checks its own first.
        call = pickle.dumps((fn, args, kwargs))
        return asyncio.run_coroutine_threadsafe(self._run(call), self._client.loop.asyncio_loop)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Leave the cluster running. It drops this client's tasks that have not begun."""
        if self._client is not None:
            with suppress(Exception):
                self._client.close(timeout=_SECONDS_TO_CLOSE)
            self._client = None

    def _connect(self) -> None:
        match = re.fullmatch(_ADDRESS, self._address)
        if not match or not 0 < int(match[1]) < 1 << 16:
            # It is not repeated, since it may hold a password.
            raise WorkerError(
                "the scheduler's address is malformed; write it like tcp://HOST:8786 or "
                "tls://HOST:8786, with no user or password"
            )
        try:
            import dask.config
            from dask.utils import parse_timedelta
            from distributed import Client
        except ImportError:
            raise WorkerError(f"--scheduler needs the extra hamfile[dask]; {_INSTALL}") from None
        try:
            self._patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
            seconds = min(self._patience, _SECONDS_TO_CONNECT)
            connect = partial(Client, self._address, timeout=seconds, set_as_default=False)
            # Dask's own limit leaves out the handshake, where a silent peer would keep it for ever.
            self._client = _within(seconds, connect)
        except Exception as error:
            cause = "" if isinstance(error, OSError | asyncio.TimeoutError) else f" ({error!r})"
            raise WorkerError(
                f"no Dask scheduler answers at {self._address}{cause}; "
                "check the address, and that it is running"
            ) from error

    def _wait_for_workers(self) -> None:
        deadline = time.monotonic() + self._patience
        while not (threads := self._count_threads()):
            if time.monotonic() > deadline:
                raise WorkerError(
                    f"the cluster at {self._address} has had no workers for {self._patience:g} s; "
                    "start some with `dask worker`, and run the same command again"
                )
            time.sleep(0.1)
        self._threads, self._counted = threads, time.monotonic()

    def _count_threads(self) -> int:
        try:
            return sum(self._client.nthreads(callback_timeout=self._patience).values())
        except Exception as error:
            raise self._lost() from error

    async def _run(self, call: bytes) -> Any:
        from distributed import KilledWorker

        try:
            # Dask moves only tasks that have not begun, and repeats only those of a lost worker.
            task = self._client.submit(_gate(), __version__, call, pure=False, retries=0)
            # Not `gather`: if that is cancelled, it leaves an asyncio task to fail unobserved.
            refusal, answer = await task
        except KilledWorker as error:
            raise WorkerError(
                f"one worker after another died on the same files; see their logs; {_RERUN}"
            ) from error
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from error
            raise WorkerError(f"the cluster failed with {error!r}; {_RERUN}") from error
        if refusal:
            raise WorkerError(f"{refusal}; install hamfile {__version__} on every worker")
        result = pickle.loads(answer)
        if isinstance(result, FAILURES):
            raise result
        return result

    def _lost(self) -> WorkerError:
        return WorkerError(f"the scheduler at {self._address} no longer answers; {_RERUN}")


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Give up on `call` after `seconds`, and leave it to its thread."""
    future: Future[Any] = Future()

    def attempt() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    Thread(target=attempt, daemon=True).start()
    if not wait([future], seconds).done:
        raise TimeoutError
    return future.result()


def _gate() -> Callable[[str, bytes], tuple[str | None, Any]]:
    """Return the function that checks a worker's hamfile, and then runs a call there.

    Being nested, it travels as code, so it runs on a worker that has no hamfile.
    """

    def hamfile_task(version: str, call: bytes) -> tuple[str | None, Any]:
        import pickle
        import platform

        try:
            import hamfile

            if hamfile.__version__ != version:
                return f"a worker on {platform.node()} has hamfile {hamfile.__version__}", None
            from hamfile.errors import FAILURES

            function, args, kwargs = pickle.loads(call)
        except (ImportError, AttributeError) as error:
            return f"a worker on {platform.node()} cannot import hamfile ({error})", None
        try:
            return None, pickle.dumps(function(*args, **kwargs))
        except FAILURES as error:
            return None, pickle.dumps(error)  # returned, to tell it from a failure of the cluster

    return hamfile_task
