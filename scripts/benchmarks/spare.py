"""The spare at its limits: one large file, memory in large trees, and the cost of growing."""

import filecmp
import os
import random
import shutil
import subprocess
from pathlib import Path

from harms import KINDS
from measure import (
    GIB,
    MIB,
    parser,
    peak,
    print_heading,
    print_row,
    run,
    working_in,
    write_noise,
)
from trees import grow_tree

PROTECT = "hamfile protect tree --spare 6%"


def large_file(rounds: int) -> None:
    os.mkdir("protected")
    write_noise("protected/data", 128 * MIB)
    run("hamfile protect protected --spare 12%")
    print_heading("128 MiB with `--spare 12%`", "exact", "peak memory")
    for label in ("one run of 12 MiB", "3% of pages zeroed"):
        kind, runs, exact = KINDS[label], [], 0
        for seed in range(rounds):
            shutil.copytree("protected", "tree")
            chance, stored = random.Random(seed), sorted(Path("tree/.hamfile").rglob("*.ham*"))
            for path in ("tree/data", *(stored if kind.everywhere else ())):
                kind.apply(str(path), chance)
            runs.append(run("hamfile repair tree/data", check=False))
            filecmp.clear_cache()
            exact += filecmp.cmp("tree/data", "protected/data", shallow=False)
            shutil.rmtree("tree")
        print_row(label, f"{exact}/{rounds}", peak(runs))


def sparse_tree() -> None:
    """One file of 16 GiB, and 400 of 10 MiB."""
    for number, size in enumerate([16 * GIB, *[4 * GIB // 400] * 400]):
        path = Path(f"tree/{number // 10}/{number}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(random.Random(number).randbytes(MIB))
        os.truncate(path, size)


def small_files() -> None:
    grow_tree(0, 100_000)


def memory(_: int) -> None:
    print_heading("peak memory", "`protect`", "`status`", "`repair --restore` of a folder")
    for label, make in ("20 GiB", sparse_tree), ("100,000 files", small_files):
        make()
        runs = [run(PROTECT), run("hamfile status tree")]
        shutil.rmtree("tree/7")
        runs.append(run("hamfile repair tree --restore"))
        print_row(label, *(peak([each]) for each in runs))
        shutil.rmtree("tree")


def bytes_read(command: str) -> int:
    """All that it and its workers read, Python's own modules included."""
    with subprocess.Popen(command.split(), stdout=subprocess.DEVNULL) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        read = int(Path(f"/proc/{process.pid}/io").read_text().split()[1])
    assert process.returncode == 0
    return read


def growth(_: int) -> None:
    chance = random.Random(0)

    def add(folder: str, count: int) -> int:
        os.makedirs(f"tree/{folder}")
        files = (Path(f"tree/{folder}/{number}") for number in range(count))
        return sum(path.write_bytes(chance.randbytes(2 * MIB)) for path in files)

    size, read = add("first", 500), 0
    run(PROTECT)
    for week in range(20):
        add(str(week), 5)
        read += bytes_read("hamfile protect tree")
    spare = sum(path.stat().st_size for path in Path("tree/.hamfile/spare").rglob("*.ham"))
    print_heading("1000 MiB, and 1% more 20 times", "read in all", "sets", "room of the spare")
    sets = len(list(Path("tree/.hamfile/spare").glob("*/lanes.ham")))
    print_row(
        "`protect`", f"{read / size:.2f} of the first size", str(sets), f"{spare / size / 1.2:.1%}"
    )
    shutil.rmtree("tree")


def main() -> None:
    tables = {"large": large_file, "growth": growth, "memory": memory}
    arguments = parser(__doc__, None, rounds=3)
    arguments.add_argument("--only", choices=tables, help="make one table only")
    options = arguments.parse_args()
    with working_in(options.dir):
        for name in [options.only] if options.only else tables:
            tables[name](options.rounds)


if __name__ == "__main__":
    main()
