"""Tells monitoring and people what an unattended scrub has found."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from hamfile.api.run import Run
from hamfile.cli import exits, wording
from hamfile.cli.heartbeat import Heartbeat
from hamfile.cli.hooks import Hook, warn
from hamfile.cli.reporter import Reporter
from hamfile.disk import system
from hamfile.errors import BusyError, HamfileError, failure_report, require_local
from hamfile.report import PROBLEMS, SHORTFALLS, Report
from hamfile.urls import is_url, public

if TYPE_CHECKING:
    from hamfile.cli.notify import Notifier

# They wait in memory, since the disk may be full. The summary counts the rest.
_MOST_REPORTS = 10_000
# A slow pass may take weeks, and what it finds must not wait for its end.
_BETWEEN_BULLETINS = 900.0


class Outlets(NamedTuple):
    """The options that say where a scrub's findings go."""

    metrics: str | None
    html: str | None
    on_error: str | None
    notify: str | None
    on_success: str | None


class Alerts:
    """Writes the metrics and the page, and runs the hooks.

    A problem that lasts from one pass to the next is printed, and given to --on-error, only once.
    """

    def __init__(
        self, outlets: Outlets, paths: Sequence[str], store: str | None, reporter: Reporter
    ) -> None:
        require_local(outlets.metrics, "--metrics writes a local file, not a URL")
        require_local(outlets.html, "--html writes a local file, not a URL")
        self._outlets, self._paths, self._store, self._reporter = outlets, paths, store, reporter
        on_error, notify, on_success = outlets.on_error, outlets.notify, outlets.on_success
        self._on_error = Hook("--on-error", on_error, may_go_on=True) if on_error else None
        self._heartbeat = Heartbeat(on_success, self._is_well) if on_success else None
        self._notifier: Notifier | None = None
        if notify:
            from hamfile.cli import notify as notifying

            self._notifier = notifying.Notifier(notify, paths, store, reporter.sync_options)
        self._news: list[dict[str, Any]] = []
        self._told: set[int] = set()
        self._lasting: set[int] = set()
        #: The run, while it is in a pass.
        self._run: Run | None = None
        #: Whether the last pass left no problem. None before the first has ended.
        self._was_well: bool | None = None
        self._began = self._next_bulletin = self._next_try = 0.0

    def is_news(self, report: Report) -> bool:
        is_absent = report.reason == "absent"
        if report.status not in PROBLEMS and report.reason not in SHORTFALLS and not is_absent:
            return True
        self._lasting.add(problem := _key(report))
        is_alarm = problem not in self._told and (report.status in PROBLEMS or not is_absent)
        if is_alarm and self._on_error and len(self._news) < _MOST_REPORTS:
            self._news.append(report.to_dict())
        return problem not in self._told

    def begin_pass(self, run: Run) -> None:
        self._run, self._began = run, time.time()
        self._next_bulletin = time.monotonic() + _BETWEEN_BULLETINS

    def after_each(self, report: Report) -> None:
        assert self._run
        if self._notifier:
            self._notifier.add(report, self._run)
        if time.monotonic() > self._next_bulletin:
            self._write_files(self._run)
            self._raise_alarm()
            self._notify()
            self._next_bulletin = time.monotonic() + _BETWEEN_BULLETINS

    def tick(self, *_: object) -> None:
        """Keep up the heartbeat of a continuous scrub."""
        if self._heartbeat:
            self._heartbeat.tick()

    def publish(self, run: Run) -> None:
        """Give programs the results of a pass, however it has ended."""
        # The scrub that holds the lock is the one that the files are about.
        refused = any(isinstance(failure, BusyError) for failure in run.failures.values())
        if run.trees or not refused:
            self._write_files(run)
        self._raise_alarm()
        self._told, self._lasting = self._lasting, set()

    def end_pass(self, run: Run) -> None:
        """Tell people the results of a pass."""
        # It may have had no time for a problem, or no cause to look at the spare.
        on_record = _problems_on_record(run) if self._notifier or self._heartbeat else ()
        unreached = [report for report in on_record if _key(report) not in self._told]
        ailing = [*(report.path for report in unreached), *_ailing_absentees(run)]
        is_quiet = self._reporter.exit_status == exits.INTACT
        if self._heartbeat and is_quiet and ailing and self._was_well is not False:
            see = f"hamfile status {wording.name_of(ailing[0], self._store)}"
            warn(f"--on-success does not run while a problem is on record; to see it: {see}")
        is_first, self._run = self._was_well is None, None
        self._was_well = is_quiet and not ailing
        if self._notifier:
            for report in unreached:
                self._notifier.add(report)
            for tree in run.trees:
                if tree.recording and (tree.history.fact("rebuilt") or 0) >= self._began:
                    self._notifier.add_notice(tree.shown, wording.rebuilt(tree.shown))
            self._notify()
            self._notifier.end_pass([*run.failures, *run.absent])
            if self._next_try:  # the page was written before the command failed
                self._write(self._outlets.html, lambda path: self._write_page(path, run))
        if self._heartbeat and is_first:
            self._heartbeat.make_due()

    def beat(self) -> None:
        """Run the --on-success command, unless there is a problem."""
        if self._heartbeat:
            self._heartbeat.beat()

    def __enter__(self) -> "Alerts":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        """Tell what is still untold, such as the `error` that has ended the run."""
        if self._notifier and error:
            if isinstance(error, Exception):
                self._notifier.add(failure_report(self._paths[0], error))
            self._notify()
            self._notifier.end_pass(None)
        if self._on_error and not error:
            self._on_error.wait()

    def _is_well(self) -> bool:
        if self._run is None:
            return bool(self._was_well)
        if self._reporter.exit_status != exits.INTACT or self._was_well is False:
            return False
        run = self._run
        return self._was_well or not (_ailing_absentees(run) or any(_problems_on_record(run)))

    def _notify(self) -> None:
        # Passes may follow each other by the second, and a command that has failed needs a rest.
        if self._notifier and time.monotonic() >= self._next_try and not self._notifier.send():
            self._next_try = time.monotonic() + _BETWEEN_BULLETINS

    def _write_files(self, run: Run) -> None:
        self._write(self._outlets.html, lambda path: self._write_page(path, run))
        self._write(self._outlets.metrics, lambda path: self._write_metrics(path, run))

    def _write(self, path: str | None, write: Callable[[str], object]) -> None:
        try:
            if path:
                write(path)
        except (OSError, HamfileError, sqlite3.Error) as error:
            report = failure_report(str(path), error)
            self._reporter.add(report, show=self.is_news(report))
            if self._notifier:
                self._notifier.add(report)

    def _write_page(self, path: str, run: Run) -> None:
        from hamfile.cli.page import write_page

        for tree in run.trees:
            tree.flush()
        write_page(path, self._paths, self._store)

    def _write_metrics(self, path: str, run: Run) -> None:
        from hamfile.store.metrics import write_metrics
        from hamfile.store.stats import summarise

        summaries = {tree.root: summarise(tree.history, tree.store) for tree in run.trees}
        first = self._paths[0]
        named = public(first).removesuffix("/") if is_url(first) else system.realpath(first)
        write_metrics(path, summaries, next(iter(summaries), named), self._reporter.exit_status)

    def _raise_alarm(self) -> None:
        """Run the --on-error command, if there is news."""
        if self._news and self._on_error:
            import json

            news, self._news = [*self._news, self._reporter.summary()], []
            if not self._on_error.run("".join(json.dumps(each) + "\n" for each in news).encode()):
                self._lasting.clear()  # so that the next pass tries again


def _key(report: Report) -> int:
    return hash((report.path, report.status, report.message * (report.status == "skipped")))


def _problems_on_record(run: Run) -> Iterator[Report]:
    from hamfile.api.known import problems_on_record

    return problems_on_record(run.trees)


def _ailing_absentees(run: Run) -> list[str]:
    return [path for path, absence in run.absent.items() if absence.is_in_doubt]
