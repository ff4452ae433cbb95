"""hamfile beside par2 and dd on 1 GiB, its start-up, and its memory on a larger file."""

import os

from measure import (
    GIB,
    KIB,
    RAM_DISK,
    Run,
    par2_binary,
    parser,
    peak,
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
# Both have 12.5% of recovery data.
PAR2_SETTINGS = {"fastest": "-b64 -c8", "usual": "-b2000 -c250"}


def compare(label: str, ours: list[Run], **others: list[Run]) -> None:
    for name, theirs in others.items():
        times = ratio(ours, theirs)
        verdict = f"{1 / times:.1f} times as fast" if "par2" in name else f"{times:.2f} of its time"
        print_row(label, seconds(ours), peak(ours), name, seconds(theirs), verdict)


def sidecars(rounds: int) -> None:
    par2 = par2_binary()
    create = {
        f"par2 `{flags}`": f"{par2} c -qq {flags} {name}.par2 data"
        for name, flags in PAR2_SETTINGS.items()
    }

    def prepare(command: str) -> None:
        remove("data.hamp" if command == PROTECT else command.split()[-2].replace(".", "*."))
        warm_memory()

    runs = take_turns([PROTECT, *create.values()], rounds, prepare)
    compare("`protect`", runs[PROTECT], **{name: runs[each] for name, each in create.items()})
    checks = {
        f"par2 `{flags}`": f"{par2} v -qq {name}.par2" for name, flags in PAR2_SETTINGS.items()
    }
    checks["`dd` reading"] = "dd if=data of=/dev/null bs=1M"
    runs = take_turns([VERIFY, *checks.values()], rounds)
    compare("`verify`", runs[VERIFY], **{name: runs[each] for name, each in checks.items()})
    remove("*.par2")


def containers(rounds: int) -> None:
    run("hamfile encode data")
    flips = round(8 * os.path.getsize("data.ham") * 1e-5)
    run(f"hamfile damage data.ham -o flipped.ham --flips {flips} --seed 1")
    copy, flipped = "dd if=data of=out bs=1M conv=fsync", "hamfile decode flipped.ham -o out"

    def prepare(_: str) -> None:
        remove("out")
        warm_memory()

    runs = take_turns([copy, ENCODE, DECODE, flipped], rounds, prepare)
    compare("`encode`", runs[ENCODE], **{"`dd` copying": runs[copy]})
    compare("`decode`", runs[DECODE], **{"`dd` copying": runs[copy]})
    compare("`decode`, bit error rate 1e-5", runs[flipped], **{"a clean `decode`": runs[DECODE]})
    remove("out", "flipped.ham")
    pipes = ["cat data | cat | cat", "cat data | hamfile | cat", "cat data.ham | hamfile -d | cat"]
    plain, encoding, decoding = take_turns(pipes, rounds).values()
    compare("`encode` in a pipe", encoding, **{"`cat` in its place": plain})
    compare("`decode` in a pipe", decoding, **{"`cat` in its place": plain})


def start_up(rounds: int) -> None:
    write_noise("small", KIB)
    run("hamfile encode small")
    run("hamfile protect small")
    commands = [
        "encode -f small",
        "decode small.ham -fo out",
        "protect -f small",
        "verify small",
        "repair small",
        "scrub small",
        "info small",
        "damage small --flips 1 -fo out",
    ]
    runs = take_turns(["python -c pass", *(f"hamfile {each}" for each in commands)], 5 * rounds)
    print_heading("on 1 KiB", "time", "times `python -c pass`")
    for each in commands:
        ours = runs[f"hamfile {each}"]
        print_row(
            f"`{each.split()[0]}`", seconds(ours), f"{ratio(ours, runs['python -c pass']):.1f}"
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
        peaks.append([peak([run(command)]) for command in commands.values()])
    print_heading("peak memory", "1 GiB", f"{large} GiB")
    for row in zip(commands, *peaks, strict=True):
        print_row(*row)


def main() -> None:
    arguments = parser(__doc__, RAM_DISK, rounds=7)
    arguments.add_argument("--large", type=int, default=10, help="GiB for the memory test")
    options = arguments.parse_args()
    with working_in(options.dir):
        write_noise("data", GIB)
        print_heading("on 1 GiB", "time", "peak memory", "beside", "its time", "hamfile")
        sidecars(options.rounds)
        containers(options.rounds)
        start_up(options.rounds)
        memory(options.large)


if __name__ == "__main__":
    main()
