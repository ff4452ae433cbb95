"""Plans the moves in a folder of values, and applies them to a dict."""

import random
from dataclasses import dataclass, field
from itertools import count

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hamfile.files.file import Stamp
from hamfile.patrol.model import Absence, Pair, Record, stamp_as_text
from hamfile.patrol.plan import identity
from hamfile.patrol.plan import operations as op
from hamfile.patrol.plan.identity import Candidate, Fit, Match
from hamfile.patrol.plan.moves import plan_moves
from hamfile.store.store import Protection, key_of
from tests.patrol.values import STAMP, gone, modified, new, pair, parked, policy, touched
from tests.support import STRIDE

NAMES = [b"a", b"b", b"c", b"d", b"sub/a", b"sub/b"]
SECTORS = 8


@dataclass(eq=False)
class File:
    content: tuple
    inode: int
    mtime: int
    ctime: int


def share(content, version):
    return sum(ours == theirs for ours, theirs in zip(content, version, strict=True)) / SECTORS


@dataclass
class Sidecar:
    content: tuple
    record: Record
    version: str = field(init=False)

    def __post_init__(self):
        self.version = repr(self.content)


class Folder:
    """Protected files, what is then done to them, and the store's sidecars by their keys."""

    def __init__(self, contents, one_mtime, acts):
        self._clock, self.files = count(1), {}
        for name, content in zip(NAMES, contents, strict=False):
            self.files[name] = self._new_file((content,) * SECTORS, 0 if one_mtime else None)
        self.store = {
            key_of(name): Sidecar(file.content, Record(True, Protection.STORE, stamp(file), name))
            for name, file in self.files.items()
        }
        for act, number, other in acts:
            if self.files:
                getattr(self, act)(sorted(self.files)[number % len(self.files)], other)

    def _new_file(self, content, mtime=None):
        now = next(self._clock)
        return File(content, now, now if mtime is None else mtime, now)

    def rename(self, name, other):
        self.files[other] = file = self.files.pop(name)
        file.ctime = next(self._clock)

    def swap(self, name, other):
        if other in self.files and other != name:
            for step in (name, b"aside"), (other, name), (b"aside", other):
                self.rename(*step)

    def link(self, name, other):
        self.files[other] = file = self.files[name]
        file.ctime = next(self._clock)

    def copy(self, name, other):
        self.files[other] = self._new_file(self.files[name].content, self.files[name].mtime)

    def rot(self, name, _):
        self.files[name].content = ("rot", *self.files[name].content[1:])

    def edit(self, name, _):
        file = self.files[name]
        file.mtime = file.ctime = next(self._clock)
        file.content = (f"edit {file.mtime}",) * SECTORS

    def delete(self, name, _):
        del self.files[name]

    def pairs(self):
        for name, file in self.files.items():
            sidecar = self.store.get(key_of(name))
            link = str(file.inode) if list(self.files.values()).count(file) > 1 else None
            yield Pair(0, key_of(name), name, stamp(file), sidecar and sidecar.record, link=link)
        for key in self.store.keys() - map(key_of, self.files):
            record = self.store[key].record
            yield Pair(0, key, record.path, None, record, absence=Absence.GONE)

    def candidates(self):
        """Compare every file in question with every record in question."""
        pairs = list(self.pairs())
        holders = [each for each in pairs if identity.is_in_question(each)]
        for subject in holders + [each for each in pairs if each.is_new]:
            own = self.store.get(subject.key)
            candidate = Candidate(subject, own.version if own else "")
            if subject.seen:
                file, names = self.files[subject.path], [e for e in pairs if e.link == subject.link]
                matches = [self._match(subject, holder) for holder in holders]
                is_like_own = own and identity.is_same_file(share(file.content, own.content))
                candidate = candidate._replace(
                    fits=identity.best_fits(matches),
                    may_have_rotted=bool(is_like_own and own.record.stamp.mtime_ns == file.mtime),
                    has_settled_name=bool(subject.link) and any(map(identity.is_settled, names)),
                )
            yield candidate

    def _match(self, subject, holder):
        sidecar = self.store[holder.key]
        common = share(self.files[subject.path].content, sidecar.content)
        return Match(subject, holder, sidecar.version, common, exact=common == 1)

    def apply(self, operation):
        """Do what `patrol/apply.py` would, and require all that it does of the store."""
        store, target = self.store, operation.target
        if isinstance(operation, op.Move | op.Copy | op.Park):
            source = store[operation.source.key]
            assert source.version == operation.version and target.key not in store
            record = source.record._replace(path=target.path, matched=None)
            store[target.key] = Sidecar(source.content, record)
            if not getattr(operation, "keeps_source", isinstance(operation, op.Copy)):
                del store[operation.source.key]
        elif isinstance(operation, op.Forget):
            assert store.pop(target.key).version == operation.version
        elif isinstance(operation, op.Confirm):
            sidecar = store[target.key]
            sidecar.record = sidecar.record._replace(matched=stamp_as_text(target.seen))

    def versions(self):
        return {sidecar.content for sidecar in self.store.values()}

    def needed_versions(self):
        """Return those that some file is, or could be repaired to."""
        return {
            version
            for version in self.versions()
            if any(share(file.content, version) > 1 / 2 for file in self.files.values())
        }


