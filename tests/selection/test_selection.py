"""Paths, cross-validation, groups, progress and plots."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, linear_model, metrics
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

import blockopt_sklearn as blockopt
from blockopt_sklearn import plotting, regularization_path
from tests.catalogue import (
    ELASTIC,
    ELASTIC_SEARCHES,
    NAMES,
    SOLVERS,
    WRAPPERS,
    build,
    make_data,
)
from tests.versions import SINCE_1_10

WEIGHTS = np.arange(60) % 4


def assert_path_is_the_fits(model, X, y, **fit_params):
    path = regularization_path(model, X, y, alphas=7, eps=0.05, **fit_params)
    assert sparse.issparse(path.coefs) == sparse.issparse(X)
    coefs = path.coefs.toarray() if sparse.issparse(X) else path.coefs
    total = fit_params["sample_weight"].sum()
    for alpha, coef, intercept in zip(path.alphas, coefs, path.intercepts, strict=True):
        model.set_params(
            **({"C": 1 / (alpha * total)} if hasattr(model, "C") else {"alpha": alpha})
        )
        model.fit(X, y, **fit_params)
        assert_allclose(coef.ravel(), model.coef_.ravel(), atol=1e-4)
        assert_allclose(intercept, model.intercept_, atol=1e-4)
    assert path.dual_gaps.max() < 1e-10
    return coefs


@pytest.mark.parametrize("name", ELASTIC)
def test_a_path_is_a_series_of_fits(name):
    model = build(name)
    coefs = assert_path_is_the_fits(
        model, *make_data(model, n_classes=3), sample_weight=WEIGHTS
    )
    assert not coefs[0].any()
    assert coefs[1].any()


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "shape", [(60, 400), (8000, 5)], ids=["screened", "compressed"]
)
@pytest.mark.parametrize("intercept", [True, False])
def test_wide_and_tall_paths(shape, layout, intercept):
    model = build(
        "Lasso",
        l1_ratio=0.9,
        fit_intercept=intercept,
        penalty_weights=np.arange(shape[1]) > 0,
    )
    X, y = make_data(model, *shape)
    coefs = assert_path_is_the_fits(
        model, layout(X), y, sample_weight=np.arange(shape[0]) % 4
    )
    assert np.count_nonzero(coefs[0]) == 1


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("LassoCV", {}),
        ("LassoCV", {"positive": True}),
        ("ElasticNetCV", {"l1_ratio": [0.3, 1.0]}),
    ],
)
def test_squared_error_searches_are_scikit_learns(name, settings, weights):
    X, y = make_data(blockopt.Lasso())
    ours, theirs = (
        getattr(module, name)(tol=1e-12, max_iter=10**5, **settings).fit(
            X, y, sample_weight=weights
        )
        for module in (blockopt, linear_model)
    )
    if "positive" in settings and sklearn.__version__.startswith(("1.6.", "1.7.")):
        # Their grid ignored the constraint in these releases.
        theirs.set_params(alphas=ours.alphas_).fit(X, y, sample_weight=weights)
    for attribute in ("alphas_", "mse_path_", "alpha_", "coef_"):
        assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), atol=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_logistic_search_is_a_grid_search(solver):
    search = build(
        "LogisticRegressionCV",
        Cs=[1.0, 0.1, 5.0],
        l1_ratios=[0.2, 0.9],
        scoring="neg_log_loss",
        standardize=True,
        solver=solver,
    )
    X, y = make_data(search, n_classes=3)
    single = blockopt.LogisticRegression(tol=1e-12, standardize=True)
    grid = GridSearchCV(
        single,
        {"C": search.Cs, "l1_ratio": search.l1_ratios},
        scoring="neg_log_loss",
        cv=3,
    ).fit(X, y)
    search.fit(X, y)
    assert_allclose(
        search.scores_.mean(axis=0).T.ravel(),
        grid.cv_results_["mean_test_score"],
        atol=1e-5,
    )
    assert grid.best_params_ == {"C": search.C_, "l1_ratio": search.l1_ratio_}
    assert search.coefs_paths_.shape == (3, 2, 3, 3, 7)
    assert_allclose(search.predict_proba(X), grid.predict_proba(X), atol=1e-5)


def test_offsets_and_weights_reach_the_held_out_score():
    model, offset = build("PoissonRegressor"), np.sin(np.arange(60.0))
    X, y = make_data(model)
    search = blockopt.PathCV(model, alphas=[0.05], cv=2).fit(
        X, y, WEIGHTS, offset=offset
    )
    model.fit(X[30:], y[30:], WEIGHTS[30:], offset[30:])
    deviance = metrics.mean_poisson_deviance(
        y[:30], model.predict(X[:30], offset[:30]), sample_weight=WEIGHTS[:30]
    )
    assert_allclose(search.cv_scores_[0, 0, 0], -deviance)


def test_one_standard_error_rule():
    X, y = make_data(blockopt.Lasso())
    best, rule = (
        blockopt.LassoCV(one_standard_error=flag).fit(X, y) for flag in (False, True)
    )
    means = best.mse_path_.mean(axis=1)
    limit = means.min() + best.mse_path_[means.argmin()].std(ddof=1) / 5**0.5
    assert rule.alpha_ == best.alphas_[means <= limit].max() > best.alpha_


def test_groups_and_weights_are_routed():
    X, y = make_data(blockopt.Lasso())
    groups, folds = np.arange(60) // 10, GroupKFold(3)
    search = blockopt.PathCV(
        blockopt.Lasso(), alphas=5, cv=folds, scoring="explained_variance"
    )
    expected = (
        clone(search)
        .set_params(cv=list(folds.split(X, y, groups)))
        .fit(X, y, WEIGHTS)
        .cv_scores_
    )
    assert_array_equal(search.fit(X, y, WEIGHTS, groups=groups).cv_scores_, expected)
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = metrics.make_scorer(
            metrics.explained_variance_score
        ).set_score_request(sample_weight=True)
        search.set_params(scoring=scorer).fit(X, y, WEIGHTS, groups=groups)
        assert_array_equal(search.cv_scores_, expected)
        assert blockopt.LassoCV(cv=folds).fit(
            X, y, WEIGHTS, groups=groups
        ).mse_path_.shape == (100, 3)


@pytest.mark.parametrize("name", ["ElasticNet", "HuberElasticNet"])
def test_a_ridges_grid_follows_the_units_of_X_and_not_of_y(name):
    X, y = datasets.load_diabetes(return_X_y=True)

    def grid(x_unit, y_unit):
        model = build(name, l1_ratio=0.0, tol=1e-4, epsilon=50 * y_unit)
        return regularization_path(model, X * x_unit, y * y_unit, alphas=3).alphas

    assert_allclose(grid(1, 1000), grid(1, 1))
    assert_allclose(grid(10, 1), 100 * grid(1, 1))
    X, y = X / X.std(axis=0), 1000 * y
    assert blockopt.ElasticNetCV(l1_ratio=0).fit(X, y).score(X, y) > 0.51


def test_a_search_says_when_its_grid_is_too_short():
    X, y = datasets.load_diabetes(return_X_y=True)
    for search, target in (
        (blockopt.ElasticNetCV(), 1000 * y),
        (blockopt.PathCV(blockopt.Lasso()), y + 1e7 * X[:, 0]),
        (blockopt.LogisticRegressionCV(scoring="neg_log_loss"), X[:, 2] > 0),
    ):
        with pytest.warns(UserWarning, match="weak end of its grid"):
            search.fit(X, target)
    with warnings.catch_warnings(action="error"):
        blockopt.LassoCV().fit(X, y)
        blockopt.LassoCV(alphas=[10.0, 1.0]).fit(X, y)  # the caller's own grid


def test_the_poisson_score_compares_with_a_model_that_has_the_offset():
    rng = np.random.default_rng(0)
    X, offset = rng.normal(size=(60, 2)), rng.normal(size=60) * 2
    y = rng.poisson(np.exp(offset))
    model = blockopt.PoissonRegressor(1e6, l1_ratio=1.0).fit(X, y, WEIGHTS, offset)
    assert model.score(X, y, WEIGHTS, offset) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("asked", [None, "search", "estimator"])
def test_an_offset_is_routed_to_a_search(asked):
    model, offset = blockopt.PoissonRegressor(), np.sin(np.arange(60.0))
    X, y = make_data(model)
    search = blockopt.PathCV(model, alphas=5, cv=2)
    direct = clone(search).fit(X[30:], y[30:], offset=offset[30:])
    with sklearn.config_context(enable_metadata_routing=True):
        if asked:
            (search if asked == "search" else model).set_fit_request(offset=True)
        pipeline = make_pipeline(search).fit(X[30:], y[30:], offset=offset[30:])
        predicted = pipeline.predict(X, offset=offset)
        scores = cross_validate(search, X, y, cv=2, params={"offset": offset})
    assert_allclose(predicted, direct.predict(X, offset=offset))
    expected = direct.score(X[:30], y[:30], offset=offset[:30])
    assert_allclose(scores["test_score"][0], expected)


def test_routed_scorer_metadata_reaches_every_thread():
    X, y = make_data(blockopt.Lasso())
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = metrics.make_scorer(lambda y, p, cost: -cost @ np.abs(y - p))
        search = blockopt.PathCV(
            blockopt.Lasso(), alphas=5, scoring=scorer.set_score_request(cost=True)
        )
        one, two = (
            search.set_params(n_jobs=n).fit(X, y, cost=WEIGHTS).cv_scores_
            for n in (1, 2)
        )
    assert_array_equal(one, two)


@pytest.mark.parametrize(
    "scoring",
    ["neg_max_error", lambda model, X, y: -np.abs(model.predict(X) - y).max()],
)
def test_weights_with_a_scorer_that_takes_none(scoring):
    X, y = make_data(blockopt.Lasso())
    search = blockopt.PathCV(blockopt.Lasso(), alphas=[0.1], cv=2, scoring=scoring)
    with pytest.warns(UserWarning, match="does not support sample_weight"):
        search.fit(X, y, WEIGHTS)
    model = blockopt.Lasso(0.1).fit(X[30:], y[30:], WEIGHTS[30:])
    expected = -metrics.max_error(y[:30], model.predict(X[:30]))
    assert_allclose(search.cv_scores_[0, 0, 0], expected)


@pytest.mark.parametrize("name", ELASTIC + ELASTIC_SEARCHES)
def test_select_from_model_keeps_the_support(name):
    model = build(name, tol=1e-4, alpha=0.03, l1_ratio=1.0, l1_ratios=[1.0])
    X, y = make_data(model, n_features=12)
    selector = SelectFromModel(model).fit(X, y)
    used = np.atleast_2d(selector.estimator_.coef_).any(axis=0)
    assert_array_equal(selector.get_support(), used)


def test_the_ways_to_name_groups_agree():
    X, y = make_data(blockopt.Lasso())
    frame = pd.DataFrame(X, columns=list("abcdef"))
    ways = [4, list("xxxxyy"), [[0, 1, 2, 3], [5, 4]], [list("dcba"), ["e", 5]]]
    coefs = [build("GroupLasso", groups=groups).fit(frame, y).coef_ for groups in ways]
    assert_allclose(coefs, [coefs[0]] * 4, atol=1e-8)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([[0, 1], [1]], "overlap"),
        ([[0, 6]], "out of range"),
        ([[-1]], "out of range"),
        ([["z"]], "unknown name"),
        ([0, 1], "2 labels"),
        ([[0], []], "empty"),
        ([[0], 1], "mixes"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        blockopt.GroupLasso(groups=groups).fit(*make_data(blockopt.Lasso()))


def test_bad_counts_offsets_and_estimators():
    model = blockopt.PoissonRegressor()
    X, y = make_data(model)
    with pytest.raises(ValueError, match="negative"):
        model.fit(X, y - 1)
    with pytest.raises(ValueError, match=r"offset.*length"):
        model.fit(X, y, offset=np.zeros(5))
    with pytest.raises(ValueError, match="linear estimator"):
        regularization_path(linear_model.Lasso(), X, y)


@pytest.mark.parametrize("name", NAMES)
def test_verbose_prints_progress(name, capsys):
    model = build(name, verbose=2)
    model.fit(*make_data(model))
    speaker = "Lasso" if name in WRAPPERS else name  # the fits are the inner model's
    assert capsys.readouterr().out.count(f"[{speaker}]") >= 3


@pytest.mark.parametrize(
    "name",
    ["LogisticRegression", "AVRBCDLasso", "AccFedDRRegressor", "VRCCDMLPRegressor"],
)
def test_callbacks(name):
    callback = pytest.importorskip("sklearn.callback")
    scoring = "neg_log_loss" if "Logistic" in name else "r2"
    monitor = callback.ScoringMonitor(
        **{"scoring_train" if SINCE_1_10 else "scoring": scoring}
    )
    model = build(name).set_callbacks(monitor, callback.ProgressBar())
    model.fit(*make_data(model))
    logs = monitor.get_logs()
    scores = [row[scoring] for row in (logs.train_scores if SINCE_1_10 else logs.data)]
    assert len(scores) > 2
    assert max(scores) > min(scores)


@pytest.mark.skipif(not SINCE_1_10, reason="it needs scikit-learn 1.10")
def test_a_callback_gets_the_rows_that_it_requests():
    from sklearn.callback import ScoringMonitor

    X, y = make_data(model := blockopt.LogisticRegression())
    with pytest.raises(TypeError, match="enable_metadata_routing"):
        model.fit(X, y, X_val=X[:9], y_val=y[:9])
    with sklearn.config_context(enable_metadata_routing=True):
        monitor = ScoringMonitor(scoring_val="neg_log_loss")
        model.set_callbacks(monitor).fit(X, y, X_val=X[:9], y_val=y[:9])
    expected = -metrics.log_loss(y[:9], model.predict_proba(X[:9]))
    scores = [row["neg_log_loss"] for row in monitor.get_logs().val_scores]
    assert scores[0] == pytest.approx(expected)


@pytest.mark.skipif(not SINCE_1_10, reason="it needs scikit-learn 1.10")
@pytest.mark.parametrize("name", ["Lasso", "PoissonRegressor", "LogisticRegression"])
def test_weights_are_routed_without_a_request(name):
    X, y = make_data(getattr(blockopt, name)())
    with sklearn.config_context(enable_metadata_routing=True):
        ours, theirs = (
            cross_validate(
                getattr(library, name)(alpha=0.1, tol=1e-9),
                X,
                y,
                params={"sample_weight": WEIGHTS},
            )["test_score"]
            for library in (blockopt, linear_model)
        )
    assert_allclose(ours, theirs, atol=1e-4)


def test_a_callback_can_stop_a_fit():
    callback = pytest.importorskip("sklearn.callback")

    class Stop(callback.FitCallback):
        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...
        def on_fit_task_end(self, estimator, context):
            return True

    model = build("LogisticRegression").set_callbacks(Stop())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not model.fit(*make_data(model)).converged_


def test_displays_draw_their_data():
    X, y = make_data(blockopt.LogisticRegression(), n_classes=3)
    frame = pd.DataFrame(X, columns=list("abcdef"))
    display = plotting.CoefficientPathDisplay.from_estimator(
        blockopt.Lasso(), frame, y, max_labels=2
    )
    assert {text.get_text() for text in display.ax_.get_legend().get_texts()} == {
        "a",
        "b",
    }
    path = regularization_path(
        blockopt.LogisticRegression(), sparse.csr_array(X), y, alphas=3
    )
    line = plotting.CoefficientPathDisplay.from_path(path, output=2).lines_[0]
    assert np.abs(line.get_ydata()).max() == np.abs(path.coefs[:, 12:]).max()
    search = blockopt.LassoCV().fit(X, y)
    curve = plotting.CVCurveDisplay.from_estimator(search)
    assert_allclose(curve.line_.get_ydata(), search.mse_path_.mean(axis=1))
    assert curve.chosen_line_.get_xdata()[0] == search.alpha_
    fits = {
        solver: blockopt.Lasso(0.01, solver=solver).fit(X, y)
        for solver in ("auto", "arbc")
    }
    lines = plotting.ConvergenceDisplay.from_estimators(fits).lines_
    assert_array_equal(lines[1].get_xdata(), fits["arbc"].history_["passes"])


@pytest.mark.parametrize(
    "search",
    [
        blockopt.LassoCV(alphas=10**10),
        blockopt.LogisticRegressionCV(Cs=10**10),
        blockopt.PathCV(blockopt.LogisticRegression(), alphas=10**30),
    ],
)
def test_a_grid_that_could_never_be_held(search):
    with pytest.raises(ValueError, match=r"fits would need .* GB.*Use fewer"):
        search.fit(np.eye(10), np.arange(10) % 2)


@pytest.mark.parametrize(
    "search",
    [
        blockopt.LogisticRegressionCV(l1_ratios=[1]),
        blockopt.PathCV(blockopt.LogisticRegression("l1"), alphas=10),
    ],
)
def test_accuracy_on_rare_events_warns(search):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 20))
    score = 0.7 * X[:, 0] + rng.logistic(size=2000)
    with pytest.warns(UserWarning, match='Accuracy cannot.*scoring="neg_log_loss"'):
        search.fit(X, score > 3.5)
    with warnings.catch_warnings(action="error"):
        search.fit(X, score > 0)
        assert (
            clone(search)
            .set_params(scoring="neg_log_loss")
            .fit(X, score > 3.5)
            .coef_[0, 0]
            > 0
        )
