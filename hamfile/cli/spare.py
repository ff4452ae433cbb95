"""Words what a run has done to a spare, and how a spare stands."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from hamfile.cli.wording import name_of
from hamfile.disk.names import is_within, true_path
from hamfile.format.geometry import MAX_SHARE
from hamfile.quantities import count, size_in_words
from hamfile.report import Report
from hamfile.urls import is_url

if TYPE_CHECKING:
    from hamfile.api.run import Run
    from hamfile.spare.cover import Cover

_BEYOND_ANY = f"even the largest spare, {MAX_SHARE // 100}%, may be too small for the largest file"
_NO_SPACE = "the disk has too little space for the spare's upkeep"


def news(run: "Run", *, loss: str | None, quiet: bool) -> Iterator[str]:
    """Yield what a pass has done to the spares. `loss` is a file that it has reported as lost."""
    store = run.policy.store
    for path, done in run.upkeep_results.items():
        if done.covered and not quiet:
            yield f"{path}: {count(done.covered, 'file')} went into its spare"
        for sidecars, sort in (done.made_lean, "lean"), (done.made_whole, "whole"):
            if sidecars and not quiet:
                yield f"{path}: {count(sidecars, 'sidecar')} became {sort}"
        if done.differing and not run.policy.syncs:
            yield f"{path}: its spare leaves out {count(done.differing, 'file')} found changed"
            yield f"  to check them: hamfile scrub --careful {name_of(path, store)}"
        if done.cover.short_by and run.policy.protects:
            yield f"{path}: {_NO_SPACE}"
            yield from (f"  {step}" for step in _making_space(done.cover, name_of(path, store)))
        if done.cover.unfinished and not (quiet or done.cover.weak or done.cover.absent):
            yield f"{path}: its spare is being renewed; the next run goes on from here"
    if loss and not is_url(loss):
        around = (tree for tree in run.trees if is_within(true_path(loss), tree.root))
        home = max(around, key=lambda tree: len(tree.root), default=None)
        if home and home.store and not home.store.has_spare():
            command = f"hamfile protect --spare 6% {name_of(home.show(b''), store)}"
            yield f"with a spare, the next such loss could be rebuilt: {command}"


def shortfall(report: Report, cover: "Cover", store: str | None) -> Iterator[str]:
    """Word a report on what a spare cannot do, with the step that would mend that."""
    name = name_of(report.path, store)
    yield f"{report.path}: {report.message}"
    if report.reason == "spare_weak" or (report.reason == "not_in_spare" and cover.pending):
        if not cover.short_by:  # or else the message has the steps
            yield f"  the next syncs go on with it; to finish it now: hamfile protect {name}"
    elif report.reason == "not_in_spare":
        yield "  a file that keeps changing may have only its sidecar until it is still for 10 days"
    elif report.reason == "too_large_for_spare" and cover.enough_percent:
        yield f"  {_enlarging(cover, name)}"
    elif report.reason == "too_large_for_spare":
        yield f"  {_BEYOND_ANY}; damage to it is still repaired, but only a backup can replace it"
    elif report.reason == "not_converted":
        yield f"  to check and repair them: hamfile scrub --careful {name}"
        yield f"  and then, to go on: hamfile protect {name}"
    elif report.reason == "gone_for_good":
        yield f"  to see what can still come back: hamfile repair --restore --dry-run {name}"


class Problem(NamedTuple):
    what: str
    action: str


def problems(cover: "Cover", name: str) -> Iterator[Problem]:
    """Yield what keeps `status` from saying that all is well. `name` stands for the folder."""

    def action(what: str) -> str:
        if cover.short_by:
            return f"to {what}, " + "; or ".join(_making_space(cover, name))
        return f"{what}: hamfile protect {name}"

    if cover.bare:
        what = f"damage to {count(cover.bare, 'file')} can be found and not yet repaired"
        yield Problem(what, action("finish the spare"))
    elif cover.absent:
        yield Problem("a spare was asked for, and is not there", action("build the spare"))
    if cover.weak:
        what = "the spare is damaged" if cover.damaged else "the spare has too little room left"
        yield Problem(what, action("renew the spare"))


def standing(cover: "Cover") -> Iterator[str]:
    if cover.absent and not cover.sets:
        yield f"{cover.percent:g}%, not built; no lost file can be rebuilt"
    else:
        size, room = size_in_words(cover.size), size_in_words(cover.least_room)
        if cover.beyond:
            gone = count(cover.beyond, "lost or edited file")
            yield f"{cover.percent:g}%, {size}; it cannot rebuild {gone}"
            yield f"of the other files, a loss of {room} can be rebuilt"
        else:
            yield f"{cover.percent:g}%, {size}; a loss of {room} can still be rebuilt"
    yield from details(cover)


def details(cover: "Cover") -> Iterator[str]:
    """Yield what there is to say of a spare beyond its size and its room."""
    if cover.lean:
        yield "the store is lean: most repairs of large files need the spare"
    if cover.mixed:
        yield "some sidecars are still lean; the next sync goes on making them whole"
    if cover.copies:
        files = count(cover.copies, "new or deleted file")
        yield f"it also keeps {files} whole, {size_in_words(cover.copies_size)}"
    yield from shortcomings(cover)


def shortcomings(cover: "Cover") -> Iterator[str]:
    if cover.short_by:
        yield _NO_SPACE
    if cover.unfinished:
        yield "it is being renewed; the next sync goes on with that"
    if cover.uncovered:
        yield f"it does not cover {count(cover.uncovered, 'file')}" + " yet" * bool(cover.pending)
    if cover.too_large:
        example = cover.too_large_paths[0]
        yield f"it is too small for {count(cover.too_large, 'file')}, such as {example}"
        yield _enough(cover) if cover.enough_percent else _BEYOND_ANY
    if cover.lost:
        yield f"it cannot keep {count(cover.lost, 'deleted file')}"
    if cover.damaged:
        yield "some of its check data is damaged or unreadable"


def upkeep(cover: "Cover", name: str) -> Iterator[str]:
    """Yield the actions that would better a spare that has no problem."""
    if cover.short_by:
        yield "for the spare's upkeep, " + "; or ".join(_making_space(cover, name))
    elif cover.too_large and cover.enough_percent and not cover.enough_short_by:
        yield _enlarging(cover, name)
    elif cover.pending or cover.damaged or cover.worn:
        yield f"bring the spare up to date: hamfile protect {name}"


def _making_space(cover: "Cover", name: str) -> Iterator[str]:
    from hamfile.spare.needs import ways_out

    for way, flags in ways_out(cover):
        yield (
            f"{way}: hamfile protect {flags} {name}"
            if flags
            else f"{way}, then: hamfile protect {name}"
        )


def _enough(cover: "Cover") -> str:
    lack = f", but the disk lacks {size_in_words(cover.enough_short_by)} for that"
    return f"{cover.enough_percent}% would do" + lack * bool(cover.enough_short_by)


def _enlarging(cover: "Cover", name: str) -> str:
    if cover.enough_short_by:
        return _enough(cover)
    return f"to cover the large files: hamfile protect --spare {cover.enough_percent}% {name}"


def listings(cover: "Cover") -> Iterator[tuple[str, Sequence[str]]]:
    """Yield the lists of files for which the spare falls short, each with its title."""
    yield "not covered by the spare:", () if cover.absent else cover.uncovered_paths
    yield "too large for the spare:", cover.too_large_paths
    yield "deleted, and not kept by the spare:", cover.lost_paths
