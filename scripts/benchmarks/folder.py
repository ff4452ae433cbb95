"""The same damage to a folder of photos and documents, under hamfile and under par2."""

import filecmp
import os
import random
import re
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from harms import Harm, Kind, flip_bits, zero_pages
from measure import (
    KIB,
    MIB,
    Run,
    par2_binary,
    parser,
    peak,
    print_heading,
    print_row,
    ratio,
    run,
    seconds,
    take_turns,
    working_in,
    write_noise,
)
from survival import draw

PHOTOS = [Path(f"tree/photos/{number:02}.jpg") for number in range(60)]
DOCUMENTS = [Path(f"tree/documents/{number // 60}/{number:03}.pdf") for number in range(600)]
FILES = DOCUMENTS + PHOTOS  # in path order
PLAIN, SPARE, LEAN = "hamfile", "hamfile --spare 6%", "hamfile --lean --spare 6%"
#: The sizes of a folder of large videos, of which only the room is measured.
VIDEOS = [(100 + 7 * number) * MIB for number in range(16)]
#: The damage here is written as a program would write it, and `--restore` alone would ask first.
REPAIR = "hamfile repair tree || hamfile repair tree --restore"
BLOCKS = 8000


class Tool(NamedTuple):
    protect: str
    repair: str


class Trial(NamedTuple):
    run: Run
    lost: int


def make_tree() -> None:
    chance = random.Random(0)
    for path in FILES:
        size = chance.uniform(1.5e6, 5e6) if path in PHOTOS else KIB * 512 ** chance.random()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(chance.randbytes(int(size)))


def everywhere(harm: Harm, chance: random.Random) -> None:
    """The history is spared: it is a cache, and par2 has none."""
    for path in sorted(Path("tree").rglob("*")):
        if path in FILES or path.suffix in (".hamp", ".ham", ".par2"):
            Kind([harm]).apply(str(path), chance)


def garble(start: int, end: int, file: int, size: int, chance: random.Random) -> None:
    os.pwrite(file, chance.randbytes(min(end, size) - max(start, 0)), max(start, 0))


def runs(count: int, length: int, among: list[Path], chance: random.Random) -> None:
    """They fall on the files laid end to end."""
    sizes = [path.stat().st_size for path in among]
    for _ in range(count):
        start = chance.randrange(sum(sizes) - length)
        for path, size in zip(among, sizes, strict=True):
            if -length < start < size:
                Kind([partial(garble, start, start + length)]).apply(str(path), chance)
            start -= size


def cut(count: int, share: float, among: list[Path], chance: random.Random) -> None:
    for path in chance.sample(among, count):
        Kind([lambda file, size, _: os.ftruncate(file, int(size * share))]).apply(str(path), chance)


def delete_photos(chance: random.Random) -> None:
    for path in chance.sample(PHOTOS, 2):
        path.unlink()


KINDS: dict[str, Callable[[random.Random], None]] = {
    "bit error rate 1e-6": partial(everywhere, partial(flip_bits, 1e-6)),
    "bit error rate 1e-5": partial(everywhere, partial(flip_bits, 1e-5)),
    "0.1% of pages zeroed": partial(everywhere, partial(zero_pages, 0.001)),
    "1% of pages zeroed": partial(everywhere, partial(zero_pages, 0.01)),
    "20 runs of 64 KiB": partial(runs, 20, 64 * KIB, FILES),
    "one run of 1 MiB": partial(runs, 1, MIB, FILES),
    "one run of 4 MiB among documents": partial(runs, 1, 4 * MIB, DOCUMENTS),
    "a photo cut in half": partial(cut, 1, 0.5, PHOTOS),
    "20 documents emptied": partial(cut, 20, 0, DOCUMENTS),
    "two photos deleted": delete_photos,
    "a folder of 60 documents deleted": lambda chance: shutil.rmtree(
        chance.choice(DOCUMENTS).parent
    ),
}


def size_of(folder: str) -> int:
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())


def overhead() -> float:
    return size_of("tree") / sum(path.stat().st_size for path in FILES) - 1


def measure_videos() -> None:
    os.mkdir("videos")
    for size in VIDEOS:
        write_noise(f"videos/{size}.mkv", size)
    print_heading(f"{len(VIDEOS)} videos, {sum(VIDEOS) // MIB} MiB", "room")
    for options in "--spare 3%", "--lean --spare 3%":
        run(f"hamfile protect videos {options}")
        print_row(f"hamfile {options}", f"{size_of('videos/.hamfile') / sum(VIDEOS):.1%} more")
        shutil.rmtree("videos/.hamfile")
    shutil.rmtree("videos")


