"""The ordinary estimators on Dask collections, with and without a cluster."""

import os
import signal
import threading
import time
import weakref

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, PredefinedSplit

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from benchmarks.support.generated import draw_target, embeddings, tall_rows
from blockopt_sklearn._core.solve.rules import forcing
from blockopt_sklearn._distributed.pooled import table
from tests.catalogue import make_data
from tests.core.solve.test_optimum import BOX
from tests.distributed.frames import COLUMNS, LAZY_FRAMES, NO_CLUSTER, X, Y, sites
from tests.hard_problems import KINDS, SHAPES, hard_problem
from tests.processes import kill

pytestmark = pytest.mark.filterwarnings("error:.*cannot run on Dask")
WEIGHTS = np.arange(200.0) % 3
CHUNKS = (50, 0, 30, 120)


@pytest.fixture(autouse=True)
def without_a_cluster(request):
    with dask.config.set({} if "cluster" in request.fixturenames else NO_CLUSTER):
        yield


@pytest.fixture
def passes(monkeypatch):
    """The questions of the passes that are made."""
    asked, ask = [], table.Table.ask

    def counted(self, merge, question, *arguments, **options):
        asked.append(question)
        return ask(self, merge, question, *arguments, **options)

    monkeypatch.setattr(table.Table, "ask", counted)
    return asked


def lazily(X, layout=np.asarray, chunks=CHUNKS):
    return da.from_array(X, (chunks, -1)).map_blocks(layout)


def assert_same_model(model, twin):
    assert model.converged_
    assert_allclose(model.coef_, twin.coef_, atol=1e-3 * np.linalg.norm(twin.coef_))
    assert_allclose(model.intercept_, twin.intercept_, atol=5e-3)
    assert not (model.objective_ - twin.objective_ > model.dual_gap_ + 1e-13)
    assert_allclose(model.objective_, twin.objective_, rtol=1e-4)


