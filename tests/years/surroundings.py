"""The false clock, the RAM disk and the meter under which years are played."""

import mmap
import os
import shutil
import tempfile
import time
from contextlib import contextmanager
from unittest.mock import patch

from hamfile.disk import system

DAY = 86400
_RAM_DISK = "/dev/shm"


class Clock:
    """Moves only when it is told to, or slept on, so a run under --rate and --for is repeatable."""

    def __init__(self):
        # The ctimes are true ones. They must lie in the past, or hamfile would wait for them.
        self.now = (time.time() // DAY + 2) * DAY

    def read(self):
        self.now += 1e-6
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def go_to_hour(self, hour):
        """Go on to the next time that it is this hour."""
        self.now += (hour * 3600 - self.now) % DAY

    @contextmanager
    def installed(self):
        clocks = {"time": self.read, "monotonic": self.read, "sleep": self.sleep}
        with patch.multiple(time, time_ns=lambda: int(self.read() * 1e9), **clocks):
            yield self


class ReadMeter:
    """Counts the bytes that hamfile reads from some files, even in a fork that is killed."""

    def __init__(self):
        self._count = memoryview(mmap.mmap(-1, 8)).cast("Q")

    @property
    def bytes(self):
        return self._count[0]

    @contextmanager
    def watching(self, paths):
        inodes, read_at = {os.stat(path).st_ino for path in paths}, system.read_at

        def counted(descriptor, view, offset):
            count = read_at(descriptor, view, offset)
            if os.fstat(descriptor).st_ino in inodes:
                self._count[0] += count
            return count

        with patch.object(system, "read_at", counted):
            yield


@contextmanager
def scratch_folder():
    """Work in a new folder, on a RAM disk if there is one with a gigabyte free."""
    roomy = os.access(_RAM_DISK, os.W_OK) and shutil.disk_usage(_RAM_DISK).free > 1 << 30
    before = os.getcwd()
    with tempfile.TemporaryDirectory(dir=_RAM_DISK if roomy else None) as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)
