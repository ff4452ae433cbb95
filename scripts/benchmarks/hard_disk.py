"""hamfile, SnapRAID and par2 on a modelled hard disk. It needs root, and 4 GB in --dir.

Each command runs on a loop device, and the model in drive.py is given its block requests.
The times are that disk's alone, so they depend little on the machine.
"""

import argparse
import os
import random
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import NamedTuple

from drive import play
from measure import GIB, KIB, MIB, par2_binary, parser, print_heading, print_row, working_in
from tracing import MOUNT, TracedDisk

TOP = MOUNT / "tree"
ORDERED_READ = "one ordered read"


class Tree(NamedTuple):
    files: int
    size: Callable[[random.Random], float]
    #: SnapRAID's block in KiB, and par2's blocks and share, as suit files of this size.
    block: int = 256
    par2: str = "-b2000 -r6"
    #: Whether its files are written in the order of their names.
    is_in_order: bool = True


def _photo(chance: random.Random) -> float:
    return chance.uniform(2e6, 6e6)


def _document(chance: random.Random) -> float:
    return KIB * 200 ** chance.random()


def _anything(chance: random.Random) -> float:
    """From 1 KiB to 100 MiB. Most files are small, and most bytes are in large ones."""
    return KIB * 100_000 ** chance.random() ** 4


TREES = {
    "photos": Tree(400, _photo),
    "documents": Tree(10_000, _document, block=32, par2="-s65536 -r2"),
    "videos": Tree(2, lambda _: GIB),
    "mixed": Tree(800, _anything, par2="-s1048576 -r6", is_in_order=False),
}


class Job(NamedTuple):
    label: str
    command: str
    #: Whether it starts from the bare files. If not, it checks what the job before it made.
    is_first: bool = False


def write_tree(tree: Tree) -> list[Path]:
    """Write 100 files to a folder. Unless the tree is in order, each folder's come in any order."""
    chance = random.Random(0)
    noise, paths = chance.randbytes(2 * MIB), []
    for first in range(0, tree.files, 100):
        (folder := TOP / f"{first // 100:03}").mkdir(parents=True)
        names = [folder / f"{number:05}" for number in range(first, min(first + 100, tree.files))]
        paths += names if tree.is_in_order else chance.sample(names, len(names))
    for path in paths:
        size = int(tree.size(chance))
        with path.open("wb") as file:
            for at in range(0, size, MIB):
                start = chance.randrange(MIB)
                file.write(noise[start : start + min(MIB, size - at)])
    return paths


def jobs_for(tree: Tree) -> Iterator[Job]:
    yield Job(ORDERED_READ, f"tar --create --sort=inode {TOP} | cat", True)
    yield Job("`protect`", f"hamfile protect {TOP}", True)
    yield Job("`scrub`", f"hamfile scrub {TOP}")
    for share in ("6%", "20%"):
        yield Job(f"`protect --spare {share}`", f"hamfile protect {TOP} --spare {share}", True)
    # Its parity and its lists belong on other disks, whose time is not counted.
    Path("snapraid.conf").write_text(
        f"blocksize {tree.block}\ndata one {TOP.absolute()}\nparity {os.getcwd()}/other/parity\n"
        f"content {os.getcwd()}/other/list\ncontent {os.getcwd()}/other/list-copy\n"
    )
    snapraid = "snapraid --conf snapraid.conf --test-skip-device --test-skip-self"
    yield Job("`snapraid sync`", f"{snapraid} sync", True)
    yield Job("`snapraid scrub`", f"{snapraid} --plan full scrub")
    par2, archive = par2_binary(), MOUNT / "tree.par2"
    yield Job("`par2 create`", f"{par2} create {tree.par2} -R {archive} {TOP}", True)
    yield Job("`par2 verify`", f"{par2} verify {archive}")


def unprotect() -> None:
    for folder in (TOP / ".hamfile", "other"):
        shutil.rmtree(folder, ignore_errors=True)
    os.mkdir("other")
    for path in MOUNT.glob("*.par2"):
        path.unlink()


def measure(tree: Tree, only: str) -> dict[str, float]:
    """Return the modelled seconds of each job, on a new disk."""
    seconds = {}
    with ExitStack() as undo:
        disk = TracedDisk(undo)
        with disk.mounted():
            paths = write_tree(tree)
        for label, command, is_first in jobs_for(tree):
            if label == ORDERED_READ or re.search(only, label):
                if is_first:
                    with disk.mounted():
                        unprotect()
                seconds[label] = play(disk.trace(command, paths)).seconds
    return seconds


def cell(rounds: list[dict[str, float]], label: str) -> str:
    if label == ORDERED_READ:
        return f"{median(each[label] for each in rounds):.1f} s"
    return f"{median(each[label] / each[ORDERED_READ] for each in rounds):.2f}"


def main() -> None:
    arguments = parser(__doc__, None, rounds=3)
    arguments.formatter_class = argparse.RawDescriptionHelpFormatter
    arguments.add_argument("--trees", nargs="+", choices=TREES, default=list(TREES))
    arguments.add_argument(
        "--only", default="", metavar="REGEX", help="the rows to make; a check needs the one above"
    )
    options = arguments.parse_args()
    if os.geteuid():
        sys.exit("this benchmark needs root, to make and trace a loop device")
    if re.search(options.only, "`snapraid sync`") and not shutil.which("snapraid"):
        sys.exit("install snapraid, or leave it out with --only 'protect|`scrub|par2'")
    with working_in(options.dir):
        columns = {
            f"{TREES[name].files:,} {name}": [
                measure(TREES[name], options.only) for _ in range(options.rounds)
            ]
            for name in options.trees
        }
    print_heading("modelled, in ordered reads", *columns)
    for label in next(iter(columns.values()))[0]:
        print_row(label, *(cell(rounds, label) for rounds in columns.values()))


if __name__ == "__main__":
    main()
