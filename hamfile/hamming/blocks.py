"""Decoding many codewords at once, from their syndrome planes.

`eliminate` and `add_planes` serve a code of any length. The rest is for a block of the (72,64)
code: a list of sectors that ends with the eight check sectors. Where there are fewer than 72,
those at the front are imagined zeros. Sectors are named by their place in that list.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from bitarray import bitarray

from hamfile.hamming.lanes import CHECK_LANES, COLUMNS, LANES, shift_in

Block = Sequence[bitarray]
Planes = list[bitarray]


def eliminate(columns: Iterable[int], rows: int) -> tuple[dict[int, int], list[int]]:
    """Gauss-Jordan elimination of the parity equations, with the lanes of `columns` unknown.

    Returns sets of planes, as masks. First, for each unknown that the equations determine, by its
    place in `columns`, the set that adds up to its error. Then the sets that must add up to zero.
    """
    sums = [1 << plane for plane in reversed(range(rows))]
    unknowns: list[int] = []
    entangled: set[int] = set()
    for unknown, column in enumerate(columns):
        solved = len(unknowns)
        holding = [row for row, chosen in enumerate(sums) if (chosen & column).bit_count() & 1]
        if holding[-1] < solved:  # its column is the sum of theirs, so none can be told apart
            entangled.update(holding)
            continue
        pivot = holding.pop()
        for row in holding:
            sums[row] ^= sums[pivot]
        sums[solved], sums[pivot] = sums[pivot], sums[solved]
        unknowns.append(unknown)
    determined = dict(zip(unknowns, sums, strict=False))
    for row in entangled:
        del determined[unknowns[row]]
    return determined, sums[len(unknowns) :]


def add_planes(planes: Planes, chosen: int) -> bitarray:
    """Return the XOR of the planes in the mask `chosen`, whose top bit is the first plane."""
    first, *rest = _planes_of(chosen)
    total = planes[first].copy()
    for plane in rest:
        total ^= planes[plane]
    return total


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
    return _eliminate_all(block, places) is not None


def solve(block: Block, planes: Planes, places: Collection[int]) -> bool:
    """Rebuild the sectors at `places`, if that makes every codeword valid. Else change nothing."""
    if (solution := _eliminate_all(block, places)) is None:
        return False
    errors, zeros = solution
    if any(add_planes(planes, chosen).any() for chosen in zeros):
        return False
    for place, chosen in zip(places, errors.values(), strict=True):
        sector = block[place]
        for plane in _planes_of(chosen):
            sector ^= planes[plane]
    return True


def correct_singles(block: Block, planes: Planes, places: Iterable[int]) -> None:
    """Flip, in the sectors at `places`, each bit whose codeword's syndrome is its column."""
    high, low = _masks_by_value(planes[:4]), _masks_by_value(planes[4:])
    for place in places:
        column = COLUMNS[place - len(block)]
        sector = block[place]
        sector ^= high[column >> 4] & low[column & 0xF]


def _eliminate_all(
    block: Block, places: Collection[int]
) -> tuple[dict[int, int], list[int]] | None:
    """Solve for the sectors at `places`, or return None unless each is determined."""
    if len(places) > CHECK_LANES:
        return None
    solution = _eliminate_columns(tuple([COLUMNS[place - len(block)] for place in places]))
    return solution if len(solution[0]) == len(places) else None


@lru_cache(maxsize=256)  # a run of damage takes the same lanes from block after block
def _eliminate_columns(columns: tuple[int, ...]) -> tuple[dict[int, int], list[int]]:
    return eliminate(columns, CHECK_LANES)


@lru_cache(maxsize=512)
def _planes_of(chosen: int) -> list[int]:
    """Return the planes in a mask, counted from the end so that their number does not matter."""
    return [-1 - bit for bit in range(chosen.bit_length()) if chosen >> bit & 1]


def _masks_by_value(planes: Planes) -> list[bitarray]:
    """Return, for each value that the planes can spell, the codewords in which they spell it."""
    masks = [~planes[0], planes[0]]
    for plane in planes[1:]:
        halves = (~plane, plane)
        masks = [mask & half for mask in masks for half in halves]
    return masks
