"""The header of an undo record, whose state says how far a repair or an undo has come."""

import os
import struct
from enum import Enum

from hamfile.disk import system
from hamfile.format.crc import crc32

MAGIC = b"\x89HAMUNDO"
VERSION = 1

START = struct.Struct("<8sII8s")  # magic, version, their CRC, state
STATE_OFFSET = 16
SUMMARY = struct.Struct("<QQ12s12s16sQ")
CRC_SIZE = 4
HEADER_SIZE = START.size + SUMMARY.size + CRC_SIZE


class UndoState(bytes, Enum):
    """How far the repair or the undo has come."""

    REPAIRING = b"MENDING "
    REPAIRED = b"REPAIRED"
    UNDOING = b"UNDOING "
    UNDONE = b"REVERTED"


def read_state(path: str, digest: bytes | None) -> UndoState | None:
    """Return the state of the record at `path`.

    That is None if there is none, or only one from before the file's present `digest`.
    """
    if not system.access(path, os.F_OK):  # asked of every file, and cheaper than an exception
        return None
    try:
        with system.open_file(path, "rb") as file:
            header = file.read(HEADER_SIZE)
    except FileNotFoundError:
        return None
    except OSError as error:
        if error.errno not in system.BAD_SECTOR:
            raise
        header = b""
    fields = header[START.size : -CRC_SIZE]
    if digest and with_crc(fields) == header[START.size :] and digest not in fields:
        return None
    found = int.from_bytes(header[STATE_OFFSET : START.size], "little")
    distances = {
        state: (found ^ int.from_bytes(state.value, "little")).bit_count() for state in UndoState
    }
    nearest = min(distances, key=distances.__getitem__)
    # A word that is past reading gets the state under which a scrub writes nothing.
    return nearest if distances[nearest] <= 4 else UndoState.UNDOING


def write_state(path: str, state: UndoState, *, durable: bool = True) -> None:
    descriptor = system.open_descriptor(path, os.O_WRONLY)
    try:
        system.pwrite(descriptor, state.value, STATE_OFFSET)
        if durable:
            system.sync_file(descriptor)
    finally:
        system.close(descriptor)


def with_crc(data: bytes) -> bytes:
    return data + crc32(data).to_bytes(CRC_SIZE, "little")
