"""Temporary databases. They spill to the temporary folder only while that has room to spare."""

import sqlite3
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any

from hamfile.disk import system
from hamfile.format.geometry import MIB

#: The room that a database needs: for one more step of rows, and to be indexed, sorted and copied.
_RESERVE, _GROWTH = 64 * MIB, 4
_ROWS_IN_A_STEP = 2000
_ENDLESS_CACHE = 100_000_000  # pages


class TemporaryDatabase(sqlite3.Connection):
    """A database that is gone when it is closed, and that a full disk does not stop.

    SQLite writes such a database to a file only when its cache overflows. So before each bulk
    change this looks at the free space, and if that is short, lifts the limit on the cache.
    """

    def __init__(self, cache_kib: int = 2000) -> None:
        super().__init__("", check_same_thread=False)
        self._may_spill = True
        self.execute(f"PRAGMA cache_size = -{cache_kib}")
        self.execute("PRAGMA journal_mode = MEMORY")
        self.make_room()

    def make_room(self, expected: int = 0) -> None:
        """Prepare to grow. Call it before a single statement that adds many `expected` bytes."""
        if self._may_spill:
            query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            ((size,),) = self.execute(query).fetchall()
            if system.room_for_databases() < _RESERVE + _GROWTH * (size + expected):
                self.stay_in_memory()

    def stay_in_memory(self) -> None:
        self._may_spill = False
        self.execute(f"PRAGMA cache_size = {_ENDLESS_CACHE}")
        self.execute("PRAGMA temp_store = MEMORY")

    def executemany(self, statement: str, rows: Iterable[Any], /) -> sqlite3.Cursor:
        cursor, rest = self.cursor(), iter(rows)
        for number, first in enumerate(rest):
            if number:
                self.make_room()
            cursor.executemany(statement, chain([first], islice(rest, _ROWS_IN_A_STEP - 1)))
        return cursor

    def executescript(self, script: str, /) -> sqlite3.Cursor:
        self.make_room()
        return super().executescript(script)
