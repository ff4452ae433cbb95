"""Decoding all the codewords of one block at once, from its eight syndrome planes.

A block is a list of sectors that ends with the eight check sectors. Where there are fewer than
72, those at the front are imagined zeros. Sectors are named by their place in that list.
"""

from collections.abc import Collection, Iterable, Sequence

from bitarray import bitarray

from hamfile.hamming.lanes import CHECK_LANES, COLUMNS, LANES, shift_in

Block = Sequence[bitarray]
Planes = list[bitarray]

#: For each byte, the planes that its set bits stand for.
_PLANES_OF = [
    [plane for plane in range(CHECK_LANES) if byte & 0x80 >> plane] for byte in range(256)
]


def syndrome_planes(block: Block) -> Planes:
    """Return eight planes: bit k of each makes the syndrome of codeword k."""
    planes = [bitarray(len(block[0]), endian="little") for _ in range(CHECK_LANES)]
    shift_in(planes, LANES - len(block), block[:-CHECK_LANES])
    for plane, check in zip(planes, block[-CHECK_LANES:], strict=True):
        plane ^= check
    return planes


def faulty_codewords(planes: Planes) -> bitarray:
    """Return a mask of the codewords whose syndrome is not zero."""
    faulty = planes[0].copy()
    for plane in planes[1:]:
        faulty |= plane
    return faulty


def independent(block: Block, places: Collection[int]) -> bool:
    """Tell whether the sectors at `places` could be rebuilt if they were all lost."""
    return _eliminate(block, places) is not None


def solve(block: Block, planes: Planes, places: Collection[int]) -> bool:
    """Rebuild the sectors at `places`, if that makes every codeword valid. Else change nothing."""
    sums = _eliminate(block, places)
    if sums is None:
        return False
    if any(_add(planes, spare).any() for spare in sums[len(places) :]):
        return False
    for place, chosen in zip(places, sums, strict=False):
        sector = block[place]
        for plane in _PLANES_OF[chosen]:
            sector ^= planes[plane]
    return True


def correct_singles(block: Block, planes: Planes, places: Iterable[int]) -> None:
    """Flip, in the sectors at `places`, each bit whose codeword's syndrome is its column."""
    high, low = _masks_by_value(planes[:4]), _masks_by_value(planes[4:])
    for place in places:
        column = COLUMNS[place - len(block)]
        sector = block[place]
        sector ^= high[column >> 4] & low[column & 0xF]


def _eliminate(block: Block, places: Collection[int]) -> list[int] | None:
    """Gauss-Jordan elimination of the eight parity equations, with `places` as the unknowns.

    Returns eight sets of planes, as bytes. The first ones add up to the error at each place in
    turn, and the rest must add up to zero. None if the columns are dependent.
    """
    if len(places) > CHECK_LANES:
        return None
    sums = [0x80 >> plane for plane in range(CHECK_LANES)]
    for solved, place in enumerate(places):
        column = COLUMNS[place - len(block)]
        holding = [row for row, chosen in enumerate(sums) if (chosen & column).bit_count() & 1]
        pivot = holding.pop()
        if pivot < solved:
            return None
        for row in holding:
            sums[row] ^= sums[pivot]
        sums[solved], sums[pivot] = sums[pivot], sums[solved]
    return sums


def _add(planes: Planes, chosen: int) -> bitarray:
    first, *rest = _PLANES_OF[chosen]
    total = planes[first].copy()
    for plane in rest:
        total ^= planes[plane]
    return total


def _masks_by_value(planes: Planes) -> list[bitarray]:
    """Return, for each value that the planes can spell, the codewords in which they spell it."""
    masks = [~planes[0], planes[0]]
    for plane in planes[1:]:
        halves = (~plane, plane)
        masks = [mask & half for mask in masks for half in halves]
    return masks
