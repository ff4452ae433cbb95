"""A real Dask scheduler and its worker processes, with every port on 127.0.0.1."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from distributed import Client

_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


class Servers:
    def __init__(self, folder):
        self._folder, self._processes = folder, []
        self.workers, self.client = [], None

    def start(self):
        file = self._folder / "scheduler.json"
        self.scheduler = self._spawn("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)
        return self

    def keep_workers(self, count):
        """Replace those that have died."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            options = ["--no-nanny", "--nthreads", "2", "--memory-limit", "0"]
            self.workers.append(self._spawn("worker", self.address, *options))
        wait_until(lambda: len(self.client.nthreads()) == count)

    def on_workers(self, fault, *arguments):
        return self.client.run(fault, *arguments)

    def close(self):
        if self.client:
            self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def _spawn(self, role, *arguments):
        environment = {
            "DASK_TEMPORARY_DIRECTORY": str(self._folder),
            # Under Wine, a killed worker's connection may stay open, and only its silence tells.
            "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "30s",
            "PYTHONPATH": str(Path(__file__).parents[2]),  # for tests.cluster.faults
        }
        with (self._folder / "log").open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *_LOCAL],
                cwd=self._folder,
                env=os.environ | environment,
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)
        return process
