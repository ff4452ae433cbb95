"""Reads and writes the text of a store's settings, which its user may have edited. No I/O."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from hamfile.errors import UsageError
from hamfile.format.geometry import MAX_BURST, MAX_SHARE, MIN_BURST, MIN_SHARE
from hamfile.quantities import parse_period, parse_size

#: The later is for a store that may have lean sidecars. 2 stands for "too new" in the fixtures.
VERSION, LEAN_VERSION = 1, 3
#: The version is kept twice, so that a flipped bit is not taken for a newer format.
_VERSIONS = ("format", "format_again")
#: A string, or else what people write and JSON forbids: a comment, and then a last comma.
_STRING = r'("(?:[^"\\\n]|\\.)*")'
_NOT_JSON = (_STRING + r"|(?://|#)[^\r\n]*", _STRING + r"|,(?=\s*\})")


class Settings(NamedTuple):
    #: Those that can be used.
    values: dict[str, Any]
    #: Those that cannot, as they were written, and what to say about them.
    unusable: dict[str, Any]
    faults: list[str]
    version: int = VERSION
    #: False if not even the names could be made out.
    is_legible: bool = True


def illegible(cause: str) -> Settings:
    fault = f"{cause}, so none of its settings apply; correct it, or delete it and set them again"
    return Settings({}, {}, [fault], is_legible=False)


def parse_settings(content: bytes) -> Settings:
    import json

    try:
        text = _decode(content)
        for pattern in _NOT_JSON:
            text = re.sub(pattern, r"\1", text)
        entries = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        return illegible(f"it is not JSON at line {error.lineno}, column {error.colno}")
    except UnicodeError:
        return illegible("it is not text in UTF-8")
    except (ValueError, RecursionError) as error:
        return illegible(str(error))
    if not isinstance(entries, dict):
        return illegible("it is not a JSON object")
    settings = Settings({}, {}, [], _version(entries))
    for name, written in entries.items():
        if name in _READERS:
            read, example = _READERS[name]
            try:
                if written and (value := read(written)):
                    settings.values[name] = value
                continue
            except (ValueError, TypeError, OverflowError):
                fault = f'"{name}" cannot be {json.dumps(written)[:60]}, and is not used; {example}'
        elif name in _VERSIONS:
            continue
        else:
            fault = f"there is no setting {json.dumps(name)[:60]}, only {', '.join(_READERS)}"
        settings.unusable[name] = written
        settings.faults.append(fault)
    if "lean" in settings.values and "spare" not in entries:
        settings.faults.append(
            '"lean" needs a "spare"; run `hamfile protect` with --spare or --no-lean'
        )
    return settings


def format_settings(entries: dict[str, Any], version: int = VERSION) -> bytes:
    import json

    return json.dumps(dict.fromkeys(_VERSIONS, version) | entries).encode() + b"\n"


def is_ours(content: bytes) -> bool:
    """Tell a store's settings from another program's file of the same name."""
    with suppress(UnicodeError):
        ours = r'\A\s*\{\s*"format"\s*:\s*\d+\s*[,}]|"format_again"\s*:'
        return re.search(ours, _decode(content, "replace")) is not None
    return False


def parse_share(given: str | float) -> int:
    """Return the hundredths of a percent in a spare's size, such as "6%"."""
    text = str(given).replace(" ", "")
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,9})?%?", text):
        percent = float(text.removesuffix("%"))
        if not percent or MIN_SHARE <= percent * 100 <= MAX_SHARE:
            return round(percent * 100)
    raise UsageError(f"the spare must be from 1% to 25%, or 0 to remove it, not {given!r}")


def _decode(content: bytes, errors: str = "strict") -> str:
    from json import detect_encoding

    return content.decode(detect_encoding(content), errors)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in pairs:
        if entries.setdefault(name.strip().lower(), value) is not value:
            raise ValueError(f"it has {name[:60]!r} twice")
    return entries


def _version(entries: dict[str, Any]) -> int:
    with suppress(KeyError, ValueError, TypeError, OverflowError):
        version = int(entries["format"])
        if entries.get("format_again", version) == version:
            return version
    return VERSION


def _within(low: float, value: Any, high: float) -> Any:
    if isinstance(value, bool) or not low <= value <= high:
        raise ValueError
    return value


def _root(written: Any) -> str:
    if not isinstance(written, str):
        raise TypeError
    return written


def _burst(written: Any) -> int:
    size = parse_size(written) if isinstance(written, str) else written
    return int(_within(MIN_BURST, size, MAX_BURST))


def _spare(written: Any) -> int:
    if isinstance(written, str):
        return parse_share(written)
    return int(_within(MIN_SHARE, written, MAX_SHARE))


def _every(written: Any) -> float | None:
    seconds = parse_period(written) if isinstance(written, str) else written
    return None if seconds == float("inf") else _within(1e-30, seconds, 1e30)


def _switch(written: Any) -> bool:
    words = ("false", "no", "off", "0", "true", "yes", "on", "1")
    return words.index(str(written).strip().lower()) >= len(words) // 2


#: For each setting, what reads it or raises, and the advice if that fails.
_READERS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "root": (_root, "write the folder's path in quotes"),
    "burst": (_burst, 'write a size from "64K" to "64M"'),
    "spare": (_spare, 'write a share from "1%" to "25%"'),
    "every": (_every, 'write a time like "30d"'),
    "lean": (_switch, "write true or false"),
}
