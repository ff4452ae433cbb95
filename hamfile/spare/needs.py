"""Sets the space that a spare's upkeep needs beside what its disk has free."""

from collections.abc import Iterator

from hamfile.disk.space import disk_of, size_on_disk
from hamfile.quantities import size_in_words
from hamfile.spare.cover import Cover
from hamfile.spare.estimate import FileTotals, fitting_percent, size_of_new_set
from hamfile.spare.sets import DRAFT, list_sets
from hamfile.store.history import History
from hamfile.store.stats import protected_files


def with_space(found: Cover, folder: str, history: History) -> Cover:
    """Add to a cover what follows from the free space, which may change at any time."""
    disk = disk_of(folder)
    free = disk.free + sum(size_on_disk(each.folder) for each in list_sets(folder, DRAFT))
    if found.upkeep_bytes <= free and not found.enough_percent:
        return found
    files = FileTotals(*protected_files(history))
    in_sets = sum(size_on_disk(each.folder) for each in list_sets(folder))
    if found.enough_percent:
        larger = size_of_new_set(files, 100 * found.enough_percent, disk.block)
        found = found._replace(enough_short_by=max(0, larger - free, 2 * larger - free - in_sets))
    if found.upkeep_bytes <= free:
        return found
    fitting = fitting_percent(files, found.percent, free - found.keeping_bytes, in_sets, disk.block)
    return found._replace(
        short_by=found.upkeep_bytes - free,
        fitting_percent=fitting if fitting != found.percent else None,
    )


def ways_out(cover: Cover) -> Iterator[tuple[str, str]]:
    """Yield each way to an upkeep that fits, with the options that `protect` then needs."""
    # Sizes are worded rounded down, and the history grows a little too.
    yield f"free {size_in_words(cover.short_by * 21 // 20)} more on the store's disk", ""
    if cover.prunable_bytes >= cover.short_by:
        yield "give up the deleted files", "--prune"
    if cover.fitting_percent:
        yield "take a smaller spare", f"--spare {cover.fitting_percent}%"


def ways_in_words(cover: Cover) -> str:
    ways = (f"{way} with `protect {flags}`" if flags else way for way, flags in ways_out(cover))
    return ", or ".join(ways)
