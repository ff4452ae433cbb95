"""What a surveyed tree's spare holds, and where the members of its sets are now."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache

from hamfile.disk.clock import is_same_mtime
from hamfile.errors import FAILURES
from hamfile.files.file import Stamp
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.format.manifest import Kind, Member
from hamfile.patrol.diff import TreeDiff
from hamfile.patrol.options import Goal, Options
from hamfile.patrol.scan.listing import may_be_restored, places_of
from hamfile.spare.census import content_of
from hamfile.spare.losses import beyond_reach
from hamfile.spare.members import Place
from hamfile.spare.sets import SpareSet, list_sets
from hamfile.store.database import new_table
from hamfile.store.history import stamp_to_row
from hamfile.store.store import Protection, Store, key_of

#: As `content_of` gives it for a member.
_CONTENT = """CASE files.kind WHEN 'container'
    THEN 'container ' || files.size || ' ' || files.mtime_ns ELSE digest END"""
_PLACES = f"""AS SELECT {_CONTENT} AS content, key, files.path, files.kind, found.sidecar,
        key NOT IN (SELECT key FROM absent WHERE state = 'gone') AND status != 'uncorrectable'
        AND (found.size IS NULL OR (found.size, found.mtime_ns) IS (files.size, files.mtime_ns))
        AS well
    FROM files LEFT JOIN found USING (key)"""
_LOST = """SELECT number FROM members WHERE spare = ? AND NOT EXISTS
    (SELECT 1 FROM places WHERE content = members.content AND well) ORDER BY number"""
_NEW = "found LEFT JOIN files USING (key) WHERE asked AND coalesce(files.path, x'') = x''"
_STRAYS = """AS SELECT key, members.path, content, spare, number FROM members
    LEFT JOIN files USING (key) WHERE coalesce(files.path, x'') = x'' ORDER BY spare"""
_LEFT_ON_PURPOSE = """AS SELECT coalesce(moved_from, path) AS path FROM events
    WHERE event IN ('forgotten', 'moved')"""


class Holdings:
    """Sets go by their place in `sets`. It is made once the moves have been followed."""

    def __init__(self, diff: "TreeDiff", store: Store) -> None:
        self._diff, self._store, self._database = diff, store, diff.database
        self.sets: list[SpareSet] = []
        with suppress(OSError):  # it may be somebody else's
            self.sets = list_sets(store.spare)
        self.manifest = lru_cache(maxsize=1)(lambda spare: self.sets[spare].read_manifest())
        self._beyond: dict[int, set[int]] = {}

    def holding(self, key: str, digest: str | None = None) -> list[tuple[int, int]]:
        """Return each set that has a file's protected content, newest first, and its place there.

        Only where that content is unknown does the path decide.
        """
        if not self._has_members:
            return []
        query = self._database.execute
        (known,) = query(f"SELECT max({_CONTENT}) FROM files WHERE key = ?", [key]).fetchone()
        if content := digest or known:
            rows = "WHERE content = ? ORDER BY spare DESC, key = ?"
            found = query(f"SELECT spare, number FROM members {rows}", [content, key])
            return sorted(dict(found).items())
        rows = "WHERE key = ? ORDER BY spare LIMIT 1"
        return query(f"SELECT spare, number FROM members {rows}", [key]).fetchall()

    def reaches(self, key: str) -> bool:
        """Tell whether a file that is wholly lost can be rebuilt, judging by the known losses."""
        for spare, number in self.holding(key):
            if spare not in self._beyond:
                lost = [each for (each,) in self._database.execute(_LOST, [spare])]
                try:
                    self._beyond[spare] = beyond_reach(self.manifest(spare), lost)
                except FAILURES:
                    continue
            if number not in self._beyond[spare] and not self.sets[spare].is_damaged():
                return True
        return False

    def locate(self, member: Member) -> Place:
        key = key_of(member.path)
        key, path, protection, borrowed = self._database.execute(
            """SELECT key, path, kind, sidecar FROM places WHERE content = ? AND path != x''
            ORDER BY well DESC, key != ? LIMIT 1""",
            [content_of(member), key],
        ).fetchone() or (key, member.path, Protection.STORE, None)
        address = self._diff.tree.address(path)
        own = (
            address + SIDECAR_SUFFIX if protection == Protection.BESIDE else self._store.entry(key)
        )
        return Place(address, borrowed or own)

    def adopt_strays(self, options: Options) -> None:
        """Put on record the members that have lost both their sidecar and their history.

        Those that are absent may have been forgotten, so they count only for a repair that
        names them, or is to restore what is missing.
        """
        diff, tree, database = self._diff, self._diff.tree, self._database
        named = bool(diff.unknown) and options.goal is Goal.REPAIR
        if not ((options.restore or named or diff.any(_NEW)) and self._has_members):
            return
        new_table(database, "strays", _STRAYS)
        new_table(database, "left_on_purpose", _LEFT_ON_PURPOSE)
        database.execute("CREATE INDEX temp.left_by_path ON left_on_purpose (path)")
        for key, path, member in self._strays():
            present = database.execute("SELECT mtime_ns, asked FROM found WHERE key = ?", [key])
            if found := present.fetchone():
                if not (found[1] and is_same_mtime(member.mtime_ns, int(found[0] or 0))):
                    continue
            elif not ((options.restore or (named and path in tree.scopes)) and self._is_gone(path)):
                continue
            protection = Protection.CONTAINER if member.kind == Kind.CONTAINER else Protection.STORE
            row = {"key": key, "path": path, "kind": protection, "digest": member.digest.hex()}
            tree.history.put(row | stamp_to_row(Stamp(member.size, member.mtime_ns)))
            if protection is Protection.CONTAINER and tree.recording:
                self._store.mark(key, protection, path)
            if not found:
                absent = "REPLACE INTO absent VALUES (?, ?, ?, 1, 'gone', NULL, NULL)"
                database.execute(absent, [key, path, protection])
        known = {scope.shown for path, scope in tree.scopes.items() if tree.knows(path)}
        diff.unknown = [shown for shown in diff.unknown if shown not in known]
        self._list_places()

    def _strays(self) -> Iterator[tuple[str, bytes, Member]]:
        diff = self._diff
        # A set that has no file in common with the tree is another tree's.
        ours = """SELECT DISTINCT spare FROM members WHERE key IN (SELECT key FROM found)
            OR content IN (SELECT content FROM places)"""
        own_sets = {spare for (spare,) in self._database.execute(ours)}
        rows = self._database.execute("SELECT * FROM strays")
        for key, path, content, spare, number in rows:
            if diff.any("files WHERE key = ? AND path != x''", key):
                continue  # a newer set had it too
            if path in diff.tree.scopes or (
                spare in own_sets
                and not diff.any("left_on_purpose WHERE path = ?", path)
                and not diff.any("places WHERE content = ?", content)
            ):
                yield key, path, self.manifest(spare).member(number)

    def _is_gone(self, path: bytes) -> bool:
        diff = self._diff
        asked = diff.tree.scope_of(path) is not None and not diff.exclusions.cover(places_of(path))
        return asked and may_be_restored(diff.tree.root, path)

    def _list_places(self) -> None:
        new_table(self._database, "places", _PLACES)
        self._database.execute("CREATE INDEX temp.places_by_content ON places (content)")

    @cached_property
    def _has_members(self) -> bool:
        database = self._database
        new_table(database, "members", "(spare, number, key, path, content)")
        for spare in range(len(self.sets)):
            with suppress(*FAILURES):
                rows = (
                    (spare, number, key_of(member.path), member.path, content_of(member))
                    for number, member in enumerate(self.manifest(spare))
                    if member.kind in (Kind.FILE, Kind.CONTAINER)
                )
                database.executemany("INSERT INTO members VALUES (?, ?, ?, ?, ?)", rows)
        for column in ("content", "key"):
            database.execute(f"CREATE INDEX temp.members_by_{column} ON members ({column})")
        self._list_places()
        return self._diff.any("members")
