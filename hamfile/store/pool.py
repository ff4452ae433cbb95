"""The trees of a run. Only so many have their history and locks open at a time."""

from collections import deque
from collections.abc import Iterator

from hamfile.disk import system
from hamfile.errors import HamfileError
from hamfile.store.store import Store
from hamfile.store.tree import Tree, tree_name

#: A tree has three locks, a history and its journal. The rest of a run needs some too.
_DESCRIPTORS_PER_TREE, _OTHER_DESCRIPTORS = 5, 48
_FEWEST_OPEN, _MOST_OPEN = 2, 128


class TreePool:
    """Suspends the trees that have been open longest, when another is used."""

    def __init__(self, *, record: bool) -> None:
        self._record = record
        self._trees: dict[str, Tree] = {}
        self._open: deque[Tree] = deque()
        room = (system.most_open_files() - _OTHER_DESCRIPTORS) // _DESCRIPTORS_PER_TREE
        self._most_open = min(max(room, _FEWEST_OPEN), _MOST_OPEN)

    def __iter__(self) -> Iterator[Tree]:
        return iter(list(self._trees.values()))

    def get(self, root: str, store: Store | None) -> Tree:
        name = tree_name(root, store)
        if name not in self._trees:
            self._trees[name] = Tree(root, store, record=self._record, on_resume=self._make_room)
        elif self._trees[name].root != root:
            raise HamfileError(f"the store {name} is for {self._trees[name].root}; name another")
        return self._trees[name]

    def close(self) -> None:
        for tree in self:
            tree.close()

    def _make_room(self, resumed: Tree) -> None:
        idle = [tree for tree in self._open if not tree.tasks_in_hand]
        for tree in idle[: max(0, len(self._open) + 1 - self._most_open)]:
            self._open.remove(tree)
            tree.suspend()
        self._open.append(resumed)
