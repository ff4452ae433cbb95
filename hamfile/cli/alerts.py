"""Tells monitoring and people what an unattended scrub has found."""

import sqlite3
from typing import Any

from hamfile.api.run import Run
from hamfile.cli.bar import clear_bar
from hamfile.cli.reporter import Reporter
from hamfile.disk import system
from hamfile.errors import HamfileError, failure_report, require_local
from hamfile.report import PROBLEMS, SHORTFALLS, Report
from hamfile.urls import is_url, public

# They wait in memory, since the disk may be full. The summary counts the rest.
_MOST_REPORTS = 10_000


class Alerts:
    """Writes the metrics, and runs the --on-error command.

    A problem that lasts from one pass to the next is told only once.
    """

    def __init__(self, metrics: str | None, on_error: str | None, first_path: str) -> None:
        require_local(metrics, "--metrics writes a local file, not a URL")
        self._metrics, self._on_error = metrics, on_error
        self._first_root = (
            public(first_path).removesuffix("/")
            if is_url(first_path)
            else system.realpath(first_path)
        )
        self._news: list[dict[str, Any]] = []
        self._told: set[int] = set()
        self._lasting: set[int] = set()

    def is_news(self, report: Report) -> bool:
        if report.status not in PROBLEMS and report.reason not in SHORTFALLS:
            return True
        problem = hash((report.path, report.status, report.message * (report.status == "skipped")))
        self._lasting.add(problem)
        if problem not in self._told and self._on_error and len(self._news) < _MOST_REPORTS:
            self._news.append(report.to_dict())
        return problem not in self._told

    def write_metrics(self, run: Run, reporter: Reporter) -> None:
        if not self._metrics:
            return
        from hamfile.store.metrics import write_metrics
        from hamfile.store.stats import summarise

        try:
            summaries = {tree.root: summarise(tree.history, tree.store) for tree in run.trees}
            label = next(iter(summaries), self._first_root)
            write_metrics(self._metrics, summaries, label, reporter.exit_status)
        except (OSError, HamfileError, sqlite3.Error) as error:
            report = failure_report(self._metrics, error)
            reporter.add(report, show=self.is_news(report))

    def raise_alarm(self, reporter: Reporter) -> None:
        """Run the --on-error command, if there is news.

        Names reach the command only as JSON on its standard input.
        """
        if not (self._news and self._on_error):
            return
        import json
        import subprocess

        news, self._news = [*self._news, reporter.summary()], []
        lines = "".join(json.dumps(each) + "\n" for each in news).encode()
        clear_bar()
        if status := subprocess.run(self._on_error, shell=True, input=lines, stdout=2).returncode:
            self._lasting.clear()  # so that the next pass tries again
            reporter.print(
                f"hamfile: the --on-error command failed with status {status}", to_stderr=True
            )

    def end_pass(self) -> None:
        self._told, self._lasting = self._lasting, set()
