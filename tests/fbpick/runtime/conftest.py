import logging

import pytest
from distributed import LocalCluster

from fbpick.runtime.progress import LISTENER


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    where = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    folder = str(tmp_path_factory.mktemp("workers"))
    with LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=folder, **where
    ) as local_cluster:
        yield local_cluster


@pytest.fixture
def listen():
    yield LISTENER.set
    LISTENER.set(lambda *_: None)
