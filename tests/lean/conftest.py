import pytest

from tests.lean.library import SPARE, Library


@pytest.fixture
def library(tmp_path):
    """It is not protected yet."""
    return Library(tmp_path / "library")


@pytest.fixture
def lean(library):
    library.protect(spare=SPARE, lean=True)
    return library


@pytest.fixture
def full(library):
    library.protect(spare=SPARE)
    return library
