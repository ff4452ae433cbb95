"""Writes a textfile for Prometheus's node exporter: renamed into place, with no timestamps."""

import time
from collections.abc import Mapping

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.output import create_local
from hamfile.report import PROBLEMS
from hamfile.store.stats import NEVER, Summary
from hamfile.streams.sources import write_all

_GAUGES = {
    "protected_files": ("files", "Files under protection."),
    "protected_bytes": ("bytes", "Bytes under protection."),
    "unprotected_files": ("unprotected", "New files that the last full scrub met."),
    "uncorrectable_blocks": ("uncorrectable_blocks", "Blocks that are beyond repair now."),
    "last_pass_timestamp_seconds": (
        "last_pass",
        "When the last complete pass ended; 0 if none has.",
    ),
    "oldest_check_timestamp_seconds": (
        "oldest_check",
        "When the longest unchecked file was checked, or 0.",
    ),
    "overdue_files": ("overdue_files", "Files unchecked for twice the period of --every."),
    "overdue_timestamp_seconds": (
        "overdue_at",
        "When the folder is overdue unless another scrub runs; 0 without --every.",
    ),
}
_COUNTERS = {
    "repairs": "Repairs made.",
    "corrected_bits": "Bits corrected.",
    "repaired_sectors": "Sectors repaired.",
}


class _Collector:
    def __init__(self, summaries: Mapping[str, Summary], run: str, exit_status: int) -> None:
        self._summaries = {_label(root): summary for root, summary in summaries.items()}
        self._run, self._exit_status = _label(run), exit_status

    def collect(self) -> list[Metric]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            families.append(GaugeMetricFamily(f"hamfile_{name}", meaning, labels=["root", *labels]))
            return families[-1]

        families: list[GaugeMetricFamily] = []
        gauge("scrub_exit_status", "The last scrub's exit status.").add_metric(
            [self._run], self._exit_status
        )
        gauge("scrub_end_timestamp_seconds", "When the last scrub ended.").add_metric(
            [self._run], time.time()
        )
        unchecked = gauge("unchecked_files", "Files that have never been checked.")
        problems = gauge("problem_files", "Files that need attention.", "status")
        gauges = {field: gauge(name, meaning) for name, (field, meaning) in _GAUGES.items()}
        counters = {
            field: CounterMetricFamily(f"hamfile_{field}", meaning, labels=["root"])
            for field, meaning in _COUNTERS.items()
        }
        for root, summary in self._summaries.items():
            unchecked.add_metric([root], summary.ages[NEVER])
            for status in PROBLEMS:
                problems.add_metric([root, status], summary.statuses.get(status, 0))
            for field, family in (gauges | counters).items():
                family.add_metric([root], getattr(summary, field) or 0)
        return [*families, *counters.values()]


def write_metrics(path: str, summaries: Mapping[str, Summary], run: str, exit_status: int) -> None:
    """Write each root's figures to `path`.

    `run` labels the samples that are about the run as a whole, and not about one root.
    """
    text = generate_latest(_Collector(summaries, run, exit_status))
    with create_local(path, Attributes(), overwrite=True) as file:
        write_all(file, [text])


def _label(path: str) -> str:
    return system.fsencode(path).decode(errors="backslashreplace")
