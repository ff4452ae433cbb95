"""Works out what an exclude pattern that matches nothing was meant to be. No I/O."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from unicodedata import normalize

from hamfile.disk import system
from hamfile.patrol.scan.exclusions import Exclusions, as_pattern

_LEAST_LIKENESS = 0.75


class Search:
    """Looks among a folder's paths for one that a pattern matches, or was meant to.

    `as_path` is the pattern for the same text, taken as a path into that folder.
    """

    def __init__(self, pattern: str, as_path: str | None) -> None:
        self.is_matched = False
        self.spelling: str | None = None
        self._exact = Exclusions([_without_sign(pattern)])
        self._others = {}
        for sign, other in _other_readings(pattern, as_path):
            with suppress(ValueError):
                self._others[sign, other] = Exclusions([folded(other)])
        self._any_other = Exclusions([folded(other) for _, other in self._others])

    def meet(self, path: bytes, folded_path: bytes, *, is_folder: bool) -> None:
        if self._exact.names(path, is_folder=is_folder):
            self.is_matched = True
        elif not self.spelling and self._any_other.names(folded_path, is_folder=is_folder):
            for (sign, other), loosely in self._others.items():
                if loosely.names(folded_path, is_folder=is_folder):
                    spelling = _in_letters_of(other, system.fsdecode(path))
                    if Exclusions([spelling]).names(path, is_folder=is_folder):
                        self.spelling = sign + spelling
                        return


def folded(text: str) -> str:
    """Drop the differences of letter case, and of how an accent is encoded."""
    return (text if text.isascii() else normalize("NFC", text)).lower()


def nearest_name(pattern: str, names: Iterable[str]) -> str | None:
    """Return the pattern for the name that is most like a mistyped one, if any is."""
    from difflib import get_close_matches

    typed, known = folded(pattern.strip("/\\ ")), {folded(name): name for name in sorted(names)}
    if not typed or typed.startswith("!"):
        return None
    nearest = get_close_matches(typed, known, 1, _LEAST_LIKENESS)
    return as_pattern(known[nearest[0]]) if nearest else None


def _without_sign(pattern: str) -> str:
    rest = pattern.removeprefix("!")
    return "\\" + rest if rest.startswith(("!", "#")) else rest


def _other_readings(pattern: str, as_path: str | None) -> Iterator[tuple[str, str]]:
    """Yield the sign and the rest of each pattern that may have been meant, the likeliest first."""
    sign, glob = "!" * pattern.startswith("!"), _without_sign(pattern)
    typed = re.sub(r"\A\\#", "#", pattern)
    # cmd passes single quotes on, and Windows writes paths with backslashes.
    tidy = re.sub(r"\\(?![#!])", "/", glob.strip().strip("'\"").strip())
    tidy = re.sub("/(\\.?/)+", "/", re.sub(r"\A\./", "/", tidy))
    bare = tidy.strip("/")
    yield sign, glob
    yield "", as_pattern(typed)
    if as_path:
        yield sign, as_path
    for other in (tidy, tidy.rstrip("/"), as_pattern(tidy), f"**/{bare}") if bare else ():
        yield sign, _without_sign("!" + other)
    if bare.lower() == ".bin":  # a shell has taken the rest for a variable
        yield sign, "$RECYCLE.BIN"
    if re.fullmatch(r"\.?\w{1,5}", bare):
        yield sign, "*." + bare.removeprefix(".")


def _in_letters_of(pattern: str, path: str) -> str:
    """Respell the text between a pattern's wildcards and slashes as `path` has it."""

    def respell(run: re.Match[str]) -> str:
        forms = (re.escape(normalize(form, run[0])) for form in ("NFC", "NFD"))
        found = re.findall("|".join(forms), path, re.IGNORECASE)
        return str(found[-1]) if found else run[0]

    return re.sub(r"[^*?\[\]\\/]+", respell, pattern)
