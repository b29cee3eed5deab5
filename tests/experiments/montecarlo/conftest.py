import os
from unittest.mock import patch

import pytest


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a Dask cluster of one worker process."""
    distributed = pytest.importorskip("distributed")
    # Dask sets variables here that would slow the allocator of every later test's process.
    with (
        patch.dict(os.environ),
        distributed.LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its HTTP server would take port 8787
            n_workers=1,
            threads_per_worker=2,
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as started,
    ):
        yield started.scheduler_address
