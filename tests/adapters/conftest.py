import pytest
from joblib import parallel_config


@pytest.fixture
def on_dask():
    """Return a function that calls another with a local cluster as joblib's backend."""
    distributed = pytest.importorskip("distributed")
    # The HTTP port opens even without a dashboard, and the usual one may be another test's.
    ports = {"host": "127.0.0.1", "dashboard_address": None}
    ports["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}

    def call(function):
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=1, **ports) as cluster,
            distributed.Client(cluster),
            distributed.get_task_stream() as tasks,
            parallel_config("dask"),
        ):
            result = function()
        assert tasks.data
        return result

    return call
