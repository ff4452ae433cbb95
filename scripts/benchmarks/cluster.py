"""`scrub` of large files on a local Dask cluster of two workers, beside `--jobs 2`."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

from distributed import Client
from measure import (
    GIB,
    parser,
    print_heading,
    print_row,
    ratio,
    run,
    seconds,
    take_turns,
    working_in,
    write_noise,
)

WORKERS = 2
LOCAL = f"hamfile scrub tree --jobs {WORKERS}"
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@contextmanager
def local_cluster() -> Iterator[str]:
    with ExitStack() as processes:

        def start(role: str, options: str) -> None:
            process = subprocess.Popen(
                [sys.executable, *f"-m distributed.cli.dask_{role} {options} {LOOPBACK}".split()],
                env=os.environ | {"DASK_TEMPORARY_DIRECTORY": os.getcwd()},
                stderr=subprocess.DEVNULL,
            )
            processes.callback(process.wait)
            processes.callback(process.kill)

        start("scheduler", "--port 0 --scheduler-file scheduler.json")
        address = scheduler_address(Path("scheduler.json"))
        for _ in range(WORKERS):
            start("worker", f"{address} --nthreads 1 --no-nanny")
        with Client(address) as client:
            client.wait_for_workers(WORKERS, timeout=60)
        yield address


def scheduler_address(file: Path) -> str:
    for _ in range(600):
        try:
            return json.loads(file.read_text())["address"]
        except (FileNotFoundError, ValueError):
            time.sleep(0.1)
    sys.exit("the scheduler did not start")


def main() -> None:
    arguments = parser(__doc__, None, rounds=5)
    arguments.add_argument("--files", type=int, default=8)
    arguments.add_argument("--gib", type=float, default=12, help="the size of all the files")
    options = arguments.parse_args()
    with working_in(options.dir):
        os.mkdir("tree")
        for number in range(options.files):
            write_noise(f"tree/{number}", int(options.gib * GIB / options.files) + number)
        run("hamfile protect tree")
        os.sync()
        with local_cluster() as address:
            remote = f"hamfile scrub tree --scheduler {address}"
            runs = take_turns([LOCAL, remote], options.rounds)
        print_heading(f"`scrub` of {options.gib:g} GiB", "time", "times `--jobs 2`", "per worker")
        for name, command in (("`--jobs 2`", LOCAL), ("`--scheduler`", remote)):
            speed = options.gib * GIB / WORKERS / median(each.seconds for each in runs[command])
            times = f"{ratio(runs[command], runs[LOCAL]):.2f}"
            print_row(name, seconds(runs[command]), times, f"{speed / 1e6:,.0f} MB/s")


if __name__ == "__main__":
    main()
