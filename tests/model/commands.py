"""Runs commands in this process, since thousands of new ones would be slow, and reads the hints."""

import io
import json
import os
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from importlib import import_module

from tests.model.doomed import before_step, is_killed
from tests.support import WINDOWS, slashed

_HINT = re.compile(r"\s+[^:]+: hamfile (.+)")


@dataclass
class Result:
    arguments: list[str]
    status: int
    out: str
    err: str

    def __str__(self):
        return f"$ hamfile {shlex.join(self.arguments)}\n{self.text}[exit status {self.status}]"

    @property
    def text(self):
        return self.out + self.err

    @property
    def reports(self):
        """What --json printed about each path."""
        objects = (json.loads(line) for line in self.out.splitlines() if line.startswith("{"))
        return {slashed(each["path"]): each for each in objects if "path" in each}

    @property
    def hints(self):
        """For each path, the commands that are offered and can be typed as they stand."""
        hints, path = {}, None
        for line in self.out.splitlines():
            if not line.startswith(" "):
                path = line.partition(": ")[0]
            elif (hint := _HINT.fullmatch(line)) and "COPY" not in hint[1]:
                command = hint[1].replace("`$", "$").replace("\\", "/") if WINDOWS else hint[1]
                hints.setdefault(path, []).append(shlex.split(command))
        return hints


def _command(name):
    return import_module(f"hamfile.cli.{name}").command


def run(*arguments, status=None, may_crash=False):
    """Require that the command does not crash, and that it exits with `status` if that is given."""
    name, *rest = arguments = list(map(os.fspath, arguments))
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        found = _command(name).main(rest, standalone_mode=False) or 0
    printed = out.getvalue() if "--json" in rest or name == "schedule" else slashed(out.getvalue())
    result = Result(arguments, found, printed, slashed(err.getvalue()))
    assert may_crash or "internal error" not in result.text, str(result)
    assert status in (None, found), str(result)
    return result


def run_until_step(nth, *arguments):
    """Kill the command just before its nth step on disk. Tell whether it got that far."""
    return is_killed(before_step, nth, *arguments)
