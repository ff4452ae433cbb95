"""The exceptions. Failures of the system itself stay `OSError`."""

import errno

from hamfile.report import Report
from hamfile.urls import is_url, public

NOT_SUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)
NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
CANNOT_WRITE = (errno.EROFS, errno.EACCES, errno.EPERM, *NO_SPACE)

_NEXT_STEP = {
    code: step
    for codes, step in (
        ([errno.ENOSPC, errno.EDQUOT], "free some space, and run the same command again"),
        ([errno.EROFS], "remount it for writing, or write elsewhere with -o or --store"),
        ([errno.EACCES, errno.EPERM], "check its permissions and those of its folder"),
        ([errno.ENOENT, errno.ENOTDIR, errno.ELOOP], "check the path"),
        ([errno.EISDIR], "name a file; `hamfile protect` takes a whole folder"),
        ([errno.ENAMETOOLONG], "shorten the name, or write elsewhere with -o or --store"),
        ([errno.EFBIG], "write to a file system that takes larger files"),
        ([errno.EIO], "the disk may be failing, so copy what you can to another"),
    )
    for code in codes
}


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


class UsageError(ValueError):
    """The options make no sense together, or for this path."""


class BusyError(HamfileError):
    """Somebody else is writing the file."""

    def __init__(self, cause: str = "it changed while it was being read") -> None:
        super().__init__(cause)


class UnreachableError(HamfileError):
    """The service behind a URL does not answer. That says nothing about what it stores."""


class ArchivedError(HamfileError):
    """The object is there, but its storage class lets nobody read it."""


class Notice(UserWarning):
    """A setting or a pattern does not do what its user will have meant. The run goes on."""


class Remark(Notice):
    """A notice that a quiet run leaves out, since it may come again each night."""


def require_local(path: str | None, refusal: str) -> None:
    if path and is_url(path):
        raise HamfileError(refusal)


def explain(error: BaseException, path: str = "") -> str:
    """Word a failure of the job on `path`: the cause, and the next step where one is known."""
    cause, where, step = str(error) or type(error).__name__, "", None
    if isinstance(error, MemoryError):
        cause, step = "not enough memory to hold a stripe", "free some, or use fewer --jobs"
    elif isinstance(error, BusyError):
        step = "try again later"
    elif isinstance(error, UnsupportedVersionError):
        step = "upgrade hamfile, and try again"
    elif isinstance(error, FormatError):
        step = "check that it is the right file"
    elif isinstance(error, OSError) and error.strerror:
        cause, step = error.strerror, _NEXT_STEP.get(error.errno or 0)
        if isinstance(error.filename, str) and public(error.filename) != public(path):
            where = f"{public(error.filename)}: "
    elif not isinstance(error, FAILURES):
        cause, step = f"internal error: {error!r}", "PYTHONDEVMODE=1 shows where"
    # A cause that is worded with a step of its own keeps it.
    return where + (f"{cause}; {step}" if step and "; " not in cause else cause)


#: The failures that are expected. Any other is a fault in hamfile.
FAILURES = (HamfileError, OSError, MemoryError)


def failure_report(path: str, error: BaseException) -> Report:
    path = public(path)
    if isinstance(error, UncorrectableError):
        error.report.path = path
        return error.report
    message = explain(error, path)
    return Report(
        path=path, status="busy" if isinstance(error, BusyError) else "error", message=message
    )
