"""What a plan may do to a store. `patrol/apply.py` carries these out.

One that moves or removes a sidecar names the version that it expects to find there.
"""

from typing import NamedTuple

from hamfile.patrol.model import Findings, Pair
from hamfile.report import Reason, Status


class Move(NamedTuple):
    """Bring a record and its sidecar to another key, which is free."""

    source: Pair
    target: Pair
    version: str


class Copy(NamedTuple):
    """Give a free key a copy of a sidecar, with none of its history."""

    source: Pair
    target: Pair
    version: str
    #: Not for another file with the same content, which the source's repairs never touched.
    with_undo: bool = True


class Park(NamedTuple):
    """Put a sidecar, or a copy, under a key that no path has.

    There it counts as gone, so after a crash the next run finds its file again.
    """

    source: Pair
    target: Pair
    version: str
    keeps_source: bool


class Forget(NamedTuple):
    """Remove a record and its sidecar, since another has taken their place."""

    target: Pair
    version: str


class Overwrite(NamedTuple):
    """Replace a name's sidecar with the one that was made under another name of its file."""

    target: Pair
    sidecar: str


class Confirm(NamedTuple):
    """Note that a file has its own sidecar, so that until it changes no run need compare it."""

    target: Pair


class Annotate(NamedTuple):
    """Add to what this run knows about a file. Nothing is stored."""

    target: Pair
    findings: Findings


class Keep(NamedTuple):
    """Keep a shadowed record from being pruned in this run."""

    target: Pair


class LogMove(NamedTuple):
    """Record a move. Unless the file is `untouched`, that makes it due."""

    source: Pair
    target: Pair
    untouched: bool = False


class Prune(NamedTuple):
    """Forget a file that is gone or excluded, with its sidecar."""

    target: Pair


class MarkSkipped(NamedTuple):
    """Keep a record, but stop looking after its file."""

    target: Pair
    #: What to report, if anything.
    reason: Reason | None
    deleted: float | None


class MarkUnreachable(NamedTuple):
    target: Pair


class MarkMissing(NamedTuple):
    target: Pair
    status: Status
    reason: Reason | None
    restorable: bool
    #: When it was deleted, if that is accepted.
    deleted: float | None
    is_reported: bool
    #: Whether it was to be restored, and nothing holds it.
    is_refused: bool = False


class MarkPresent(NamedTuple):
    """Record the path at which a file was met. One that `is_back` is due for a check again."""

    target: Pair
    is_back: bool


class Drop(NamedTuple):
    """Remove a record that has no sidecar."""

    target: Pair


Operation = (
    Move
    | Copy
    | Park
    | Forget
    | Overwrite
    | Confirm
    | Annotate
    | Keep
    | LogMove
    | Prune
    | MarkSkipped
    | MarkUnreachable
    | MarkMissing
    | MarkPresent
    | Drop
)
