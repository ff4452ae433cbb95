"""The one place that maps verdicts to exit statuses."""

from collections.abc import Iterable

INTACT, NEEDS_DECISION, DATA_LOST, USAGE, FAILED = range(5)

_WORST_FIRST = (
    (DATA_LOST, {"uncorrectable", "missing"}),
    (FAILED, {"error", "busy"}),
    (NEEDS_DECISION, {"repairable", "edited", "held"}),
)


def worst(statuses: Iterable[str]) -> int:
    seen = set(statuses)
    return worst_of(code for code, causes in _WORST_FIRST if causes & seen)


def worst_of(codes: Iterable[int]) -> int:
    seen = set(codes)
    return next((code for code, _ in _WORST_FIRST if code in seen), INTACT)
