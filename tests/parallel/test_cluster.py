"""A real Dask cluster: two worker processes on loopback, which these tests start and stop."""

import os
import pickle
import signal
import threading
import time
from functools import partial

import numpy as np
import pytest
from sklearn.base import clone

import hawkes
from hawkes.basis import Gamma, PowerLaw, Steps
from hawkes.data.events import record_of
from hawkes.estimators.registry import METHODS, estimator_class, settings_of
from hawkes.neural import FastPoint
from hawkes.parallel import dask as cluster_module
from hawkes.parallel.dask import connected, map_anywhere, running_on
from hawkes.parallel.passes import Pass, run_pass
from tests.batch_samples import planted
from tests.sequence_samples import first_few, runs_of

distributed = pytest.importorskip("distributed")

TRUTH = hawkes.HawkesModel([0.5, 0.4, 0.3, 0.6], np.kron(np.eye(2), [[0.3, 0.2], [0.25, 0.1]]), 2.0)


def fitted(estimator, events):
    model = estimator.fit(events).model_
    return model.baseline, model.infectivity


def fitted_by(method, events, client):
    """Any estimator of the registry, with as little as possible left to choose."""
    quick = {
        "rank": 2,
        "decay": 2.0,
        "window": 2.0,
        "l1": 1,
        "nuclear": 10,
        "symmetry": 1e3,
        "client": client,
    }
    estimator = estimator_class(method)(**{name: quick[name] for name in quick.keys() & settings_of(method)})
    if getattr(estimator, "tol", None) == "auto":
        estimator.set_params(tol=1e-2)
    return fitted(estimator, events)


def columns(events):
    return events.times, events.streams


def within(client, work):
    with running_on(client):
        return work()


