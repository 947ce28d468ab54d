"""AccFedDR, in memory and on a cluster of two worker processes on loopback."""

import os
import pickle
import re

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import KilledWorker, futures_of, wait
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV

import blockopt_sklearn as blockopt
from blockopt_sklearn._distributed.federated import dask_transport
from blockopt_sklearn._distributed.federated.server import Server
from blockopt_sklearn._distributed.federated.transport import LocalTransport
from tests.catalogue import NAMES, build, make_data
from tests.distributed.frames import COLUMNS, LAZY_FRAMES, NO_CLUSTER, X, Y, sites
from tests.processes import kill
from tests.reference import assert_optimal


def classifier(**settings):
    return build("AccFedDRClassifier", tol=1e-9, **settings)


@pytest.mark.parametrize(
    "clients",
    [Y, np.repeat(["a", "b", "c"], [3, 17, 180])],
    ids=["one class each", "unequal"],
)
@pytest.mark.parametrize("per_round", [None, 1])
def test_the_pooled_optimum(clients, per_round):
    model = classifier(clients_per_round=per_round).fit(X, Y, clients=clients)
    assert_optimal(model, X, Y)
    assert model.history_["rounds"][-1] == model.n_iter_


@pytest.mark.parametrize("per_round", [1, 3])
def test_rounds_are_the_papers(per_round, monkeypatch):
    y, beta, omega, states = X[:, 0] + Y, 0.7, 4.0, []
    A = (X - X.mean(axis=0)) / X.std(axis=0)
    A, labels = np.column_stack([A, np.ones(200)]), np.repeat([0, 1, 2], [20, 60, 120])
    run_round = Server.run_round

    def recorded(server):
        drawn = np.sort(server.rng.choice(3, per_round, replace=False))
        run_round(server, drawn)
        states.append((drawn, server.u[:, 0]))

    def residual(u, i):
        mean = np.array([0.1, 0.3, 0.6]) @ u
        x = np.sign(mean) * np.maximum(
            np.abs(mean) - beta * np.append(0.05 / X.std(axis=0), 0), 0
        )
        rows, n = A[labels == i], np.sum(labels == i)
        v = np.linalg.solve(
            np.eye(7) + beta * rows.T @ rows / n,
            2 * x - u[i] + beta * rows.T @ y[labels == i] / n,
        )
        return (x - v) / beta

    monkeypatch.setattr(Server, "run_round", recorded)
    model = build(
        "AccFedDRRegressor",
        l1_ratio=1.0,
        beta=beta,
        omega=omega,
        restart=None,
        tol=1e-3,
        clients_per_round=per_round,
    )
    model.fit(X, y, clients=labels)
    u = previous = np.tile(np.append(np.zeros(6), y.mean()), (3, 1))
    for k, (drawn, state) in enumerate(states):
        t = (k + 2 * omega + 1) / omega
        theta, eta = (t - 2) / (t + 1 / omega), (t - 1) / (t + 1 / omega)
        new = u + theta * (u - previous)
        for i in drawn:
            new[i] -= (
                0.95 * 2 * beta * (eta * residual(u, i) - theta * residual(previous, i))
            )
        u, previous = new, u
        assert_allclose(state, u, atol=1e-10)
    assert len(states) > 5


def test_traffic_does_not_grow_with_the_rows():
    sent = [
        classifier(n_clients=2)
        .fit(X.repeat(times, axis=0), Y.repeat(times))
        .history_["bytes"][:3]
        for times in (1, 20)
    ]
    assert_array_equal(*sent)


def test_dask_without_a_cluster():
    assert_optimal(classifier().fit(da.from_array(X, (70, 3)), Y), X, Y)


@pytest.mark.parametrize("chunk_type", [np.asarray, sparse.csr_matrix])
def test_arrays_with_empty_and_misaligned_chunks(cluster, chunk_type):
    lazy = da.from_array(X, ((50, 0, 30, 120), 6)).map_blocks(chunk_type)
    weights = np.arange(200.0) % 3
    model = classifier().fit(lazy, da.from_array(Y, 64), da.from_array(weights, 99))
    assert_optimal(model, X, Y, weights)
    assert isinstance(model.predict(lazy), da.Array)
    assert_allclose(model.predict_proba(lazy).compute(), model.predict_proba(X))


def test_dataframes(cluster):
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(
        label=np.array(list("xyz"))[Y]
    )
    lazy = dd.from_pandas(frame, npartitions=3)
    model = classifier().fit(lazy[list("abcdef")], lazy["label"])
    assert_optimal(model, X, Y)
    assert model.feature_names_in_.tolist() == list("abcdef")
    assert_array_equal(
        model.predict(lazy[list("abcdef")]).compute(),
        model.predict(frame[list("abcdef")]),
    )


def test_bad_partitions_are_named(cluster):
    spoiled = X.copy()
    spoiled[150, 0] = np.nan
    with pytest.raises(ValueError, match=r"Partition 1: .*NaN"):
        classifier().fit(da.from_array(spoiled, (100, 6)), Y)
    labels = dd.from_pandas(pd.Series(Y[:150]), npartitions=2)
    with pytest.raises(ValueError, match="do not line up"):
        classifier().fit(dd.from_pandas(pd.DataFrame(X), npartitions=2), labels)


