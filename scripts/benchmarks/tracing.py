"""Records the block requests that a command makes of an ext4 loop device. It needs root."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from drive import Event, Kind
from measure import GIB, MIB, run

MOUNT = Path("disk")
#: An archive does not fit in memory, so its files leave the cache after this much reading.
PAGE_CACHE = 128 * MIB
_SECTOR = 512
_LINE = re.compile(
    r"\( *(?P<process>[\d-]+)\).* (?P<time>[\d.]+): block_(?P<name>\w+): [\d,]+ (?P<flags>\w+)"
    r"(?: \(\))? (?P<sector>\d+) \+ (?P<sectors>\d+)"
)


class TracedDisk:
    """A new file system in the working folder, to be mounted at `MOUNT`. `undo` takes it away."""

    def __init__(self, undo: ExitStack) -> None:
        with open("image", "wb") as image:
            image.truncate(200 * GIB)
        undo.callback(os.unlink, "image")
        run("mkfs.ext4 -J size=128 -E nodiscard,lazy_itable_init,lazy_journal_init image")
        attach = ["losetup", "--find", "--show", "--direct-io=on", "image"]
        self._device = Path(subprocess.check_output(attach, text=True).strip())
        undo.callback(run, f"losetup --detach {self._device}")
        self._sysfs = Path("/sys/block") / self._device.name
        setting = self._sysfs / "queue/read_ahead_kb"
        undo.callback(setting.write_text, setting.read_text())
        setting.write_text("128")
        self._tracer = self._make_tracer(undo)

    @contextmanager
    def mounted(self) -> Iterator[None]:
        """Mount it with an empty cache, and with none of ext4's own work in the background."""
        MOUNT.mkdir(exist_ok=True)
        run(f"mount -o noatime,noinit_itable,no_prefetch_block_bitmaps {self._device} {MOUNT}")
        try:
            yield
        finally:
            run(f"umount {MOUNT}")

    def trace(self, command: str, archive: Sequence[Path]) -> list[Event]:
        """Run a command and sync. The files of the `archive` are kept from staying in the cache."""
        with self.mounted():
            (self._tracer / "trace").write_text("")
            with self._short_of_memory(archive):
                run(command)
                run(f"sync --file-system {MOUNT}")
            lines = (self._tracer / "trace").read_text().splitlines()
        for stats in self._tracer.glob("per_cpu/*/stats"):
            if re.search(r"^overrun: [1-9]", stats.read_text(), re.MULTILINE):
                sys.exit(f"`{command}` made more requests than the trace can hold")
        return [event for line in lines for event in events_in(line)]

    def _make_tracer(self, undo: ExitStack) -> Path:
        """Make an instance of the kernel's tracer that sees this device alone."""
        os.makedirs("tracefs", exist_ok=True)
        run("mount -t tracefs tracefs tracefs")
        undo.callback(run, "umount tracefs")
        tracer = Path(f"tracefs/instances/hamfile-{os.getpid()}")
        tracer.mkdir()
        undo.callback(tracer.rmdir)
        major, minor = map(int, (self._sysfs / "dev").read_text().split(":"))
        settings = {"buffer_size_kb": "32768", "trace_clock": "mono", "options/record-tgid": "1"}
        for event in ("events/block/block_bio_queue", "events/block/block_rq_complete"):
            settings |= {f"{event}/filter": f"dev == {major << 20 | minor}", f"{event}/enable": "1"}
        for name, value in settings.items():
            (tracer / name).write_text(value)
        return tracer

    @contextmanager
    def _short_of_memory(self, archive: Sequence[Path]) -> Iterator[None]:
        def watch(mark: int) -> None:
            while not ended.wait(0.02):
                if (read := self._bytes_read()) > mark + PAGE_CACHE:
                    mark = read
                    _evict(archive)

        ended, watcher = (
            threading.Event(),
            threading.Thread(target=watch, args=[self._bytes_read()]),
        )
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()

    def _bytes_read(self) -> int:
        return _SECTOR * int((self._sysfs / "stat").read_text().split()[2])


def events_in(line: str) -> Iterator[Event]:
    """Yield what a line of the trace stands for. A write may ask for a flush before and after."""
    if not (found := _LINE.search(line)):
        return
    flags, start = found["flags"], _SECTOR * int(found["sector"])
    span = range(start, start + _SECTOR * int(found["sectors"]))
    kinds = []
    if found["name"] == "rq_complete":
        kinds = [Kind.COMPLETION]
    elif "R" in flags:
        kinds = [Kind.READ]
    elif "W" in flags:
        before, _, after = flags.partition("W")
        kinds = [Kind.FLUSH] * ("F" in before) + [Kind.WRITE] * bool(span)
        kinds += [Kind.FLUSH] * ("F" in after)
    process = int(found["process"].strip("-") or 0)
    yield from (Event(float(found["time"]), process, kind, span) for kind in kinds)


def _evict(paths: Sequence[Path]) -> None:
    for path in paths:
        with suppress(FileNotFoundError), path.open("rb", 0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
