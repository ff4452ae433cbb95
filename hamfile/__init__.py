"""Keep stored files alive with interleaved Hamming(72,64) blocks. See docs/python.md."""

__version__ = "1.1.0"
__all__ = [
    "Event",
    "FileInfo",
    "FolderStatus",
    "FormatError",
    "HamfileError",
    "HammingCode",
    "ProtectReport",
    "Report",
    "UncorrectableError",
    "UnsupportedVersionError",
    "decode",
    "decode_stream",
    "encode",
    "encode_stream",
    "info",
    "log",
    "open",
    "protect",
    "repair",
    "scrub",
    "status",
    "undo",
    "verify",
]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from hamfile.api.containers import decode, decode_stream, encode, encode_stream, open
    from hamfile.api.files import protect, repair, scrub, undo, verify
    from hamfile.api.info import FileInfo, info
    from hamfile.api.records import Event, FolderStatus, log, status
    from hamfile.api.space import ProtectReport
    from hamfile.errors import (
        FormatError,
        HamfileError,
        UncorrectableError,
        UnsupportedVersionError,
    )
    from hamfile.hamming.code import HammingCode
    from hamfile.report import Report
else:
    # Loaded on first use, so that each command pays only for what it needs.
    _HOMES = (
        "report",
        "errors",
        "hamming.code",
        "api.containers",
        "api.files",
        "api.space",
        "api.info",
        "api.records",
    )

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for home in _HOMES if name in __all__ else ():
            if found := getattr(import_module(f"hamfile.{home}"), name, None):
                globals()[name] = found
                return found
        raise AttributeError(f"module 'hamfile' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
