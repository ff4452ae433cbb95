"""Named stages of long work. Any layer may begin one, and the command shows the innermost."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import ClassVar, Literal, Protocol, TypeVar

from hamfile.report import Meter, Progress

#: None is for an estimate of effort, of which only the percentage means anything.
Unit = Literal["bytes", "files"] | None
_Item = TypeVar("_Item")
_LOOK_AHEAD = 32


class Display(Protocol):
    def begin(self, stage: "Stage") -> None: ...
    def update(self) -> None: ...
    def end(self, stage: "Stage") -> None: ...
    def make_room(self, descriptor: int) -> None: ...


class Stage(Meter):
    """One stage, for a `with` block. Its ticks also go to `progress`, a caller's callback."""

    #: Set by the command, and only on a terminal.
    display: ClassVar[Display | None] = None

    def __init__(
        self, name: str, total: int | None, unit: Unit = "bytes", progress: Progress | None = None
    ) -> None:
        super().__init__(progress, total)
        self.name, self.unit = name, unit
        #: Whether the total is still being counted, and so may grow.
        self.counting = False
        #: For a stage in bytes: the files that they lie in, where that is known.
        self.files = self.files_done = 0

    def __enter__(self) -> "Stage":
        if self.display:
            self.display.begin(self)
        return self

    def __exit__(self, *_: object) -> None:
        if self.display:
            self.display.end(self)

    def tick(self, count: int) -> None:
        super().tick(count)
        if self.display:
            self.display.update()

    def ticking(self, other: Callable[[int], object]) -> Callable[[int], None]:
        """Return a function that ticks both this stage and `other`."""

        def tick(count: int) -> None:
            self.tick(count)
            other(count)

        return tick

    def advance_to(self, done: int, total: int | None) -> None:
        """Serve as a `Progress` callback."""
        self.total = total
        self.tick(done - self.done)


def tracked(
    name: str, files: Iterable[_Item], total: int | Iterator[object] | None
) -> Iterator[_Item]:
    """Yield `files` as a stage.

    `total` may be a cheaper walk over the same files, which then runs ahead to count them.
    Where nothing is shown, it is never started.
    """
    return _tracked(name, files, total) if Stage.display else iter(files)


def _tracked(
    name: str, files: Iterable[_Item], total: int | Iterator[object] | None
) -> Iterator[_Item]:
    ahead, known = (total, 0) if isinstance(total, Iterator) else (None, total)
    stage = Stage(name, known, "files")
    stage.counting = ahead is not None
    with stage:
        for file in files:
            if ahead and stage.counting:
                found = len(list(islice(ahead, _LOOK_AHEAD)))
                stage.total, stage.counting = (stage.total or 0) + found, found == _LOOK_AHEAD
            yield file
            stage.tick(1)
