"""The atheris target behind `scripts/fuzz spare`.

An input is a recipe: which bytes to forge in a spare's manifest, list of deletions and draft, and
how to harm its members, its check lanes and its copies. Whatever comes of it, a member that is
called exact must be one of the originals.
"""

import os
import random
import shutil
import sys
import tempfile
from collections.abc import Mapping
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import atheris
from xxhash import xxh3_128_digest

with atheris.instrument_imports(include=["hamfile"]):
    import hamfile
    from hamfile.format.deletions import Deletion, pack_deletions
    from hamfile.format.manifest import Kind, Manifest, Member
    from hamfile.spare.build import Draft
    from hamfile.spare.census import Census, RecordedFile
    from hamfile.spare.copies import Copied, Copies
    from hamfile.spare.cover import cover
    from hamfile.spare.deletions import DELETIONS, read_deletions
    from hamfile.spare.losses import beyond_reach
    from hamfile.spare.members import MemberPaths, SpareCopy
    from hamfile.spare.pace import Pace
    from hamfile.spare.readings import BaseLostError, FileFacts
    from hamfile.spare.rebuild import Rebuilder, best_version
    from hamfile.spare.sets import MANIFESTS, list_sets
    from hamfile.streams.chunks import no_tick

from fuzz_reader import container_of, damage, sidecar_of

SCRATCH = tempfile.TemporaryDirectory()
ROOT, SPARE = Path(SCRATCH.name, "tree"), os.path.join(SCRATCH.name, "spare")
FILES = {
    str(number): random.Random(number).randbytes(size)
    for number, size in enumerate((700, 0, 4200, 1, 300))
}
SIDECARS = {f"{name}.hamp": sidecar_of(data) for name, data in FILES.items()}
FILES["lean"] = random.Random(9).randbytes(8300)
SIDECARS["lean.hamp"] = sidecar_of(FILES["lean"], lean=True)
FILES["box"] = container_of(FILES["0"])


def locate(member: Member) -> MemberPaths:
    path = os.path.join(ROOT, os.fsdecode(member.path))
    assert os.path.normpath(path).startswith(f"{ROOT}/")
    return MemberPaths(path, path + ".hamp")


def lay_out(files: Mapping[Path, bytes | bytearray]) -> None:
    for folder in ROOT, SPARE:
        shutil.rmtree(folder, ignore_errors=True)
    for path, data in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def member_of(name: str) -> Member:
    data, mtime_ns = FILES[name], (ROOT / name).stat().st_mtime_ns
    kind = Kind.CONTAINER if name == "box" else Kind.FILE
    return Member(name.encode(), len(data), mtime_ns, xxh3_128_digest(data), kind)


def make_spare() -> None:
    """Make a set of two bands, a copy, a list of deletions, and two paused drafts."""
    draft = Draft.begin(SPARE, Manifest.draft(MEMBERS[:-1], 2500, lane_size=64, window=7))
    Draft.load(draft).advance(FileFacts(locate), Pace())
    (spare,) = list_sets(SPARE)
    old = spare.read_manifest()
    draft = Draft.begin(SPARE, old.extended(MEMBERS[-1:]), spare.number)
    Draft.load(draft).advance(FileFacts(locate), Pace(no_tick, lambda: 0))
    draft = Draft.begin(SPARE, old.with_holes([0]), spare.number)
    Draft.load(draft).advance(FileFacts(locate), Pace(no_tick, lambda: 0))
    COPIES.add(MEMBERS[0], str(ROOT / "0"), no_tick)
    deletions = pack_deletions(Deletion(member, 10**9, kept=True) for member in MEMBERS[:2])
    Path(SPARE, DELETIONS).write_bytes(container_of(bytes(deletions)))


lay_out({ROOT / name: data for name, data in (FILES | SIDECARS).items()})
MEMBERS, COPIES = list(map(member_of, FILES)), Copies(SPARE)
make_spare()
WHOLE = {path: path.read_bytes() for path in Path(SCRATCH.name).rglob("*") if path.is_file()}
(SET,), DRAFTS = list_sets(SPARE), list_sets(SPARE, ".draft")
#: What is forged within a sound container, so that it gets past the checksums.
CONTENTS = {
    path: hamfile.decode(WHOLE[path])
    for path in map(
        Path,
        (
            SET.path(MANIFESTS[0]),
            *(each.path("checkpoint.ham") for each in DRAFTS),
            f"{SPARE}/{DELETIONS}",
        ),
    )
}


def harmed(recipe: atheris.FuzzedDataProvider) -> dict[Path, bytearray]:
    files = {path: bytearray(data) for path, data in WHOLE.items()}
    contents = {path: bytearray(data) for path, data in CONTENTS.items()}
    for _ in range(recipe.ConsumeIntInRange(0, 6)):
        choice, path = recipe.ConsumeIntInRange(0, 3), recipe.PickValueInList(list(files))
        if choice == 0:
            content = contents[path := recipe.PickValueInList(list(contents))]
            at, value = recipe.ConsumeIntInRange(-100, 400), recipe.ConsumeBytes(4).rstrip(b"\0")
            content[at : at + len(value)] = value
            files[path] = bytearray(container_of(bytes(content)))
        elif choice == 1:
            del files[path]
        else:
            damage(files[path], recipe)
    return files


def check(version: SpareCopy) -> None:
    assert not version.exact or version.read(0, version.size) in FILES.values()


def test_one_input(raw: bytes) -> None:
    lay_out(harmed(atheris.FuzzedDataProvider(raw)))
    for draft in DRAFTS:
        with suppress(hamfile.FormatError, BaseLostError):
            Draft.load(draft).advance(FileFacts(locate, wanted=[MEMBERS[0].digest]), Pace())
    entries = (RecordedFile(*member[:5]) for member in MEMBERS[2:])
    with suppress(hamfile.UnsupportedVersionError), closing(Census(SPARE, entries)) as census:
        cover(census, 2500, read_deletions(SPARE) or ())
    for member in COPIES.members(COPIES.digests()):
        check(Copied(COPIES.path(member.digest), member, no_tick))
    spare = (list_sets(SPARE) or [SET])[len(raw) % max(1, len(list_sets(SPARE)))]
    with suppress(hamfile.FormatError):
        manifest = spare.read_manifest()
        beyond_reach(manifest, range(0, len(manifest), 2))
        is_genuine = manifest.packed == CONTENTS[Path(SET.path(MANIFESTS[0]))]
        with (
            closing(Rebuilder(spare, manifest, locate, guessing=True)) as guessing,
            closing(Rebuilder(spare, manifest, locate)) as wary,
        ):
            for number in islice(range(len(manifest)), 8):
                check(version := best_version(guessing, wary, number))
                assert version.exact or version.lost or not is_genuine


if __name__ == "__main__":
    atheris.Setup(sys.argv, test_one_input)
    atheris.Fuzz()
