"""gitignore patterns, relative to the root of a tree."""

import os
import re
from collections.abc import Sequence


class Exclusions:
    """A pattern that is none raises `ValueError`."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._spec = None
        if patterns:
            import pathspec

            if any("\n" in pattern or "\r" in pattern for pattern in patterns):
                raise ValueError(
                    "an exclude pattern cannot hold a line break; write ? in its place"
                )
            try:
                self._spec = pathspec.GitIgnoreSpec.from_lines(patterns)
            except re.error as error:
                raise ValueError(f"an exclude pattern has a {error.msg}") from None

    def match(self, path: bytes) -> bool:
        """A folder's path ends with a slash."""
        return self._spec is not None and self._spec.match_file(os.fsdecode(path))

    def cover(self, places: Sequence[bytes]) -> bool:
        """Tell whether a walk would miss a file, given its path and those of its folders."""
        return self._spec is not None and (
            self.match(places[0]) or any(self.match(each + b"/") for each in places[1:] if each)
        )


def parse_patterns(content: bytes) -> list[str]:
    """Read a file of patterns as any editor may have saved it."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16").encode()
    if b"\0" in content:
        raise ValueError("it is not text in UTF-8")
    patterns = [os.fsdecode(line) for line in content.removeprefix(b"\xef\xbb\xbf").splitlines()]
    Exclusions(patterns)
    return patterns
