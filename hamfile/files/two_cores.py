"""Writes a large file's sidecar or container with two processes, each on stripes of its own.

The first reads all of the file, in order, as the digests and a hard disk need. When the second
has room, it is given the stripe just read, and finds that in the page cache.
"""

from contextlib import closing

from xxhash import xxh3_128

from hamfile.disk import system
from hamfile.disk.local import LocalFile
from hamfile.disk.output import NewFile
from hamfile.errors import BusyError
from hamfile.format.encoder import Checks, Indexer
from hamfile.format.geometry import MIB, Geometry
from hamfile.format.index import Index
from hamfile.streams.chunks import Consumer, Tick, read_chunks

WORTH_A_PROCESS = 64 * MIB
#: A few stripes must fit in the page cache.
_LARGEST_STRIPE = 64 * MIB


def is_worth_two_cores(data: LocalFile, output: NewFile, stripe_size: int) -> bool:
    large = data.size >= max(WORTH_A_PROCESS, 2 * stripe_size) and stripe_size <= _LARGEST_STRIPE
    return large and system.may_share_work(data.descriptor, output.descriptor)


def write_on_two_cores(data: LocalFile, output: NewFile, indexer: Indexer, tick: Tick) -> Index:
    """Write all the stripes, and return the draft of the last index."""
    from hamfile.disk.second_process import SecondProcess

    def encode(
        geometry: Geometry, start: int, stored_start: int, see: Consumer, holes: bool
    ) -> Checks:
        checks, offset = Checks(geometry), stored_start + geometry.index_size
        for chunk in read_chunks(data, start, start + geometry.length):
            see(chunk)
            checks.feed(chunk)
            if not geometry.sidecar:
                output.write_at(offset, chunk, holes=holes)
                offset += len(chunk)
        return checks

    def store(draft: Index, checks: Checks) -> None:
        head, *rest = checks.stored_pieces(draft)
        output.write_at(draft.stored_offset, head)
        offset = draft.stored_end - sum(map(len, rest))
        for piece in rest:
            output.write_at(offset, piece)
            offset += len(piece)

    def read_again_and_store(draft: Index, is_retry: bool) -> None:
        """Encode one stripe from a second reading.

        A failed try may have written what it misread, where there should be a hole.
        """
        digest, place = xxh3_128(), (draft.offset, draft.stored_offset)
        checks = encode(draft.geometry, *place, digest.update, holes=not is_retry)
        if digest.digest() != draft.data_digest:
            raise BusyError("it reads differently from one time to the next")
        store(draft, checks)

    def index(chunk: memoryview) -> None:
        indexer.feed(chunk)
        tick(len(chunk))

    start = stored_start = 0
    with closing(SecondProcess(read_again_and_store)) as second:
        while start < data.size:
            geometry = indexer.begin(data.size - start)
            if start + geometry.length < data.size and second.has_room():
                for chunk in read_chunks(data, start, start + geometry.length):
                    index(chunk)
                second.give(draft := indexer.finish())
            else:
                checks = encode(geometry, start, stored_start, index, holes=True)
                store(draft := indexer.finish(), checks)
            start, stored_start = draft.end, draft.stored_end
            output.write_back(second.in_hand[0].stored_offset if second.in_hand else stored_start)
        second.finish()
    return draft
