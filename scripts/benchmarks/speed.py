"""Speed on 1 GiB beside par2 and dd; start-up; and memory on a larger file."""

import os
from collections.abc import Callable
from statistics import median

from measure import (
    GIB,
    KIB,
    RAM_DISK,
    par2_binary,
    parser,
    peak_of_all,
    print_heading,
    print_row,
    ratio,
    remove,
    run,
    seconds,
    take_turns,
    warm_memory,
    working_in,
    write_noise,
)

PROTECT, VERIFY = "hamfile protect -f data", "hamfile verify data"
ENCODE, DECODE = "hamfile encode data -o out", "hamfile decode data.ham -o out"
COPY = {"`dd` copying": "dd if=data of=out bs=1M conv=fsync"}
# Both have 12.5% of recovery data.
PAR2_SETTINGS = {"fastest": "-b64 -c8", "usual": "-b2000 -c250"}


def measure(
    jobs: dict[str, str], others: dict[str, str], rounds: int, prepare: Callable[[str], object]
) -> None:
    """Print a row for each of hamfile's jobs."""
    commands = [*jobs.values(), *others.values()]

    def prepare_and_warm(command: str) -> None:
        prepare(command)
        os.sync()
        warm_memory()

    runs = take_turns(commands, rounds, prepare_and_warm)
    for name, command in jobs.items():
        prepare(command)
        ours = runs[command]
        beside = (f"{ratio(runs[each], ours):.2f} ({other})" for other, each in others.items())
        print_row(name, seconds(ours), peak_of_all(command), ", ".join(beside))


def sidecars(rounds: int) -> None:
    par2 = par2_binary()
    create = {
        f"par2, {name}": f"{par2} c -qq {flags} {name}.par2 data"
        for name, flags in PAR2_SETTINGS.items()
    }

    def remove_output(command: str) -> None:
        remove(command.split()[-2].replace(".", "*.") if par2 in command else "data.hamp")

    measure({"`protect`": PROTECT}, create, rounds, remove_output)
    checks = {f"par2, {name}": f"{par2} v -qq {name}.par2" for name in PAR2_SETTINGS}
    checks["`dd` reading"] = "dd if=data of=/dev/null bs=1M"
    measure({"`verify`": VERIFY}, checks, rounds, len)
    remove("*.par2")


def containers(rounds: int) -> None:
    run("hamfile encode data")
    flips = round(8 * os.path.getsize("data.ham") * 1e-5)
    run(f"hamfile damage data.ham -o flipped.ham --flips {flips} --seed 1")
    jobs = {
        "`encode`": ENCODE,
        "`decode`": DECODE,
        "`decode`, bit error rate 1e-5": "hamfile decode flipped.ham -o out",
    }
    measure(jobs, COPY, rounds, lambda _: remove("out"))
    remove("out", "flipped.ham")
    jobs = {
        "`encode` in a pipe": "cat data | hamfile | cat",
        "`decode` in a pipe": "cat data.ham | hamfile -d | cat",
    }
    measure(jobs, {"`cat` in its place": "cat data | cat | cat"}, rounds, len)


def writers(rounds: int) -> None:
    """For a real disk, where the rest would only time the disk."""
    run("hamfile encode data")
    jobs = {"`protect`": PROTECT, "`encode`": ENCODE, "`decode`": DECODE}
    measure(jobs, COPY, rounds, lambda _: remove("out", "data.hamp"))


def start_up(rounds: int) -> None:
    write_noise("small", KIB)
    run("hamfile encode small")
    run("hamfile protect small")
    jobs = [
        "encode -f small",
        "decode small.ham -fo out",
        "protect -f small",
        "verify small",
        "repair small",
        "scrub small",
        "info small",
        "damage small --flips 1 -fo out",
    ]
    bare, commands = "python -c pass", [f"hamfile {each}" for each in jobs]
    runs = take_turns([bare, *commands], 5 * rounds)
    print_heading("on 1 KiB", "time", f"times as long as `{bare}`")
    for command in commands:
        ours = runs[command]
        print_row(
            f"`{command.split()[1]}`",
            f"{1000 * median(each.seconds for each in ours):.0f} ms",
            f"{ratio(ours, runs[bare]):.1f}",
        )


def memory(large: int) -> None:
    """The files are sparse, and the containers only pass through pipes, so this needs no room."""
    commands = {
        "`protect`": PROTECT,
        "`verify`": VERIFY,
        "`encode`": "hamfile encode data -o /dev/null",
        "`encode`, then `decode`, in a pipe": "cat data | hamfile | hamfile -d",
    }
    peaks = []
    for size in (GIB, large * GIB):
        remove("*")
        with open("data", "wb") as file:
            file.truncate(size)
        peaks.append([peak_of_all(command) for command in commands.values()])
    print_heading("peak memory", "1 GiB", f"{large} GiB")
    for row in zip(commands, *peaks, strict=True):
        print_row(*row)


def main() -> None:
    arguments = parser(__doc__, RAM_DISK, rounds=7)
    arguments.add_argument("--large", type=int, default=10, help="GiB for the memory test")
    arguments.add_argument("--brief", action="store_true", help="only the jobs that write a file")
    options = arguments.parse_args()
    with working_in(options.dir):
        write_noise("data", GIB)
        print_heading("on 1 GiB", "time", "memory", "times the speed of")
        if options.brief:
            writers(options.rounds)
            return
        sidecars(options.rounds)
        containers(options.rounds)
        start_up(options.rounds)
        memory(options.large)


if __name__ == "__main__":
    main()
