from contextlib import closing

import pytest

pytest.importorskip("distributed")

from tests.cluster import faults
from tests.cluster.servers import Servers


@pytest.fixture(scope="package")
def servers(tmp_path_factory):
    with closing(Servers(tmp_path_factory.mktemp("dask"))) as servers:
        yield servers.start()


@pytest.fixture
def cluster(servers):
    """Two sound workers, of two threads each."""
    servers.keep_workers(2)
    servers.on_workers(faults.clear)
    return servers
