"""What only a person at a terminal meets: the bars, and what they leave on the screen."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from itertools import groupby, product
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hamfile
from hamfile.cli.bar import BETWEEN_STAGES, line_for
from hamfile.progress import Stage
from tests.cli.terminal import FORCED_BARS, Terminal, frames, on_terminal, screen_after
from tests.support import HAMFILE, KIB, MIB, make_file, noise, posix_only, rot, run

pytestmark = posix_only("a pseudo-terminal")
FORCED = os.environ | FORCED_BARS
VARYING = re.compile(rb'the store [^\r\n]*free|"checked": [\d.]+')
WIDE = "写真の名前がとても長い.jpg"
#: Each long command, its exit status in `folders`, and stages that it must show.
COMMANDS = {
    "protect new --spare 25%": (0, "surveying", "protecting", "building the spare"),
    "protect new -j 2": (0, "protecting"),
    "protect bare --spare 25%": (0, "checking the spare", "building the spare"),
    "protect old --dry-run": (2, "surveying"),
    "scrub old": (2, "surveying", "looking for moves", "checking the spare", "checking"),
    "scrub old --sync": (1, "checking", "building the spare"),
    "scrub old --json": (2, "checking"),
    "verify bare -j 2": (0, "checking"),
    "repair old --restore": (1, "repairing", "rebuilding"),
    "repair old/7": (0, "rebuilding"),
    "repair bare -o rescued": (0, "repairing"),
    "undo bare": (0, "undoing"),
    "encode new/1 new/2": (0, "encoding"),
    "encode new/1 --rm": (0, "encoding", "reading back"),
    "decode box.ham": (0, "decoding"),
    "damage box.ham -o copy --flips 1 --seed 1": (0, "copying"),
    "verify box.ham": (0, "checking"),
}
QUICK = [
    ("protect new --spare 25%", 80),
    ("scrub old --sync", 20),
    ("repair old --restore", 200),
    ("encode new/1 --rm", 80),
]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make_folders():
    """`new` is not protected, `bare` has no spare, and `old` has rot, a loss and a new file."""
    for folder in ("new", "bare", "old"):
        for seed, name in enumerate([*map(str, range(9)), WIDE]):
            make_file(Path(folder, name), noise(20 * KIB, seed))
    hamfile.protect(Path("bare"))
    rot(Path("bare/1"), 100)
    hamfile.repair(Path("bare/1"))
    hamfile.protect(Path("old"), spare="25%")
    rot(Path("old", WIDE), 100)
    Path("old/7").unlink()
    make_file(Path("old/added"), noise(5 * KIB, 99))
    make_file(Path("box.ham"), hamfile.encode(noise(100 * KIB)))


def stages_in(written):
    """Return each stage that was shown, in turn, with its bars."""
    bars = (frame for frame in frames(written) if frame != BETWEEN_STAGES)
    by_name = groupby(bars, key=lambda frame: frame.partition(":")[0])
    return [(name, list(bars)) for name, bars in by_name]


def assert_leaves_only_text(written, command, columns=80):
    """Compare the final screen with what the command prints into a pipe, on new folders.

    Those have other inodes, so their files may come in another order.
    """
    for path in Path().iterdir():
        (shutil.rmtree if path.is_dir() else os.unlink)(path)
    make_folders()
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    plain = subprocess.run([HAMFILE, *command.split()], **streams).stdout
    seen, expected = (screen_after(VARYING.sub(b"?", each), columns) for each in (written, plain))
    assert sorted(seen.splitlines()) == sorted(expected.splitlines())


def patched(patch, *arguments):
    """Return a command that runs hamfile with `bar.line_for` replaced by `patch`."""
    script = (
        "import sys; from hamfile.cli import bar; from hamfile.__main__ import main\n"
        f"line_for = bar.line_for; bar.line_for = lambda stage, *rest: {patch}\n"
        "main()"
    )
    return [sys.executable, "-c", script, *arguments]


@pytest.mark.parametrize(
    ("command", "columns"),
    [
        pytest.param(*case, marks=() if case in QUICK else pytest.mark.slow)
        for case in product(COMMANDS, (20, 80, 200))
    ],
)
def test_a_long_command_shows_its_stages_and_leaves_only_its_text(command, columns):
    status, *stages = COMMANDS[command]
    make_folders()
    written = on_terminal(*command.split(), status=status, columns=columns, env=FORCED)
    shown = [(name, bars) for name, bars in stages_in(written) if "%" in bars[-1]]
    assert max(map(len, frames(written))) < columns
    for stage in stages:
        assert any(name == stage or (columns == 20 and stage.startswith(name)) for name, _ in shown)
    assert_leaves_only_text(written, command, columns)


def test_each_bar_rises_to_a_total_that_is_true():
    make_folders()
    written = on_terminal("protect", "new", "--spare", "6%", columns=120, env=FORCED)
    stages = dict(stages_in(written))
    assert " 10/10 files" in stages["surveying"][-1]
    for name, whole in ("protecting", " 10/10 files"), ("building the spare", " 0.2/0.2 MiB"):
        percents = [int(re.search(r"(\d+)%", bar)[1]) for bar in stages[name]]
        assert percents == sorted(percents) and len(set(percents)) > 5
        assert (percents[0], percents[-1]) == (0, 100) and whole in stages[name][-1]


def test_small_files_count_for_more_than_their_bytes():
    stage = Stage("checking", 100 * MIB)
    stage.done, stage.files, stage.files_done = MIB, 10_000, 5000
    assert re.match(r"checking:  46%.* 5,000/10,000 files \[00:10<00:11", line_for(stage, 10, 99))
    stage.files, stage.files_done = 10, 0
    assert re.match(r"checking:   0%.* 1.0/100.0 MiB", line_for(stage, 10, 99))


def test_lines_that_go_to_a_file_leave_the_bar_in_place():
    make_folders()
    with open("log", "wb") as log:
        written = on_terminal("verify", "bare", "--json", stdout=log, columns=80, env=FORCED)
    assert written.count(b"\r\x1b[J") == 1 and not screen_after(written, 80)
    assert len(Path("log").read_text().splitlines()) == 11


def test_a_first_survey_counts_ahead_to_find_its_total():
    for number in range(200):
        make_file(Path(f"t/{number % 7}/{number}"), b"")
    make_file(Path("t/left out/a"), b"")
    arguments = ("protect", "t", "--dry-run", "--exclude", "left out")
    bars = dict(stages_in(on_terminal(*arguments, columns=120, env=FORCED)))["surveying"]
    assert "1 of at least 32 files" in bars[0] and " 10/200 files" in bars[9]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "stage"),
    [
        ("protect new --spare 25%", "surveying"),
        ("protect new --spare 25%", "protecting"),
        ("protect new -j 2", "protecting"),
        ("protect new --spare 25%", "building the spare"),
        ("scrub bare", "checking"),
        ("repair old/7", "rebuilding"),
        ("encode new/1", "encoding"),
        ("decode box.ham", "decoding"),
    ],
)
def test_ctrl_c_leaves_one_line_and_the_same_command_finishes_the_job(command, stage):
    make_folders()
    # It stops at the stage's first frame, since a short stage may have no second.
    draw = "bar.Stage.display._write(line_for(stage, *rest))"
    wait = "[bar.time.sleep(0.05) for _ in range(6000)]"
    waits = f"({draw}, {wait}) if stage.name == {stage!r} else line_for(stage, *rest)"
    with Terminal(patched(waits, *command.split()), 80, env=FORCED) as terminal:
        terminal.wait_for(f"\r{stage}:")
        terminal.type(b"\x03")
        assert terminal.finish() == -signal.SIGINT
    assert screen_after(terminal.written, 80) == (
        "hamfile: interrupted; nothing is lost, and the same command finishes the job"
    )
    run(*command.split())


def test_a_bar_follows_the_size_of_the_window():
    make_folders()
    waits = "sys.stdin.read() + line_for(stage, *rest) if stage.done else line_for(stage, *rest)"
    command = patched(waits, "protect", "new")
    with Terminal(command, 200, env=FORCED, stdin=subprocess.PIPE) as terminal:
        terminal.resize(40)
        terminal.process.stdin.close()
        assert terminal.finish() == 0
    assert {len(bar) for bar in dict(stages_in(terminal.written))["protecting"]} == {39}


def test_a_failure_in_drawing_does_not_stop_the_work():
    make_folders()
    fails = "1 / 0 if stage.name == 'protecting' else line_for(stage, *rest)"
    with Terminal(patched(fails, "protect", "new", "--spare", "25%"), 80, env=FORCED) as terminal:
        assert terminal.finish() == 0
    assert frames(terminal.written)
    assert hamfile.status("new").spare["uncovered"] == 0
    assert_leaves_only_text(terminal.written, "protect new --spare 25%")


def test_a_terminal_that_goes_away_does_not_stop_a_job_that_ignores_the_hang_up():
    make_folders()
    waits = "sys.stdin.read() + line_for(stage, *rest) if stage.name == 'protecting' else 'begun'"
    command = ["sh", "-c", 'trap "" HUP; exec "$@" >log', "-", *patched(waits, "protect", "new")]
    with Terminal(command, 80, env=FORCED, stdin=subprocess.PIPE) as terminal:
        terminal.wait_for("begun")
        terminal.hang_up()
        terminal.process.stdin.close()
        assert terminal.process.wait(120) == 0
    assert Path("log").read_text().endswith("10 files: 10 protected\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        (0, {}),
        (2, {}),
        (80, {"TERM": "dumb"}),
        (80, {"PYTHONIOENCODING": "ascii"}),
    ],
)
def test_a_poor_terminal_gets_a_bar_too(columns, settings):
    make_folders()
    written = on_terminal("protect", "new", columns=columns, env=FORCED | settings)
    assert frames(written) and not (settings.get("TERM") and b"\x1b" in written)
    assert_leaves_only_text(written, "protect new", columns or 80)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "hamfile protect new -q",
        "hamfile protect new >log 2>&1",
        "HAMFILE_PROGRESS_DELAY=inf hamfile protect new >log",
        "set -m; hamfile protect new >log & wait $! 2>log",
        "hamfile decode -c box.ham",
        "hamfile decode -c box.ham | wc -c",
        "tar -I hamfile -cvf new.tar.ham new && tar -I hamfile -tf new.tar.ham",
    ],
)
def test_there_is_no_bar_where_it_would_be_in_the_way(line):
    make_folders()
    Path("box.ham").write_bytes(hamfile.encode(b"text without a line's end"))
    path = f"PATH={shlex.quote(os.path.dirname(HAMFILE))}:$PATH"
    with Terminal(["bash", "-c", f"{path}; {line}"], 80, env=FORCED) as terminal:
        assert terminal.finish() == 0
    assert not frames(terminal.written)


def test_data_in_a_pipe_is_untouched_and_is_counted_without_a_total():
    data = make_file(Path("data"), noise(100 * KIB)).read_bytes()
    with subprocess.Popen(["cat", "data"], stdout=subprocess.PIPE) as cat, open("out", "wb") as out:
        written = on_terminal("encode", stdin=cat.stdout, stdout=out, columns=80, env=FORCED)
    assert dict(stages_in(written))["encoding"][-1].startswith("encoding: 0.1 MiB [")
    assert not screen_after(written, 80)
    assert hamfile.decode(Path("out").read_bytes()) == data


@pytest.mark.parametrize("columns", [20, 40, 80])
def test_the_status_page_fits_the_window(columns):
    for number in range(3):
        make_file(Path(f"t/{'写真 ' * 20}{number}"), noise(KIB, number))
    hamfile.protect("t")
    os.unlink(f"t/{'写真 ' * 20}1")
    list(hamfile.scrub("t"))
    lines = on_terminal("status", cwd="t", status=2, columns=columns).splitlines()
    cut = [line.decode() for line in lines if "\n" in screen_after(line, columns)]
    # A path or a command stays whole, so that it can be pasted.
    whole = os.getcwd(), f"./{'写真 ' * 20}1", "  hamfile "
    assert [line for line in cut if not any(each in line for each in whole)] == []


@given(
    total=st.none() | st.integers(1, 1 << 60),
    done=st.integers(0, 1 << 60),
    unit=st.sampled_from(["bytes", "files", None]),
    files=st.integers(0, 1000),
    counting=st.booleans(),
    elapsed=st.just(0) | st.floats(1e-9, 1e8),
    columns=st.integers(0, 300),
)
def test_any_bar_fits_its_line(total, done, unit, files, counting, elapsed, columns):
    stage = Stage("building the spare", total, unit)
    stage.done, stage.counting, stage.files = done, counting, files
    line = line_for(stage, elapsed, columns)
    assert len(line) <= columns and line.isprintable()
    assert columns < 19 or not total or counting or re.match(r"building.* (100|\d?\d)%", line)