def test_searches_on_the_dask_backend(cluster):
    search = GridSearchCV(
        blockopt.PathCV(blockopt.Lasso(), alphas=5),
        {"estimator__positive": [False, True]},
        cv=2,
        n_jobs=2,
    )
    with joblib.parallel_config(backend="dask"):
        scores = search.fit(X, Y).cv_results_["mean_test_score"]
    assert_allclose(
        scores, search.set_params(n_jobs=1).fit(X, Y).cv_results_["mean_test_score"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", LAZY_FRAMES)
@pytest.mark.parametrize("on_cluster", [False, True])
def test_rows_stay_paired(source, on_cluster, tmp_path, request):
    frame = sites()
    if on_cluster:
        request.getfixturevalue("cluster")
    with dask.config.set({} if on_cluster else NO_CLUSTER):
        lazy = LAZY_FRAMES[source](frame, tmp_path)
        columns = lazy[COLUMNS], lazy.y, lazy.weight
        model = build("AccFedDRRegressor", tol=1e-8).fit(*columns)
        score = model.score(*columns)
    assert_optimal(model, X, frame.y.to_numpy(), frame.weight.to_numpy())
    assert_allclose(score, model.score(frame[COLUMNS], frame.y, frame.weight))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cannot run on Dask")
@pytest.mark.parametrize(
    "name",
    [
        name
        for name in NAMES
        if not re.match("Cox|Quantile|LinearSV|MultiTask|.*MLP", name)
    ],
)
def test_every_estimator_pairs_shuffled_rows(name):
    model = build(name, tol=1e-8, cv=2, alphas=[0.05], Cs=[1.0], theta=2)
    frame = sites().assign(y=make_data(model, n_rows=200)[1])
    with dask.config.set(NO_CLUSTER):
        lazy = dd.from_pandas(frame, 8).shuffle("site")
        score = model.fit(lazy[COLUMNS], lazy.y, 2.0).score(lazy[COLUMNS], lazy.y, 2.0)
    expected = model.fit(frame[COLUMNS], frame.y, 2.0).score(frame[COLUMNS], frame.y)
    assert_allclose(score, expected, atol=1e-4)


def test_arrays_that_were_shuffled_apart_are_refused():
    with dask.config.set(NO_CLUSTER):
        lazy = dd.from_pandas(sites(), 4).shuffle("site")
        for model in (blockopt.AccFedDRRegressor(), blockopt.Lasso()):
            with pytest.raises(ValueError, match="shuffled apart"):
                model.fit(lazy[COLUMNS].values, lazy.y.values)


@pytest.mark.parametrize("loss", ["hinge", "log_loss"])
def test_clients_that_are_spilled_to_disk(loss, monkeypatch):
    exchange = LocalTransport._exchange

    def after_a_spill(transport, *question):
        transport.clients = pickle.loads(pickle.dumps(transport.clients))
        return exchange(transport, *question)

    model = build("AccFedDRClassifier", loss=loss, n_clients=2, tol=1e-4)
    rounds = model.fit(X, Y > 0).n_iter_
    monkeypatch.setattr(LocalTransport, "_exchange", after_a_spill)
    assert model.set_params(max_iter=2 * rounds).fit(X, Y > 0).converged_


def persisted_unevenly(cluster):
    first, second = cluster.nthreads()
    with dask.annotate(workers=[first], allow_other_workers=True):
        most = da.from_array(X[:175], (25, 6)).map_blocks(np.copy)
    with dask.annotate(workers=[second], allow_other_workers=True):
        rest = da.from_array(X[175:], (25, 6)).map_blocks(np.copy)
    rows = da.concatenate([most, rest]).persist(optimize_graph=False)
    wait(rows)
    return rows


def test_persisted_rows_stay_where_they_are(cluster):
    rows = persisted_unevenly(cluster)
    homes = dict(cluster.who_has(futures_of(rows)))
    classifier().fit(rows * 1.0, Y)
    assert dict(cluster.who_has(futures_of(rows))) == homes


def test_fits_inside_tasks_that_take_every_thread(cluster):
    def fit(model, X, y):
        return model.fit(da.from_array(X, (100, 6)), y).converged_

    model = blockopt.AccFedDRClassifier(0.1)
    futures = [
        cluster.submit(fit, model, X, Y, workers=[worker], pure=False)
        for worker in cluster.nthreads()
    ]
    assert all(future.result(timeout=120) for future in futures)


def test_a_partition_that_kills_its_worker(cluster, monkeypatch, tmp_path):
    deaths = tmp_path / "deaths"

    class Deadly:
        def __call__(self, client):
            with deaths.open("a") as file:
                file.write("x")
            os._exit(1)

    question = dask_transport.Question
    monkeypatch.setattr(
        dask_transport,
        "Question",
        lambda name, arguments: (
            Deadly() if name == "labels" else question(name, arguments)
        ),
    )
    limit = dask.config.set({"distributed.scheduler.allowed-failures": 1})
    with limit, pytest.raises(KilledWorker, match="partition 0"):
        classifier().fit(da.from_array(X, (200, 6)), Y)
    assert deaths.read_text() == "xx"
    cluster.wait_for_workers(2)


@pytest.mark.slow
@pytest.mark.parametrize("persisted", [False, True])
def test_a_killed_worker(cluster, monkeypatch, persisted):
    run_round, killed = Server.run_round, []
    cluster.wait_for_workers(2)
    rows = persisted_unevenly(cluster) if persisted else da.from_array(X, (50, 6))

    def sabotaged(server):
        if server.rounds == 5:
            holder = next(iter(server.federation.transport._homes.values()))[0]
            killed.append(cluster.run(os.getpid)[holder])
            kill(killed[0])
        run_round(server)

    monkeypatch.setattr(Server, "run_round", sabotaged)
    assert_optimal(classifier().fit(rows, Y), X, Y)
    assert len(killed) == 1
