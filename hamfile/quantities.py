"""Numbers, sizes and times as people write them."""

import re
import time

_NUMBER = r"(\d{1,18}(?:\.\d{0,9})?|\.\d{1,9})"
_UNIT_OF_SIZE = r"\s*(?:([kmgt])(?:i|ilo|ega|iga|era|[ie]bi)?)?(?:b|bytes?)?(?:/s)?"
_SECONDS_IN = {
    name: seconds
    for seconds, names in (
        (0.001, "ms"),
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86400, "d day days"),
        (7 * 86400, "w week weeks"),
    )
    for name in names.split()
}


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size_in_words(number: int) -> str:
    """Return a size such as "1.5 MiB".

    It is rounded down, so that a guarantee is never overstated.
    """
    if number < 1024:
        return count(number, "byte")
    power = min((number.bit_length() - 1) // 10, 6)
    return f"{number * 100 // 1024**power / 100:g} {' KMGTPE'[power]}iB"


def time_in_words(seconds: float) -> str:
    """Return a time such as "30 days", rounded down, in the largest unit of which it has two."""
    for unit in ("day", "hour", "minute"):
        whole, rest = divmod(seconds, _SECONDS_IN[unit])
        if whole >= 2 or (whole and not rest):
            return count(int(whole), unit)
    return count(int(seconds), "second")


def moment(seconds: float | None) -> str:
    if seconds is None:
        return "never"
    try:
        return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))
    except (OverflowError, OSError, ValueError):
        return f"{seconds:.0f} s after 1970"


def parse_size(text: str) -> int:
    """Return the bytes in a size such as "4M". Every unit is binary."""
    match = re.fullmatch(_NUMBER + _UNIT_OF_SIZE, text.strip().lower())
    if not match:
        raise ValueError(f"{text!r} is not a size; write it like 64K, 4MiB or 1.5g")
    size = int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))
    if size == 0:
        raise ValueError("it must be at least one byte")
    return size


def parse_time(text: str) -> float:
    """Return the seconds in a time such as "1h30m"."""
    if re.fullmatch(_NUMBER + r"\s*M", text.strip()):
        raise ValueError(f"{text!r} may be minutes or months; write it like 30min or 30d")
    plain = text.strip().lower()
    plain += "s" if re.fullmatch(_NUMBER, plain) else ""
    term = _NUMBER + r"\s*([a-z]+)\s*"
    terms = re.findall(term, plain) if re.fullmatch(f"(?:{term})+", plain) else []
    if not terms or any(unit not in _SECONDS_IN for _, unit in terms):
        raise ValueError(f"{text!r} is not a time; write it like 90s, 2h or 30d")
    return float(sum(float(number) * _SECONDS_IN[unit] for number, unit in terms))


def parse_period(text: str) -> float:
    """Return the seconds in a time, or infinity for "never"."""
    return float("inf") if text.strip().lower() == "never" else parse_time(text)
