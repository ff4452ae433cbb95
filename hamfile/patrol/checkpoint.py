"""An unfinished examination as text, so that the next run can go on inside a large file."""

from dataclasses import asdict

from xxhash import xxh3_64_hexdigest

from hamfile.jobs.examine import Examination
from hamfile.report import Report
from hamfile.streams.findings import Findings
from hamfile.streams.trail import Mark


def dump(exam: Examination) -> str:
    import json

    text = json.dumps(asdict(exam), default=bytes.hex)
    return f"{xxh3_64_hexdigest(text.encode())} {text}"


def load(stored: object) -> Examination | None:
    """Return None for anything unusable: the file is then read from its start."""
    import json

    digest, _, text = str(stored).partition(" ")
    if digest != xxh3_64_hexdigest(text.encode()):
        return None
    try:
        fields = json.loads(text)
        mark, findings = fields.pop("mark"), fields.pop("findings")
        report = Report(**findings.pop("report"))
        report.uncorrectable_ranges = [(start, end) for start, end in report.uncorrectable_ranges]
        mark["header"] = bytes.fromhex(mark["header"])
        return Examination(mark=Mark(**mark), findings=Findings(report, **findings), **fields)
    except (KeyError, TypeError):
        return None
