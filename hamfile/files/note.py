"""Notes a file's last clean check on the sidecar beside it, which has no history."""

from hamfile.disk import system
from hamfile.files.file import Stamp


def read_note(sidecar: str) -> Stamp | None:
    words = system.read_note(sidecar).split()
    if len(words) != 3 or not all(map(bytes.isdigit, words)):
        return None
    return Stamp(None, None, *map(int, words))


def write_note(sidecar: str, stamp: Stamp) -> None:
    system.write_note(sidecar, f"{stamp.inode} {stamp.ctime_ns} {stamp.folder}".encode())
