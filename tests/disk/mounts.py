"""Real file systems to test on. Without the means to mount one, the test is skipped."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest


def _must(*command):
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        pytest.skip(f"{command[0]} does not work here: {result.stderr.strip()}")


@contextmanager
def mounted(point, *arguments):
    if os.geteuid():
        pytest.skip("mounting a file system needs root")
    point.mkdir()
    _must("mount", *arguments, point)
    try:
        yield point
    finally:
        if subprocess.run(["umount", point]).returncode:
            subprocess.run(["umount", "--lazy", point], check=True)


def small_disk(point, size):
    return mounted(point, "-t", "tmpfs", "-o", f"size={size}", "tmpfs")


def image_disk(point, image, file_system):
    with image.open("wb") as file:
        file.truncate(128 << 20)
    _must(f"mkfs.{file_system}", "-q", image)
    return mounted(point, "-o", "loop", image)


def make_read_only(point):
    _must("mount", "-o", "remount,ro", point)


def fill(point, leaving=0):
    filler = point / "filler"
    filler.write_bytes(bytes(shutil.disk_usage(point).free - leaving))
    return filler
