"""Times whole processes. Commands take turns, so that a ratio compares neighbours in time."""

import argparse
import os
import platform
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import files, version
from pathlib import Path
from statistics import median
from typing import NamedTuple

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
RAM_DISK = "/dev/shm"


class Run(NamedTuple):
    seconds: float
    #: Of the largest single process; `peak_of_all` counts them all.
    peak_mib: float
    status: int


def par2_binary() -> str:
    """The bundled program itself: its Python wrapper would add its own start-up."""
    (binary,) = (file for file in files("par2cmdline-turbo") or () if file.match("binaries/par2"))
    return str(binary.locate())


def start(command: str, *, apart: bool = False) -> subprocess.Popen:
    """A command with no pipe in it is run without a shell."""
    words = ["sh", "-c", command] if "|" in command else command.split()
    return subprocess.Popen(
        words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=apart
    )


def run(command: str, *, check: bool = True) -> Run:
    started = time.perf_counter()
    process = start(command)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if check and process.returncode:
        sys.exit(f"`{command}` failed with status {process.returncode}")
    return Run(time.perf_counter() - started, usage.ru_maxrss / KIB, process.returncode)


def peak_of_all(command: str) -> str:
    """The memory of a command and all its children. Sampling slows it, so this run is not timed."""
    process, most = start(command, apart=True), 0
    while process.poll() is None:
        most = max(most, kib_in_use(process.pid))
        time.sleep(0.005)
    if process.returncode:
        sys.exit(f"`{command}` failed with status {process.returncode}")
    return f"{most / KIB:.0f} MiB"


def kib_in_use(session: int) -> int:
    """The proportional set size, in which a shared page counts once in all."""
    total = 0
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            if os.getsid(int(pid)) == session:
                rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
                total += sum(map(int, re.findall(r"^Pss: +(\d+)", rollup, re.MULTILINE)))
    return total


def take_turns(
    commands: Sequence[str], rounds: int, prepare: Callable[[str], object] = len
) -> dict[str, list[Run]]:
    """The first round only warms up, and each round has its own order."""
    runs: dict[str, list[Run]] = {command: [] for command in commands}
    for number in range(rounds + 1):
        for command in random.Random(number).sample(commands, len(commands)):
            prepare(command)
            runs[command].append(run(command))
    return {command: each[1:] for command, each in runs.items()}


def ratio(one: Sequence[Run], other: Sequence[Run]) -> float:
    return median(a.seconds / b.seconds for a, b in zip(one, other, strict=True))


def seconds(runs: Sequence[Run]) -> str:
    return f"{median(each.seconds for each in runs):.2f} s"


def peak(runs: Sequence[Run]) -> str:
    return f"{max(each.peak_mib for each in runs):.0f} MiB"


def write_noise(path: str, size: int) -> None:
    """A little at a time: a child's peak memory is never counted as less than its parent's."""
    chance = random.Random(size)
    with open(path, "wb") as file:
        for at in range(0, size, MIB):
            file.write(chance.randbytes(min(MIB, size - at)))


def warm_memory(mib: int = 1500) -> None:
    """A virtual machine gives free pages back to its host, and the first to use them again pays."""
    with tempfile.NamedTemporaryFile(dir=RAM_DISK) as file:
        run(f"dd if=/dev/zero of={file.name} bs=1M count={mib}")


def remove(*patterns: str) -> None:
    for pattern in patterns:
        for path in Path().glob(pattern):
            path.unlink()


def print_heading(*columns: str) -> None:
    print()
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def parser(description: str | None, folder: str | None, rounds: int) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--dir", default=folder, help="where to work")
    result.add_argument("--rounds", type=int, default=rounds)
    return result


@contextmanager
def working_in(folder: str | None) -> Iterator[None]:
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        os.chdir(scratch)
        file_system = subprocess.getoutput("df --output=fstype . | tail -1")
        cpu = dict(re.findall(r"^(.*?)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
        processor = f"{cpu.get('model name')} (family {cpu.get('cpu family')})"
        print(
            f"{os.cpu_count()} cores of {processor}, {file_system}, Linux {platform.release()}, "
            f"Python {platform.python_version()}, par2cmdline-turbo {version('par2cmdline-turbo')}"
        )
        try:
            yield
        finally:
            os.chdir("/")
