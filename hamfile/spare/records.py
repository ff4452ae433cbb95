"""Reads from a tree's history what its spare must know, and keeps there what it has learnt."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.errors import FAILURES
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.files.recognise import last_index
from hamfile.format.geometry import PAGE
from hamfile.format.manifest import Kind, Member
from hamfile.progress import tracked
from hamfile.spare.census import Condition, RecordedFile
from hamfile.spare.conversion import has_lean_sidecar
from hamfile.spare.copies import Copies
from hamfile.spare.deletions import KEPT_SECONDS
from hamfile.spare.facts import container_name
from hamfile.spare.members import MemberPaths
from hamfile.spare.plan import LATELY
from hamfile.spare.sets import list_sets
from hamfile.store.database import pages
from hamfile.store.facts import load_fact, save_fact
from hamfile.store.store import STORE_NAME, Protection, Store, key_of
from hamfile.store.tree import Tree

_STATE = f"""CASE WHEN status = 'deleted' THEN {Condition.DELETED:d}
    WHEN status IN ('missing', 'edited', 'uncorrectable', 'repairable', 'error')
        OR waiting NOT NULL
    THEN {Condition.UNDECIDED:d} ELSE {Condition.WELL:d} END"""
_SUMMARY = f"""SELECT CAST(group_concat(
        key || kind || quote(size) || quote(digest) || quote(deleted) || quote(inode) || ({_STATE})
        || CASE kind WHEN 'container' THEN quote(mtime_ns) ELSE '' END
    ) AS BLOB) FROM files WHERE rowid >= ? AND rowid < ? AND status != 'skipped'"""
_ROWS_AT_ONCE, _FEW_ADDED = 20_000, 1000

#: Returns the digest of a container's own bytes, given its record, if it can be had now.
ReadContainer = Callable[[RecordedFile], bytes | None]


class Records:
    def __init__(self, tree: Tree, store: Store, now: float, deleted: Iterable[Member]) -> None:
        """`deleted` are the files on the spare's own list."""
        self._tree, self._store, self._history = tree, store, tree.history
        self._query = tree.history.database.execute
        edits = """SELECT path, count(*) FROM events WHERE event = 'accepted' AND time > ?
            GROUP BY path HAVING max(time) > ?"""
        #: For each file that was edited lately, how often it was in the last month.
        self._edits = dict(self._query(edits, [now - KEPT_SECONDS, now - LATELY]))
        #: The digest of each container's own bytes, by what the history knows of it.
        self._containers: dict[str, str] = load_fact(tree.history, "spare_containers") or {}
        self._containers_seen: dict[str, str] = {}
        #: The files that were not as recorded, with that digest, until they are checked.
        self._suspects = {
            key: digest
            for key, digest in (load_fact(tree.history, "spare_suspects") or {}).items()
            if self._query(
                "SELECT 1 FROM files WHERE key = ? AND checked IS NULL", [key]
            ).fetchone()
        }
        #: Their records are marked as back, before it is known whether it is they that are.
        self._in_doubt = {each.path for each in deleted if self._awaits_check(each)}

    def last_row(self) -> int:
        return int(self._query("SELECT coalesce(max(rowid), 0) FROM files").fetchone()[0])

    def added_after(self, row: int) -> list[RecordedFile] | None:
        """Return the later files, or None unless they are few, well, and each unlike any other."""
        query = f"SELECT path, size, digest, kind, {_STATE} FROM files WHERE rowid > ? LIMIT ?"
        rows = self._query(query, [row, _FEW_ADDED + 1]).fetchall()
        added = [
            RecordedFile(path, size, 0, own)
            for path, size, digest, kind, state in rows
            if (kind, state) == (Protection.STORE, Condition.WELL) and size
            if (own := _from_hex(digest))
        ]
        alike = (
            "SELECT count(*) FROM files WHERE digest IN (SELECT digest FROM files WHERE rowid > ?)"
        )
        if not len(rows) == len(added) == len({each.digest for each in added}) <= _FEW_ADDED:
            return None
        return None if rows and self._query(alike, [row]).fetchone()[0] > len(rows) else added

    def fingerprint(self, last: int) -> bytes:
        """Return a digest that changes whenever `entries` would, up to the `last` row."""
        digest = xxh3_128(
            repr(
                (self._edits, self._suspects, sorted(self._in_doubt), self._bare_stores())
            ).encode()
        )
        for first in range(0, last + 1, _ROWS_AT_ONCE):
            end = min(first + _ROWS_AT_ONCE, last + 1)
            digest.update(self._query(_SUMMARY, [first, end]).fetchone()[0] or b"")
        return digest.digest()

    def entries(self, read_container: ReadContainer | None = None) -> Iterator[RecordedFile]:
        """Yield the files on record. A folder with its own store and no spare counts as one."""
        unknown: list[tuple[RecordedFile, str | None]] = []
        columns = f"key, path, kind, size, mtime_ns, digest, inode, {_STATE}"
        rows = pages(self._history.database, columns, "files", "status != 'skipped'")
        for key, path, protection, size, mtime_ns, digest, inode, state in tracked(
            "counting the spare", rows, self._history.count_files()
        ):
            mtime_ns, kind, name = _integer(mtime_ns), Kind.FILE, None
            if protection == Protection.CONTAINER:
                kind, name = Kind.CONTAINER, container_name(key, size, mtime_ns, digest)
                if digest := self._containers.get(name):
                    self._containers_seen[name] = digest
            own = _from_hex(digest) if size is not None else b""
            if not (own or name) and (last := last_index(self.place(path, key).sidecar or "")):
                size, own = last.end, last.digest_through  # an early history kept no digests
            if state == Condition.WELL and (
                path in self._in_doubt or self._suspects.get(key) == own.hex()
            ):
                state = Condition.UNDECIDED
            facts = path, size or 0, mtime_ns, own, kind, state, self._edits.get(path, 0)
            entry = RecordedFile(*facts, inode=inode or self._inode_if_linked(path))
            if state < Condition.WELL and not name and entry.size <= PAGE:
                entry = entry._replace(
                    in_sidecar=system.exists(self.place(path, key).sidecar or "")
                )
            if own:
                yield entry
            else:
                unknown.append((entry, name if size is not None else None))
        yield from self._identified(unknown, read_container) if unknown else ()
        yield from (RecordedFile(path, 0, 0, b"") for path in self._bare_stores())

    def deleted(self) -> dict[bytes, tuple[float, str | None]]:
        """Return when each deleted file's deletion was accepted, and its `access`."""
        query = "SELECT path, coalesce(deleted, 0), access FROM files WHERE status = 'deleted'"
        return {path: (time, access) for path, time, access in self._query(query)}

    def place(self, path: bytes, key: str | None = None) -> MemberPaths:
        address, own = self._tree.address(path), self._store.entry(key or key_of(path))
        return MemberPaths(address, own if system.exists(own) else address + SIDECAR_SUFFIX)

    def save(self, differing: Iterable[Member]) -> None:
        """Keep what `entries` has found out, and have the next scrub take the differing first."""
        with self._history.database:
            for member in differing:
                self._history.update(key := key_of(member.path), visited=None, checked=None)
                self._suspects[key] = member.digest.hex()
        save_fact(self._history, "spare_suspects", self._suspects)
        save_fact(self._history, "spare_containers", self._containers_seen)

    def repairable_by_spare_alone(self) -> dict[bytes, int]:
        """Return the size of each content that a lean file could get back at its last check."""
        query = """SELECT path, size, digest FROM files
            WHERE status = 'repairable' OR (status = 'edited' AND restorable)"""
        return {
            _from_hex(digest): size
            for path, size, digest in self._query(query)
            if size and has_lean_sidecar(self._store, path, size)
        }

    def _identified(
        self, unknown: list[tuple[RecordedFile, str | None]], read_container: ReadContainer | None
    ) -> Iterator[RecordedFile]:
        """Find the digests that the history lacks: in the spare, or else by reading containers."""
        paths, stamps = {each.path for each, _ in unknown}, {each[1:3] for each, _ in unknown}
        by_path: dict[bytes, Member] = {}
        by_stamp: dict[tuple[int, int], Member] = {}
        for member in all_members(self._store):
            if member.path in paths:
                by_path.setdefault(member.path, member)
            if member.kind == Kind.CONTAINER and member[1:3] in stamps:
                by_stamp.setdefault(member[1:3], member)
        for entry, name in unknown:
            known = by_path.get(entry.path)
            if name is None:  # a file of which nothing else is known may need the spare most
                state = min(entry.state, Condition.UNDECIDED)
                yield RecordedFile(*known[:5], state) if known else entry._replace(state=state)
                continue
            digest = known.digest if known and known[1:3] == entry[1:3] else None
            if not digest and read_container and entry.state == Condition.WELL:
                digest = read_container(entry)
            if digest:
                self._containers_seen[name] = self._containers[name] = digest.hex()
            elif moved := by_stamp.get(entry[1:3]):
                digest = moved.digest
            yield entry._replace(digest=digest or b"")

    def _inode_if_linked(self, path: bytes) -> str | None:
        """Ask the disk what a history that was lost has yet to learn."""
        with suppress(OSError, ValueError):
            status = system.lstat(self._tree.address(path))
            return str(status.st_ino) if path and status.st_nlink > 1 else None
        return None

    def _awaits_check(self, deleted: Member) -> bool:
        query = """SELECT 1 FROM files WHERE key = ? AND size = ? AND mtime_ns = ?
            AND status != 'deleted' AND checked IS NULL"""
        if not self._query(
            query, [key_of(deleted.path), min(deleted.size, 1 << 62), str(deleted.mtime_ns)]
        ).fetchone():
            return False
        with suppress(OSError):
            status = system.stat(self._tree.address(deleted.path))
            return (status.st_size, status.st_mtime_ns) != deleted[1:3]
        return True

    def _bare_stores(self) -> list[bytes]:
        roots = {path: self._tree.address(path) for path in self._history.inner_stores()}
        stores = {path: Store(f"{root}/{STORE_NAME}", root) for path, root in roots.items()}
        return [
            path
            for path, store in stores.items()
            if not (store.has_spare() or "spare" in store.settings())
        ]


def all_members(store: Store) -> Iterator[Member]:
    """Yield all that a spare holds, the newest first."""
    copies = Copies(store.spare)
    yield from copies.members(copies.digests())
    for spare in list_sets(store.spare):
        with suppress(*FAILURES):
            yield from (each for each in spare.read_manifest() if each.kind < Kind.SPOILED)


def _from_hex(digest: Any) -> bytes:
    try:
        return own if len(own := bytes.fromhex(digest)) == 16 else b""
    except (ValueError, TypeError):
        return b""


def _integer(text: Any) -> int:
    try:
        return int(text)
    except (ValueError, TypeError):
        return 0
