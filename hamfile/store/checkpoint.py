"""An unfinished scan as text, so that the next run can go on inside a large file."""

from xxhash import xxh3_64_hexdigest

from hamfile.files.difference import Difference
from hamfile.files.verify import FileScan
from hamfile.report import Report
from hamfile.streams.damage import DamageTally
from hamfile.streams.locate import Cursor


def dump(scan: FileScan) -> str:
    import json

    text = json.dumps(scan, default=_as_json)
    return f"{xxh3_64_hexdigest(text.encode())} {text}"


def load(stored: object) -> FileScan | None:
    """Return a stored checkpoint, or None if it is unusable and the file must be read afresh."""
    import json

    digest, _, text = str(stored).partition(" ")
    if digest != xxh3_64_hexdigest(text.encode()):
        return None
    try:
        fields = json.loads(text)
        cursor, tally = fields.pop("cursor"), fields.pop("tally")
        report = Report(**tally.pop("report"))
        report.uncorrectable_ranges = [(start, end) for start, end in report.uncorrectable_ranges]
        cursor["header"] = bytes.fromhex(cursor["header"])
        scan = FileScan(fields.pop("version"), Difference(0, None), Cursor(), DamageTally(report))
        vars(scan.difference).update(fields.pop("difference"))
        for part, values in (scan, fields), (scan.cursor, cursor), (scan.tally, tally):
            vars(part).update(values)
    except (KeyError, TypeError):
        return None
    return scan


def _as_json(part: object) -> object:
    if isinstance(part, bytes):
        return part.hex()
    return part.to_dict() if isinstance(part, Report) else vars(part)
