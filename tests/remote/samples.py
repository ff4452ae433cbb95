import hamfile
from tests.support import KIB, noise

DATA = noise(300 * KIB)
GOOD = hamfile.encode(DATA)


def damaged(container, start=20 * KIB, size=4 * KIB):
    return container[:start] + bytes(size) + container[start + size :]


BAD = damaged(GOOD)
