"""The same damage to a 128 MiB file under hamfile and under par2, each with 12.5% to spare."""

import filecmp
import os
import random
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from harms import KINDS, Kind
from measure import (
    MIB,
    Run,
    par2_binary,
    parser,
    peak,
    print_heading,
    print_row,
    run,
    seconds,
    warm_memory,
    working_in,
    write_noise,
)


class Tool(NamedTuple):
    protect: str
    repair: str
    #: The file that holds the data, and must come back exact.
    data: str = "data"


class Trial(NamedTuple):
    run: Run
    exact: bool


def choose_tools() -> dict[str, Tool]:
    tools = {
        "hamfile container": Tool(
            "hamfile encode --rm data", "hamfile repair data.ham", "data.ham"
        ),
        "hamfile sidecar": Tool("hamfile protect data", "hamfile repair data"),
    }
    par2 = par2_binary()
    for blocks in (2000, 32768):
        tools[f"par2, {blocks} blocks"] = Tool(
            f"{par2} c -qq -b{blocks} -c{blocks // 8} data.par2 data", f"{par2} r -qq data.par2"
        )
    return tools


def try_repair(name: str, tool: Tool, kind: Kind, seed: int) -> Trial:
    shutil.copytree(name, "trial")
    os.chdir("trial")
    chance = random.Random(seed)
    others = sorted(set(os.listdir()) - {tool.data}) if kind.everywhere else []
    for path in (tool.data, *others):
        kind.apply(path, chance)
    os.sync()
    warm_memory(300)
    result = run(tool.repair, check=False)
    original = Path("..", name, tool.data)
    exact = os.path.exists(tool.data) and filecmp.cmp(tool.data, original, shallow=False)
    filecmp.clear_cache()
    if result.status not in ((0,) if exact else (2,)) and "hamfile" in name:
        sys.exit(f"{name} gave status {result.status}, and exact is {exact}")
    os.chdir("..")
    shutil.rmtree("trial")
    return Trial(result, exact)


def describe(trials: list[Trial]) -> str:
    exact = sum(trial.exact for trial in trials)
    return f"{exact}/{len(trials)}, {seconds([trial.run for trial in trials])}"


def chart_cell(trials: list[Trial]) -> tuple[float, str]:
    share = sum(trial.exact for trial in trials) / len(trials)
    return share, {0: "lost", 1: "repaired"}.get(share, f"{share:.0%} repaired")


def draw(
    path: str, title: str, tools: list[str], table: dict[str, list[tuple[float, str]]]
) -> None:
    """Each cell is how well the tool did, from 0 to 1, and the words for that."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot
    from matplotlib.colors import LinearSegmentedColormap

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "hamfile", "font.size": 9})
    shares = [[share for share, _ in row] for row in table.values()]
    figure, axes = pyplot.subplots(figsize=(7.5, 4.6), layout="constrained")
    colours = LinearSegmentedColormap.from_list("survival", ["#f4b183", "#f2f2f2", "#9dc3e6"])
    axes.pcolormesh(shares, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1.5)
    for y, row in enumerate(table.values()):
        for x, (_, word) in enumerate(row):
            axes.text(x + 0.5, y + 0.5, word, ha="center", va="center")
    axes.set_xticks([x + 0.5 for x in range(len(tools))], tools)
    axes.set_yticks([y + 0.5 for y in range(len(table))], list(table))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.invert_yaxis()
    axes.set_frame_on(False)
    figure.suptitle(title)
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    arguments = parser(__doc__, None, rounds=3)
    arguments.add_argument("--chart", type=os.path.abspath, help="draw the table in this file")
    options = arguments.parse_args()
    tools = choose_tools()
    table = {}
    with working_in(options.dir):
        costs = []
        for name, tool in tools.items():
            os.mkdir(name)
            os.chdir(name)
            write_noise("data", 128 * MIB)
            warm_memory(300)
            cost = seconds([run(tool.protect)])
            stored = sum(map(os.path.getsize, os.listdir()))
            costs.append(f"{stored / (128 * MIB) - 1:.1%} more, {cost}")
            os.chdir("..")
        print_heading("", *tools)
        print_row("to protect it", *costs)
        for label, kind in KINDS.items():
            table[label] = [
                [try_repair(name, tool, kind, seed) for seed in range(options.rounds)]
                for name, tool in tools.items()
            ]
            print_row(label, *map(describe, table[label]))
        columns = zip(*table.values(), strict=True)
        print_row(
            "peak memory", *(peak([t.run for cell in each for t in cell]) for each in columns)
        )
    if options.chart:
        cells = {label: list(map(chart_cell, row)) for label, row in table.items()}
        draw(options.chart, "Damage to a 128 MiB file with 12.5% of check data", list(tools), cells)


if __name__ == "__main__":
    main()
