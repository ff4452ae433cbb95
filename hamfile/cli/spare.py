"""Words what a run has done to a spare, and how a spare stands."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from hamfile.cli.wording import name_of
from hamfile.quantities import count, size_in_words

if TYPE_CHECKING:
    from hamfile.api.run import Run
    from hamfile.spare.census import Cover


def news(run: "Run", *, lost: bool, quiet: bool) -> Iterator[str]:
    store = run.policy.store
    for path, done in run.upkept.items():
        if done.covered and not quiet:
            yield f"{path}: {count(done.covered, 'file')} went into its spare"
        if done.differing and not run.policy.syncs:
            yield f"{path}: its spare leaves out {count(len(done.differing), 'file')} found changed"
            yield f"  to check them: hamfile scrub --careful {name_of(path, store)}"
    if run.policy.share and run.upkept and not quiet:
        from hamfile.spare.records import cover_of

        if (cover := cover_of(run.trees)) and cover.too_large:
            files = count(cover.too_large, "file")
            yield f"the spare is too small to bring back {files}; a larger --spare may be enough"
    if lost:
        local = (tree for tree in run.trees if tree.store and not tree.remote)
        if bare := next(
            (tree for tree in local if tree.store and not tree.store.has_spare()), None
        ):
            command = f"hamfile protect --spare 6% {name_of(bare.show(b''), store)}"
            yield f"with a spare, the next such loss could be rebuilt: {command}"


class Problem(NamedTuple):
    what: str
    action: str


def problems(cover: "Cover", name: str) -> Iterator[Problem]:
    """Yield what keeps `status` from saying that all is well. `name` stands for the folder."""
    if cover.absent:
        yield Problem(
            "a spare was asked for, and is not there", f"build the spare: hamfile protect {name}"
        )


def standing(cover: "Cover") -> Iterator[str]:
    if cover.absent and not cover.sets:
        yield f"{cover.percent:g}%, not built; no lost file can be rebuilt"
    else:
        yield _room(cover)
    if cover.uncovered:
        yield f"it does not cover {count(cover.uncovered, 'file')} yet"
    if cover.too_large:
        yield f"{count(cover.too_large, 'file')} may be too large for it, even if lost alone"
    if cover.damaged:
        yield f"damaged or unreadable: {count(cover.damaged, 'set')}"


def _room(cover: "Cover") -> str:
    room = size_in_words(cover.most_room)
    if cover.least_room < cover.most_room:
        room += f" (in the weakest of its {cover.sets} sets, {size_in_words(cover.least_room)})"
    return f"{cover.percent:g}%, {size_in_words(cover.size)}; a loss of {room} can still be rebuilt"
