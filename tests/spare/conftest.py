import shutil

import pytest

from tests.spare.albums import Album
from tests.spare.trees import Tree


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path)


@pytest.fixture(scope="session")
def first_album(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("album"))
        return folder / "t", Album(patch).begin().contents


@pytest.fixture
def album(first_album, tmp_path, monkeypatch):
    """A copy has other inodes, so its first night reads every file."""
    monkeypatch.chdir(tmp_path)
    album = Album(monkeypatch)
    shutil.copytree(first_album[0], "t")
    album.contents = dict(first_album[1])
    assert album.night() == ""
    return album
