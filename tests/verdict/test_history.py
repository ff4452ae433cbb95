"""The history must not hide a problem, nor be thrown away for a passing one."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

import hamfile
from tests.disk.processes import forked
from tests.model.commands import run
from tests.support import HAMFILE, make_file, noise
from tests.verdict.acts import add, drill, flip, lose_history, news, read, save, shell

HISTORY = "t/.hamfile/history.sqlite"


def repairs_on_record():
    return json.loads(run("status", "--json", "t").out.splitlines()[-1])["repairs"]


def test_a_copy_of_a_folder_is_due_at_once_and_after_each_sync(good):
    shell("cp -a t backup")
    for _ in range(2):
        reports = run("scrub", "--json", "--older-than", "30d", "backup", status=0).reports
        assert reports.keys() == {"backup/a", "backup/b", "backup/sub/c"}
        assert run("scrub", "--json", "--older-than", "30d", "backup").reports == {}
        run("scrub", "t")
        shutil.copy2(HISTORY, "backup/.hamfile")  # all that rsync would find changed


def test_rot_in_a_fresh_copy_is_found_by_a_paced_scrub(good):
    shell("cp -a t backup")
    flip("backup/a")
    assert news("scrub", "--older-than", "30d", "backup") == {"backup/a": "repaired"}


def test_status_is_not_all_clear_after_a_kill_during_a_commit(good):
    def die_while_writing():
        database = sqlite3.connect(HISTORY)
        database.execute("PRAGMA cache_size = 1")  # so that pages are written before the commit
        database.execute("UPDATE files SET message = zeroblob(500000)")
        os.kill(os.getpid(), signal.SIGKILL)

    os.unlink("t/a")
    run("scrub", "t", status=2)
    assert forked(die_while_writing) == -signal.SIGKILL
    assert os.path.getsize(f"{HISTORY}-journal")
    assert run("status", "t").status in (2, 4)


def test_status_is_not_all_clear_when_the_history_is_ruined(good):
    os.unlink("t/a")
    run("scrub", "t", status=2)
    Path(HISTORY).write_bytes(noise(20_000))
    result = run("status", "t")
    assert result.status != 0 or "no known problems" not in result.out or "history" in result.text


@pytest.mark.slow
@pytest.mark.parametrize("nth", [1, 2, 3, 5, 8])
def test_one_failed_read_does_not_cost_the_history(good, nth):
    if not shutil.which("strace") or subprocess.run(["strace", "-o", "log", "true"]).returncode:
        pytest.skip("strace is not installed, or may not trace here")
    drill("t/a")
    run("scrub", "t", status=0)
    failing = ["-P", os.path.abspath(HISTORY), "-e", f"inject=pread64:error=EIO:when={nth}"]
    subprocess.run(["strace", "-o", "log", *failing, HAMFILE, "scrub", "t"], capture_output=True)
    assert "INJECTED" in Path("log").read_text()
    assert repairs_on_record() == 1


def test_a_rebuilt_history_is_told_even_when_quiet(good):
    Path(HISTORY).write_bytes(noise(20_000))
    assert "history" in run("scrub", "-q", "t", status=0).text
    assert run("scrub", "-q", "t", status=0).text == ""


@pytest.mark.parametrize("container", ["t/0.ham", "t/z.ham", "t/z"])
def test_short_scrubs_get_past_the_plain_files(container):
    whole = hamfile.encode(noise(9000))
    make_file(Path("t/first.ham"), whole)
    make_file(Path(container), whole)
    for number in range(5):
        add(f"t/plain{number}", 100)
    for _ in range(2):  # in the first pass, and in a later one
        flip(container)
        for _ in range(8):
            run("scrub", "--for", "0", "t")
        assert read(container) == whole


def test_a_name_that_could_not_be_restored_is_free_for_a_new_file():
    add("t/a"), add("t/b"), add("t/large", size=300_000)
    run("protect", "--spare=1%", "t")
    shell("rm t/large")
    run("protect", "--prune", "t/large")
    lose_history()
    assert news("repair", "--restore", "t") == {"t/large": "missing"}
    add("t/large", size=5000, mtime=10**18)
    assert news("scrub", "t", status=0) == {"t/large": "unprotected"}


@pytest.mark.parametrize("column", ["mtime_ns", "inode", "ctime_ns", "folder", "digest", "seal"])
def test_rot_in_the_history_never_takes_an_edit_back(good, column):
    save("t/a", edited := b"edited" + good["t/a"][6:])
    with closing(sqlite3.connect(HISTORY)) as history, history:
        history.execute(f"UPDATE files SET {column} = '1x'")
    assert news("repair", "t", status=1) == {"t/a": "edited"}
    assert read("t/a") == edited
