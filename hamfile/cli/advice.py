"""Names the one command that settles many files of a folder at once."""

from collections import Counter
from collections.abc import Iterator, Sequence

from hamfile.cli import text
from hamfile.cli.wording import LIKELY_EDITS
from hamfile.quantities import count
from hamfile.report import DOUBTS, EDITS, PROBLEMS, Report
from hamfile.urls import public


class Advice:
    def __init__(self) -> None:
        #: How many files in folders have had each kind of news.
        self.kinds: Counter[str] = Counter()

    def add(self, report: Report) -> None:
        reason = report.reason
        if reason == "new_mtime" or (reason in DOUBTS and report.status in PROBLEMS):
            self.kinds[str(reason)] += 1
        elif report.status == "missing" and reason not in ("held", "restored"):
            self.kinds["missing"] += 1
            self.kinds["restorable"] += report.restorable
        elif report.status == "edited" and reason in EDITS:
            self.kinds["edited"] += 1

    def lines(self, folders: Sequence[str], store: str | None, *, quiet: bool) -> Iterator[str]:
        names = [text.for_shell(public(folder)) for folder in folders]
        where = " ".join(names) + (f" --store {text.for_shell(store)}" if store else "")
        for reason in DOUBTS:
            if (files := self.kinds[reason]) > 1:
                keep = f"if they are right as they are: hamfile protect --reason {reason} {where}"
                revert = f"if they are damaged: hamfile repair --reason {reason} {where}"
                yield f"hamfile is unsure about {files:,} files for the same reason, {reason}"
                yield from (
                    f"  {step}" for step in (keep, revert)[:: 1 if reason in LIKELY_EDITS else -1]
                )
        if (files := self.kinds["restorable"]) > 1:
            yield f"{files:,} missing files can be rebuilt"
            yield f"  to bring them back: hamfile repair --restore {where}"
        if (files := self.kinds["edited"] + self.kinds["missing"]) > 1:
            flags = "--update --prune" if self.kinds["missing"] else "--update"
            yield f"{files:,} files are edited or missing; a scrub with --sync accepts such changes"
            yield f"  if they are yours (-n shows first): hamfile protect {flags} --careful {where}"
        if (files := self.kinds["new_mtime"]) and not quiet:
            yield f"{count(files, 'intact file')} had another modification time when protected"
            yield f"  if a copy lost the times: hamfile repair --restore-mtimes {where}"
