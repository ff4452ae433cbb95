import pytest

from tests.living.nights import Calendar
from tests.patrol.trees import Tree


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tree():
    return Tree.protected("t")


@pytest.fixture
def album():
    """Enough files for the guard against mass changes to matter."""
    return Tree.protected("t", names=[f"{number // 10}/{number}" for number in range(50)])


@pytest.fixture
def calendar(monkeypatch):
    return Calendar(monkeypatch)