def stamp(file):
    return Stamp(SECTORS, file.mtime, file.inode, file.ctime)


ACTS = ["rename", "rename", "swap", "swap", "link", "copy", "rot", "edit", "delete"]
folders = st.builds(
    Folder,
    contents=st.lists(st.sampled_from("wxyz"), min_size=2, max_size=5),
    one_mtime=st.booleans(),
    acts=st.lists(
        st.tuples(st.sampled_from(ACTS), st.integers(0, 5), st.sampled_from(NAMES)), max_size=7
    ),
)
policies = st.sampled_from([policy(), policy(update=True), policy("protect", force=True)])
quickly = settings(max_examples=200 // STRIDE)


def settle(folder, rules, salt=b"salt"):
    plan = plan_moves(folder.candidates(), rules, salt)
    for operation in plan:
        folder.apply(operation)
    return plan


def changes_in(plan):
    return [each for each in plan if isinstance(each, op.Move | op.Copy | op.Park | op.Forget)]


@quickly
@given(folders, policies)
def test_no_last_sidecar_is_lost_wherever_a_plan_is_cut_short(folder, rules):
    kept = folder.needed_versions() if rules.accepts_edits or rules.forces else folder.versions()
    for operation in plan_moves(folder.candidates(), rules, b"salt"):
        folder.apply(operation)
        assert folder.versions() >= kept


@quickly
@given(folders, policies)
@example(
    Folder("yww", True, [("swap", 1, b"a"), ("edit", 1, b""), ("link", 2, b"d")]),
    policy(update=True),
)
@example(
    Folder(
        "wxzz", False, [("copy", 2, b"b"), ("link", 0, b"d"), ("edit", 0, b""), ("swap", 3, b"c")]
    ),
    policy(),
)
def test_a_second_plan_changes_nothing(folder, rules):
    settle(folder, rules)
    assert changes_in(settle(folder, rules, b"other salt")) == []


@quickly
@given(folders, policies, st.integers(0, 9))
def test_the_order_of_the_listing_changes_nothing(folder, rules, seed):
    candidates = list(folder.candidates())
    shuffled = random.Random(seed).sample(candidates, len(candidates))
    assert plan_moves(shuffled, rules, b"salt") == plan_moves(candidates, rules, b"salt")


@quickly
@given(folders, st.integers(0, 8))
@example(Folder("xz", False, [("copy", 0, b"c"), ("swap", 0, b"c")]), 1)
def test_once_edits_are_accepted_each_protected_file_has_a_sidecar_that_fits(folder, cut):
    """That holds even if a first run was killed part of the way."""
    rules = policy(update=True)
    protected = {sidecar.record.stamp.inode: sidecar.content for sidecar in folder.store.values()}
    for operation in plan_moves(folder.candidates(), rules, b"killed")[:cut]:
        folder.apply(operation)
    settle(folder, rules)
    for file in folder.files.values():
        if file.inode in protected and share(file.content, protected[file.inode]) > 1 / 2:
            keys = [key_of(name) for name, other in folder.files.items() if other is file]
            assert protected[file.inode] in [
                folder.store[k].content for k in keys if k in folder.store
            ]


@quickly
@given(folders)
def test_no_file_is_said_to_have_moved_from_a_name_that_it_still_has(folder):
    for operation in plan_moves(folder.candidates(), policy(), b"salt"):
        if isinstance(operation, op.LogMove) and not operation.source.is_parked:
            assert (
                folder.files.get(operation.source.path) is not folder.files[operation.target.path]
            )


def moves_in(plan):
    return {(each.source.path, each.target.path) for each in plan if isinstance(each, op.LogMove)}


def test_identical_files_are_followed_by_their_inodes():
    acts = [("rename", 0, b"sub/b"), ("rename", 0, b"sub/a")]
    folder = Folder("xx", one_mtime=True, acts=acts)
    assert moves_in(settle(folder, policy())) == {(b"a", b"sub/b"), (b"b", b"sub/a")}


def test_a_swap_begins_by_parking():
    plan = changes_in(settle(Folder("xy", False, [("swap", 0, b"b")]), policy()))
    assert list(map(type, plan)) == [op.Park, op.Park, op.Move, op.Move]


def test_a_copy_gets_a_sidecar_without_the_undo_record_of_the_original():
    folder = Folder("xy", False, [("copy", 0, b"d"), ("rename", 0, b"c"), ("rot", 2, b"")])
    (copy,) = (each for each in settle(folder, policy()) if isinstance(each, op.Copy))
    assert (copy.target.path, copy.with_undo) == (b"d", False)


OTHER = Stamp(STAMP.size, mtime_ns=70, inode=10, ctime_ns=80)
EXACT, DAMAGED = [Fit("v", exact=True)], [Fit("v")]


def steps_for(*candidates):
    """Return a plain scrub's changes, with a star after the path of a parked sidecar."""
    return [
        (type(each).__name__, *(side.path.decode() + "*" * side.is_parked for side in each[:2]))
        for each in changes_in(plan_moves(candidates, policy(), b"salt"))
    ]


@pytest.mark.parametrize(
    ("file", "steps"),
    [
        (Candidate(new("z", seen=OTHER), "", EXACT), [("Copy", "a", "z")]),
        (Candidate(new("z", seen=OTHER), "", DAMAGED), []),
        (Candidate(new("z", seen=OTHER._replace(mtime_ns=7)), "", DAMAGED), [("Copy", "a", "z")]),
        (Candidate(pair("z", seen=OTHER), "own", EXACT), []),
    ],
    ids=["exact", "like an edited copy", "like a rotten copy", "an edit of another"],
)
def test_which_other_files_get_a_copy_of_a_sidecar(file, steps):
    assert steps_for(Candidate(touched("a"), "v", EXACT), file) == steps


def test_a_sidecar_whose_file_was_edited_is_copied_for_every_file_that_fits():
    copies = [Candidate(new(name, seen=OTHER), "", DAMAGED) for name in "yz"]
    steps = steps_for(Candidate(modified("a"), "v"), *copies)
    assert steps == [("Copy", "a", "y"), ("Copy", "a", "z")]


def test_a_sidecar_that_one_file_waits_for_is_only_copied_for_another():
    waiting = Candidate(pair("y", seen=OTHER._replace(mtime_ns=7)), "own", EXACT)
    moved = Candidate(new("z"), "", EXACT)
    assert steps_for(Candidate(parked("a"), "v"), waiting, moved) == [("Copy", "a*", "z")]
    steps = steps_for(Candidate(gone("a"), "v"), waiting, moved)
    assert steps == [("Park", "a", "a*"), ("Move", "a", "z")]


def test_a_sidecar_that_stays_is_not_parked_for_a_file_that_may_have_rotted():
    waiting = Candidate(pair("y", seen=OTHER), "own", EXACT, may_have_rotted=True)
    steps = steps_for(Candidate(modified("a"), "v"), waiting, Candidate(new("z"), "", EXACT))
    assert steps == [("Copy", "a", "z")]


def test_a_link_over_a_protected_file_may_claim_a_parked_sidecar():
    file = Candidate(pair("z", link="x", stamp=OTHER), "own", EXACT, has_settled_name=True)
    plan = plan_moves([Candidate(parked("a"), "v"), file], policy(update=True), b"salt")
    assert list(map(type, changes_in(plan))) == [op.Forget, op.Move]


def test_of_equal_records_a_missing_one_is_given_out_first():
    leaving = Candidate(pair("a", seen=OTHER._replace(inode=11, mtime_ns=1)), "v", [Fit("w")])
    moved = Candidate(new("z", seen=OTHER), "", EXACT)
    assert steps_for(leaving, Candidate(gone("b"), "v"), moved) == [("Move", "b", "z")]


def test_a_move_by_copying_and_deleting_is_told_as_a_move():
    candidates = [Candidate(gone("a"), "v"), Candidate(new("z", seen=OTHER), "", EXACT)]
    assert moves_in(plan_moves(candidates, policy(), b"salt")) == {(b"a", b"z")}


def test_a_copy_comes_from_the_identical_file_whose_mtime_it_has():
    twin = Candidate(pair("b", seen=OTHER._replace(ctime_ns=1), stamp=OTHER), "v", EXACT)
    copy = Candidate(new("z", seen=OTHER._replace(inode=11)), "", EXACT)
    assert steps_for(Candidate(touched("a"), "v", EXACT), twin, copy) == [("Copy", "b", "z")]
