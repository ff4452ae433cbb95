"""Many files of about 20 KiB, beside sha256sum, with 64 descriptors."""

import os
import random
import resource
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from measure import (
    KIB,
    parser,
    peak_of_all,
    print_heading,
    print_row,
    ratio,
    run,
    seconds,
    take_turns,
    warm_memory,
    working_in,
)

SHA256SUM = "find tree -name '*.jpg' -print0 | xargs -0 sha256sum"
ROTTEN_FILES = 600


def path_of(tree: str, number: int) -> Path:
    return Path(f"{tree}/{number // 100}/{number}.jpg")


def content_of(number: int) -> bytes:
    chance = random.Random(number)
    return chance.randbytes(chance.randint(16 * KIB, 24 * KIB))


def grow_tree(have: int, wanted: int) -> None:
    for number in range(have, wanted):
        path_of("tree", number).parent.mkdir(parents=True, exist_ok=True)
        path_of("tree", number).write_bytes(content_of(number))


def forget(tree: str) -> None:
    if os.path.exists(f"{tree}/.hamfile"):
        # Set aside, not deleted: ext4 is slow to reuse inodes that were freed moments ago.
        shutil.move(f"{tree}/.hamfile", f"old-store-{len(os.listdir())}")


def flip_a_bit_in_each(tree: str) -> None:
    """The last round's repairs are checked first, and its undo records set aside."""
    aside = tempfile.mkdtemp(dir=".")
    for record in list(Path(tree).glob(".hamfile/sidecars/*/*.hamu")):
        shutil.move(record, aside)
    for number in range(ROTTEN_FILES):
        path, content = path_of(tree, number), content_of(number)
        if path.read_bytes() != content:
            sys.exit(f"{path} was not repaired")
        before = path.stat()
        with path.open("r+b") as file:
            file.write(bytes([content[0] ^ 1]))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def measure(label: str, job: str, rounds: int, prepare_tree: Callable[[str], object]) -> None:
    def prepare(command: str) -> None:
        if command != SHA256SUM:
            prepare_tree(command.split()[-1])
        os.sync()
        warm_memory(500)

    command = f"hamfile {job} tree"
    ours, hashing = take_turns([command, SHA256SUM], rounds, prepare).values()
    prepare(command)
    print_row(label, f"`{job}`", seconds(ours), peak_of_all(command), f"{ratio(ours, hashing):.1f}")


def main() -> None:
    arguments = parser(__doc__, None, rounds=3)
    arguments.add_argument("--counts", type=int, nargs="*", default=[10_000, 100_000])
    options = arguments.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    with working_in(options.dir):
        print_heading("files", "job", "time", "memory", "times as long as `sha256sum`")
        grow_tree(0, ROTTEN_FILES)
        run("hamfile protect tree")
        measure(
            f"{ROTTEN_FILES}, a bit flipped in each", "scrub", options.rounds, flip_a_bit_in_each
        )
        for have, count in zip([ROTTEN_FILES, *options.counts], options.counts, strict=False):
            grow_tree(have, count)
            measure(f"{count:,}", "protect", options.rounds, forget)
            measure(f"{count:,}", "scrub", options.rounds, len)


if __name__ == "__main__":
    main()
