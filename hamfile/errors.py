"""The exceptions. Failures of the system itself stay `OSError`."""

from hamfile.report import Report


class HamfileError(Exception):
    """The base of everything that hamfile raises on its own account."""


class UncorrectableError(HamfileError):
    """Data is lost. `report` says which bytes."""

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report

    def __str__(self) -> str:
        lost = sum(end - start for start, end in self.report.uncorrectable_ranges)
        return f"damaged beyond repair: {self.report.message or f'{lost} bytes are lost'}"


class FormatError(HamfileError):
    """The input is not in hamfile's format, or goes past one of its limits."""


class UnsupportedVersionError(FormatError):
    """The input is intact, but was written in a newer format."""


class BusyError(HamfileError):
    """Somebody else is writing the file."""

    def __init__(self, cause: str = "it changed while it was being read") -> None:
        super().__init__(cause)


def explain(error: BaseException, path: str = "") -> str:
    """Word a failure of the job on `path`: the cause, and the next step where one is known."""
    if isinstance(error, MemoryError):
        return "not enough memory to hold a stripe"
    if isinstance(error, BusyError):
        return f"{error}; try again later"
    if isinstance(error, OSError) and error.strerror:
        other = isinstance(error.filename, str) and error.filename != path
        return f"{error.filename}: {error.strerror}" if other else error.strerror
    return str(error) or type(error).__name__


#: What ends the job on one file, and must not stop the others.
FAILURES = (HamfileError, OSError, MemoryError)


def failure_report(path: str, error: BaseException) -> Report:
    if isinstance(error, UncorrectableError):
        error.report.path = path
        return error.report
    message = explain(error, path)
    return Report(
        path=path, status="busy" if isinstance(error, BusyError) else "error", message=message
    )
