"""A fire drill: damage that passes for rot, although it has gone through the file system."""

import sqlite3
from contextlib import closing, suppress

from hamfile.api.run import Run
from hamfile.disk import system
from hamfile.errors import FAILURES
from hamfile.files.damage import DamageSpec, damage_in_place
from hamfile.files.file import stamp_of
from hamfile.files.note import read_note, write_note
from hamfile.patrol.options import Goal, Options


def drill(path: str, spec: DamageSpec, store: str | None) -> None:
    """Damage a file, and record that as rot.

    It is checked first, so that an edit which came before is not passed off as rot.
    """
    with closing(Run([path], Options(Goal.SCRUB, dry_run=True, store=store))) as run:
        sidecars = [report.sidecar for report in run.run_pass() if report.sidecar]
        before, after = (stamp_of(path, status) for status in damage_in_place(path, spec))
        for sidecar in filter(system.exists, sidecars):
            noted = read_note(sidecar)
            if noted and (noted.inode, noted.ctime_ns) == (before.inode, before.ctime_ns):
                write_note(sidecar, after)
        for tree in run.trees:
            with suppress(sqlite3.Error, *FAILURES):
                tree.history.note_drill(before, after)
