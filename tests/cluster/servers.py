"""A real Dask scheduler and its worker processes, with every port on 127.0.0.1."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from threading import Thread

from distributed import Client

from tests.support import WINDOWS

_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Dask's measuring of itself keeps idle processes busy, under Wine above all.
_IDLE = {
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "1h",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
#: For a command that is to give up on a cluster. It must connect in that time too.
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s"}


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def _worker_names(dask_scheduler):
    return {worker.name for worker in dask_scheduler.workers.values()}


async def _remove_worker(name, dask_scheduler):
    if address := dask_scheduler.aliases.get(name):
        await dask_scheduler.remove_worker(address, stimulus_id=f"{name} died")


class Servers:
    def __init__(self, folder):
        self._folder, self._processes = folder, []
        self._workers, self.client = {}, None

    def start(self):
        file = self._folder / "scheduler.json"
        self.scheduler = self._spawn("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)
        return self

    def keep_workers(self, count):
        """Replace those that have died, and wait until the scheduler knows just the living."""

        def are_ready():
            while len(self._living()) < count:
                self._add_worker()
            return self.client.run_on_scheduler(_worker_names) == self._living()

        wait_until(are_ready)

    def on_workers(self, fault, *arguments):
        return self.client.run(fault, *arguments)

    def close(self):
        if self.client:
            self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def _living(self):
        return {name for name, worker in self._workers.items() if worker.poll() is None}

    def _add_worker(self):
        assert len(self._workers) < 50, (self._folder / "log").read_text()
        name = f"worker-{len(self._workers)}"
        options = ["--name", name, "--no-nanny", "--nthreads", "2", "--memory-limit", "0"]
        self._workers[name] = self._spawn("worker", self.address, *options)
        if WINDOWS:
            Thread(target=self._report_death, args=[name], daemon=True).start()

    def _report_death(self, name):
        """Wine may leave a killed process's connections open, so the scheduler cannot tell."""
        self._workers[name].wait()
        with suppress(Exception):  # the whole cluster is being closed
            self.client.run_on_scheduler(_remove_worker, name)

    def _spawn(self, role, *arguments):
        environment = {
            "DASK_TEMPORARY_DIRECTORY": str(self._folder),
            "PYTHONPATH": str(Path(__file__).parents[2]),  # for tests.cluster.faults
        }
        with (self._folder / "log").open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *_LOCAL],
                cwd=self._folder,
                env=os.environ | _IDLE | environment,
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)
        return process
