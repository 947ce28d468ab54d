import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as local,
        Client(local) as client,
    ):
        yield client
