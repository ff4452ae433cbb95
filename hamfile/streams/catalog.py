"""Lists the containers in a stored file from their indexes alone."""

from dataclasses import dataclass

from hamfile.errors import UncorrectableError
from hamfile.format.index import Index
from hamfile.streams.reader import Reader
from hamfile.streams.scan import last_sighting
from hamfile.streams.sources import Source
from hamfile.streams.stripes import Stripe
from hamfile.streams.trail import Mark, Trail


@dataclass(eq=False, repr=False)
class Member:
    """One container or sidecar: the whole file, unless several were joined."""

    first: Index
    #: None if its end is lost.
    last: Index | None
    #: Where it begins. If bytes have moved, its first and its last stripe disagree about that.
    starts: list[int]
    earlier_length: int = 0
    earlier_stored: int = 0

    def marks_for(self, offset: int) -> list[Mark]:
        """Return the places from which to read the stripe that holds `offset` of the original."""
        number = (offset - self.earlier_length) // self.first.stripe_size
        number = min(number, self.last.number) if self.last else number
        header = self.first.header if number else b""
        return [
            Mark(
                start + number * self.first.stride,
                number,
                header,
                self.earlier_length,
                self.earlier_stored,
            )
            for start in (self.starts if number else self.starts[:1])
        ]


def list_members(source: Source) -> list[Member]:
    """Read two indexes of a lone container or sidecar, or one index a stripe of joined ones."""
    first = Trail(source, Mark()).peek()
    if first and (last := last_sighting(source, first.index)):
        surplus = (source.size or 0) - last.index.stored_end
        if first.index.geometry.sidecar or (last.start == first.start and surplus <= 0):
            return [Member(first.index, last.index, [0])]
    data = Source() if first and first.index.geometry.sidecar else None
    reader = Reader(source, data, only=())
    members: list[Member] = []
    position = 0
    for stripe in reader:
        if isinstance(stripe, Stripe):
            index = stripe.index
            if not members or members[-1].last:
                earlier = (stripe.start - index.offset, stripe.stored_start - index.stored_offset)
                members.append(Member(index, None, [position], *earlier))
            position = reader.mark.position
            members[-1].last = index if index.last else None
            if position - index.stored_end not in members[-1].starts:
                members[-1].starts[1:] = [position - index.stored_end]
    if not members or (members[-1].last and reader.findings.report.size is None):
        raise UncorrectableError(reader.findings.report)
    return members
