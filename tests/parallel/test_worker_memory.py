"""A store that is larger than the memory limit of the Dask worker that reads it."""

import numpy as np
import pytest

import hawkes
from hawkes.data.events import record_of
from hawkes.io.store.writer import StoreWriter
from hawkes.parallel.dask import running_on
from hawkes.parallel.passes import Pass, run_pass

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")  # comes with Dask

#: A worker takes about half of this once it has imported the library. Dask pauses it at 80%.
LIMIT = 320_000_000
BATCH, N_BATCHES = 1_000_000, 17


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "events.h5"
    with StoreWriter(path, ["a"], weighted=True, n_events=BATCH * N_BATCHES) as writer:
        for start in range(0, BATCH * N_BATCHES, BATCH):
            writer.add(
                np.arange(start, start + BATCH, dtype=float), np.zeros(BATCH, np.int32), np.ones(BATCH)
            )
    yield path
    path.unlink()


def test_a_worker_stays_under_its_limit_and_keeps_no_map(path, tmp_path):
    class Total(Pass):
        def zeros(self):
            return (np.zeros(1),)

        def step(self, chunk, state, totals):
            totals[0][0] += chunk.weights.sum() + chunk.streams.sum() + (chunk.stamps < 0).sum()
            # Failing here is quicker than waiting on a worker that is paused for good.
            assert psutil.Process().memory_info().rss < 0.8 * LIMIT

    assert path.stat().st_size > LIMIT
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            memory_limit=LIMIT,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        running_on(client),
    ):
        for share_events in (Pass.share_events, BATCH * N_BATCHES):  # many shares, and a single one
            work = Total()
            work.share_events = share_events
            assert run_pass(work, record_of(hawkes.read(path)))[0] == BATCH * N_BATCHES
        (worker,) = client.run(lambda: psutil.Process().pid).values()
        assert str(path) not in [region.path for region in psutil.Process(worker).memory_maps()]
