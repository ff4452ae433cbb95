import pytest

from tests.patrol.trees import Tree


@pytest.fixture(params=["store inside", "store outside"])
def tree(request, tmp_path):
    store = tmp_path / "store" if request.param == "store outside" else None
    return Tree.protected(tmp_path / "tree", store)


@pytest.fixture
def plain_tree(tmp_path):
    return Tree.protected(tmp_path / "tree")