def unprotect(_: str = "") -> None:
    shutil.rmtree("tree/.hamfile", ignore_errors=True)
    for path in Path("tree").glob("*.par2"):
        path.unlink()
    os.sync()


def par2_with(wanted: float) -> Tool:
    """Choose the number of recovery blocks that takes as much room, with all that par2 adds."""
    binary, count = par2_binary(), int(BLOCKS * wanted)
    create = f"{binary} c -qq -R -b{BLOCKS} -c{{}} tree/all.par2 tree/documents tree/photos"
    for _ in range(2):
        unprotect()
        run(create.format(count))
        count = round(count * wanted / overhead())
    return Tool(create.format(count), f"{binary} r -qq tree/all.par2")


def choose_tools(*, with_par2: bool) -> dict[str, Tool]:
    """Each store that has a spare is followed by par2 at the same room."""
    tools = {}
    for name, rival in (PLAIN, None), (SPARE, "par2, as large"), (LEAN, "par2, as lean"):
        protect = name.replace("hamfile", "hamfile protect tree")
        tools[name] = Tool(protect, REPAIR)
        if rival and with_par2:
            unprotect()
            run(protect)
            tools[rival] = par2_with(overhead())
    return tools


def try_repair(name: str, tool: Tool, kind: str, seed: int) -> Trial:
    shutil.copytree("protected", "tree")
    KINDS[kind](random.Random(seed))
    os.sync()
    result = run(tool.repair, check=False)
    filecmp.clear_cache()
    lost = sum(
        not (path.exists() and filecmp.cmp(path, Path("protected", *path.parts[1:]), shallow=False))
        for path in FILES
    )
    if name.startswith("hamfile") and bool(lost) != bool(result.status):
        sys.exit(f"{name} gave status {result.status} after {kind}, with {lost} files lost")
    shutil.rmtree("tree")
    return Trial(result, lost)


def try_all(name: str, tool: Tool, rounds: int) -> dict[str, list[Trial]]:
    os.rename("tree", "protected")
    trials = {
        kind: [try_repair(name, tool, kind, seed) for seed in range(rounds)] for kind in KINDS
    }
    os.rename("protected", "tree")
    return trials


def describe(trials: list[Trial]) -> str:
    lost = ", ".join(str(trial.lost) for trial in trials)
    return f"{lost}; {seconds([trial.run for trial in trials])}"


def chart_cell(trials: list[Trial]) -> tuple[float, str]:
    lost = max(trial.lost for trial in trials)
    return (0, f"{lost} lost") if lost else (1, "none lost")


def main() -> None:
    arguments = parser(__doc__, None, rounds=3)
    arguments.add_argument("--chart", type=os.path.abspath, help="draw the table in this file")
    arguments.add_argument(
        "--only", choices=["videos", "protect", "damage"], help="make one table only"
    )
    arguments.add_argument("--only-hamfile", action="store_true")
    options = arguments.parse_args()
    with working_in(options.dir):
        if options.only in (None, "videos"):
            measure_videos()
        if options.only == "videos":
            return
        make_tree()
        tools = choose_tools(with_par2=not options.only_hamfile)
        if options.only != "damage":
            commands = [tool.protect for tool in tools.values()]
            timed = take_turns(commands, 2 * options.rounds + 1, unprotect)
            print_heading("to protect it", "time", f"times `{SPARE}`", "peak memory")
            for name, each in zip(tools, timed.values(), strict=True):
                times = ratio(each, timed[tools[SPARE].protect])
                print_row(name, seconds(each), f"{times:.2f}", peak(each))
        if options.only == "protect":
            return
        columns = {}
        for name, tool in tools.items():
            unprotect()
            run(tool.protect)
            heading = f"{name}, {overhead():.1%} more"
            columns[heading] = try_all(name, tool, options.rounds)
        print_heading("files lost", *columns)
        for kind in KINDS:
            print_row(kind, *(describe(column[kind]) for column in columns.values()))
        every = ([t.run for cell in column.values() for t in cell] for column in columns.values())
        print_row("peak memory", *map(peak, every))
    if options.chart:
        cells = {kind: [chart_cell(column[kind]) for column in columns.values()] for kind in KINDS}
        headings = [re.sub(r" (?=--)|, (?:as \w+, )?", "\n", heading) for heading in columns]
        draw(options.chart, "Damage to a folder of 60 photos and 600 documents", headings, cells)


if __name__ == "__main__":
    main()
