"""Real file systems to test on. Without the means to mount one, the test is skipped."""

import os
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

_PATIENCE = 60
#: For each file system: the size of its image in MiB, and the command that makes it.
_MAKE = {
    "ext4": (128, "mkfs.ext4 -q"),
    "xfs": (320, "mkfs.xfs -q"),
    "btrfs": (128, "mkfs.btrfs -q"),
    "exfat": (64, "mkfs.exfat"),
    "ntfs": (64, "mkntfs -q --fast --force"),
    "fat": (64, "mkfs.vfat"),
}
#: Each stays in the foreground, so that it is our child and can be waited for.
_DAEMONS = {
    "exfat": "mount.exfat-fuse -d",
    "ntfs": "ntfs-3g -o no_detach",
    "fat": "fusefat -f -s -o rw+",
    "mergerfs": "mergerfs -f -o minfreespace=1M,use_ino,category.create=mfs",
    "bindfs": "bindfs -f",
    "share": "bindfs -f --ctime-from-mtime",
}


def _require(program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")


def _must(*command):
    _require(command[0])
    result = subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE)
    if result.returncode:
        pytest.skip(f"{command[0]} does not work here: {result.stderr.strip()}")
    return result.stdout.strip()


def _prepare(point):
    if os.geteuid():
        pytest.skip("mounting a file system needs root")
    point.mkdir(exist_ok=True)


def _unmount(point):
    """By the name alone, since a look at the mount would hang or fail without its daemon."""
    command = ["umount", "--no-canonicalize", "--internal-only", point]
    if subprocess.run(command, timeout=_PATIENCE).returncode:
        subprocess.run([*command, "--lazy"], check=True, timeout=_PATIENCE)


@contextmanager
def mounted(point, *arguments):
    _prepare(point)
    _must("mount", *arguments, point)
    try:
        yield point
    finally:
        _unmount(point)


@contextmanager
def served(point, file_system, source):
    """Mount through FUSE. When this ends, the daemon has written everything and is gone."""
    _prepare(point)
    command = [*_DAEMONS[file_system].split(), source, point]
    _require(command[0])
    log = point.with_name(point.name + ".log")
    with log.open("wb") as output:
        daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + _PATIENCE
        while not _is_listed(point):
            if daemon.poll() is not None or time.monotonic() > deadline:
                pytest.skip(f"{command[0]} does not work here: {log.read_text()[-300:]}")
            time.sleep(0.01)
        yield point
    finally:
        try:
            if _is_listed(point):
                _unmount(point)
                daemon.wait(_PATIENCE)
        finally:
            daemon.kill()  # which also frees whoever waits for its answer
            daemon.wait()


def _is_listed(point):
    with open("/proc/self/mountinfo", "rb") as mounts:
        return any(line.split()[4] == os.fsencode(point).replace(b" ", rb"\040") for line in mounts)


@contextmanager
def loop_device(image, *options):
    if os.geteuid():
        pytest.skip("a loop device needs root")
    device = _must("losetup", "--find", "--show", *options, image)
    try:
        yield device
    finally:
        subprocess.run(["losetup", "--detach", device], check=True, timeout=_PATIENCE)


def small_disk(point, size):
    return mounted(point, "-t", "tmpfs", "-o", f"size={size}", "tmpfs")


def make_image(image, file_system):
    size, command = _MAKE[file_system]
    with image.open("wb") as file:
        file.truncate(size << 20)
    _must(*command.split(), image)


@contextmanager
def mounted_image(point, image, file_system):
    """Always on a loop device, whose cache then stands for all that a power cut would lose."""
    with loop_device(image) as device:
        if file_system in _DAEMONS:
            mount = served(point, file_system, device)
        else:
            mount = mounted(point, "-t", file_system, device)
        with mount:
            yield point


def image_disk(point, image, file_system):
    make_image(image, file_system)
    return mounted_image(point, image, file_system)


class Disk:
    """A file system that can be unplugged. mergerfs pools two of ext4, and bindfs shows one."""

    def __init__(self, folder, file_system):
        self.file_system, self.point = file_system, folder / "disk"
        count = {"mergerfs": 2}.get(file_system, 1)
        self.images = [folder / f"image{number}" for number in range(count)]
        self._beneath = file_system if file_system in _MAKE else "ext4"
        self._mounts = ExitStack()

    def __enter__(self):
        for image in self.images:
            make_image(image, self._beneath)
        self._mount()
        return self

    def __exit__(self, *_):
        self._mounts.close()
        for image in self.images:
            image.unlink()

    def remount(self):
        self._mounts.close()
        self._remount()

    def cut_power(self):
        """Go on from copies of the images as they are now, without what is only in memory."""
        for image in self.images:
            subprocess.run(["cp", "--sparse=always", image, f"{image}.copy"], check=True)
        self._mounts.close()
        for image in self.images:
            os.replace(f"{image}.copy", image)
        self._remount()

    def _remount(self):
        try:
            self._mount()
        except pytest.skip.Exception as refusal:
            pytest.fail(f"it was mounted before, and now: {refusal}")

    def _mount(self):
        with ExitStack() as mounts:
            if self._beneath == self.file_system:
                mounts.enter_context(mounted_image(self.point, self.images[0], self._beneath))
            else:
                branches = [image.with_suffix(".branch") for image in self.images]
                for branch, image in zip(branches, self.images, strict=True):
                    mounts.enter_context(mounted_image(branch, image, self._beneath))
                source = ":".join(map(str, branches))
                mounts.enter_context(served(self.point, self.file_system, source))
            self._mounts = mounts.pop_all()


def make_read_only(point):
    _must("mount", "-o", "remount,ro", point)


def fill(point, leaving=0):
    filler = point / "filler"
    filler.write_bytes(bytes(shutil.disk_usage(point).free - leaving))
    return filler


def change_beneath(image, needle):
    """Zero the first place in the image that holds `needle`, and tell whether there was one."""
    with image.open("r+b") as file:
        for start in range(0, image.stat().st_size, 1 << 20):
            if (at := os.pread(file.fileno(), (1 << 20) + len(needle), start).find(needle)) >= 0:
                os.pwrite(file.fileno(), bytes(len(needle)), start + at)
                return True
    return False
