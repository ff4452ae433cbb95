"""Writes the page of `--html`: one file, with no script and no outside resource."""

from collections.abc import Sequence

from hamfile.cli.page.place import attributes_for, keep_out_of_store
from hamfile.cli.page.view import render, section_of
from hamfile.cli.standing import look_up_each
from hamfile.disk.output import create_local
from hamfile.errors import require_local
from hamfile.streams.sources import write_all


def write_page(path: str, folders: Sequence[str], store: str | None) -> None:
    """Replace the page at `path`. A folder whose state cannot be had is shown as that."""
    require_local(path, "--html writes a local file, not a URL")
    attributes = attributes_for(path, store)
    page = render([section_of(each) for each in look_up_each(folders, store, absolute=True)])
    with create_local(path, attributes, overwrite=True) as file:
        write_all(file, [page.encode()])
        keep_out_of_store(path, store)
