"""The containers in the folder, which protect themselves, and what must hold of them."""

import os
from pathlib import Path

import hamfile
from tests.model.commands import run
from tests.model.sidecars import Sidecars

NAMES = ["t/1.ham", "t/2.ham", "t/sub/1.ham"]


class Containers:
    def __init__(self):
        #: What each is meant to hold, and what each name has held before.
        self.truth, self._earlier = {}, set()

    def create(self, name, content):
        Path(name).parent.mkdir(exist_ok=True)
        Path("new").write_bytes(container := hamfile.encode(content))
        os.replace("new", name)
        self.truth[name] = container
        self._earlier.add(container)

    def rename(self, old, new):
        if old in self.truth:
            Path(new).parent.mkdir(exist_ok=True)
            os.replace(old, new)
            self.truth[new] = self.truth.pop(old)

    def delete(self, name):
        if self.truth.pop(name, None):
            os.unlink(name)

    def rot(self, name):
        if name in self.truth and Path(name).read_bytes() == self.truth[name]:
            run("damage", name, "--in-place", "--flips", "1", "--seed", "1", status=0)

    def contents(self):
        return {name: Path(name).read_bytes() for name in NAMES if os.path.exists(name)}

    def judge(self, before, result, *, must_read, may_write, is_forced):
        """`must_read` and `is_forced` are asked about a name."""
        for name, found in self.contents().items():
            if name not in self.truth:
                assert result.arguments[0] == "repair" and found in self._earlier, f"it made {name}"
                self.truth[name] = found
            elif found == self.truth[name]:
                assert may_write or found == before[name], f"it wrote to {name}"
            else:
                assert found == before[name], f"{name} holds bytes that nobody wrote"
                assert not (must_read(name) and may_write), f"the rot in {name} is not healed"
                assert not must_read(name) or result.status, f"the rot in {name} is not reported"
                if Sidecars("t").of(found):
                    assert is_forced(name), f"the rot in {name} was protected"
                    self.delete(name)
