"""An offset is a column whose coefficient is held at one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.metrics import log_loss

import blockopt_sklearn as blockopt
from tests.catalogue import ELASTIC, LOG_LINKS, MULTI_TASK, NETWORKS, build, make_data

OFFSET = np.random.default_rng(1).normal(0.5, 0.7, 60)
pytestmark = pytest.mark.filterwarnings("ignore:The best score", "ignore:Accuracy")


def outputs(model, X, **offset):
    return (model.decision_function if is_classifier(model) else model.predict)(
        X, **offset
    )


def with_held_column(model):
    """Return a model for X and one more column, whose coefficient must be one."""
    held = clone(model)
    bounds = np.append(np.full(6, np.inf), 1.0), np.append(np.full(6, -np.inf), 1.0)
    settings = {"upper_bounds": bounds[0], "lower_bounds": bounds[1]}
    getattr(held, "estimator", held).set_params(**settings)
    return held


@pytest.mark.parametrize(
    "name", sorted({*ELASTIC, "LinearRegression", "Ridge"} - set(MULTI_TASK))
)
def test_every_estimator(name):
    model = build(name, tol=1e-10)
    X, y = make_data(model)
    both = np.column_stack((X, OFFSET))
    held = with_held_column(model).fit(both, y)
    model.fit(X, y, offset=OFFSET)
    assert model.converged_
    assert_allclose(
        outputs(model, X, offset=OFFSET), outputs(held, both), rtol=1e-3, atol=1e-3
    )
    if name not in LOG_LINKS:
        assert model.score(X, y, offset=OFFSET) == pytest.approx(
            held.score(both, y), abs=1e-3
        )
    with pytest.warns(UserWarning, match="fitted with an offset"):
        model.score(X, y)


@pytest.mark.parametrize(
    "model",
    [
        blockopt.AccFedDRClassifier(0.05, loss="hinge", n_clients=2, tol=1e-8),
        blockopt.AccFedDRRegressor(0.05, loss="huber", n_clients=2, tol=1e-8),
        blockopt.VRCCDClassifier(0.05, loss="squared_hinge", tol=1e-10, random_state=0),
    ],
)
def test_other_losses(model):
    X, y = make_data(model)
    held = with_held_column(model).fit(np.column_stack((X, OFFSET)), y)
    assert_allclose(
        model.fit(X, y, offset=OFFSET).coef_, held.coef_[..., :6], atol=5e-3
    )


@pytest.mark.parametrize(
    ("search", "scoring"),
    [
        (blockopt.LassoCV(alphas=[0.2, 0.02]), None),
        *(
            (blockopt.LogisticRegressionCV(Cs=[0.1, 1]), s)
            for s in (None, "neg_log_loss", "neg_brier_score")
        ),
        (
            blockopt.PathCV(blockopt.Relaxed(blockopt.Lasso()), alphas=[0.2, 0.02]),
            "explained_variance",
        ),
        (
            blockopt.PathCV(blockopt.LogisticRegression(), alphas=[0.2, 0.02]),
            lambda m, X, y: m.score(X, y),
        ),
    ],
)
def test_searches(search, scoring):
    search = clone(search).set_params(**{"scoring": scoring} if scoring else {})
    X, y = make_data(search)
    both, held = np.column_stack((X, OFFSET)), clone(search)
    inner = getattr(
        getattr(held, "estimator", held), "estimator", getattr(held, "estimator", held)
    )
    inner.set_params(lower_bounds=[-np.inf] * 6 + [1], upper_bounds=[np.inf] * 6 + [1])
    search.fit(X, y, offset=OFFSET)
    assert_allclose(search.cv_scores_, held.fit(both, y).cv_scores_, atol=2e-3)
    assert_allclose(outputs(search, X, offset=OFFSET), outputs(held, both), atol=5e-3)
    assert search.score(X, y, offset=OFFSET) == pytest.approx(
        held.score(both, y), abs=2e-3
    )


def test_a_path_starts_where_the_first_feature_enters():
    model = blockopt.LogisticRegression(l1_ratio=1.0)
    X, y = make_data(model)
    top = blockopt.regularization_path(model, X, y, alphas=1, offset=3 * OFFSET).alphas[
        0
    ]
    for factor, count in (1.001, 0), (0.999, 1):
        model.set_params(C=1 / (60 * top * factor)).fit(X, y, offset=3 * OFFSET)
        assert np.count_nonzero(model.coef_) == count


def test_an_offset_that_separates_the_classes_is_no_separation():
    model = blockopt.LogisticRegression(C=np.inf)
    X, y = make_data(model)
    offset = 6.0 * y - 3
    assert model.fit(X[:, 3:], y, offset=offset).converged_
    chances = model.predict_proba(X[:, 3:], offset)[:, 1]
    assert_allclose(X[:, 3:].T @ (chances - y), 0.0, atol=1e-3)


def test_a_stream_and_dask():
    dask, da = map(pytest.importorskip, ("dask", "dask.array"))
    X, y = make_data(model := blockopt.LogisticRegression(tol=1e-10))
    expected = clone(model).fit(X, y, offset=OFFSET).predict_proba(X, OFFSET)
    lazy, offset = da.from_array(X, (25, -1)), da.from_array(OFFSET, 25)
    with dask.config.set(scheduler="sync"):
        found = model.fit(lazy, y, offset=offset).predict_proba(lazy, offset)
        assert model.score(lazy, y, offset=offset) == model.score(X, y, offset=OFFSET)
    assert_allclose(found, expected, atol=1e-5)
    stream = blockopt.VRCCDClassifier(1 / 60, random_state=0)
    for _ in range(100):
        stream.partial_fit(X, y, [0, 1], offset=OFFSET)
    assert log_loss(y, stream.predict_proba(X, OFFSET)) == pytest.approx(
        log_loss(y, expected), abs=0.02
    )


@pytest.mark.parametrize(
    "name", ["LogisticRegression", "MultiTaskLasso", "AccFedDRClassifier", NETWORKS[0]]
)
def test_several_predictors_take_none(name):
    X, y = make_data(model := build(name, tol=1e-3), n_classes=3)
    with pytest.raises(ValueError, match="one linear predictor"):
        model.fit(X, y).predict(X, offset=OFFSET)
    if name not in NETWORKS:
        with pytest.raises(ValueError, match="one linear predictor"):
            model.fit(X, y, offset=OFFSET)
