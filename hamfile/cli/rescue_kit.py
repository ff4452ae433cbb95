"""`hamfile rescue-kit`."""

from pathlib import Path

import click

from hamfile.cli import exits, options, text
from hamfile.disk import system
from hamfile.disk.base import Attributes
from hamfile.disk.output import create_local
from hamfile.errors import require_local
from hamfile.streams.sources import write_all

_PACKAGE = Path(__file__).parent.parent
_SOURCES = {"hamfile-format.md": "docs/format.md", "hamfile-extract.py": "scripts/extract.py"}


@click.command("rescue-kit", short_help="Write out the format and a stand-alone extractor.")
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.force
def command(folder: str, force: bool) -> int:
    """Write into DIR what it takes to read a container without hamfile, to keep beside an archive.

    hamfile-format.md specifies every byte. hamfile-extract.py unpacks a container with nothing but
    Python's standard library.
    """
    require_local(folder, "the kit is not written to a URL; write it to a folder, and copy that")
    system.makedirs(folder, exist_ok=True)
    for name, source in _SOURCES.items():
        # A wheel has them inside the package, and a checkout beside it.
        home = _PACKAGE if (_PACKAGE / source).exists() else _PACKAGE.parent
        content, path = (home / source).read_bytes(), Path(folder, name)
        if not (path.is_file() and path.read_bytes() == content):
            with create_local(str(path), Attributes(), overwrite=force) as file:
                write_all(file, [content])
        click.echo(text.printable(str(path)))
    return exits.INTACT
