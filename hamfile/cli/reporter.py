"""Prints reports, as text or JSON, and keeps the count that gives the exit status."""

import errno
import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from hamfile.cli import exits, text, wording
from hamfile.cli.advice import Advice
from hamfile.cli.bar import Bar, clear_bar, is_stored
from hamfile.disk import system
from hamfile.errors import FAILURES, Notice, Remark, failure_report
from hamfile.progress import Stage
from hamfile.report import ABOUT_A_FOLDER, DOUBTS, PROBLEMS, SHORTFALLS, Report, Status
from hamfile.urls import public

if TYPE_CHECKING:
    from hamfile.api.run import Options, Run

_LABELS: dict[str | None, str] = {
    "already_protected": "already protected",
    "other_burst": "already protected with another burst (--update changes that)",
    "forgotten": "forgotten",
    "excluded": "newly excluded",
    "being_written": "being written",
    "mtime_restored": "with the mtime restored",
    "already_copied": "already copied",
}
_ALWAYS_NEWS = {*PROBLEMS, "repaired"}
_COUNTED = ("corrected_bits", "repaired_sectors", "uncorrectable_blocks")
_DENIED = os.strerror(errno.EACCES)
_CONFINED = (
    "root lacks the capability CAP_DAC_OVERRIDE here, as in some containers; "
    "add it, or run hamfile as the owner of the files"
)
_HINTS_OF_A_KIND = 10
_RANGES_ON_A_TERMINAL = 12


