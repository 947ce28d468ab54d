"""Cox's model on (start, stop, event), against its definition and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import GroupKFold
from statsmodels.duration.hazard_regression import PHReg

import blockopt_sklearn as blockopt
from blockopt_sklearn._core import DelayedEntry, cox_loss
from blockopt_sklearn.inference import summary

SEEDED = settings(max_examples=20, deadline=None, derandomize=True)


def draw(seed=0, n_rows=150, n_features=4, ticks=12):
    """Return X, y, strata and weights. Times are whole numbers, so many are tied."""
    rng = np.random.default_rng(seed)
    X, starts = rng.normal(size=(n_rows, n_features)), rng.integers(ticks, size=n_rows)
    stops = starts + np.ceil(ticks / 4 * rng.exponential(np.exp(X[:, 1] / 2 - X[:, 0])))
    y = np.column_stack((starts, stops, rng.random(n_rows) < 0.7))
    return X, y, rng.integers(2, size=n_rows), rng.integers(3, size=n_rows) * 0.7


def plain_terms(risks, y, strata, weights, efron):
    """Return the loss and its gradient, one event time after the other."""
    (starts, stops, events), value = y.T, 0.0
    dies = (events > 0) & (weights > 0)
    gradient = -weights * dies
    for stratum, time in {
        (s, t) for s, t in zip(strata[dies], stops[dies], strict=True)
    }:
        at_risk = (
            (strata == stratum) & (starts < time) & (time <= stops) & (weights > 0)
        )
        tied = at_risk & dies & (stops == time)
        top, count = risks[at_risk].max(), tied.sum()
        for rank in range(count):
            parts = weights * np.exp(np.where(at_risk, risks - top, -np.inf))
            parts *= 1 - efron * tied * rank / count
            value += weights[tied].mean() * (np.log(parts.sum()) + top)
            gradient = gradient + weights[tied].mean() * parts / parts.sum()
    return value - weights * dies @ risks, gradient


@SEEDED
@given(
    seed=st.integers(0, 999),
    efron=st.booleans(),
    spread=st.sampled_from([1, 7]),
    ticks=st.sampled_from([5, 300]),
)
def test_the_loss_is_its_definition(seed, efron, spread, ticks):
    X, y, strata, weights = draw(seed, 60, ticks=ticks)
    risks, weights = spread * X[:, 0] + 500 * strata, weights / weights.sum()
    loss = cox_loss(np.array([y[:, 1], y[:, 2], strata, y[:, 0]]), weights, efron, 1.0)
    assert isinstance(loss, DelayedEntry)
    terms, expected = (
        loss.evaluate(risks[None]),
        plain_terms(risks, y, strata, weights, efron),
    )
    assert terms.value == pytest.approx(expected[0], abs=1e-10)
    assert_allclose(terms.loss_gradient[0], expected[1], atol=1e-12)
    if not efron:
        change = X[:, 1] - np.average(X[:, 1], weights=terms.curvature[0])
        ends = (
            plain_terms(risks + h * change, y, strata, weights, efron)[1]
            for h in (1e-5, -1e-5)
        )
        product = loss.times_curvature(terms.curvature, change[None])[0]
        assert_allclose(product, (next(ends) - next(ends)) / 2e-5, atol=1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("n_features", "alpha", "options"),
    [
        (4, 0.02, {"l1_ratio": 1.0}),
        (4, 1e-9, {"l1_ratio": 1.0}),
        (4, 0.02, {"penalty_weights": [0, 1, 1, 1]}),
        (300, 0.03, {"l1_ratio": 1.0}),
        (300, 0.1, {"l1_ratio": 0.0}),
    ],
)
def test_default_fits_are_optimal(n_features, alpha, options, layout, ties):
    X, y, strata, weights = draw(n_features=n_features)
    model = blockopt.CoxRegression(alpha, ties=ties, **options).fit(
        layout(X), y, weights, strata
    )
    shares, coef = weights / weights.sum(), model.coef_
    slopes = X.T @ plain_terms(X @ coef, y, strata, shares, ties == "efron")[1]
    strengths = alpha * np.asarray(options.get("penalty_weights", 1.0))
    slopes, limits = (
        slopes + strengths * (1 - model.l1_ratio) * coef,
        strengths * model.l1_ratio,
    )
    nearest = np.where(coef, -limits * np.sign(coef), slopes.clip(-limits, limits))
    assert model.converged_
    assert np.abs(slopes - nearest).max() < 1e-4
    loose = blockopt.CoxRegression(alpha, ties=ties, tol=0.05, **options).fit(
        X, y, weights, strata
    )
    assert loose.objective_ - model.objective_ <= loose.dual_gap_ + 1e-12


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cutting_rows_in_two_changes_nothing(ties):
    X, y, strata, weights = draw()
    y[:, 0], weights, subjects = 0, np.ceil(weights) + 1, np.tile(np.arange(150), 2)
    middle = np.floor(y[:, 1] / 2) + 0.5
    cut = np.vstack(
        (
            np.column_stack((y[:, 0], middle, 0 * middle)),
            np.column_stack((middle, y[:, 1:])),
        )
    )
    whole = (
        X,
        y[:, 1:],
        {"sample_weight": weights, "strata": strata, "offset": X[:, 3] ** 2},
    )
    parts = (
        X[subjects],
        cut,
        {name: values[subjects] for name, values in whole[2].items()},
    )
    model = blockopt.CoxRegression(0.0, ties=ties, tol=1e-12)
    found = []
    for (rows, target, extra), clusters in (
        (whole, subjects[:150] // 3),
        (parts, subjects // 3),
    ):
        model.fit(rows, target, **extra)
        curves = model.predict_survival_function(X, [1, 3, 8], strata, X[:, 3] ** 2)
        table = summary(model, rows, target, clusters=clusters, **extra)
        found.append(
            [
                *model.coef_,
                *curves.ravel(),
                model.score(rows, target, **extra),
                *table.std_err,
            ]
        )
    assert_allclose(*found, atol=1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_table_matches_statsmodels(ties):
    X, y, strata, _ = draw()
    # There a row is at risk at its entry too.
    theirs = PHReg(y[:, 1], X, y[:, 2], y[:, 0] + 0.5, strata, ties=ties).fit()
    table = summary(blockopt.CoxRegression(0.0, ties=ties), X, y, strata=strata)
    assert_allclose([table.coef, table.std_err], [theirs.params, theirs.bse], rtol=1e-6)


@SEEDED
@given(seed=st.integers(0, 999))
def test_concordance_counts_the_rows_at_risk(seed):
    X, y, strata, weights = draw(seed, 50)
    model = blockopt.CoxRegression(0.1, l1_ratio=0.0).fit(X, y, weights, strata)
    (starts, stops, events), risks = y.T, model.predict(X.round())
    times = stops[:, None]
    pairs = (starts < times) & ((times < stops) | ((times == stops) & (events == 0)))
    pairs = pairs * (strata[:, None] == strata) * np.outer(weights * events, weights)
    ordered = (np.sign(risks[:, None] - risks) + 1) / 2
    expected = (pairs * ordered).sum() / pairs.sum()
    assert model.score(X.round(), y, weights, strata) == pytest.approx(expected)


def test_a_search_keeps_a_subjects_rows_together():
    (X, y, strata, _), subjects = draw(), np.arange(150) % 40
    searches = [
        blockopt.PathCV(blockopt.CoxRegression(), alphas=[0.3, 0.03], cv=cv).fit(
            X, y, groups=subjects, strata=strata
        )
        for cv in (4, GroupKFold(4))
    ]
    assert_allclose(*(search.cv_scores_ for search in searches))
    assert searches[0].alpha_ == 0.03


def test_forms_of_y():
    X, y, _, _ = draw()
    expected = blockopt.CoxRegression().fit(X, y).coef_
    frame = pd.DataFrame(y, columns=["start", "stop", "event"])
    days = frame.assign(
        **{name: pd.to_timedelta(frame[name], "D") for name in ("start", "stop")}
    )
    for form in (frame, frame.iloc[:, ::-1], frame.to_records(index=False), days):
        assert_allclose(blockopt.CoxRegression().fit(X, form).coef_, expected)
    y[7, 0] = y[7, 1]
    with pytest.raises(
        ValueError, match="do not start before they stop, such as row 7"
    ):
        blockopt.CoxRegression().fit(X, y)


def test_a_column_that_orders_the_events_is_reported():
    X, y, _, _ = draw(ticks=300)
    X[:, 2] = (y[:, 2] == 0) & (np.arange(150) % 2 == 0)
    with pytest.warns(UserWarning, match="perfect ordering.*x2"):
        blockopt.CoxRegression(0.0).fit(X, y)
