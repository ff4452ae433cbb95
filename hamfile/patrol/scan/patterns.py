"""Keeps exclude patterns in a store, rewritten from the folder that they were given for."""

import os
import re
from collections.abc import Sequence

from hamfile.disk import system
from hamfile.errors import HamfileError
from hamfile.patrol.scan.exclusions import (
    parse_patterns,
    pattern_lines,
    pattern_parts,
    take_name,
    translate,
)
from hamfile.store.store import Store


def remembered_patterns(store: Store) -> list[str]:
    try:
        return parse_patterns(store.read("exclude"))
    except ValueError as error:
        path = os.path.join(store.path, "exclude")
        raise HamfileError(f"{path} cannot be used: {error}; correct or delete it") from None


def remember_patterns(store: Store, patterns: Sequence[str]) -> None:
    old = remembered_patterns(store)
    new = [pattern for pattern in old if pattern not in patterns] + list(patterns)
    if new != old:
        store.write("exclude", system.fsencode("".join(f"{pattern}\n" for pattern in new)))


def as_seen_from_above(patterns: Sequence[str], folder: bytes) -> list[str]:
    """Rewrite the patterns for a folder as patterns for the root that it lies in."""
    if not folder:
        return list(patterns)
    place = re.sub(rb"[\r\n]", b"?", re.sub(rb"[\\*?[]", rb"\\\g<0>", folder))
    return [
        system.fsdecode(b"%s/%s/%s%s" % (sign, place, b"/".join(names), slash))
        for sign, names, slash in map(_split, pattern_lines(patterns))
    ]


def as_seen_from_within(patterns: Sequence[str], folder: bytes) -> list[str]:
    """Rewrite the patterns for a root as patterns for a folder within it."""
    rewritten = []
    for line in pattern_lines(patterns):
        sign, names, slash = _split(line)
        rests = {tuple(names)}
        for name in folder.split(b"/"):
            rests = {after for rest in rests for after in _past(rest, name)}
        rewritten += [
            line
            if rest == (b"**", names[-1]) == tuple(names)
            else sign + b"/".join([b"", *rest]) + slash
            for rest in sorted(rests)
            if rest
        ]
    return list(map(system.fsdecode, rewritten))


def _past(names: tuple[bytes, ...], folder: bytes) -> list[tuple[bytes, ...]]:
    """Return what may be left of a pattern's names once a folder's name has been matched."""
    if not names:
        return []
    if re.fullmatch(rb"\*\*+", names[0]):
        return [names, *_past(names[1:], folder)]
    return [names[1:]] if re.fullmatch(translate(names[0]), folder, re.DOTALL) else []


def _split(line: bytes) -> tuple[bytes, list[bytes], bytes]:
    """Return a pattern's `!`, its names from the root down, and its final slash."""
    sign, glob, slash = pattern_parts(line)
    names = [b""] if b"/" in glob else [b"**", b""]
    glob = glob.removeprefix(b"/")
    while glob:
        _, separator, rest = take_name(glob)
        name = glob[: len(glob) - len(rest)]
        names[-1] += re.sub(rb"(?s)\\?/\Z|(\\.)", rb"\1", name) if separator else name
        names, glob = names + [b""] * bool(separator), rest
    return sign, names, slash