class Reporter:
    """Prints one command's reports.

    For a `with` block. With `data_on_stdout`, everything goes to standard error. A status that was
    `asked_for` is no problem.
    """

    def __init__(
        self,
        command: str,
        *,
        quiet: bool,
        as_json: bool,
        store: str | None = None,
        data_on_stdout: bool = False,
        salvage: bool = False,
        preview: bool = False,
        asked_for: Status | None = None,
        sync_options: Sequence[str] = (),
    ) -> None:
        self._command = "salvage" if salvage else "preview" if preview else command
        self._quiet, self._as_json, self._store = quiet, as_json, store
        self.sync_options = sync_options
        self._problems = set(PROBLEMS) - {asked_for}
        self._data_on_stdout = data_on_stdout
        self._converting = command in ("encode", "decode")
        # Data for the screen, or for a program that may print there, would land on the bar.
        data_on_screen = data_on_stdout and not is_stored(1)
        self._has_bar = Bar.wanted and system.isatty(2) and not (quiet or data_on_screen)
        #: Gives the lines of a map of a file's damage, if one is wanted.
        self.draw: Callable[[Report], list[str]] | None = None
        self.reset()

    def __enter__(self) -> "Reporter":
        if self._quiet:
            warnings.simplefilter("ignore", Remark)
        Stage.display = Bar() if self._has_bar else None
        return self

    def __exit__(self, *_: object) -> None:
        clear_bar()
        Stage.display = None

    def reset(self) -> None:
        self._statuses: Counter[str] = Counter()
        self._labels: Counter[str] = Counter()
        self._totals = dict.fromkeys(_COUNTED, 0)
        self._saw_folder = False
        self._worst: set[str] = set()
        self._advice = Advice()
        self._loss: str | None = None

    @property
    def exit_status(self) -> int:
        return exits.worst(self._worst)

    def attempt(self, path: str, job: Callable[[], Report | None], **extra: Any) -> None:
        """Run one file's job. Its failure is reported, and does not stop the rest."""
        try:
            report = job()
        except BrokenPipeError:
            raise
        except FAILURES as error:
            report = failure_report(path, error)
        if report:
            self.add(report, **extra)

    def add(
        self, report: Report, *, in_folder: bool = False, show: bool = True, **extra: Any
    ) -> None:
        """Count a report, and print it.

        In a folder, a file with nothing to tell gets no line of text. `extra` is for JSON.
        """
        status = report.status
        if report.reason not in ABOUT_A_FOLDER:
            self._statuses[status] += 1
            self._labels[_LABELS.get(report.reason, status)] += 1
        if status in self._problems:
            self._worst.add(kind := "held" if report.reason == "held" else status)
            if show and exits.worst([kind]) == exits.DATA_LOST:
                self._loss = report.path
        if in_folder and show and (status in self._problems or status == "clean"):
            self._advice.add(report)
        self._saw_folder |= in_folder
        if report.damage or status == "uncorrectable":
            for name in _COUNTED:
                self._totals[name] += getattr(report, name)
        matters = status in self._problems or report.reason in ("reverted", *SHORTFALLS)
        if show and (matters or not self._quiet):
            self._print_report(report, in_folder, extra)
        if report.reason and (notice := wording.notice(report, self._store)):
            self.print(f"hamfile: {notice}", to_stderr=True)
        if status == "error" and _DENIED in report.message and system.is_confined_root():
            warnings.warn(_CONFINED, Notice, stacklevel=1)

    def run(self, paths: Sequence[str], options: "Options") -> int:
        """Do a whole run, and return its exit status."""
        from hamfile.api.run import Run

        with closing(Run(paths, options)) as run:
            self.show(run)
        return self.finish()

    def show(
        self,
        run: "Run",
        is_news: Callable[[Report], bool] = lambda _: True,
        after_each: Callable[[Report], object] = lambda _: None,
    ) -> None:
        """Report one pass."""
        began = time.time()
        with closing(run.run_pass()) as reports:
            for report in reports:
                is_shown = is_news(report)
                if is_shown and report.reason in SHORTFALLS and not self._as_json:
                    from hamfile.cli.spare import shortfall

                    cover = run.upkeep_results[report.path].cover
                    lines = shortfall(report, cover, run.policy.store)
                    self.print("\n".join(map(text.printable, lines)))
                    is_shown = False
                self.add(report, in_folder=report.path not in run.files, show=is_shown)
                after_each(report)
        others = {*run.files, *run.absent}
        folders = [path for path in run.paths if public(path) not in others]
        if folders and not (self._as_json or run.policy.output):
            for line in self._advice.lines(folders, self._store, quiet=self._quiet):
                self.print(line)
        if run.trees and not self._as_json:
            from hamfile.cli.spare import news

            for line in news(run, loss=self._loss, quiet=self._quiet):
                self.print(text.printable(line))
        for tree in run.trees:
            if tree.recording and (tree.history.fact("rebuilt") or 0) >= began:
                self.print(f"hamfile: {wording.rebuilt(tree.shown)}", to_stderr=True)

    def _print_report(self, report: Report, in_folder: bool, extra: dict[str, Any]) -> None:
        status = report.status
        drawn = self.draw(report) if self.draw and report.damage else []
        if self._as_json:
            self.print_json(report.to_dict() | extra | ({"map": drawn} if self.draw else {}))
        elif self._is_news(report) or not (in_folder or self._converting):
            to_stderr = self._converting or status in ("error", "busy")
            limit = _RANGES_ON_A_TERMINAL if system.isatty(2 if to_stderr else 1) else None
            lines = wording.describe(report, self._command, self._store, limit, self.sync_options)
            lines += drawn
            if report.reason in DOUBTS and self._advice.kinds[report.reason] > _HINTS_OF_A_KIND:
                del lines[1:]  # the advice at the end covers them all
            if status in self._problems:
                on = 2 if to_stderr or self._data_on_stdout else 1
                lines[0] = text.highlight(lines[0], status, on)
            self.print(("hamfile: " if to_stderr else "") + "\n".join(lines), to_stderr=to_stderr)

    def _is_news(self, report: Report) -> bool:
        """Tell whether a file in a folder is worth a line of text."""
        if report.reason == "held":
            return False
        if self._command == "preview" and (
            report.status == "protected" or report.reason == "forgotten"
        ):
            return True
        if report.status in _ALWAYS_NEWS or report.moved_from:
            return True
        return bool(report.reason) and (
            report.reason in ("deleted", "rot", "absent") or wording.is_accepted(report)
        )

    def summary(self) -> dict[str, Any]:
        counts = {"files": self._statuses.total(), "statuses": dict(sorted(self._statuses.items()))}
        return {"summary": True, **counts, **self._totals, "exit_status": self.exit_status}

    def finish(self, remark: str = "", **extra: Any) -> int:
        """Print the summary, and return the exit status."""
        clear_bar()
        if self._as_json and not (self._quiet and self.exit_status == exits.INTACT):
            self.print_json(self.summary() | extra)
        elif not (self._quiet or self._as_json or self._converting):
            files = sum(self._labels.values())
            if files > 1 or (self._saw_folder and files > self._labels["error"]):
                self.print(wording.tally(self._labels))
            if self._command == "preview":
                self.print("this was a dry run, and nothing was written")
            if remark:
                self.print(remark)
        return self.exit_status

    def print_json(self, value: dict[str, Any]) -> None:
        import json

        self.print(json.dumps(value))

    def print(self, line: str, *, to_stderr: bool = False) -> None:
        to_stderr = to_stderr or self._data_on_stdout
        clear_bar(2 if to_stderr else 1)
        try:
            print(line + "\n", end="", file=sys.stderr if to_stderr else sys.stdout, flush=True)
        except OSError as error:
            error.filename = "standard error" if to_stderr else "standard output"
            raise
