"""How a stripe is cut into sectors, lanes and blocks, and where its parts are stored."""

from hamfile.hamming.lanes import CHECK_LANES, DATA_LANES

KIB = 1024
MIB = 1024 * KIB
PAGE = 4096
CRC_SIZE = 4

MIN_SECTOR, MAX_SECTOR = 8, 4096
MIN_BURST, DEFAULT_BURST, MAX_BURST = 64 * KIB, 4 * MIB, 64 * MIB
MAX_STRIPE_SIZE = CHECK_LANES * MAX_BURST
MAX_BLOCKS = 2 * MAX_STRIPE_SIZE // (DATA_LANES * MAX_SECTOR)
#: A spare's share is its size in parts of the data's: this many make the whole.
WHOLE = 10_000
MIN_SHARE, MAX_SHARE = 100, 2500
#: In a lean store, a file must be larger than this to have a lean sidecar.
LEAN_ABOVE = 128 * KIB
#: A lean sidecar is at least one part in this many of its file.
LEAN_RATIO = -(-MAX_SECTOR // (3 * CRC_SIZE))

_LARGE_STRIPE = MIB
_ALIGNED_STRIPE_SIZE = 8 * MIB  # below this, padding every index would cost more than 13%


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def round_up(size: int, unit: int) -> int:
    return ceil_div(size, unit) * unit


class Geometry:
    """One stripe's shape. Its sectors are numbered in stored order: data first, then check.

    A `lean` stripe is a sidecar's, and has no check sectors.
    """

    def __init__(
        self, length: int, sector_size: int, index_size: int, sidecar: bool, lean: bool = False
    ) -> None:
        self.length = length
        self.sector_size = sector_size
        self.index_size = index_size
        self.sidecar, self.lean = sidecar, lean
        self.data_sectors = -(-length // sector_size)
        self.blocks = -(-self.data_sectors // DATA_LANES)
        self.check_lanes = 0 if lean else CHECK_LANES
        self.sectors = self.data_sectors + self.check_lanes * self.blocks
        self.imagined_sectors = DATA_LANES * self.blocks - self.data_sectors
        self.lane_size = self.blocks * sector_size
        self.padded_length = self.data_sectors * sector_size
        self.half_check_size = self.check_lanes // 2 * self.lane_size

        # index | data | check lanes 1-4 | index | check lanes 5-8 | index
        first_checks = index_size + (0 if sidecar else self.padded_length)
        middle = first_checks + self.half_check_size
        tail = middle + index_size + self.half_check_size
        self.check_offsets = (first_checks, middle + index_size)
        self.index_offsets = (0, middle, tail)
        self.stored_size = tail + index_size

    def sectors_of_block(self, block: int) -> range:
        return range((block - self.imagined_sectors) % self.blocks, self.sectors, self.blocks)

    def block_of(self, sector: int) -> int:
        return (sector + self.imagined_sectors) % self.blocks

    def lane_of(self, sector: int) -> int:
        return (sector + self.imagined_sectors) // self.blocks

    @property
    def guaranteed_run(self) -> int:
        """The longest run of damage that is repaired wherever it lies."""
        return max(0, self.check_lanes * self.lane_size - self.sector_size)


def stripe_size_for(burst: int) -> int:
    """Return the size of the stripes that hold at least `burst` bytes of check sectors."""
    if not MIN_BURST <= burst <= MAX_BURST:
        raise ValueError(f"the burst must be from 64 KiB to 64 MiB, not {burst} bytes")
    return round_up(CHECK_LANES * burst, DATA_LANES * MAX_SECTOR)


def choose_geometry(
    length: int, stripe_size: int, header_size: int, sidecar: bool, lean: bool = False
) -> Geometry:
    """Choose a new stripe's shape.

    Readers take it from the index, so this policy is free to change.
    """
    if lean:
        index_size = header_size + CRC_SIZE * ceil_div(length, MAX_SECTOR)
        return Geometry(length, MAX_SECTOR, index_size, sidecar, lean)
    large = length >= _LARGE_STRIPE
    sector_size, sectors = _cheapest_sectors(length, MAX_SECTOR if large else MIN_SECTOR, sidecar)
    index_size = header_size + CRC_SIZE * sectors
    if large and stripe_size >= _ALIGNED_STRIPE_SIZE:
        index_size = round_up(index_size, PAGE)
    return Geometry(length, sector_size, index_size, sidecar)


def _cheapest_sectors(length: int, smallest: int, sidecar: bool) -> tuple[int, int]:
    """Return the size of sector with which the least is stored, and the number of sectors."""
    choices = []
    size, enough = MAX_SECTOR, min(length, PAGE)  # so that a lost page is always survived
    while size >= smallest:
        data_sectors = -(-length // size)
        check_sectors = CHECK_LANES * -(-data_sectors // DATA_LANES)
        if check_sectors * size < enough:
            break
        sectors = data_sectors + check_sectors
        stored = (check_sectors if sidecar else sectors) * size + 3 * CRC_SIZE * sectors
        choices.append((stored, size, sectors))
        size //= 2
    return min(choices)[1:]
