"""AccFedDR, in memory and on a cluster of two worker processes on loopback."""

import os
import signal

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV

import blockopt_sklearn as blockopt
from blockopt_sklearn._federated.server import Server

from .catalogue import build, make_data
from .reference import assert_optimal

X, Y = make_data(blockopt.LogisticRegression(), n_rows=200, n_classes=3)


def classifier(**settings):
    return build("AccFedDRClassifier", tol=1e-9, **settings)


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


def test_a_killed_worker(cluster, monkeypatch):
    run_round, killed = Server.run_round, []

    def sabotaged(server):
        if server.rounds == 5:
            holder = next(iter(server.federation.transport._homes.values()))[0]
            killed.append(cluster.run(os.getpid)[holder])
            os.kill(killed[0], signal.SIGKILL)
        run_round(server)

    monkeypatch.setattr(Server, "run_round", sabotaged)
    assert_optimal(classifier().fit(da.from_array(X, (50, 6)), Y), X, Y)
    assert len(killed) == 1
