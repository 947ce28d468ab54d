"""Cox regression against cvxpy, statsmodels and plain transcriptions."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from statsmodels.duration.hazard_regression import PHReg

import blockopt_sklearn as blockopt
from blockopt_sklearn._core import Cox
from blockopt_sklearn._core.solve.rules import forcing
from tests.catalogue import build, make_data
from tests.reference import assert_optimal, partial_likelihood

X, Y = make_data(blockopt.CoxRegression())
WEIGHTS = np.arange(60) % 4 * np.linspace(0.5, 1.5, 60)
STRATA = np.arange(60) % 3
#: From R's survival and glmnet, on the data of the tests that use them.
SURVFIT, CV_GLMNET = 0.59784, 0.20398
TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])


@TIES
@pytest.mark.parametrize(
    "settings",
    [
        {"l1_ratio": 1.0},
        {"l1_ratio": 0.0, "standardize": True},
        {
            "penalty_weights": [0, 1, 2, 0, 1, 1],
            "upper_bounds": [0.2, 1, 1, 1, -0.1, 1],
        },
        {"groups": [[0, 4], [2], [1, 3, 5]], "l1_ratio": 1.0},
    ],
    ids=["lasso", "ridge", "free and bounded", "groups"],
)
@pytest.mark.parametrize("route", ["dense", "sparse", "sweeps"])
def test_the_optimum(ties, settings, route):
    model = build("CoxRegression", ties=ties, alpha=0.03, **settings)
    with forcing(avoided=["gram", "late gram"] * (route == "sweeps")):
        model.fit(sparse.csr_array(X) if route == "sparse" else X, Y, WEIGHTS, STRATA)
    assert_optimal(model, X, Y, WEIGHTS, strata=STRATA)
    assert ("gram" in model.plan_.routes) == (route != "sweeps")


@TIES
@pytest.mark.parametrize("coarseness", [1, 25])
def test_unpenalised_fits_equal_statsmodels(ties, coarseness):
    X, y = make_data(blockopt.CoxRegression(), n_rows=400)
    y[:, 0], strata = np.ceil(y[:, 0] / coarseness), np.arange(400) % 2
    theirs = PHReg(y[:, 0], X, y[:, 1], strata=strata, ties=ties).fit()
    model = blockopt.CoxRegression(0.0, ties=ties).fit(X, y, strata=strata)
    assert_allclose(
        model.coef_, theirs.params, atol=1e-3 * np.linalg.norm(theirs.params)
    )
    assert_allclose(model.objective_, -theirs.llf / 400, rtol=1e-7)


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([0.0, 1.0, 30.0, 1e4]))
def test_the_loss_and_its_conjugate_at_any_risk(seed, efron, size):
    rng = np.random.default_rng(seed)
    y = np.column_stack([rng.integers(8, size=30), rng.random(30) < 0.7])
    strata, weights = (
        rng.integers(3, size=30),
        rng.integers(3, size=30) * rng.random(30),
    )
    total, margins = weights.sum(), size * rng.normal(size=(1, 30))
    loss = Cox(np.vstack([y.T, strata]), weights / total, efron, total)
    here, there = loss.evaluate(margins), loss.evaluate(margins + np.cos(margins) / 10)
    expected = partial_likelihood(margins[0], y, weights, strata, efron, logsumexp)
    assert_allclose(here.value, expected / total, rtol=1e-12, atol=1e-13)
    assert here.value >= loss.saturated() - 1e-13
    rounding = 1e-12 * (1 + size)
    assert abs(loss.fenchel_gap(margins, here.value, here.loss_gradient)) < rounding
    divergence = (
        here.value - there.value + np.vdot(there.loss_gradient, np.cos(margins) / 10)
    )
    gap = loss.fenchel_gap(margins, here.value, there.loss_gradient)
    assert divergence - rounding <= gap <= (np.inf if efron else divergence + rounding)


@TIES
@pytest.mark.parametrize("max_iter", [1, 2])
def test_the_gap_is_a_bound(ties, max_iter):
    model = blockopt.CoxRegression(0.02, l1_ratio=1, ties=ties, max_iter=max_iter)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, Y, WEIGHTS, STRATA)
    best = clone(model).set_params(max_iter=100, tol=1e-12).fit(X, Y, WEIGHTS, STRATA)
    assert 0 < model.objective_ - best.objective_ <= model.dual_gap_ < model.objective_


@TIES
def test_risk_scores_in_the_thousands(ties):
    risks = np.linspace(0, 3000, 3000)
    times = (np.random.default_rng(0).gumbel(size=3000) + risks).argsort().argsort()
    y = np.column_stack([3000 - times, np.ones(3000)])
    model = blockopt.CoxRegression(1e-6, ties=ties).fit(risks[:, None], y)
    assert 0.7 < model.coef_[0] < 1.3
    curves = model.predict_survival_function([[0.0], [1500.0], [3000.0]], [1400, 1600])
    assert_allclose(curves, [[1, 1], [1, 0], [0, 0]], atol=1e-9)


def test_a_perfect_ordering_without_a_penalty():
    y = np.column_stack([X[:, 0].argsort().argsort(), np.ones(60)])
    with pytest.warns(ConvergenceWarning, match="perfect ordering"):
        blockopt.CoxRegression(0.0).fit(y[:, :1], y)


@TIES
def test_survival_curves_treat_ties_as_the_fit_does(ties):
    labels, times = np.array(["b", "c", "a"])[STRATA], [0, 3, 10.5, 100]
    model = blockopt.CoxRegression(ties=ties).fit(X, Y, WEIGHTS, labels)
    risks, expected = np.exp(model.predict(X)), np.zeros((60, 4))
    dies = Y[:, 1] * WEIGHTS > 0
    for i in dies.nonzero()[0]:
        own = np.equal(STRATA, STRATA[i])
        tied = own & dies & (Y[:, 0] == Y[i, 0])
        gone = tied[:i].sum() / tied.sum() * (ties == "efron")
        at_risk = (WEIGHTS * risks) @ ((own & (Y[:, 0] >= Y[i, 0])) - gone * tied)
        step = WEIGHTS[tied].mean() / at_risk
        expected += np.outer(own * risks, Y[i, 0] <= times) * step
    curves = model.predict_survival_function(X[1::3], times, labels[1::3])
    assert_allclose(curves, np.exp(-expected[1::3]))
    for strata, message in ((None, "strata must be passed"), (["z"], "did not see")):
        with pytest.raises(ValueError, match=message):
            model.predict_survival_function(X[:1], times, strata)


def test_a_curve_under_heavy_ties_is_that_of_survfit():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=20_000)
    times = np.ceil(rng.exponential(2 * np.exp(-x)))
    model = blockopt.CoxRegression(0).fit(
        x[:, None], np.c_[times.clip(0, 5), times <= 5]
    )
    assert_allclose(model.predict_survival_function([[0]], [1]), SURVFIT, atol=1e-4)


DAYS = Y[:, 0].astype("m8[D]")


@pytest.mark.parametrize(
    "y",
    [
        pd.DataFrame({"time": DAYS, "event": Y[:, 1] > 0}),
        pl.DataFrame({"event": Y[:, 1], "time": DAYS.astype("m8[ms]")}),
        np.rec.fromarrays([DAYS.astype("m8[h]"), Y[:, 1].astype(int)]),
        list(zip(DAYS.tolist(), Y[:, 1], strict=True)),
    ],
    ids=["pandas", "polars", "records", "list"],
)
def test_durations_in_any_unit(y):
    days = np.array([3, 30], "m8[D]")
    expected = blockopt.CoxRegression().fit(X, Y).predict_survival_function(X, [3, 30])
    model = blockopt.CoxRegression().fit(X, y)
    for times in (days, days.astype("m8[ns]"), days.tolist(), pd.to_timedelta(days)):
        assert_allclose(model.predict_survival_function(X, times), expected)
    with pytest.warns(UserWarning, match="times are numbers, but fit was given timed"):
        model.predict_survival_function(X, [3, 30])


def test_a_score_without_the_strata_of_the_fit():
    with pytest.warns(UserWarning, match="fitted with strata"):
        blockopt.CoxRegression().fit(X, Y, strata=STRATA).score(X, Y)


@pytest.mark.parametrize("strata", [None, STRATA])
def test_concordance_counts_every_pair(strata):
    model = blockopt.CoxRegression().fit(np.round(X[:, :2]), Y)
    risks, (times, events) = model.predict(np.round(X[:, :2])), Y.T
    later = (times > times[:, None]) | ((times == times[:, None]) & (events == 0))
    pairs = np.outer(WEIGHTS * events, WEIGHTS) * later
    pairs *= 1 if strata is None else strata == strata[:, None]
    expected = (pairs * (1 + np.sign(risks[:, None] - risks)) / 2).sum() / pairs.sum()
    assert_allclose(model.score(np.round(X[:, :2]), Y, WEIGHTS, strata), expected)


def test_every_form_of_y():
    expected = blockopt.CoxRegression().fit(X, Y).coef_
    records = np.array(
        list(zip(Y[:, 1], Y[:, 0], strict=True)), [("dead", bool), ("days", float)]
    )
    frame = pd.DataFrame({"time": Y[:, 0], "event": Y[:, 1] > 0})
    coded = np.rec.fromarrays([Y[:, 0], Y[:, 1].astype(int)])
    either_way = (
        records[["days", "dead"]],
        coded,
        coded[["f1", "f0"]],
        frame.iloc[:, ::-1],
    )
    for y in (records, frame, Y.tolist(), *either_way):
        assert_array_equal(blockopt.CoxRegression().fit(X, y).coef_, expected)
    search = blockopt.PathCV(blockopt.CoxRegression(), alphas=3).fit(X, records)
    assert search.predict_survival_function(X, [1, 2]).shape == (60, 2)


def test_searches_score_by_cross_validated_partial_likelihood():
    model = blockopt.CoxRegression(0.05, tol=1e-10)
    search = blockopt.PathCV(model, alphas=[0.05], cv=3)
    scores = search.fit(X, Y, strata=STRATA).cv_scores_[0, 0]
    for score, (train, test) in zip(scores, KFold(3).split(X), strict=True):
        risks = model.fit(X[train], Y[train], strata=STRATA[train]).predict(X)
        # The saturated model gives each event a far higher risk than all later rows.
        perfect = -1e3 * (2 * Y[:, 0] - Y[:, 1])
        part, whole = (
            partial_likelihood(risks[rows], *data, True, logsumexp)
            - partial_likelihood(perfect[rows], *data, True, logsumexp)
            for rows in (train, slice(None))
            for data in [(Y[rows], np.ones(60)[rows], STRATA[rows])]
        )
        assert_allclose(score, (part - whole) / Y[test, 1].sum(), rtol=1e-5)


def test_the_one_standard_error_rule_with_few_events():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 10))
    times = rng.exponential(np.exp(-X[:, 0] / 2))
    y = np.c_[np.minimum(times, 0.2), times < 0.2]
    model = blockopt.CoxRegression(l1_ratio=1)
    search = blockopt.PathCV(model, one_standard_error=True).fit(X, y)
    assert_allclose(search.coef_, np.eye(10)[0] * CV_GLMNET, atol=2e-3)
    assert search.cv_weights_.sum() == y[:, 1].sum()


def test_scorers_get_what_they_were_written_for():
    records = np.rec.fromarrays(Y.T, names=["time", "event"])
    scores = [
        blockopt.PathCV(blockopt.CoxRegression(), alphas=2, scoring=scorer)
        .fit(pd.DataFrame(X).add_prefix("x"), records)
        .cv_scores_
        for scorer in (
            lambda model, X, y: -model.predict(X) @ y["time"] + X["x0"].sum(),
            lambda model, X, y: -model.predict(X) @ y[:, 0] + X[:, 0].sum(),
        )
    ]
    assert_allclose(*scores)


def test_a_fold_without_events():
    y = Y * np.column_stack([np.ones(60), np.arange(60) < 20])
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        search = blockopt.PathCV(blockopt.CoxRegression(), alphas=[1, 0.1], cv=3).fit(
            X, y
        )
    assert np.isfinite(search.cv_scores_).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, Y - [5, 0]), "negative times"),
        ((X, Y * [1, 0]), "no events"),
        ((X, Y, 1 - Y[:, 1]), "no events"),
        ((X, Y + np.array([0, 1])), "event code 2"),
        ((X, Y[:, 0]), "two columns"),
        ((X, Y, None, STRATA[1:]), "strata has shape"),
        ((X, Y, None, np.where(STRATA, 1, np.nan)), "strata has missing"),
        ((da.from_array(X), Y), "cannot run on Dask"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        blockopt.CoxRegression().fit(*arguments)


def test_what_it_cannot_do():
    with pytest.raises(ValueError, match="smooth loss that is a sum over rows"):
        blockopt.CoxRegression(solver="vrccd").fit(X, Y)
    with pytest.raises(ValueError, match="no Cox model"):
        blockopt.CoxRegression().fit(X, Y).to_sklearn()
