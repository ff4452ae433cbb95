"""What can be wrong with a worker. Each of these runs inside one, and lasts until `clear`."""

import builtins
import os
import sys
import time
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from unittest import mock

import hamfile
from hamfile.disk import system
from hamfile.disk.batch import WriteBatch
from hamfile.disk.patching import Patcher
from hamfile.patrol.turn import worker as work

_faults = ExitStack()
_STEPS = {
    "write": (Patcher, "write"),
    "sync": (Patcher, "sync"),
    "protect": (WriteBatch, "commit"),
    "check": (work, "_recheck"),
}


def clear():
    _faults.close()


def _before(step, action):
    owner, name = _STEPS[step]
    original = getattr(owner, name)

    def wrapper(*arguments):
        action()
        return original(*arguments)

    _faults.enter_context(mock.patch.object(owner, name, wrapper))


def die_in(step, fuse=None, spared=0):
    """Survive `spared` such steps. With a `fuse`, only the worker that removes that file dies."""
    steps = count()

    def die():
        if next(steps) < spared:
            return
        with suppress(FileNotFoundError):
            if fuse:
                os.unlink(fuse)
            os.kill(os.getpid(), 9)

    _before(step, die)


def stall_in(step, flag):
    """Make the file `flag`, and wait until it is removed."""

    def stall():
        Path(flag).touch()
        while os.path.exists(flag):
            time.sleep(0.02)

    _before(step, stall)


def mount(elsewhere, at):
    """See the folder `elsewhere` in the place of `at`."""

    def redirected(call):
        def wrapper(path, *arguments, **options):
            if isinstance(path, str) and path.startswith(at):
                path = elsewhere + path.removeprefix(at)
            return call(path, *arguments, **options)

        return wrapper

    if sys.platform == "win32":
        calls = [(system.paths, "reachable"), (system.folders, "reachable")]
    else:
        calls = [(os, "stat"), (os, "open"), (builtins, "open")]
        calls += [(system, name) for name in ("stat", "open_descriptor", "open_file")]
    for owner, name in calls:
        _faults.enter_context(mock.patch.object(owner, name, redirected(getattr(owner, name))))


def mount_during_check(elsewhere, at):
    _before("check", lambda: mount(elsewhere, at))


def have_another_version():
    _faults.enter_context(mock.patch.object(hamfile, "__version__", "0.0.1"))


def have_no_hamfile():
    original = builtins.__import__

    def refusing(name, *arguments, **options):
        # Only for tasks: what has begun goes on, and `clear` can still be sent.
        if name == "hamfile" and sys._getframe(1).f_code.co_name == "hamfile_task":
            raise ModuleNotFoundError("No module named 'hamfile'")
        return original(name, *arguments, **options)

    _faults.enter_context(mock.patch("builtins.__import__", refusing))
