"""What a user's scrubs remember outside any store, since a store's disk may not be there."""

import os
from typing import Any

from xxhash import xxh3_64_hexdigest

from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.output import NewFile, make_folders
from hamfile.streams.sources import write_all


def state_path(*parts: str) -> str:
    folder = os.environ.get("HAMFILE_STATE_DIR") or system.state_folder()
    return os.path.abspath(os.path.join(folder, *parts))


def read_state(topic: str, folder: str) -> dict[str, Any]:
    """Return what is kept about a folder. If that is lost or damaged, it is empty."""
    try:
        with system.open_file(_file_for(topic, folder), "rb") as file:
            import json

            state = json.load(file)
    except (OSError, ValueError):
        return {}
    return state if isinstance(state, dict) else {}


def write_state(topic: str, folder: str, state: dict[str, Any]) -> None:
    import json

    path = _file_for(topic, folder)
    make_folders(os.path.dirname(path), 0o700)
    with NewFile(path, Attributes(0o600), overwrite=True) as file:
        write_all(file, [json.dumps({"folder": folder} | state).encode() + b"\n"])


def _file_for(topic: str, folder: str) -> str:
    name = xxh3_64_hexdigest(system.fsencode(os.path.normcase(folder)))
    return state_path(topic, f"{name}.json")