#: Each row is (events, client) -> an array or a tuple of arrays. It runs with and without a client.
CASES = {
    "cumulants": lambda events, client: hawkes.cumulants(events, 2.0, client=client).covariance,
    "cumulants, auto": lambda events, client: hawkes.cumulants(events, client=client).covariance,
    "a slice": lambda events, client: hawkes.cumulants(events.split(0.3)[1], 2.0, client=client).covariance,
    "in memory": lambda events, client: (
        hawkes.cumulants(events.select([3, 0]), 2.0, client=client).covariance
    ),
    "groups": lambda events, client: hawkes.StreamClustering(client=client).fit(events).eigenvalues_,
    "simulate": lambda events, client: columns(TRUTH.simulate(400_000, 1, events, client=client)),
    "a power law": lambda events, client: fitted(
        hawkes.MaximumLikelihood(baseline="constant", basis=PowerLaw(1.5, 0.5, 5.0), client=client), events
    ),
    "steps": lambda events, client: fitted(
        hawkes.LeastSquares(baseline="constant", basis=Steps([0, 0.5, 2]), client=client), events
    ),
    "simulate bumps": lambda events, client: columns(
        hawkes.HawkesModel(TRUTH.baseline, TRUTH.infectivity, basis=Gamma(1.0)).simulate(
            30_000, 1, events, client=client
        )
    ),
    "score": lambda events, client: within(client, lambda: TRUTH.score(events)),
    **{name: partial(fitted_by, name) for name, path in METHODS.items() if path.startswith("estimators.")},
    "decay": lambda events, client: fitted(hawkes.LeastSquares(client=client), events),
    "history": lambda events, client: within(client, lambda: TRUTH.score(*events.split(0.3)[::-1])),
}
#: The row during which a worker is killed.
KILLED_CASE = "likelihood"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A store of two segments, with enough events for several shares."""
    path = tmp_path_factory.mktemp("store") / "events.h5"
    for part in TRUTH.simulate(45_000, seed=0).split(0.4):
        hawkes.write(part, path, append=True)
    return path


@pytest.fixture(scope="module")
def events(path):
    return hawkes.read(path)


def assert_equal_results(found, expected):
    for ours, local in zip(*(r if isinstance(r, tuple) else (r,) for r in (found, expected)), strict=True):
        if np.asarray(local).dtype.kind == "f":
            np.testing.assert_allclose(ours, local, rtol=1e-9, atol=1e-12)
        else:
            np.testing.assert_array_equal(ours, local)


def tasks_done(client):
    return client.cluster.scheduler.n_tasks


@pytest.mark.parametrize("case", CASES)
def test_results_equal_the_local_ones(case, events, client):
    before = tasks_done(client)
    found = CASES[case](events, client)
    assert tasks_done(client) > before + 1
    assert_equal_results(found, CASES[case](events, None))


def test_sequences_give_the_local_results(client):
    events = first_few(runs_of(TRUTH, 14_000, 4, seed=0), 30)

    def results(client):
        edges = within(client, lambda: TRUTH.edges(events))
        fit = hawkes.LowRankEM(2, 2.0, "constant", tol=1e-2, client=client)
        return edges.weight.to_numpy(), edges.stderr.to_numpy(), *fitted(fit, events)

    before = tasks_done(client)
    assert_equal_results(results(client), results(None))
    assert tasks_done(client) > before + 1


def test_workers_read_a_store_of_sequences(events, client, tmp_path):
    members, times = np.divmod(events.times, 10)
    runs = hawkes.Events(times, events.streams, windows=(0, 10), sequences=members)
    for part in runs.split(0.4):
        hawkes.write(part, tmp_path / "runs.h5", append=True)
    before = tasks_done(client)
    found = within(client, lambda: TRUTH.score(hawkes.read(tmp_path / "runs.h5")))
    assert tasks_done(client) > before + 1
    assert found == pytest.approx(TRUTH.score(runs), rel=1e-12)


def stalling(mark):
    """A wrapper for tasks. The first to run writes its process id to `mark`, and waits to be killed."""

    def call(packed, items):
        try:
            mark.symlink_to(str(os.getpid()))
        except FileExistsError:
            return list(map(pickle.loads(packed), items))
        time.sleep(60)
        raise AssertionError("The worker was not killed.")

    return call


def test_a_worker_killed_in_the_middle_changes_nothing(events, client, tmp_path, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    ours, mark, killed = set(client.run(os.getpid).values()), tmp_path / "stalled", []

    def kill_the_stalled_worker():
        for _ in range(3000):
            if mark.is_symlink() and (worker := int(os.readlink(mark))) in ours:
                os.kill(worker, signal.SIGKILL)
                killed.append(worker)
                return
            time.sleep(0.02)

    monkeypatch.setattr(cluster_module, "_call_packed", stalling(mark))
    killer = threading.Thread(target=kill_the_stalled_worker)
    killer.start()
    found = CASES[KILLED_CASE](events, client)
    killer.join()
    assert killed
    assert_equal_results(found, CASES[KILLED_CASE](events, None))


def test_an_address_connects_for_the_block(client):
    with connected(client.scheduler.address):
        assert os.getpid() not in list(map_anywhere(lambda item: os.getpid(), range(40)))
        for most_per_task in (0, 1, 3, 100):
            assert list(map_anywhere(abs, range(0, -40, -1), most_per_task)) == list(range(40))
    assert list(map_anywhere(lambda item: os.getpid(), [0])) == [os.getpid()]


def test_an_error_in_a_worker_reaches_the_caller(events, client):
    class Failing(Pass):
        def zeros(self):
            return ()

        def step(self, chunk, state, totals):
            raise hawkes.HawkesError("from a worker")

    with pytest.raises(hawkes.HawkesError, match="from a worker"), running_on(client):
        run_pass(Failing(), record_of(events))


def test_a_store_that_workers_cannot_see_is_named(events, client, tmp_path):
    hawkes.write(events, tmp_path / "gone.h5")
    gone = hawkes.read(tmp_path / "gone.h5")
    (tmp_path / "gone.h5").unlink()
    with pytest.raises(hawkes.HawkesError, match="every worker of a cluster must see it"):
        hawkes.cumulants(gone, 1.0, client=client)


def test_many_events_in_memory_are_refused_with_the_remedy(client, monkeypatch):
    monkeypatch.setattr("hawkes.parallel.passes._MOST_SENT", 10)
    with pytest.raises(hawkes.HawkesError, match="hawkes import"):
        hawkes.cumulants(TRUTH.simulate(100), 1.0, client=client)


def test_what_is_not_a_client_is_refused(events):
    with pytest.raises(hawkes.HawkesError, match=r"must be a distributed\.Client"):
        hawkes.cumulants(events, 1.0, client="a name")


def test_the_simulate_command_streams_from_a_cluster_into_a_store(client, cli, tmp_path):
    TRUTH.save(tmp_path / "model.h5")
    line = ["simulate", tmp_path / "model.h5", "--duration", 20_000, "--scheduler", client.scheduler.address]
    before = tasks_done(client)
    assert cli(*line, "--out", tmp_path / "events.h5").code == 0
    assert tasks_done(client) > before
    np.testing.assert_array_equal(hawkes.read(tmp_path / "events.h5").times, TRUTH.simulate(20_000).times)
    assert "uses Dask" in cli(*line, "--method", "thinning").err


@pytest.mark.parametrize("command", ["cluster", "fit --method least-squares --decay 2"])
def test_a_command_runs_its_passes_on_a_cluster(client, cli, path, command):
    flags, before = (*command.split(), path), tasks_done(client)
    assert cli(*flags, "--scheduler", client.scheduler.address).out == cli(*flags).out != ""
    assert tasks_done(client) > before


@pytest.mark.parametrize("kind", [hawkes.LeastSquares, hawkes.StreamClustering, FastPoint])
def test_a_clone_shares_the_client_and_a_pickle_leaves_it_behind(kind, client):
    estimator = kind(client=client)
    assert clone(estimator).client is client
    assert pickle.loads(pickle.dumps(estimator)).client is None
    assert estimator.client is client


def test_workers_merge_the_ties_of_a_store(client, tmp_path, monkeypatch):
    hawkes.write(planted(0, across=True).events(1000, 0), tmp_path / "ties.h5")
    events, settings = (
        hawkes.read(tmp_path / "ties.h5"),
        {"decay": 2.0, "baseline": "constant", "ties": "batch"},
    )
    local = hawkes.MaximumLikelihood(**settings).fit(events).model_
    monkeypatch.setattr("hawkes.models.batches.merging._MOST_IN_MEMORY", 0)
    monkeypatch.setattr("hawkes.parallel.passes._MOST_SENT", 0)
    model = hawkes.MaximumLikelihood(**settings, client=client).fit(events).model_
    assert model.batches.companions.any()
    assert_equal_results(model.infectivity, local.infectivity)
    assert_equal_results(columns(local.simulate(500, client=client)), columns(local.simulate(500)))
