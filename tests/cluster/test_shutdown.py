import gc
import time

import pytest

from hamfile.workers.dask import Cluster
from tests.cluster.servers import wait_until


def stall(flag):
    flag.touch()
    while flag.exists():
        time.sleep(0.02)


@pytest.mark.slow
def test_work_that_is_given_up_leaves_nothing_for_asyncio_to_complain_of(cluster, tmp_path, caplog):
    flag = tmp_path / "flag"
    with Cluster(cluster.address) as executor:
        executor.size()
        future = executor.submit(stall, flag)
        wait_until(flag.exists)
        assert future.cancel()
    flag.unlink()
    del future, executor
    gc.collect()  # a failure that nobody awaited is logged when its task is freed
    assert [each.message for each in caplog.records if each.name == "asyncio"] == []
