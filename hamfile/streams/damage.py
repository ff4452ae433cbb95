"""Adds up what the reader finds in each stripe."""

from hamfile.format.geometry import MAX_SECTOR, ceil_div
from hamfile.hamming.lanes import DATA_LANES, bits_apart
from hamfile.report import Part, Report, add_damage, add_message, add_range
from hamfile.streams.stripe import Stripe


class DamageTally:
    #: Whether bytes have moved in the stored file, and in a protected file.
    stored_displaced: bool = False
    data_displaced: bool = False
    #: Whether stripes of two versions of the file have been met.
    mixed: bool = False
    #: Whether the bytes of some stripes could not be judged, for want of any index.
    gaps: bool = False
    #: Whether the file's last indexes are lost, so that only another copy says how it ends.
    end_from_copy: bool = False

    def __init__(self, report: Report | None = None) -> None:
        self.report = report or Report()
        #: The damaged stripes, by where they belong in the stored file.
        self.damaged: list[int] = []

    def add(self, stripe: Stripe) -> None:
        report, recovery = self.report, stripe.recovery
        self.damaged.append(stripe.stored_start)
        for part in stripe.damage:
            self.note(part)
        assert recovery
        if recovery.verified:
            report.repaired_sectors += len(recovery.corrected)
            report.corrected_bits += sum(recovery.corrected.values()) + stripe.padding_bits
            for copy, right in stripe.damaged_copies().items():
                found = stripe.copies[copy].ljust(len(right), b"\0")
                report.corrected_bits += bits_apart(found, right)
            return
        geometry = stripe.index.geometry
        report.uncorrectable_blocks += len(set(map(geometry.block_of, recovery.lost)))
        report.status = "uncorrectable"
        for sector in recovery.lost:
            start = sector * geometry.sector_size
            end = min(start + geometry.sector_size, geometry.length)
            add_range(report.uncorrectable_ranges, stripe.start + start, stripe.start + end)

    def note_digest(self, stripe: Stripe) -> None:
        """Take the original's digest from its last stripe. Joined containers have none."""
        is_whole = stripe.index.last and stripe.start == stripe.index.offset
        self.report.xxh128 = stripe.index.digest_through.hex() if is_whole else None

    def note(self, part: Part, message: str = "") -> None:
        """Record damage that can be repaired, for all that is known yet."""
        add_damage(self.report, part)
        if message:
            add_message(self.report, message)
        if self.report.status == "clean":
            self.report.status = "repairable"

    def lose_indexes(self, start: int, length: int, cause: str) -> None:
        """Record that no index is left for these bytes."""
        self.lose(start, start + length, cause, ceil_div(length, DATA_LANES * MAX_SECTOR))
        add_damage(self.report, "index")

    def lose(self, start: int, end: int, cause: str, blocks: int = 0) -> None:
        """Record a loss that is not a matter of single sectors."""
        self.report.status = "uncorrectable"
        self.report.uncorrectable_blocks += blocks
        add_message(self.report, cause)
        if start < end:
            add_range(self.report.uncorrectable_ranges, start, end)
