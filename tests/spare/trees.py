"""A tree with sidecars and a spare, put together from the spare's own layer."""

import os
from contextlib import closing

from xxhash import xxh3_128_digest

import hamfile
from hamfile.format.manifest import Kind, Manifest, Member
from hamfile.spare.build import Draft
from hamfile.spare.members import MemberPaths
from hamfile.spare.pace import Pace
from hamfile.spare.readings import FileFacts
from hamfile.spare.rebuild import Rebuilder, Rebuilt
from hamfile.spare.sets import DRAFT, list_sets
from tests.support import OLD_MTIME, make_file, noise


class Tree:
    def __init__(self, folder):
        self.root, self.spare = folder / "tree", str(folder / "spare")
        self.originals, self.read = {}, 0

    def __getitem__(self, name):
        return self.root / name

    def add(self, name, size, *, sidecar=False):
        content = noise(size, seed=name)
        self.originals[name] = hamfile.encode(content) if name.endswith(".ham") else content
        make_file(self[name], self.originals[name])
        if sidecar:
            hamfile.protect(self[name])

    def add_many(self, folder, count, size, **options):
        names = [f"{folder}/{number:03}" for number in range(count)]
        for name in names:
            self.add(name, size, **options)
        return names

    def members(self, names=None):
        for name in sorted(names or self.originals):
            content, kind = self.originals[name], Kind(name.endswith(".ham"))
            yield Member(os.fsencode(name), len(content), OLD_MTIME, xxh3_128_digest(content), kind)

    def tick(self, count):
        self.read += count

    def locate(self, member):
        path = str(self[os.fsdecode(member.path)])
        return MemberPaths(path, path + ".hamp")

    def build(self, share, tick=None, **layout):
        Draft.begin(self.spare, Manifest.draft(self.members(), share, **layout))
        assert self.advance(Pace(tick or self.tick), is_resumed=False)
        return self.newest().read_manifest()

    def begin_extension(self, names):
        old = self.newest().read_manifest()
        Draft.begin(self.spare, old.extended(self.members(names)), self.newest().number)

    def advance(self, pace=None, wanted=(), **options):
        """Every file counts as only just protected."""
        (draft,) = list_sets(self.spare, DRAFT)
        files = FileFacts(self.locate, lambda _: True, wanted)
        return Draft.load(draft).advance(files, pace or Pace(self.tick), **options)

    def newest(self):
        return list_sets(self.spare)[0]

    def sets(self):
        return [os.path.basename(each.folder) for each in list_sets(self.spare)]

    def rebuilt(self, *names):
        """Return those of the files that come back. What is not called lost must be right."""
        exact = set()
        for spare in list_sets(self.spare):
            manifest = spare.read_manifest()
            with closing(Rebuilder(spare, manifest, self.locate, self.tick)) as rebuilder:
                for number, member in enumerate(manifest):
                    if (name := os.fsdecode(member.path)) in names:
                        copy, original = Rebuilt(rebuilder, number), self.originals[name]
                        content = bytearray(copy.read(0, copy.size))
                        assert copy.exact == (content == original)
                        for start, end in copy.lost:
                            content[start:end] = original[start:end]
                        assert content == original or member.kind == Kind.SPOILED
                        exact |= {name} if copy.exact else set()
        return sorted(exact)
