"""Ways to run hamfile and to harm files, shared by all the tests."""

import io
import json
import os
import random
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from hamfile.format.metadata import Metadata
from hamfile.streams.writer import ContainerWriter

KIB, MIB = 1 << 10, 1 << 20
HAMFILE = str(Path(sys.executable).with_name("hamfile"))
#: A past mtime with a fraction, so that no coarser clock gives it and nothing waits for a tick.
OLD_MTIME = 1_600_000_000_123_456_789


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


def run(*arguments, status=0, stdin=b"", **options):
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
    return result


def run_json(*arguments, **options):
    """Return the objects that --json prints about files, and the summary."""
    *reports, summary = map(json.loads, run(*arguments, "--json", **options).stdout.splitlines())
    assert "path" not in summary
    return reports, summary
