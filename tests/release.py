"""The released versions, from the repository's history. `released` is each of them in turn."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import require_posix

#: Oldest first. The second added the spare, the sync and schema 3 of the history.
COMMITS = ["3ee1201469b8ff7b749d8a60badc324aac9fe2d4", "369be5a233930e9d9a447544ce91aeb26a0236be"]
_CHECKOUT = Path(__file__).parent.parent


class Release:
    """`run` and `run_json` are like those of tests.support, for the released command."""

    def __init__(self, commit, folder):
        """Install it without a network: it is pure Python, and borrows our dependencies."""
        import venv

        venv.create(folder, symlinks=True)
        self.commit, self.python = commit, folder / "bin/python"
        (self.packages,) = folder.glob("lib/*/site-packages")
        archive = git("archive", commit, "hamfile")
        archive.check_returncode()
        subprocess.run(["tar", "-xC", self.packages], input=archive.stdout, check=True)
        borrowed = [entry for entry in sys.path if entry.endswith("-packages")]
        (self.packages / "dependencies.pth").write_text("\n".join(borrowed))

    def run(self, *arguments, **options):
        return self._run_python("-m", "hamfile", *arguments, **options)

    def run_script(self, source, *arguments, **options):
        return self._run_python("-c", source, *arguments, **options)

    def _run_python(self, *arguments, status=0, stdin=b"", **options):
        # -I keeps the working folder and PYTHONPATH, and so the checkout, off the path.
        command = [self.python, "-I", *map(os.fspath, arguments)]
        result = subprocess.run(command, input=stdin, capture_output=True, timeout=120, **options)
        assert result.returncode == status and b"Traceback" not in result.stderr, result
        return result

    def run_json(self, *arguments, **options):
        lines = self.run(*arguments, "--json", **options).stdout.splitlines()
        *reports, summary = map(json.loads, lines)
        return reports, summary


def git(*arguments):
    return subprocess.run(["git", "-C", _CHECKOUT, *arguments], capture_output=True)


def since(first):
    """Return a fixture that gives each release from the one at that index on."""

    @pytest.fixture(scope="session", params=COMMITS[first:], ids=lambda commit: commit[:7])
    def release(request, tmp_path_factory):
        return _install(request.param, tmp_path_factory)

    return release


def _install(commit, folders):
    require_posix("a virtual environment of symbolic links, and tar")
    if git("cat-file", "-e", commit).returncode:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"the released commit {commit[:7]} is not here; try `git fetch --unshallow`")
    return Release(commit, folders.mktemp("release"))


released = since(0)
