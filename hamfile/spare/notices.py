"""Says where a spare falls short of its promises, in reports about its folder."""

from collections.abc import Iterator, Sequence

from hamfile.quantities import count, size_in_words
from hamfile.report import Reason, Report, Status
from hamfile.spare.cover import Cover
from hamfile.spare.needs import ways_in_words

_MOST_NAMED = 3


def notices(folder: str, news: Cover) -> Iterator[Report]:
    """`news` has only the paths that have not been named before, as the user would write them."""
    room = size_in_words(news.least_room)
    said: dict[Reason, str | None] = {
        "spare_weak": _weakness(news),
        "not_in_spare": _naming("its spare does not cover {}", news.uncovered_paths),
        "too_large_for_spare": _naming(
            f"its spare can rebuild {room}, which is too little for {{}}", news.too_large_paths
        ),
        "gone_for_good": _naming("its spare cannot keep {}", news.lost_paths, "deleted file"),
    }
    for reason, message in said.items():
        if message:
            if news.short_by and (
                reason == "spare_weak" or (reason == "not_in_spare" and news.pending)
            ):
                message += f"; there is no space to mend that, so {ways_in_words(news)}"
            # Too little room lasts until it is mended. The rest is news, and no fault of the run.
            status: Status = "repairable" if reason == "spare_weak" else "skipped"
            yield Report(path=folder, status=status, reason=reason, message=message)


def on_unconverted(folder: str, paths: Sequence[str]) -> Iterator[Report]:
    """Name the files whose sidecars should have become lean or whole, and have not."""
    cause = "each is damaged, edited, missing or in use"
    if message := _naming(f"the sidecars of {{}} stay as they are, since {cause}", paths):
        yield Report(path=folder, status="repairable", reason="not_converted", message=message)


def on_also_needed(paths: Sequence[str]) -> str:
    """Name the files without which the spare cannot repair another."""
    more = len(paths) - _MOST_NAMED
    names = ", ".join(paths[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
    return (
        f"the spare also needs {count(len(paths), 'file')} since deleted, moved out or edited: "
        f"{names}; first put back what you still have, as it was, and try again"
    )


def _weakness(cover: Cover) -> str | None:
    if cover.bare:
        files = count(cover.bare, "file")
        return f"until its spare covers them, damage to {files} can be found and not yet repaired"
    if cover.absent:
        return "its spare is not finished, so no lost file can be rebuilt yet"
    if cover.weak:
        room, what = (
            size_in_words(cover.least_room),
            "repaired or " * bool(cover.lean or cover.mixed),
        )
        return f"until its spare is renewed, only a loss of {room} can be {what}rebuilt"
    return None


def _naming(sentence: str, paths: Sequence[str], noun: str = "file") -> str | None:
    if not paths:
        return None
    more = len(paths) - _MOST_NAMED
    rest = f" and {more:,} more, which `hamfile status --json` lists" if more > 0 else ""
    return f"{sentence.format(count(len(paths), noun))}: {', '.join(paths[:_MOST_NAMED])}{rest}"