MODELS = {
    "lasso": blockopt.Lasso(0.05, standardize=True),
    "ridge": blockopt.ElasticNet(0.05, l1_ratio=0, fit_intercept=False),
    "unpenalised": blockopt.LogisticRegression(None),
    "l1": blockopt.LogisticRegression("l1", class_weight="balanced", standardize=True),
    "free": blockopt.LogisticRegression(penalty_weights=[0, 1, 2, 0, 1, 1]),
    "positive": blockopt.LogisticRegression(C=0.3, l1_ratio=0.5, positive=True),
    "huber": blockopt.HuberElasticNet(0.02, epsilon=0.3),
    "poisson": blockopt.PoissonRegressor(0.02, l1_ratio=0.5),
    "tweedie": blockopt.TweedieRegressor(0.02, power=1.5, l1_ratio=1),
    "tasks": blockopt.MultiTaskLasso(0.1),
    "box": blockopt.GammaRegressor(0.02, l1_ratio=1, **BOX),
    "groups": blockopt.GroupLasso(0.1, groups=[[0, 3], [5, 1]], standardize=True),
    "logistic groups": blockopt.GroupLogisticRegression(
        C=0.1, l1_ratio=1, groups=[2, 0, 1, 0, 1, 2]
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_fits_and_paths_equal_those_in_memory(name, layout):
    model = clone(MODELS[name])
    X, y = make_data(model, n_rows=200, n_classes=2 + (layout is np.asarray))
    extra = {"sample_weight": WEIGHTS}
    if name in ("poisson", "tweedie"):
        extra["offset"] = np.sin(np.arange(200))
    lazy = {key: da.from_array(values, 77) for key, values in extra.items()}
    rows, twin = lazily(X, layout), clone(model).fit(X, y, **extra)
    assert_same_model(model.fit(rows, da.from_array(y, 64), **lazy), twin)
    assert_allclose(model.predict(rows), model.predict(X))
    assert_allclose(model.score(rows, y, **lazy), model.score(X, y, **extra))
    if name != "unpenalised":
        grid = {"alphas": 4, "eps": 0.03}
        path = blockopt.regularization_path(model, rows, y, **grid, **lazy)
        expected = blockopt.regularization_path(model, X, y, **grid, **extra)
        assert_allclose(path.alphas, expected.alphas, rtol=1e-5)
        coefs = path.coefs.toarray() if sparse.issparse(path.coefs) else path.coefs
        assert_allclose(coefs.ravel(), expected.coefs.ravel(), atol=3e-3)


@pytest.mark.parametrize("source", LAZY_FRAMES)
@pytest.mark.parametrize("on_cluster", [False, True])
def test_frames(source, on_cluster, tmp_path, request):
    frame = sites().assign(label=np.array(["no", "yes"])[1 * (Y > 0)])
    scheduler = request.getfixturevalue("cluster").get if on_cluster else "threads"
    models = {
        "y": blockopt.GroupLasso(0.05, groups=[["a", "d"], ["b", "c"]]),
        "label": blockopt.LogisticRegression(l1_ratio=1),
    }
    with dask.config.set(scheduler=scheduler):
        lazy = LAZY_FRAMES[source](frame, tmp_path)
        for target, model in models.items():
            twin = clone(model).fit(frame[COLUMNS], frame[target], frame.weight)
            assert_same_model(model.fit(lazy[COLUMNS], lazy[target], lazy.weight), twin)
            assert model.feature_names_in_.tolist() == COLUMNS
            score = model.score(lazy[COLUMNS], lazy[target], lazy.weight)
            assert_allclose(
                score, model.score(frame[COLUMNS], frame[target], frame.weight)
            )


@pytest.mark.parametrize("kind", KINDS)
def test_hard_problems(kind):
    for seed, loss in enumerate(KINDS[kind]):
        model, (X, y, weights), objective = hard_problem(
            kind, loss, SHAPES[seed % 3], seed
        )
        rows = lazily(X.toarray() if sparse.issparse(X) else X, chunks=len(y) // 2)
        assert model.fit(rows, y, weights).converged_
        error, missing = objective.errors(model.coef_, model.intercept_)
        assert (error <= 1e-3, missing) == (True, 0)


@pytest.mark.parametrize("l1_ratio", [0.0, 0.1, 1.0])
def test_more_features_than_a_hessian_can_hold(l1_ratio):
    model = blockopt.LogisticRegression(C=0.3, l1_ratio=l1_ratio)
    X, y = make_data(model, n_rows=200, n_features=3100, density=0.02)
    model.fit(lazily(X, sparse.csr_array, 100), y)
    objective = Objective("logistic", X, 2.0 * y - 1, 1 / 60, l1_ratio)
    assert objective.errors(model.coef_, model.intercept_)[0] < 1e-3
    assert ("gram" if l1_ratio else "products") in model.plan_.routes


def test_a_gram_matrix_saves_passes_with_many_classes():
    X, y = embeddings(1500, 100, 32)
    model, rows = blockopt.LogisticRegression(C=10), lazily(X, chunks=500)
    with forcing(avoided=["class metric"]):
        without = model.fit(rows, y).history_["passes"][-1]
    assert model.fit(rows, y).history_["passes"][-1] < 0.7 * without
    objective = Objective("multinomial", X.astype(float), y, 1 / 15_000, 0.0)
    assert objective.errors(model.coef_, model.intercept_)[0] < 1e-3


def test_sampled_hessians():
    model = blockopt.LogisticRegression(l1_ratio=1)
    X, y = make_data(model, n_rows=20_000)
    X[:, 5] = np.arange(20_000) % 1000 == 0
    twin = clone(model).fit(X, y)
    with forcing("sampled hessian"):
        assert_same_model(model.fit(lazily(X, chunks=5000), y), twin)
    assert model.history_["passes"][-1] <= 10
    assert "sampled hessian" in model.plan_.routes


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", ["LogisticRegression", "GroupLogisticRegression"])
def test_a_start_from_a_sample_saves_passes(name, layout, passes):
    X, raw = tall_rows(100_000, 21)
    X[:, 1] = np.arange(100_000) % 10_000 == 7
    X[:, 2] += 1e6
    y = np.array(["no", "yes"])[draw_target("binary", 3 * raw - 3)]
    X, y = X[y.argsort()], np.sort(y)
    model = getattr(blockopt, name)(class_weight="balanced")
    if name.startswith("Group"):
        model.set_params(C=0.01, groups=np.arange(21) % 7)
    twin, lazy = clone(model).fit(X, y), lazily(X, layout, 30_000)
    model.fit(lazy, y)
    assert_allclose(model.decision_function(X), twin.decision_function(X), atol=5e-3)
    with_sample = len(passes)
    with forcing(avoided=["sampled start"]):
        model.fit(lazy, y)
    assert with_sample < len(passes) - with_sample


def test_least_squares_takes_one_pass(passes):
    X, y = make_data(blockopt.Lasso(), n_rows=200)
    blockopt.Lasso(0.1).fit(lazily(X), np.c_[y, -y])
    blockopt.regularization_path(blockopt.Lasso(), lazily(X), y)
    blockopt.ElasticNetCV(l1_ratio=[0, 0.5, 1], standardize=True).fit(lazily(X), y)
    assert passes == ["survey"] * 3


def test_an_exact_fit_falls_back_on_passes():
    coef = np.arange(6.0)
    model = blockopt.Lasso(1e-9).fit(lazily(X), X @ coef + 1e9)
    assert_allclose(model.coef_, coef, atol=1e-6)


def documented_folds(y, stratified, n_folds):
    folds, edges = np.empty(len(y), int), np.cumsum([0, *CHUNKS])
    for number in range(len(CHUNKS)):
        rows = np.arange(edges[number], edges[number + 1])
        for label in np.unique(y[rows]) if stratified else [None]:
            own = rows[y[rows] == label] if stratified else rows
            sizes = np.roll([len(run) for run in np.array_split(own, n_folds)], number)
            folds[own] = np.repeat(np.arange(n_folds), sizes)
    return PredefinedSplit(folds)


SEARCHES = {
    "lasso": blockopt.LassoCV(alphas=10, standardize=True),
    "logistic": blockopt.LogisticRegressionCV(
        Cs=[0.05, 1], scoring="neg_log_loss", class_weight="balanced", n_jobs=2
    ),
    "accuracy": blockopt.LogisticRegressionCV(Cs=[0.3], refit=False),
    "r2": blockopt.PathCV(blockopt.HuberElasticNet(), alphas=2, eps=0.1),
    "tasks": blockopt.MultiTaskLassoCV(alphas=2),
    "own loss": blockopt.PathCV(blockopt.GammaRegressor(), alphas=[0.1]),
    "deviance": blockopt.PathCV(blockopt.PoissonRegressor(l1_ratio=1), alphas=2),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_searches_equal_those_on_the_same_folds(name):
    search = clone(SEARCHES[name]).set_params(cv=3)
    X, y = make_data(getattr(search, "estimator", search), n_rows=200, n_classes=3)
    twin = clone(search).set_params(cv=documented_folds(y, is_classifier(search), 3))
    search.fit(lazily(X), y, WEIGHTS)
    assert_allclose(search.cv_scores_, twin.fit(X, y, WEIGHTS).cv_scores_, atol=1e-3)
    assert_allclose(search.cv_alphas_, twin.cv_alphas_, rtol=1e-5)
    assert_allclose(search.coef_, twin.coef_, atol=3e-3)
    assert_allclose(search.score(lazily(X), y, WEIGHTS), search.score(X, y, WEIGHTS))


def test_folds_do_not_depend_on_the_order_of_a_shuffle():
    frame, scores = sites(), []
    for rows in (frame, frame[::-1].reset_index(drop=True)):
        lazy = dd.from_pandas(rows, 4).shuffle("site")
        scores.append(blockopt.LassoCV(alphas=3).fit(lazy[COLUMNS], lazy.y).cv_scores_)
    assert_allclose(*scores)


def test_partitions_are_not_held_together():
    alive, most = [], []

    def block(number):
        most.append(sum(ref() is not None for ref in alive))
        alive.append(weakref.ref(rows := X[10 * number : 10 * number + 10].copy()))
        return rows

    blocks = [
        da.from_delayed(dask.delayed(block)(n), (10, 6), float) for n in range(20)
    ]
    with dask.config.set(scheduler="sync"):
        model = blockopt.LogisticRegression().fit(rows := da.concatenate(blocks), Y)
        model.predict_proba(rows), model.score(rows, Y)
    assert max(most) <= 4


@pytest.mark.parametrize(
    ("model", "params", "cause"),
    [
        (blockopt.Lasso(solver="ccd"), {}, "The ccd solver of Lasso"),
        (blockopt.AdaptiveBCDLasso(), {}, "The adaptive solver"),
        (blockopt.VRCCDMLPRegressor(max_iter=1), {}, "A network"),
        (blockopt.LassoCV(cv=GroupKFold(2)), {"groups": Y}, "a splitter"),
        (blockopt.PathCV(blockopt.Lasso(), scoring="neg_max_error"), {}, "max_error"),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_what_must_gather_says_so(model, params, cause):
    with pytest.warns(UserWarning, match=f'{cause}.*gathered.*solver="auto"'):
        model.fit(lazily(X), 1.0 * Y, **params)


def test_warm_starts_and_limits():
    model = blockopt.LogisticRegression(max_iter=1, warm_start=True)
    with pytest.warns(ConvergenceWarning):
        model.fit(lazily(X), Y)
    best = blockopt.LogisticRegression().fit(X, Y)
    assert 0 < model.objective_ - best.objective_ <= model.dual_gap_
    assert_same_model(model.set_params(max_iter=100).fit(lazily(X), Y), best)
    assert model.fit(lazily(X), Y).n_iter_ == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        ({"a": np.nan}, "Partition 2: .*X contains NaN"),
        ({"y": -1.0}, "Partition 2: y has negative"),
        ({"weight": -1}, "Partition 2: Negative values"),
    ],
)
def test_a_bad_value_is_reported_with_its_partition(cluster, spoil, message):
    frame = sites().assign(y=1.0 * Y)
    frame.loc[120, list(spoil)] = list(spoil.values())
    lazy = dd.from_pandas(frame, 4)
    with pytest.raises(ValueError, match=message):
        blockopt.PoissonRegressor().fit(lazy[COLUMNS], lazy.y, lazy.weight)


def test_tables_without_rows_or_weight():
    lazy = dd.from_pandas(pd.DataFrame(X), 2)
    with pytest.raises(ValueError, match="Every partition of X is empty"):
        blockopt.Lasso().fit(lazy[lazy[0] > 99], lazy[lazy[0] > 99][0])
    for model in (blockopt.Lasso(), blockopt.LogisticRegression()):
        with pytest.raises(ValueError, match="weight zero"):
            model.fit(lazily(X), Y, np.zeros(200))


def during_the_fourth_pass(monkeypatch, action):
    ask = table.Table.ask

    def sabotaged(self, *question, **options):
        if self.passes == 3:
            action()
        return ask(self, *question, **options)

    monkeypatch.setattr(table.Table, "ask", sabotaged)


def spill(dask_worker):
    while dask_worker.data.fast:
        dask_worker.data.evict()
    return len(dask_worker.data.slow)


@pytest.mark.parametrize("mishap", ["spill", "kill"])
def test_mishaps_on_the_workers(cluster, monkeypatch, mishap):
    seen = []

    def act():
        if mishap == "spill":
            seen.append(sum(cluster.run(spill).values()))
        else:
            holder = next(worker for worker, keys in cluster.has_what().items() if keys)
            kill(cluster.run(os.getpid)[holder])
            seen.append(1)

    cluster.wait_for_workers(2)
    during_the_fourth_pass(monkeypatch, act)
    model = blockopt.LogisticRegression()
    assert_same_model(model.fit(lazily(X), Y), clone(model).fit(X, Y))
    assert seen[0] > 0
    cluster.wait_for_workers(2)


@pytest.fixture
def ctrl_c():
    if not hasattr(signal, "pthread_kill"):
        pytest.skip("Windows cannot signal a thread")
    """Heed SIGINT, which a process started in the background ignores."""
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread can be interrupted")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_leaves_no_task(cluster, monkeypatch, ctrl_c):
    main = threading.main_thread().ident
    timer = threading.Timer(0.005, signal.pthread_kill, (main, signal.SIGINT))
    during_the_fourth_pass(monkeypatch, timer.start)
    model = blockopt.LogisticRegression(tol=1e-12)
    with pytest.raises(KeyboardInterrupt) as caught:  # it keeps the fit's frames alive
        model.fit(lazily(X), Y)
    deadline = time.monotonic() + 30
    while cluster.cluster.scheduler.tasks and time.monotonic() < deadline:
        time.sleep(0.05)
    assert_array_equal(list(cluster.cluster.scheduler.tasks), [])
    assert caught.tb is not None
    assert not hasattr(model, "coef_")
