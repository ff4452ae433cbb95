"""CPU time and memory with a million small files and a spare, for large jobs and small changes."""

import os
import random
import sys
import time
from pathlib import Path

from measure import KIB, kib_in_use, parser, print_heading, print_row, start, working_in

NIGHT = "scrub --sync --older-than 30d tree"
FILES_IN_A_FOLDER, FOLDERS_IN_A_YEAR = 100, 100


def path_of(number: int) -> Path:
    folder = number // FILES_IN_A_FOLDER
    return Path(f"tree/{folder // FOLDERS_IN_A_YEAR}/{folder}/IMG_{number}.jpg")


def add_file(number: int, size: int) -> None:
    chance, path = random.Random(number), path_of(number)
    if number % FILES_IN_A_FOLDER == 0:
        path.parent.mkdir(parents=True)
    path.write_bytes(chance.randbytes(chance.randint(size // 2, size * 3 // 2)))


def measure(label: str, job: str) -> None:
    """Print the CPU time of a command and its workers, and the peak of their memory."""
    process, most = start(f"hamfile {job}", apart=True), 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        most = max(most, kib_in_use(process.pid))
        time.sleep(0.1)
    _, status, usage = ended
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"`{job}` failed with status {process.returncode}")
    most = max(most, usage.ru_maxrss)  # a short peak may fall between two samples
    seconds = usage.ru_utime + usage.ru_stime
    print_row(label, f"`{job}`", f"{seconds:.1f} s", f"{most / KIB:.0f} MiB")


def repair_a_bit(path: Path) -> None:
    good, before = path.read_bytes(), path.stat()
    path.write_bytes(bytes([good[0] ^ 1]) + good[1:])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    measure("one flipped bit", f"repair {path}")
    if path.read_bytes() != good:
        sys.exit(f"{path} was not repaired")


def main() -> None:
    arguments = parser(__doc__, None, rounds=1)
    arguments.add_argument("--files", type=int, default=1_000_000)
    arguments.add_argument("--size", type=int, default=600, help="the mean size of a file in bytes")
    options = arguments.parse_args()
    with working_in(options.dir):
        for number in range(options.files):
            add_file(number, options.size)
        print_heading(f"{options.files:,} files", "command", "CPU time", "memory")
        measure("first protection", "protect tree")
        measure("adding a spare", "protect --spare 6% tree")
        measure("checking everything", "scrub tree")
        for _ in range(options.rounds):
            measure("a night with nothing to do", NIGHT)
            measure("status", "status tree")
        repair_a_bit(path_of(options.files // 2))
        add_file(options.files, options.size)
        measure("one new file", f"protect {path_of(options.files)}")
        measure("status after those", "status tree")
        os.rename("tree/0", "tree/renamed")
        moved = min(options.files, FILES_IN_A_FOLDER * FOLDERS_IN_A_YEAR)
        measure(f"a night after renaming a folder of {moved:,}", NIGHT)


if __name__ == "__main__":
    main()
