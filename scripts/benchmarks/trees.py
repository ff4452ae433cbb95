"""`protect` and `scrub` on many files of about 20 KiB, beside sha256sum, with 64 descriptors."""

import os
import random
import resource
import shutil
from pathlib import Path

from measure import (
    KIB,
    parser,
    peak,
    print_heading,
    print_row,
    ratio,
    seconds,
    take_turns,
    working_in,
)

PROTECT, SCRUB = "hamfile protect tree", "hamfile scrub tree"
SHA256SUM = "find tree -name '*.jpg' -print0 | xargs -0 sha256sum"


def grow_tree(have: int, wanted: int) -> None:
    chance = random.Random(have)
    for number in range(have, wanted):
        path = Path(f"tree/{number // 100}/{number}.jpg")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(chance.randbytes(chance.randint(16 * KIB, 24 * KIB)))


def forget(command: str) -> None:
    if command == PROTECT and os.path.exists("tree/.hamfile"):
        # Set aside, not deleted: ext4 is slow to reuse inodes that were freed moments ago.
        shutil.move("tree/.hamfile", f"old-store-{len(os.listdir())}")
    os.sync()


def main() -> None:
    arguments = parser(__doc__, None, rounds=3)
    arguments.add_argument("--counts", type=int, nargs="+", default=[10_000, 100_000])
    options = arguments.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    with working_in(options.dir):
        print_heading("files", "command", "time", "times `sha256sum`", "peak memory")
        for have, count in zip([0, *options.counts], options.counts, strict=False):
            grow_tree(have, count)
            for command in (PROTECT, SCRUB):
                ours, theirs = take_turns([command, SHA256SUM], options.rounds, forget).values()
                times = f"{ratio(ours, theirs):.1f}"
                print_row(f"{count:,}", f"`{command.split()[1]}`", seconds(ours), times, peak(ours))


if __name__ == "__main__":
    main()
