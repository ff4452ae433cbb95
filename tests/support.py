"""Ways to run hamfile and to harm files, shared by all the tests."""

import io
import json
import os
import random
import re
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from hamfile.disk import system
from hamfile.format.metadata import Metadata
from hamfile.streams.writer import ContainerWriter

KIB, MIB = 1 << 10, 1 << 20
WINDOWS = sys.platform == "win32"
HAMFILE = str(Path(sys.executable).parent / ("Scripts/hamfile.exe" if WINDOWS else "hamfile"))
#: A call is many times slower under Wine, so a test of every offset or step takes only some there.
STRIDE = 5 if WINDOWS else 1
#: A past mtime with a fraction, so that no coarser clock gives it and nothing waits for a tick.
OLD_MTIME = 1_600_000_000_123_456_700 if WINDOWS else 1_600_000_000_123_456_789


def posix_only(needs):
    return pytest.mark.skipif(WINDOWS, reason=f"it needs {needs}")


def require_posix(needs):
    if WINDOWS:
        pytest.skip(f"it needs {needs}", allow_module_level=True)


def slashed(text):
    """Write the relative paths in some output as the tests do, with forward slashes."""
    if not WINDOWS:
        return text
    return re.sub(r"[A-Z]:\\\S*|(\\)", lambda found: "/" if found[1] else found[0], text)


def as_kept(mtime_ns):
    return mtime_ns - mtime_ns % 100 if WINDOWS else mtime_ns


def has_mode(path, mode):
    """Of a mode, Windows keeps only whether the owner may write."""
    return not (os.stat(path).st_mode ^ mode) & (0o200 if WINDOWS else 0o7777)


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def container_with_small_stripes(data, stripe_size=8 * KIB):
    """The format allows smaller stripes than any --burst gives, which keeps tests quick."""
    container = io.BytesIO()
    writer = ContainerWriter(container, Metadata(), stripe_size)
    writer.write(memoryview(data))
    writer.finish()
    return container.getvalue()


def make_file(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    os.utime(path, ns=(OLD_MTIME, OLD_MTIME))
    return path


@contextmanager
def rotting(path):
    """Yield the file's bytes to be changed. They are written back under the same mtime."""
    before = path.stat()
    content = bytearray(path.read_bytes())
    yield content
    with path.open("r+b") as file:
        file.write(content)
        file.truncate()
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def rot(path, offset=0, size=1):
    """Invert `size` bytes, and keep the mtime."""
    with rotting(path) as content:
        content[offset : offset + size] = bytes(b ^ 0xFF for b in content[offset : offset + size])


def sure_rot(size):
    """Return the options for `damage` to spoil about `size` bytes, as no program could have."""
    if not system.CTIME_CAN_BE_SET:
        return "--run", str(size)
    return ("--sectors", str(-(-size // 4096))) if size > KIB else ("--flips", "3")


def run(*arguments, status=0, stdin=b"", as_printed=False, **options):
    """Run the installed command, and require its exit status and the absence of a crash."""
    result = subprocess.run(
        [HAMFILE, *map(os.fspath, arguments)],
        input=stdin,
        capture_output=True,
        timeout=120,
        **options,
    )
    assert b"Traceback" not in result.stderr and b"internal error" not in result.stderr, result
    assert result.returncode == status, result
    if WINDOWS and not as_printed and "--json" not in arguments:
        with suppress(UnicodeError):  # it is data
            result.stdout = slashed(result.stdout.decode()).encode()
        result.stderr = slashed(result.stderr.decode()).encode()
    return result


def run_json(*arguments, **options):
    """Return the objects that --json prints about files, and the summary."""
    *reports, summary = map(json.loads, run(*arguments, "--json", **options).stdout.splitlines())
    assert "path" not in summary
    for report in () if options.get("as_printed") else reports:
        report |= {key: slashed(report[key]) for key in ("path", "moved_from") if report.get(key)}
    return reports, summary
