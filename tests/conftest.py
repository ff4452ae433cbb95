import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


if sys.platform == "win32":
    vars(sys.modules["_winapi"]).pop("CopyFile2", None)  # Wine lacks it, and shutil does without
    os.rename = os.replace  # the tests move files over each other. hamfile uses neither here
    # The alarms in the tests use `cat`.
    tools = [Path(__file__).parent / "windows/bin", Path(sys.executable).parent]
    os.environ["PATH"] = os.pathsep.join([*map(str, tools), os.environ["PATH"]])


@pytest.fixture(autouse=True, scope="session")
def no_real_state(tmp_path_factory):
    """For the fixtures that outlive a test."""
    os.environ["HAMFILE_STATE_DIR"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(autouse=True)
def state_folder(no_real_state, monkeypatch):
    """Give each test a state folder of its own, which does not exist yet."""
    folder = Path(os.environ["HAMFILE_STATE_DIR"], os.urandom(8).hex())
    monkeypatch.setenv("HAMFILE_STATE_DIR", str(folder))
    return folder


class NoSymbolicLinks(Exception):
    """Wine makes none but says that it has, and Windows lets only some users make them."""


@pytest.fixture(autouse=True, scope="session")
def symbolic_links(tmp_path_factory):
    def refuse(*_, **__):
        raise NoSymbolicLinks

    link = tmp_path_factory.mktemp("probe") / "link"
    with suppress(OSError):
        link.symlink_to("target")
    if sys.platform == "win32" and not link.is_symlink():
        os.symlink = refuse


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    """On Windows, skip a test that itself calls something like `os.mkfifo`. hamfile may not."""
    report = yield
    if sys.platform == "win32" and report.failed and (needs := _lacking(call.excinfo)):
        path, line, _ = report.location
        report.outcome, report.longrepr = "skipped", (path, line + 1, f"it needs {needs}")
    return report


def _lacking(caught):
    error = caught.value
    in_a_test = Path(caught.traceback[-1].path).is_relative_to(Path(__file__).parent)
    if isinstance(error, AttributeError) and error.obj in (os, signal) and in_a_test:
        return f"{error.obj.__name__}.{error.name}"
    if isinstance(error, ValueError) and "preexec_fn" in str(error):
        return "fork, to prepare a process"
    return "symbolic links" if isinstance(error, NoSymbolicLinks) else None
