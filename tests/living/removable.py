"""A disk that comes and goes, for tests that can mount none."""

import json
import os
import shutil
from pathlib import Path

from hamfile.store.state import state_path


def unplug(folder="t", *, leaving=()):
    """Move a folder away, and have the records say that it was on a file system of its own."""
    os.rename(folder, "unplugged")
    for each in leaving:
        os.makedirs(each)
    for path in Path(state_path("presence")).glob("*"):
        record = json.loads(path.read_bytes())
        for volume in record["volumes"].values():
            volume[1] += 1
        path.write_text(json.dumps(record), encoding="utf-8")


def plug_in(folder="t"):
    shutil.rmtree(folder, ignore_errors=True)
    os.rename("unplugged", folder)
