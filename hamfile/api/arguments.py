"""The forms in which the public functions take their arguments. A complaint names the argument."""

import io
import math
import os
import time
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from numbers import Real
from typing import Any, Protocol

from hamfile.quantities import parse_size, parse_time

AnyPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]
#: Bytes, or a string such as "8M".
Size = int | str
#: Seconds, or a string such as "30d".
Time = float | str | timedelta


class Buffer(Protocol):
    def __buffer__(self, flags: int, /) -> memoryview: ...


def wrong_type(name: str, value: object, wanted: str) -> TypeError:
    return TypeError(f"{name} must be {wanted}, not {type(value).__name__}")


def as_path(name: str, value: object) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise wrong_type(name, value, "a path")
    return os.fsdecode(value)


def as_text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise wrong_type(name, value, "a string")
    return value


def as_whole_number(name: str, value: Any) -> int:
    if not isinstance(value, Real) or value % 1:
        raise wrong_type(name, value, "a whole number")
    return int(float(value))


def as_size(name: str, value: object) -> float:
    return _quantity(name, value, parse_size, 'a number of bytes or a string such as "8M"')


def as_time(name: str, value: object) -> float:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return _quantity(name, value, parse_time, 'seconds, a timedelta or a string such as "30d"')


def as_period(name: str, value: object) -> float:
    return math.inf if value == "never" else as_time(name, value)


def as_moment(name: str, value: object) -> float:
    """Return the seconds since 1970 of a datetime, or of so long ago."""
    return value.timestamp() if isinstance(value, datetime) else time.time() - as_time(name, value)


def as_burst(name: str, value: object) -> int:
    return as_whole_number(name, as_size(name, value))


def as_share(name: str, value: object) -> object:
    if not isinstance(value, str | Real):
        raise wrong_type(name, value, 'a number or a string such as "6%"')
    return value


def as_executor(name: str, value: object) -> object:
    if not hasattr(value, "submit"):
        raise wrong_type(name, value, "a concurrent.futures executor")
    return value


def as_buffer(name: str, value: Any) -> memoryview:
    try:
        return memoryview(value)
    except TypeError:
        raise wrong_type(name, value, "bytes or another buffer") from None


def as_callback(name: str, value: Any) -> Any:
    if value and not callable(value):
        raise wrong_type(name, value, "a function")
    return value


def as_file(name: str, value: object, method: str, or_else: str = "") -> object:
    if not hasattr(value, method) or isinstance(value, io.TextIOBase):
        raise wrong_type(name, value, f"{or_else}a binary file object")
    return value


def one_or_more(convert: Callable[[str, Any], str]) -> Callable[[str, Any], list[str]]:
    def convert_each(name: str, values: Any) -> list[str]:
        is_one = isinstance(values, str | bytes) or not isinstance(values, Iterable)
        return [convert(name, value) for value in ([values] if is_one else values)]

    return convert_each


def _quantity(name: str, value: Any, parse: Callable[[str], float], wanted: str) -> float:
    if isinstance(value, Real):
        return float(value)
    if not isinstance(value, str):
        raise wrong_type(name, value, wanted)
    try:
        return parse(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
