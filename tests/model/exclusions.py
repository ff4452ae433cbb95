"""The few patterns that the user excludes, and what each means, worked out without the matcher."""

from pathlib import PurePosixPath

#: For each pattern: whether it covers a path, given as its parts below the pattern's folder.
PATTERNS = {
    "/1.jpg": lambda parts: parts == ("1.jpg",),
    "2.jpg": lambda parts: parts[-1] == "2.jpg",
    "new/": lambda parts: "new" in parts[:-1],
    "sub/3.jpg": lambda parts: parts == ("sub", "3.jpg"),
}


def is_excluded(name, exclusions):
    """`exclusions` are pairs of a folder and the pattern that was given for it."""
    path = PurePosixPath(name)
    return any(
        path.is_relative_to(folder) and PATTERNS[pattern](path.relative_to(folder).parts)
        for folder, pattern in exclusions
    )
