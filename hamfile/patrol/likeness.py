"""Finds, by content, the protected versions that a new or changed file is most like.

Paths, inodes, sizes and mtimes only nominate them.
"""

from collections import defaultdict

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.errors import FAILURES
from hamfile.files.fingerprint import SAMPLES, Sector, sample, share_in_common
from hamfile.files.paths import SIDECAR_SUFFIX
from hamfile.files.recognise import last_index
from hamfile.files.verify import digest_of
from hamfile.format.geometry import KIB
from hamfile.patrol.candidates import Candidates, Name

#: So many sectors of each sidecar are looked up.
_PROBES = 6
#: Of the entries that share a sector or an mtime, so many are tried.
_FEW = 4
_CHEAP_TO_HASH = 256 * KIB
_PROBES_TABLE = (
    "CREATE TABLE probes (size, offset, crc, version, UNIQUE (size, offset, crc, version))"
)
_ALIKE = f"SELECT version FROM probes WHERE (size, offset, crc) = (?, ?, ?) LIMIT {_FEW}"

#: For each version, whether the file is known to be exactly that.
Versions = dict[str, bool]


class Likeness:
    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._database = candidates, candidates.database
        self._database.execute(_PROBES_TABLE)
        self._sizes_read: set[int | None] = set()
        #: For each size of file, the sectors that are probed.
        self._sectors: defaultdict[int | None, set[Sector]] = defaultdict(set)

    def best_versions(self, file: Name) -> Versions:
        """A version counts only if the file has more than half of its sectors."""
        entries, family = self._candidates.entries, self._candidates.family
        nominees = entries("tree = ? AND key = ?", *file.place)
        own = next(iter(nominees), 0)
        for column in ("inode", "mtime_ns", "size"):
            nominees |= entries(f"{column} = ? LIMIT {_FEW}", getattr(file, column))
        if nominees.keys() <= {own}:
            return {}  # no other sidecar could be its, so it need not be read
        self._read_sidecars(file.size, nominees)
        try:
            with LocalFile(family[file.tree].tree.address(file.path), cached=True) as data:
                versions = self._compare(file, data, nominees, nominees.get(own))
        except FAILURES:
            for diff in family:
                diff.doubtful_sizes.add(file.size)
            return {}
        told = () if versions else self._self_guarded(file, data.path) or self._as_linked(file)
        return versions | dict.fromkeys(told, False)

    def _read_sidecars(self, size: int | None, nominees: dict[int, Name]) -> None:
        """Read the nominees', and all those for files of this size, each only once."""
        unread = {number: name for number, name in nominees.items() if name.version is None}
        if size not in self._sizes_read:
            self._sizes_read.add(size)
            unread |= self._candidates.entries("size = ? AND version IS NULL", size)
        execute = self._database.execute
        for number, name in unread.items():
            last = last_index(name.sidecar or "")
            version = last.digest_through.hex() if last else str(name.place)
            execute("UPDATE entries SET version = ? WHERE rowid = ?", [version, number])
            for sector, crc in next(sample(name.sidecar or "", _PROBES), [])[: _PROBES + 1]:
                probe = [name.size, sector.offset, crc, version]
                execute("INSERT OR IGNORE INTO probes VALUES (?, ?, ?, ?)", probe)
                self._sectors[name.size].add(sector)
            if number in nominees:
                nominees[number] = name._replace(version=version)

    def _compare(
        self, file: Name, data: LocalFile, nominees: dict[int, Name], own: Name | None
    ) -> Versions:
        small = data.size <= _CHEAP_TO_HASH
        # Another of its names may have a sidecar that fits better, but that one is not its own.
        for name in nominees.values() if file.alone and file.link else ():
            left = name.alone and (name.inode, name.mtime_ns) == (file.inode, file.mtime_ns)
            if left and name.sidecar and share_in_common(name.sidecar, data, SAMPLES) > 1 / 2:
                return {name.version or "": False}
        if small and (exact := self._exact(data)):
            return exact
        for sector in self._sectors.get(file.size, ()):
            probe = [file.size, sector.offset, sector.crc_in(data)]
            for (version,) in self._database.execute(_ALIKE, probe).fetchall():
                nominees |= self._with_version(version)
        sidecars = {name.version or "": name.sidecar for name in nominees.values() if name.sidecar}
        count = None if small else SAMPLES
        shares = {each: share_in_common(sidecars[each], data, count) for each in sidecars}
        likely = [version for version, share in shares.items() if share > 1 / 3]
        too_close_to_call = len(likely) > 1 or any(shares[each] < 0.8 for each in likely)
        if too_close_to_call and not small:
            if exact := self._exact(data):
                return exact
            shares = {version: share_in_common(sidecars[version], data) for version in likely}
        if own and own.version and own.inode == file.inode and shares.get(own.version, 0) > 1 / 2:
            return {own.version: False}  # rot can make a file more like its neighbour
        best = max(shares.values(), default=0)
        return {version: best == 1 for version, share in shares.items() if share == best > 1 / 2}

    def _exact(self, data: LocalFile) -> Versions:
        version = (digest_of(data) or b"").hex()
        return {version: True} if self._with_version(version) else {}

    def _self_guarded(self, file: Name, path: str) -> list[str]:
        """A container, or a file that has moved with its own sidecar, says what it is."""
        entries = self._candidates.entries
        if not (file.alone and entries("size = ? AND sidecar IS NULL LIMIT 1", file.size)):
            return []
        paired = system.isfile(path + SIDECAR_SUFFIX)
        if last := last_index(path + SIDECAR_SUFFIX if paired else path):
            protection = "pair" if paired else "container"
            versions = [
                f"{protection} {last.digest_through.hex()}",
                f"{protection} {file.mtime_ns}",
            ]
            return list(filter(self._with_version, versions))
        # It is too damaged to say, and nothing is written on the strength of this.
        same = "(size, mtime_ns, inode) = (?, ?, ?) AND sidecar IS NULL"
        found = entries(same, file.size, file.mtime_ns, file.inode)
        return [name.version or "" for name in found.values()]

    def _as_linked(self, file: Name) -> list[str]:
        """A file too small to be known once it has rotted may still be under an old name too."""
        same = "(link, size, mtime_ns, inode) = (?, ?, ?, ?) AND version NOT NULL LIMIT 1"
        found = self._candidates.entries(same, file.link, file.size, file.mtime_ns, file.inode)
        return [name.version or "" for name in found.values()]

    def _with_version(self, version: str) -> dict[int, Name]:
        return self._candidates.entries("version = ? LIMIT 1", version)
